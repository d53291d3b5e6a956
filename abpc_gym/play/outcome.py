"""Who leads or has won a match, and by how much, in words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

_LEVEL = 1.005
"""Costs whose ratio is below this count as level, since their difference would be written as 0 %."""
_AS_A_FACTOR = 2.0
"""From this ratio on, a difference is written as a factor and not as a percentage."""


class Tally(NamedTuple):
    """A player's cost so far. It is infinite after a divergence, and says nothing once the agent has stopped."""

    label: str
    cost: float
    has_stopped: bool


def verdict(tallies: Sequence[Tally], has_ended: bool) -> str:
    """Return how the match stands."""
    scored = sorted((each for each in tallies if not each.has_stopped), key=lambda each: each.cost)
    stopped = [f"{_name(each)} stopped, and is not ranked." for each in tallies if each.has_stopped]
    if len(scored) < 2 or math.isinf(scored[0].cost):
        diverged = [f"{_name(each)} lost the plant." for each in scored if math.isinf(each.cost)]
        return " ".join(["No winner.", *diverged, *stopped])
    best = scored[0]
    level = [each for each in scored if each.cost <= _LEVEL * best.cost]
    if len(level) > 1:
        lead = f"Level{'' if has_ended else ' so far'}: {' and '.join(map(_name, level))}."
    else:
        lead = f"{'Winner of this episode' if has_ended else 'In the lead'}: {_name(best)}."
    return " ".join([lead, *(_behind(each, best) for each in scored[len(level) :]), *stopped])


def _name(tally: Tally) -> str:
    return f"“{tally.label}”"


def _behind(other: Tally, best: Tally) -> str:
    if math.isinf(other.cost):
        return f"{_name(other)} lost the plant."
    if best.cost == 0:
        return f"{_name(other)} cost {other.cost:.3g}, against nothing."
    ratio = other.cost / best.cost
    if ratio < _AS_A_FACTOR:
        return f"{_name(other)} cost {100 * (ratio - 1):.0f} % more."
    return f"{_name(other)} cost {float(f'{ratio:.3g}'):g} times as much."
