"""A PID that tunes itself within the episode: a step experiment, a fitted model, and a tuning rule."""
