"""What a compiled controller runs in: compilation, lanes, threads and files."""
