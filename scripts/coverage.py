"""Print how often the leaderboard's intervals cover a known truth.

Each figure is the least and the greatest coverage, in percent, over the numbers of episodes and the spreads between
training seeds.
"""

import argparse
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.benchmark.leaderboard import Cell, pairs, standings
from abpc_gym.benchmark.statistics import interquartile_mean, median
from abpc_gym.report.tables import Table, markdown

FIGURES = ("median", "IQM", "× oracle", "diverged", "beats", "difference")
SPREADS = (0.0, 0.5, 1.0, 2.0)  # between training seeds, in units of the spread between episodes
POPULATION = 400_000


class Costs(NamedTuple):
    """A distribution of costs.

    ``noise`` draws the episodes' part of the log cost, with unit variance. The worst episodes, a share ``diverged`` of
    them, are infinite, so bad training seeds diverge more. The oracle meets the same noise, and ``oracle_noise`` more.
    """

    noise: Callable[[np.random.Generator, int], Array] = lambda rng, n: rng.normal(size=n)
    diverged: float = 0.0
    oracle_noise: float = 1.0


COSTS = {
    "log-normal": Costs(),
    "close to the oracle's": Costs(oracle_noise=0.5),
    "skewed": Costs(lambda rng, n: rng.exponential(size=n) - np.log(2)),
    "heavy-tailed": Costs(lambda rng, n: rng.standard_t(3, n) / np.sqrt(3)),
    "two humps": Costs(lambda rng, n: 2.16 * (rng.random(n) < 0.3) + 0.14 * rng.normal(size=n)),
    **{f"{share:.0%} diverged": Costs(diverged=share) for share in (0.02, 0.15, 0.3, 0.95)},
}


def draw(costs: Costs, seed_effects: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return an agent's costs and the oracle's. The agent is slightly better, the worst case for stopping at a tie."""
    noise = costs.noise(rng, len(seed_effects))
    oracle = noise + costs.oracle_noise * rng.normal(size=len(noise)) + 0.02
    return np.exp(0.5 * (noise + seed_effects)), np.exp(0.5 * oracle)


@cache
def truth(costs: Costs, spread: float) -> tuple[float, list[float]]:
    """Return the cost beyond which an episode diverges, and the true figures, from very many training seeds."""
    rng = np.random.default_rng(0)
    agent, oracle = draw(costs, spread * rng.normal(size=POPULATION), rng)
    limit = np.quantile(agent, 1 - costs.diverged) if costs.diverged else np.inf
    agent[agent > limit] = np.inf
    of_costs = median(agent), interquartile_mean(agent), median(agent / oracle)
    return limit, [*of_costs, costs.diverged, np.mean(agent < oracle), median(agent - oracle)]


def as_cell(**agents: tuple[Array, Array]) -> Cell:
    """Return the episodes of agents that are given by their costs and their training seeds."""
    blank = dict.fromkeys(("prior_samples", "training_seconds", "step_seconds", "error"))
    return {
        agent: {
            seed: blank | {"cost": cost, "early_cost": cost, "training_seed": groups[seed]}
            for seed, cost in enumerate(costs)
        }
        for agent, (costs, groups) in agents.items()
    }


def coverage(costs: Costs, episodes: int, training_seeds: int, spread: float, runs: int) -> Array:
    """Return the share of each figure's printed intervals that hold the truth; NaN if none is printed."""
    rng, groups = np.random.default_rng([1000, episodes]), np.arange(episodes) % training_seeds
    limit, true = truth(costs, spread)
    found = []
    for _ in range(runs):
        agent, oracle = draw(costs, spread * rng.normal(size=training_seeds)[groups], rng)
        cell = as_cell(agent=(np.where(agent > limit, np.inf, agent), groups), oracle=(oracle, 0 * groups))
        own = next(each for each in standings("", "", cell, dict.fromkeys(cell)) if each.agent == "agent")
        pair = next(each for each in pairs("", "", cell) if each.agent == "agent")
        found.append([own.median, own.iqm, own.oracle_ratio, own.diverged, pair.beats, pair.difference])
    _, low, high = np.array(found).transpose(2, 0, 1)
    with np.errstate(invalid="ignore"):
        return np.sum((low <= true) & (high >= true), axis=0) / np.sum(~np.isnan(low), axis=0)


def table(episodes: Sequence[int], training_seeds: int, runs: int) -> Table:
    """Return the range of coverage of each figure. With one training seed, the truth is that of this one policy."""
    rows = []
    for name, costs in COSTS.items():
        designs = [(n, spread) for n in episodes for spread in (SPREADS if training_seeds > 1 else (0.0,))]
        found = 100 * np.array([coverage(costs, n, training_seeds, spread, runs) for n, spread in designs])
        ranges = zip(np.fmin.reduce(found), np.fmax.reduce(found), strict=True)
        rows.append((name, *("–" if np.isnan(least) else f"{least:.1f}–{most:.0f}" for least, most in ranges)))
    return Table(f"Training seeds: {training_seeds}", ("costs", *FIGURES), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, nargs="+", default=range(2, 22))
    parser.add_argument("--training-seeds", type=int, nargs="+", default=(1, 3))
    parser.add_argument("--runs", type=int, default=1000, help="simulated runs of each design")
    options = parser.parse_args()
    for training_seeds in options.training_seeds:
        print(markdown([table(options.episodes, training_seeds, options.runs)]), flush=True)
