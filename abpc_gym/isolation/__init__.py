"""Running a user's agent in a process of its own, so that it can raise, crash or hang without harm to the caller."""
