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


def limits(value: Any, size: int, name: str = "input_limits", channel: str = "input") -> tuple[Array, Array]:
    """Return each channel's lower and upper end, from ``(low, high)``. None, for the pair or in it, is no end."""
    try:
        low, high = (None, None) if value is None else value
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (low, high), such as (-1, 1); got {value!r}.") from None
    ends = [_checks.array(name, _or_open(end, far), infinite=True) for end, far in ((low, -np.inf), (high, np.inf))]
    if any(end.shape not in ((), (size,)) for end in ends):
        raise ValueError(f"Each of {name} must be one number, or {size} (one for each {channel}); got {value!r}.")
    if (ends[0] >= ends[1]).any():
        raise ValueError(f"{name} must be (low, high) with low below high, got {value!r}.")
    return np.full(size, ends[0]), np.full(size, ends[1])


def _or_open(end: Any, far: float) -> Any:
    if isinstance(end, list | tuple):
        return [far if each is None else each for each in end]
    return far if end is None else end


def initial_input(value: Any, low: Array, high: Array) -> Array:
    """Return the input before the first step, which must be within the limits."""
    start = _checks.channels("initial_input", value, len(low))
    if ((start < low) | (start > high)).any():
        raise ValueError(f"initial_input must lie within input_limits, got {start.tolist()}.")
    return start


def scale(name: str, value: Any, size: int) -> Array:
    """Return the size of each channel, which is 1 by default."""
    scales = _checks.channels(name, 1.0 if value is None else value, size, 1 / _checks.LARGEST)
    _checks.number(name, scales.max(), high=_checks.LARGEST)
    return scales


def sizes(n_outputs: Any, n_inputs: Any, lag: Any, horizon: Any) -> tuple[int, int, int, int]:
    """Return p, m, ℓ and N."""
    return (
        _checks.integer("n_outputs", n_outputs, 1, _checks.MAX_CHANNELS),
        _checks.integer("n_inputs", n_inputs, 1, _checks.MAX_CHANNELS),
        _checks.integer("lag", lag, 1, _checks.MAX_LAG),
        _checks.integer("horizon", horizon, 1, _checks.MAX_HORIZON),
    )
