"""The arrays through which samples reach a compiled controller and inputs leave it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.control.jit import jit
from abpc_gym.control.linalg import push

SKIP, STEP, LISTEN, RESTART = range(4)
"""What a lane is told: do nothing; learn and act; only learn; learn and act, after its episode has been cleared."""

STEP_INDEX, AGE, UPDATES, FAILURES = range(4)
"""A lane's counters: k, the steps since it last knew nothing, the samples learnt, and the failed solves."""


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
    return np.array([[-1, -1, 0, 0]], np.int64)


@jit
def take_sample(port: Port, lane: int, counts: NDArray[np.int64], outputs: Array, inputs: Array) -> None:
    """Move the sample into the histories. An episode's first sample fills them."""
    counts[STEP_INDEX] += 1
    counts[AGE] += 1
    for _ in range(1 if counts[STEP_INDEX] else max(len(outputs), len(inputs))):
        push(outputs, port.y[lane])
        push(inputs, port.applied[lane])
