"""The values that a controller's state can take. Compiled code checks no index, so a file's state is checked here."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abpc_gym.control.runtime.port import AGE, FAILURES, N_COUNTS, PASSED_OVER, STEP_INDEX, new_counts
from abpc_gym.io.archives import DamagedFile

LEAST_POSITIVE = float(np.finfo(np.float64).smallest_subnormal)
LARGEST_FINITE = float(np.finfo(np.float64).max)
LARGEST_COUNT = 2**53
"""No run gets this far, and counting on from here cannot overflow."""


class Range(NamedTuple):
    """The bounds on an array's entries; by default, any finite number.

    An array that ``overflows`` may also hold NaN or infinity, but only in a controller that has counted a failure.
    """

    low: ArrayLike = -LARGEST_FINITE
    high: ArrayLike = LARGEST_FINITE
    overflows: bool = False


def of_counts(counts: NDArray[np.int64], fresh: bool) -> Range:
    """Return the range of one lane's counters. Those that an episode starts from are ``fresh``."""
    high = np.full(N_COUNTS, LARGEST_COUNT)
    high[STEP_INDEX], high[PASSED_OVER] = -1 if fresh else counts[AGE], max(counts[AGE], 0)
    return Range(new_counts(), high)


def check(arrays: Mapping[str, NDArray[Any]], ranges: Mapping[str, Range | None]) -> None:
    """Refuse a state that no run could have led to.

    ``arrays`` are named ``group.field``, and ``ranges`` by the field alone. A range of None is for an array that is
    only reported, and that every step writes before it reads it.
    """
    failed = arrays["memory.counts"][0, FAILURES] > 0 or arrays["fresh_memory.counts"][0, FAILURES] > 0
    for name, array in arrays.items():
        group, field = name.split(".")
        allowed = of_counts(array[0], group != "memory") if field == "counts" else ranges.get(field, Range())
        if allowed is None:
            continue
        within = (array >= allowed.low) & (array <= allowed.high)
        if allowed.overflows and failed:
            within |= ~np.isfinite(array)
        if not within.all():
            raise DamagedFile(f"its {name} holds {array[~within][0]}, which is out of range")
