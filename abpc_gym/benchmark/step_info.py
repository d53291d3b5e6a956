"""The classical measures of a step response, as python-control's ``step_info`` defines them for a time series."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from abpc_gym._checks import Array

_RISE = 0.1, 0.9
_SETTLED = 0.02
"""As shares of the final change."""
_SHORTEST_HOLD = 3
"""A reference that is held for fewer steps is a ramp or a wave, and not a set point."""


class StepInfo(NamedTuple):
    """How one output answered one change of its set point. Times are in steps.

    The response is measured from the old set point, and its *final* value is its last before the next change.

    Attributes
    ----------
    output
        The output's place, counted from 0.
    step
        The first step with the new set point.
    size
        The new set point less the old.
    overshoot
        How far it went beyond its final value, in percent of that.
    rise_time
        From 10 % to 90 % of its final value.
    settling_time
        From ``step`` until it stays within 2 % of its final value.
    offset
        The new set point less the last output. If that is large, the other measures say little.
    """

    output: int
    step: int
    size: float
    overshoot: float
    rise_time: float
    settling_time: float
    offset: float


def step_infos(output: int, y: Array, r: Array) -> Iterator[StepInfo]:
    """Yield the measures for each change of one output's set point. Row k − 1 belongs to step k."""
    changes = 1 + np.flatnonzero(np.diff(r))
    for first, last in pairwise([*changes.tolist(), len(r)]):
        if last - first >= _SHORTEST_HOLD:
            size, offset = r[first] - r[first - 1], r[first] - y[last - 1]
            yield StepInfo(output, first + 1, float(size), *_measures(y[first:last] - r[first - 1]), float(offset))


def _measures(response: Array) -> tuple[float, float, float]:
    """Return the overshoot, the rise time and the settling time, which are NaN if it ends where it was."""
    if not 0 < abs(response[-1]) < np.inf:
        return np.nan, np.nan, np.nan
    shares = response / response[-1]
    begins, ends = (np.argmax(shares >= level) for level in _RISE)
    unsettled = np.flatnonzero(np.abs(shares - 1) >= _SETTLED)
    return float(100 * (shares.max() - 1)), float(ends - begins), float(max(unsettled, default=-1) + 1)
