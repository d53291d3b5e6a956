"""From episodes to standings, and to paired comparisons."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.benchmark.formats import Row
from abpc_gym.benchmark.statistics import Estimate, estimate, interquartile_mean, median, proportion

Cell = dict[str, dict[int, Row]]
"""The episodes of one environment and scenario, by agent and seed."""


@dataclass(frozen=True)
class Standing:
    """One agent on one environment and scenario. ``diverged`` is a share, and includes the episodes that ``failed``.

    ``oracle_ratio`` is the median over seeds of its cost over the oracle's. The last four are None where unknown.
    """

    env: str
    scenario: str
    agent: str
    episodes: int
    failed: int
    diverged: Estimate
    median: Estimate
    iqm: Estimate
    oracle_ratio: Estimate | None
    prior_samples: float | None
    training_seconds: float | None
    tuning_samples: float | None
    step_seconds: float | None


@dataclass(frozen=True)
class Pair:
    """The median over seeds of ``agent``'s cost minus ``other``'s, and the chance it is lower; a tie counts half."""

    env: str
    scenario: str
    agent: str
    other: str
    difference: Estimate
    beats: Estimate

    def reversed(self) -> "Pair":
        """Return the same comparison from the other side."""
        (value, low, high), (chance, least, most) = self.difference, self.beats
        mirrored = Estimate(-value, -high, -low), Estimate(1 - chance, 1 - most, 1 - least)
        return Pair(self.env, self.scenario, self.other, self.agent, *mirrored)


def cells(episodes: Iterable[Row]) -> dict[tuple[str, str], Cell]:
    """Sort episodes by environment and scenario, and refuse any that did not meet the same signals."""
    found: dict[tuple[str, str], Cell] = {}
    first: dict[tuple[str, str, int], Row] = {}
    for row in episodes:
        twin = first.setdefault((row["env"], row["scenario"], row["seed"]), row)
        if twin["signals"] != row["signals"]:
            raise ValueError(
                f"{twin['agent']} and {row['agent']} met different signals on {row['env']}, {row['scenario']}, seed "
                f"{row['seed']}, so they cannot be paired. Run them again together, on one kind of machine."
            )
        found.setdefault((row["env"], row["scenario"]), {}).setdefault(row["agent"], {})[row["seed"]] = row
    return found


def paired_costs(cell: Cell, *agents: str) -> tuple[Array, Array]:
    """Return the agents' costs on the seeds that they share, a row each, and a label for each seed's training seeds."""
    seeds = sorted(set.intersection(*(set(cell[agent]) for agent in agents)))
    costs = np.array([[cell[agent][seed]["cost"] for seed in seeds] for agent in agents])
    return costs, np.array([str([cell[agent][seed]["training_seed"] for agent in sorted(agents)]) for seed in seeds])


def ratio(cost: Array, base: Array) -> Array:
    """Return cost / base, which is infinite where ``cost`` is, and 1 where both are zero."""
    with np.errstate(all="ignore"):
        return np.where(np.isinf(cost), np.inf, np.where(cost == base, 1.0, cost / base))


def standings(env: str, scenario: str, cell: Cell, tuning: dict[str, float | None]) -> list[Standing]:
    """Return the agents of a cell, the least median cost first."""
    found = []
    for agent, by_seed in cell.items():
        (costs,), groups = paired_costs(cell, agent)
        to_oracle = None
        if by_seed.keys() & cell.get("oracle", {}).keys():
            both, both_groups = paired_costs(cell, agent, "oracle")
            to_oracle = estimate(median, ratio(*both), both_groups, positive=True)
        known = {name: [row[name] for row in by_seed.values() if row[name] is not None] for name in _EFFORT}
        found.append(
            Standing(
                env,
                scenario,
                agent,
                episodes=len(costs),
                failed=sum(bool(row["error"]) for row in by_seed.values()),
                diverged=proportion(np.isinf(costs).astype(float), groups),
                median=estimate(median, costs, groups, positive=True),
                iqm=estimate(interquartile_mean, costs, groups, positive=True),
                oracle_ratio=to_oracle,
                tuning_samples=tuning[agent],
                **{name: float(np.median(values)) if values else None for name, values in known.items()},
            )
        )
    return sorted(found, key=lambda each: (each.median.value, each.diverged.value, each.agent))


_EFFORT = ("prior_samples", "training_seconds", "step_seconds")


def pairs(env: str, scenario: str, cell: Cell) -> list[Pair]:
    """Return every ordered pair of a cell's agents. Two episodes that both diverged tie."""
    found = []
    for agent, other in combinations(sorted(cell), 2):
        (ours, theirs), groups = paired_costs(cell, agent, other)
        if len(ours):
            difference = np.subtract(ours, theirs, out=np.zeros(len(ours)), where=ours != theirs)
            beats = proportion(0.5 - 0.5 * np.sign(difference), groups)
            found.append(Pair(env, scenario, agent, other, estimate(median, difference, groups), beats))
    return found + [pair.reversed() for pair in found]
