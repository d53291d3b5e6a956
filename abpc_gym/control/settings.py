"""Checks of the settings that both controllers take."""

from typing import Any

import numpy as np

from abpc_gym import _checks
from abpc_gym._checks import Array


def weight_matrix(name: str, value: Any, size: int) -> Array:
    """Return a positive semidefinite matrix, from a scalar, one value for each channel, or the matrix itself."""
    matrix = _checks.array(name, value)
    if matrix.ndim < 2:
        return np.diag(_checks.channels(name, matrix, size, 0.0))
    if matrix.shape != (size, size):
        raise ValueError(
            f"{name} must be a number, {size} numbers or a {size}×{size} matrix; got shape {matrix.shape}."
        )
    slack = 1e-10 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > slack or np.linalg.eigvalsh(matrix).min() < -slack:
        raise ValueError(f"{name} must be symmetric and positive semidefinite, got {matrix.tolist()}.")
    return np.ascontiguousarray(0.5 * (matrix + matrix.T))


def limits(value: Any, size: int) -> tuple[Array, Array]:
    """Return the lower and upper input limits, from ``(low, high)`` or from None for no limits."""
    try:
        low, high = (-np.inf, np.inf) if value is None else value
    except (TypeError, ValueError):
        raise ValueError(f"input_limits must be a pair (low, high), such as (-1, 1); got {value!r}.") from None
    ends = [_checks.array("input_limits", end, infinite=True) for end in (low, high)]
    if any(end.shape not in ((), (size,)) for end in ends):
        raise ValueError(f"Each of input_limits must be one number, or {size} (one for each input); got {value!r}.")
    if (ends[0] >= ends[1]).any():
        raise ValueError(f"input_limits must be (low, high) with low below high, got {value!r}.")
    return np.full(size, ends[0]), np.full(size, ends[1])


def sizes(n_outputs: Any, n_inputs: Any, lag: Any, horizon: Any) -> tuple[int, int, int, int]:
    """Return p, m, ℓ and N."""
    return (
        _checks.integer("n_outputs", n_outputs, 1, _checks.MAX_CHANNELS),
        _checks.integer("n_inputs", n_inputs, 1, _checks.MAX_CHANNELS),
        _checks.integer("lag", lag, 1, _checks.MAX_LAG),
        _checks.integer("horizon", horizon, 1, _checks.MAX_HORIZON),
    )
