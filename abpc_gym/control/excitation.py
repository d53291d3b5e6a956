"""Warm-up signals."""

import numpy as np

from abpc_gym._checks import Array

KINDS = ("multilevel", "prbs", "zero")


def draw_excitation(kind: str, steps: int, inputs: int, dwell: tuple[int, int], seed: int | None) -> Array:
    """Return u_1 … u_steps within ±1. Each input holds each level for a number of steps drawn from ``dwell``.

    ``"prbs"`` alternates between ±1. ``"multilevel"`` alternates in sign too, which keeps an unstable plant near its
    start, but draws each size from 0.2 to 1: on two levels u² is constant, and a nonlinearity cannot be seen.
    """
    signal = np.zeros((steps, inputs))
    rng = np.random.default_rng(seed)
    for channel in range(0 if kind == "zero" else inputs):
        lengths = np.minimum(rng.integers(dwell[0], dwell[1] + 1, steps), steps)
        signs = rng.choice([-1.0, 1.0]) * (-1.0) ** np.arange(steps)
        levels = signs if kind == "prbs" else signs * rng.uniform(0.2, 1.0, steps)
        signal[:, channel] = levels[np.searchsorted(np.cumsum(lengths), np.arange(steps), side="right")]
    return signal
