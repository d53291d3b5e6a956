"""`Controller`'s warm-up: drawing it, and finding the size at which the plant answers.

The limits say how far an input may go, and not how far it must. So the default warm-up begins far below the drawn size,
and its *level*, which is a multiple of that size, grows until an output has moved.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control.excitation import KINDS, draw_excitation
from abpc_gym.control.runtime.records import record

WARMUP = record(
    level=float,
    least_level=float,  # above zero once a round has shown no response
    adapts=int,
    may_end_early=int,  # once the samples fix a linear model
    is_relative=int,  # whether a linear prior stands in for it, which is to rest at the first sample
)

_DRAWING_COPIES = 3
"""A warm-up is held this many times while it is drawn, scaled and shifted."""
_FIRST_LEVEL = 0.01
_FIRST_AMPLITUDE = 0.01
"""It begins at that level, or lower if it would then be above this size in the input's own units."""
_QUIET_SAMPLES = 2
"""It stays there for so many samples, whose moves bound the noise."""
_GROWTH = 10.0
"""It then grows by this factor at once, and again in each ``lag`` samples, which a response may take to show."""
_ANSWER_SHARE = 0.1
_ANSWER_OVER_NOISE = 10.0
"""An output has answered once it has moved by this share of the way to its set point, and so many noises."""
_VISIBLE_OVER_NOISE = 3.0
"""Until an output has moved by so many noises it does not end early, since noise may pass one of many tests."""
_SLOW_GROWTH = 2.0
_ROOM = 3.0
"""After the answer it doubles in each ``lag`` samples, until an output has moved this many times as far."""
FURTHER_STEPS = 20
SLOWDOWN = 4
"""A warm-up that has shown no response goes on for so many steps, and holds each value this many times as long."""
HIGHEST_LEVEL = 5.0
"""At this level the default warm-up covers the whole range."""


def draw(
    kind: str,
    warmup: int,
    amplitude: ArrayLike,
    dwell: tuple[int, int],
    seed: int | None,
    centre: Array,
    limits: tuple[Array, Array],
) -> Array:
    """Return a warm-up around ``centre``, or as near to it as the limits leave room for it."""
    m = len(centre)
    steps = _checks.integer("warmup", warmup, 0, 1_000_000)
    _checks.fits_memory("Drawing the warm-up", _DRAWING_COPIES * steps * m, "Use a shorter warmup.")
    if _checks.array("dwell", dwell).shape != (2,):
        raise ValueError(f"dwell must be a pair (shortest, longest), such as (5, 15); got {dwell!r}.")
    shortest = _checks.integer("The shortest dwell", dwell[0], 1, _checks.MAX_STEPS)
    longest = _checks.integer("The longest dwell", dwell[1], shortest, _checks.MAX_STEPS)
    low, high = limits
    size = np.minimum(_checks.channels("amplitude", amplitude, m, 0.0), 0.5 * high - 0.5 * low)
    if _checks.choice("excitation", kind, KINDS) == "zero":
        size *= 0.0
    unit = draw_excitation(kind, steps, m, (shortest, longest), seed)
    return np.clip(centre, low + size, high - size) + size * unit


def new_warmup(amplitude: Array | None, may_end_early: bool = False) -> Any:
    """Return one lane's `WARMUP`, which adapts if it is given the drawn ``amplitude``."""
    warmup = np.zeros(1, WARMUP)
    warmup["level"] = 1.0 if amplitude is None else min(_FIRST_LEVEL, _FIRST_AMPLITUDE / amplitude.max())
    warmup["adapts"] = amplitude is not None
    warmup["may_end_early"] = may_end_early
    return warmup


def adapt(warmup: Any, outputs: Array, tried_level: float, reference: Array, lag: int) -> bool:
    """Set the level for the next step, and say whether it has stopped growing and has visibly moved an output.

    ``outputs`` are those since the warm-up began, and NaN where lost. ``tried_level`` is the least level that
    could have given the inputs so far, which is below the level itself if the values drawn were small.
    """
    if len(outputs) <= _QUIET_SAMPLES or warmup.least_level:
        return False
    moves = np.abs(np.nan_to_num(np.diff(outputs, axis=0)))
    first_moves = moves[np.argmax(moves > 0, axis=0), np.arange(len(reference))]  # a coarse sensor's resolution
    noise = np.maximum(moves[:_QUIET_SAMPLES].max(axis=0), first_moves)
    start = outputs[np.argmax(~np.isnan(outputs), axis=0), np.arange(len(reference))]
    moved = np.nan_to_num(np.abs(outputs - start))
    answer = np.maximum(_ANSWER_SHARE * np.abs(reference - start), _ANSWER_OVER_NOISE * noise)
    farthest = moved.max(axis=0)
    response = np.maximum(farthest - noise, 0.0)
    with np.errstate(all="ignore"):  # the level at which a linear plant would use up the room
        enough = np.fmin.reduce((tried_level or np.inf) * _ROOM * answer / response, initial=1.0)
    highest = max(warmup.level, enough)
    if not (farthest > answer).any():
        growth = _GROWTH if len(outputs) == _QUIET_SAMPLES + 1 else _GROWTH ** (1 / lag)
        warmup.level = min(warmup.level * growth, highest)
        return bool(warmup.level == 1.0 and (farthest > _VISIBLE_OVER_NOISE * noise).any())
    if (moved[-1] * _ANSWER_SHARE > answer).any():  # it has gone beyond the set point
        warmup.level /= _GROWTH ** (0.5 / lag)
    elif (farthest < _ROOM * answer).all():
        warmup.level = min(warmup.level * _SLOW_GROWTH ** (1 / lag), highest)
    return True


def enlarge(warmup: Any) -> None:
    """Make the next round larger, after one that showed no response."""
    level = min(_GROWTH * warmup.level, 1.0) if warmup.level < 1.0 else 2.0 * warmup.level
    warmup.level = warmup.least_level = min(level, HIGHEST_LEVEL)
