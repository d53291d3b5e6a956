"""Timing two things side by side."""

import time
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

Sampler = Callable[[], Iterable[float]]
"""Does some work, and gives the seconds that each call took."""


class Row(NamedTuple):
    """``ours`` and ``theirs`` are (median, 99th percentile).

    A target is "≤ x", on our time over theirs.
    """

    measure: str
    ours: tuple[float, float]
    theirs: tuple[float, float]
    target: str = ""
    tail_target: str = ""

    def cells(self) -> list[str]:
        """Return the row as text."""
        median, tail = self.ours[0] / self.theirs[0], self.ours[1] / self.theirs[0]
        pairs = (median, self.target), (tail, self.tail_target)
        met = [ratio <= float(Fraction(target[1:])) for ratio, target in pairs if target]
        times = [
            " / ".join(f"{1e6 * t:,.0f}" if t > 1e-4 else f"{1e6 * t:.3g}" for t in pair)
            for pair in (self.ours, self.theirs)
        ]
        ratios = [f"{ratio:,.0f}" if ratio > 100 else f"{ratio:.3g}" for ratio in (median, tail)]
        target = "; p99 ".join(filter(None, (self.target, self.tail_target)))
        return [self.measure, *times, *ratios, target, "" if not met else "met" if all(met) else "MISSED"]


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
