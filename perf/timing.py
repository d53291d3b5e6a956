"""Timing two things side by side."""

import time
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

Sampler = Callable[[], Iterable[float]]
"""Does some work, and gives the seconds that each call took."""
_UNITS = (("µs", 1e-6), ("ms", 1e-3), ("s", 1.0), ("min", 60.0))


class Row(NamedTuple):
    """``ours`` and ``theirs`` are (median, 99th percentile).

    A target is "≤ x", on our time over theirs. The manual merges the rows of one measure, whatever their ``plant``.
    """

    measure: str
    ours: tuple[float, float]
    theirs: tuple[float, float]
    target: str = ""
    tail_target: str = ""
    plant: str = ""

    @property
    def ratios(self) -> tuple[float, float]:
        """Our median and our p99, over their median."""
        return self.ours[0] / self.theirs[0], self.ours[1] / self.theirs[0]

    def verdict(self) -> str:
        """Return the row's targets, and whether they are met."""
        pairs = zip(self.ratios, (self.target, self.tail_target), strict=True)
        met = [ratio <= float(Fraction(target[1:])) for ratio, target in pairs if target]
        targets = "; p99 ".join(filter(None, (self.target, self.tail_target)))
        return f"{targets}: {'met' if all(met) else 'MISSED'}" if met else ""


HEADER = ("Ours / theirs", "Our median", "Their median", "Ratio", "Our p99 over their median")


def cells(rows: Sequence[Row]) -> list[str]:
    """Return the rows of one measure as one, with the range of each figure."""
    medians, tails = zip(*(row.ratios for row in rows), strict=True)
    has_tails = any(row.ours[1] != row.ours[0] for row in rows)
    ours = _times([row.ours[0] for row in rows])
    theirs = _times([row.theirs[0] for row in rows])
    return [rows[0].measure, ours, theirs, _range(medians), _range(tails) if has_tails else "–"]


def _times(seconds: Sequence[float]) -> str:
    unit, size = next(each for each in _UNITS if max(seconds) < 1000 * each[1])
    return f"{_range([each / size for each in seconds])} {unit}"


def _range(values: Sequence[float]) -> str:
    ends = (f"{end:,.0f}" if end >= 100 else f"{end:.3g}" if end >= 1 else f"{end:.2g}" for end in sorted(values))
    least, *others = ends
    return least if not others or others[-1] == least else f"{least}–{others[-1]}"


def side_by_side(ours: Sampler, theirs: Sampler, rounds: int = 5) -> list[tuple[float, float]]:
    """Take turns, after a round of each to warm up, so that both meet the same machine."""
    seconds: list[list[float]] = [[], []]
    for turn in range(rounds + 1):
        for kept, sampler in zip(seconds, (ours, theirs), strict=True):
            taken = list(sampler())
            kept += taken if turn else []
    return [(float(np.median(kept)), float(np.percentile(kept, 99))) for kept in seconds]


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[float, Any]:
    """Return the seconds that a call took, and its result."""
    began = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - began, result


def predicting(env: Any, agent: Any, steps: int = 10**9) -> Sampler:
    """Time ``predict`` in closed loop, over an episode or its first steps; each episode has a new seed."""
    seeds = iter(range(1000, 10**6))

    def sample() -> Iterable[float]:
        observation, _ = env.reset(seed=next(seeds))
        for _ in range(steps):
            seconds, (action, _) = timed(agent.predict, observation, deterministic=True)
            yield seconds
            observation, _, terminated, truncated, _ = env.step(action)
            if np.any(terminated | truncated):
                return

    return sample


def stepping(env: Any, steps: int, size: float = 1.0) -> Sampler:
    """Time ``step`` under random actions, with the resets that they cause counted in."""
    env.action_space.seed(0)
    env.reset(seed=0)

    def step(action: Any) -> None:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated is True or truncated is True:
            env.reset()

    def sample() -> Iterable[float]:
        actions = [env.action_space.sample() for _ in range(steps)]
        return [timed(step, action if size == 1 else size * action)[0] for action in actions]

    return sample
