"""What a log says of itself before any model is fitted: whether it shows only a controller, and how it was rounded."""

import numpy as np

from abpc_gym._checks import Array

_LAGS = 4
"""A feedback law is sought among so many past samples, which is enough for a PID with a filter."""
_ROWS_FOR_A_WEIGHT = 5
_LEFT_OVER = 0.05
"""An input is pure feedback if the outputs leave less than this share of what its own past cannot predict."""
_PREDICTABLE = 1e-12
"""An input whose own past leaves less than this share of its variance follows a schedule, such as a sinusoid."""
_DEPENDENT = 1e-9
"""A combination of columns that is smaller than this share of the largest is taken to be zero."""
_OFF_THE_GRID = 0.15
"""As a share of a sensor's step. A logger that prints few digits moves the readings by up to this."""
_FINEST_STEP = 1e-4
"""As a share of the range. A finer step does no harm."""
_FEWEST_LEVELS = 2


class ModelWarning(UserWarning):
    """Something about a log, or a model of it, cannot be vouched for."""


def feedback_warning(inputs: Array, outputs: Array) -> str | None:
    """Return a warning if some input was computed from the outputs, and nothing else moved it."""
    for a in range(inputs.shape[1]):
        if _is_pure_feedback(inputs[:, a], outputs):
            return (
                f"In this log, input {a + 1} follows from the outputs, as it does under a controller at one set point. "
                "A model of it may be the inverse of that controller, and not the plant. Log some changes of the set "
                "point, or move the input by hand."
            )
    return None


def _is_pure_feedback(u: Array, outputs: Array) -> bool:
    """Fit u_k = Σ_{i≥1} c_i u_{k−i} + Σ_{i≥0} d_i y_{k−i} + const, and say whether that is a controller's law."""
    p = outputs.shape[1]
    rows = np.arange(_LAGS, len(u))
    if len(rows) < _ROWS_FOR_A_WEIGHT * (_LAGS + 1) * (p + 1) or not np.ptp(u):
        return False
    u, outputs = _standardised(u), _standardised(outputs)
    own_past = np.column_stack([np.ones(len(rows)), *(u[rows - lag] for lag in range(1, _LAGS + 1))])
    newest, *earlier = (outputs[rows - lag] for lag in range(_LAGS + 1))
    unpredicted = _regress(u[rows], own_past)[1]
    if unpredicted < _PREDICTABLE:
        return False
    if _regress(u[rows], np.hstack([own_past, *earlier]))[1] < _LEFT_OVER * unpredicted:
        return True

    # With y_k in it, the fit may also be the inverse of a plant that has no noise and no dead time. A plant answers
    # more in the end than at once. The inverse of a controller with integral action does not answer in the end at all.
    weights, left_over = _regress(u[rows], np.hstack([own_past, newest, *earlier]))
    c = weights[1 : _LAGS + 1]
    d = weights[_LAGS + 1 :].reshape(_LAGS + 1, p)
    is_no_lag = abs(1 - c.sum()) * np.linalg.norm(d[0]) < (1 - _LEFT_OVER) * np.linalg.norm(d.sum(axis=0))
    return bool(left_over < _LEFT_OVER * unpredicted and is_no_lag)


def _standardised(values: Array) -> Array:
    deviations = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(deviations > 0, deviations, 1.0)


def _regress(target: Array, columns: Array) -> tuple[Array, float]:
    """Return the weights of least squares, and the mean square of what they leave."""
    weights: Array = np.linalg.lstsq(columns, target, rcond=_DEPENDENT)[0].astype(float)
    return weights, float(np.mean((target - columns @ weights) ** 2))


def resolutions(outputs: Array) -> Array:
    """Return the step to which each output was rounded, or zero if its readings lie on no coarse grid."""
    return np.array([_resolution(readings) for readings in outputs.T])


def _resolution(readings: Array) -> float:
    gaps = np.diff(np.unique(readings))
    if len(gaps) + 1 < _FEWEST_LEVELS or gaps.min() < _FINEST_STEP * gaps.sum() or 2 * len(gaps) > len(readings):
        return 0.0
    step = float(np.mean(gaps[gaps < 1.5 * gaps.min()]))
    multiples = gaps / step
    return step if np.median(np.abs(multiples - multiples.round())) < _OFF_THE_GRID else 0.0
