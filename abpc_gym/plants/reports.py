"""Telling the user that their function gave NaN, except in steps that are only tried."""

import contextlib
import contextvars
import warnings
from collections.abc import Iterator

import numpy as np

from abpc_gym._checks import Array

in_trial = contextvars.ContextVar("in_trial", default=False)


@contextlib.contextmanager
def trial_steps() -> Iterator[None]:
    """Mark steps that no episode takes, such as a planner's. They give up sooner, and give NaN without a word."""
    token = in_trial.set(True)
    try:
        yield
    finally:
        in_trial.reset(token)


def describe(**signals: Array) -> str:
    """Return a text such as ``x = [0.5, 2.0] and u = [1.0]``."""
    rounded = np.vectorize(lambda value: float(f"{value:.8g}"))
    return " and ".join(f"{name} = {rounded(values).tolist()}" for name, values in signals.items())


def warn_of_nan(role: str, where: str) -> None:
    """Say that the plant's function or output function, its ``role``, is not defined at a point."""
    warnings.warn(
        f"The plant's {role} gave NaN at {where}, so the episode ends there although the plant has not diverged. "
        "Look for a root, a logarithm or a power of a negative number, or for 0/0, and keep the model in its domain.",
        RuntimeWarning,
        stacklevel=2,
    )
