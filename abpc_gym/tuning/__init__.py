"""Every search for an agent's settings."""
