"""The built-in environments. Each module here defines one as ``PROBLEM``, and is found without being listed."""
