"""The samples that a controller keeps. When there is no room left, the least eventful stretch goes."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import LARGEST, Array
from abpc_gym.control.auto.constants import TINY
from abpc_gym.control.numerics.linalg import copy, fill
from abpc_gym.control.runtime.jit import jit, jit_out_of_line

CONTEXT, START, MEASURED, PREDICTED = range(4)
"""What a row is: only the past of later rows; the first after a gap, where the filter knows nothing; the next
measurement; or a prediction in place of a lost one."""
LEAST_SIZE = 1 / LARGEST
_STRETCH, _RECENT, _STRIDE, _MOVE_STEPS = 64, 128, 16, 4
"""So many rows go at a time, but none of the newest; and an event is measured by the change over the last of these."""


class Store(NamedTuple):
    """One row for each sample, oldest first. ``depth`` rows of context come before any row that is filtered.

    ``misses`` holds the squared error with which each output was predicted when its sample came.
    """

    rows: Array
    marks: NDArray[np.int64]
    times: NDArray[np.int64]
    misses: Array
    depth: int


@jit_out_of_line
def make_room(store: Store, count: int, since: NDArray[np.int64], spans: Array) -> int:
    """Drop one stretch of the ``count`` rows, and return how many are left.

    Each output's model explains the samples ``since`` a time of its own, and earlier ones are of no use to it.
    """
    rows, marks, p, length = store.rows, store.marks, len(since), _STRETCH + store.depth
    earliest = since[0]
    for time in since:
        earliest = min(earliest, time)
    chosen, least = store.depth, math.inf
    for first in range(store.depth, count - _RECENT - length, _STRIDE):
        events = 0.0
        for row in range(first, first + length):
            for channel in range(len(spans) if marks[row] != CONTEXT else 0):
                if store.times[row] >= (since[channel] if channel < p else earliest):
                    events += ((rows[row, channel] - rows[row - _MOVE_STEPS, channel]) / spans[channel]) ** 2 + TINY
        if events < least:
            chosen, least = first, events
    count -= _STRETCH
    for row in range(chosen, count):
        copy(rows[row], rows[row + _STRETCH])
        copy(store.misses[row], store.misses[row + _STRETCH])
        store.times[row] = store.times[row + _STRETCH]
        marks[row] = CONTEXT if row < chosen + store.depth else marks[row + _STRETCH]
    marks[chosen + store.depth] = min(marks[chosen + store.depth], START)
    return count


@jit
def measure(store: Store, count: int, levels: Array, moves: Array) -> None:
    """Find the root mean square of each channel, and that of its change in one step."""
    fill(levels, 0.0)
    fill(moves, 0.0)
    n_levels = n_moves = 0
    for row in range(store.depth, count):
        mark = store.marks[row]
        n_levels, n_moves = n_levels + (mark != CONTEXT), n_moves + (mark > START)
        for channel in range(len(levels) if mark != CONTEXT else 0):
            levels[channel] += store.rows[row, channel] ** 2
            moves[channel] += (mark > START) * (store.rows[row, channel] - store.rows[row - 1, channel]) ** 2
    for channel in range(len(levels)):
        levels[channel] = max(math.sqrt(levels[channel] / max(n_levels, 1)), LEAST_SIZE)
        moves[channel] = max(math.sqrt(moves[channel] / max(n_moves, 1)), LEAST_SIZE)


@jit
def first_since(store: Store, count: int, time: int) -> int:
    """Return the first row that is no older than ``time``."""
    row = store.depth
    while row < count and store.times[row] < time:
        row += 1
    return row


@jit
def mean_miss(store: Store, count: int, output: int, since: int) -> float:
    """Return the mean squared error with which an output was predicted."""
    first, total = first_since(store, count, since), 0.0
    for row in range(first, count):
        total += store.misses[row, output]
    return total / max(count - first, 1)
