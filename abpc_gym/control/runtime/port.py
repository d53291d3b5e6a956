"""The arrays through which samples reach a compiled controller and inputs leave it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array

SKIP, STEP, LISTEN, RESTART, LOST, REVIEW = range(6)
"""What a lane is told: do nothing; learn and act; only learn; learn and act, after its episode has been cleared; act
on a prediction, because the measurement was lost; or take no sample, and learn more from the earlier ones. An
episode's first sample is never `LOST`."""

N_COUNTS = 7
STEP_INDEX, AGE, UPDATES, FAILURES, INCOMPLETE, PASSED_OVER, UNUSED = range(N_COUNTS)
"""A lane's counters: k; the steps since it last knew nothing; the samples learnt; the failed solves; the steps, this
one included, whose regression holds a prediction in place of a measurement; the steps that taught nothing for that
reason; and the measurements since the last complete regression."""


class Port(NamedTuple):
    """The first axis of each array is the lane. ``custom`` holds the features of a user's kernel function."""

    command: NDArray[np.int64]
    y: Array
    applied: Array
    reference: Array
    custom: Array
    u: Array

    @classmethod
    def of_size(cls, p: int, m: int, horizon: int, custom: int = 0) -> "Port":
        """Return one lane."""
        return cls(
            np.full(1, STEP, np.int64), *(np.zeros((1, *shape)) for shape in ([p], [m], [horizon, p], [custom], [m]))
        )


def new_counts() -> NDArray[np.int64]:
    """Return one lane's counters before its first sample."""
    return np.array([[-1, -1, 0, 0, 0, 0, 0]], np.int64)
