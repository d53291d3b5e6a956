"""The arrays through which samples reach a compiled controller and inputs leave it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import LARGEST, Array
from abpc_gym.control.jit import jit
from abpc_gym.control.linalg import copy, dot, push

SKIP, STEP, LISTEN, RESTART, LOST = range(5)
"""What a lane is told: do nothing; learn and act; only learn; learn and act, after its episode has been cleared; act
on a prediction, because the measurement was lost. An episode's first sample is never `LOST`."""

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


@jit
def take_sample(port: Port, lane: int, counts: NDArray[np.int64], outputs: Array, inputs: Array, span: int) -> None:
    """Move the sample into the histories. An episode's first sample fills them.

    In place of a lost output the last one is held, for the caller to improve on. One regression reads ``span``
    consecutive outputs, so a loss leaves that many regressions incomplete.
    """
    counts[STEP_INDEX] += 1
    counts[AGE] += 1
    if port.command[lane] == LOST:
        copy(port.y[lane], outputs[0])
        counts[INCOMPLETE] = span
    else:
        counts[INCOMPLETE] = max(counts[INCOMPLETE] - 1, 0) if counts[STEP_INDEX] else 0
        counts[UNUSED] = counts[UNUSED] + 1 if counts[INCOMPLETE] else 0
    for _ in range(1 if counts[STEP_INDEX] else max(len(outputs), len(inputs))):
        push(outputs, port.y[lane])
        push(inputs, port.applied[lane])


@jit
def experience(counts: NDArray[np.int64]) -> int:
    """Return a lane's age without the steps that lost samples kept it from learning. It times the start-up."""
    return counts[AGE] - counts[PASSED_OVER]


@jit
def use_prediction(lost: bool, predicted: Array, counts: NDArray[np.int64], y: Array, error: Array) -> None:
    """At a step that cannot be learnt from, let the prediction stand in for a lost ``y``, or note a measured one's
    error. A prediction that has overflowed counts as a failure, and ``y`` stays as it is.
    """
    for output in range(len(y)):
        error[output] = np.nan if lost else y[output] - predicted[output]
    if not dot(predicted, predicted) < LARGEST * LARGEST:
        counts[FAILURES] += 1
    elif lost:
        copy(y, predicted)
