"""From episodes to standings, and to paired comparisons."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.benchmark.formats import Row
from abpc_gym.benchmark.groups import UNKNOWN
from abpc_gym.benchmark.statistics import Estimate, estimate, interquartile_mean, median, proportion, worst_tenth

Cell = dict[str, dict[int, Row]]
"""The episodes of one environment and scenario, by agent and seed."""

USUAL_ORACLES = ("oracle",)
"""The oracle's names among episodes that come without a run. A run's are given by `formats.oracles`."""

SAME_COST = 1e-4
"""Costs this close, relative to their size, are equal to more digits than the tables print."""

NO_VIOLATION = 1e-4
"""An episode with less violation than this has kept its bounds. An agent that rides one crosses it by rounding."""

_NOT_KNOWN = Estimate(math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Standing:
    """How one agent did on one environment and scenario. A number of samples or a time is None if it is unknown.

    Attributes
    ----------
    env, scenario, agent
        Their names.
    episodes, failed
        How many episodes it ran, and in how many of them it raised an error or returned NaN.
    diverged
        The share of episodes that diverged or failed.
    median, iqm
        The median and the interquartile mean of the costs.
    oracle_ratio
        The median over seeds of its cost over the oracle's, without the seeds on which the oracle diverged.
    prior_samples, training_seconds
        The plant samples that it learnt from before an episode, and the time that its training took.
    tuning_samples
        The plant samples that went into choosing its settings.
    step_seconds
        The median time of its ``predict``.
    violation, violated
        The median over episodes of the distance beyond the output bounds, and the share of episodes that have any. Both
        are None if there are no bounds.
    told
        What it was told of the plant, or None if that is unknown.
    by_ratio
        Whether it is ranked by ``oracle_ratio``. That is so on a family, where each seed has another plant and costs
        differ by orders of magnitude.
    is_oracle
        Whether it is the oracle, under whatever name.
    had
        What it had of this plant: ``"nothing"``, its ``"nominal model"``, a ``"simulator"`` to tune or train on, the
        ``"true plant"``, or ``"unknown"``.
    worst_tenth
        The mean of the highest tenth of its costs or, if it is ranked by ratio, of its ratios.
    early, late
        The median cost of the first third of an episode, and of the rest.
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
    violation: Estimate | None = None
    violated: Estimate | None = None
    told: str | None = None
    by_ratio: bool = False
    is_oracle: bool = False
    had: str = UNKNOWN
    worst_tenth: float = math.nan
    early: float = math.nan
    late: float = math.nan

    @property
    def merit(self) -> tuple[float, float]:
        """What it is ranked by, the least first: the median cost or ratio, and then the share that diverged."""
        figure = self.oracle_ratio if self.by_ratio and self.oracle_ratio else self.median
        return figure.value, self.diverged.value


@dataclass(frozen=True)
class Pair:
    """Two agents compared seed by seed, on one environment and scenario.

    Attributes
    ----------
    env, scenario, agent, other
        Their names.
    difference
        The median over seeds of ``agent``'s cost minus ``other``'s.
    beats
        The chance that ``agent`` has the lower cost on a seed. A tie counts half.
    log_ratio
        The median over seeds of the natural logarithm of ``agent``'s cost over ``other``'s.
    """

    env: str
    scenario: str
    agent: str
    other: str
    difference: Estimate
    beats: Estimate
    log_ratio: Estimate = _NOT_KNOWN

    def reversed(self) -> "Pair":
        """Return the same comparison from the other side.

        Returns
        -------
        Pair
            It has ``agent`` and ``other`` exchanged.
        """
        difference, beats = self.difference.subtracted_from(0.0), self.beats.subtracted_from(1.0)
        return Pair(
            self.env, self.scenario, self.other, self.agent, difference, beats, self.log_ratio.subtracted_from(0.0)
        )


def cells(episodes: Iterable[Row]) -> dict[tuple[str, str], Cell]:
    """Sort episodes by environment and scenario, and refuse any that did not meet the same signals."""
    found: dict[tuple[str, str], Cell] = {}
    first: dict[tuple[str, str, int], Row] = {}
    for row in episodes:
        twin = first.setdefault((row["env"], row["scenario"], row["seed"]), row)
        if twin["signals"] != row["signals"]:
            raise ValueError(
                f"{twin['agent']} and {row['agent']} met different signals on {row['env']}, {row['scenario']}, seed "
                f"{row['seed']}, so they cannot be paired. Run them again together."
            )
        found.setdefault((row["env"], row["scenario"]), {}).setdefault(row["agent"], {})[row["seed"]] = row
    return found


def paired_costs(cell: Cell, *agents: str) -> tuple[Array, Array]:
    """Return the agents' costs on the seeds that they share, a row each, and their training seeds, a column each."""
    seeds = sorted(set.intersection(*(set(cell[agent]) for agent in agents)))
    costs = np.array([[cell[agent][seed]["cost"] for seed in seeds] for agent in agents])
    return costs, np.array([[str(cell[agent][seed]["training_seed"]) for agent in agents] for seed in seeds])


def early_and_late(cell: Cell, agent: str) -> Array:
    """Return an agent's costs in the first third of each episode, and in the rest, as two rows in the order of seeds.

    An episode that diverged is infinite in both.
    """
    early, whole = np.array([(row["early_cost"], row["cost"]) for _, row in sorted(cell[agent].items())]).T
    late = whole - np.where(np.isfinite(whole), early, 0.0)
    return np.array([early, np.maximum(late, 0.0)])


def ratio(cost: Array, base: Array) -> Array:
    """Return cost / base, which is infinite where ``cost`` is, and 1 where both are zero."""
    with np.errstate(all="ignore"):
        return np.where(np.isinf(cost), np.inf, np.where(cost == base, 1.0, cost / base))


def ratio_to_oracle(cost: Array, oracle: Array) -> Array:
    """Return the `ratio`, or NaN where the oracle itself diverged and so is no yardstick."""
    return np.where(np.isfinite(oracle), ratio(cost, oracle), np.nan)


def _controls(cell: Cell, agent: str) -> list[Array]:
    """Return the costs, on an agent's seeds, of every agent that ran them all with a single training seed."""
    others = (paired_costs(cell, other, agent) for other in cell if cell[other].keys() >= cell[agent].keys())
    return [costs[0] for costs, groups in others if len(set(groups[:, 0])) == 1]


def _repeats_a_control(costs: Array, controls: list[Array]) -> bool:
    """Return whether an agent has a control's costs, so that its training seeds make no difference.

    Agents that mostly diverge agree whatever their training seeds do, which shows nothing.
    """
    return np.isfinite(median(costs)) and any(np.allclose(costs, each, rtol=SAME_COST, atol=0) for each in controls)


def _stop_at_oracle(found: Estimate, values: Array, tie: float) -> Estimate:
    """Cut an interval off at a tie with the oracle, unless an episode did better.

    Student's margin is symmetric, so one training seed far above the oracle would otherwise imply others below it.
    """
    return found._replace(low=tie) if found.low < tie <= values.min() else found


def _oracle_ratio(cell: Cell, agent: str, oracles: Sequence[str]) -> Estimate | None:
    """Return the median ratio to the oracle's cost, on the seeds where that is finite; None if there are none."""
    if not oracles or oracles[0] not in cell:
        return None
    (costs, oracle), groups = paired_costs(cell, agent, oracles[0])
    ratios = ratio_to_oracle(costs, oracle)
    known = ~np.isnan(ratios)
    if not known.any():
        return None
    if _repeats_a_control(costs, [oracle]):
        groups = np.zeros(len(costs))
    ratios = ratios[known]
    return _stop_at_oracle(estimate(median, ratios, groups[known], positive=True), ratios, tie=1.0)


def _worst_ratio(cell: Cell, agent: str, oracle: str) -> float:
    ratios = ratio_to_oracle(*paired_costs(cell, agent, oracle)[0])
    return float(worst_tenth(ratios[~np.isnan(ratios)]))


def _violations(by_seed: dict[int, Row]) -> dict[str, Any]:
    violations = np.array([row["violation"] for row in by_seed.values()])
    groups = [str(row["training_seed"]) for row in by_seed.values()]
    return {
        "violation": estimate(median, np.where(violations > NO_VIOLATION, violations, 0.0), groups, positive=True),
        "violated": proportion((violations > NO_VIOLATION).astype(float), groups),
    }


def standings(
    env: str,
    scenario: str,
    cell: Cell,
    tuning: dict[str, float | None],
    bounded: bool = False,
    family: bool = False,
    oracles: Sequence[str] = USUAL_ORACLES,
) -> list[Standing]:
    """Return the agents of a cell, the best first. It may have output bounds, and be of a ``family`` of plants."""
    found = []
    for agent, by_seed in cell.items():
        (costs,), groups = paired_costs(cell, agent)
        controls = _controls(cell, agent)
        if _repeats_a_control(costs, controls):
            groups = np.zeros(len(costs))
        known = {name: [row[name] for row in by_seed.values() if row[name] is not None] for name in _EFFORT}
        effort: dict[str, Any] = {name: float(np.median(values)) if values else None for name, values in known.items()}
        early, late = median(early_and_late(cell, agent)).tolist()
        found.append(
            Standing(
                env,
                scenario,
                agent,
                episodes=len(costs),
                failed=sum(bool(row["error"]) for row in by_seed.values()),
                diverged=proportion(np.isinf(costs).astype(float), groups),
                median=estimate(median, costs, groups, positive=True, controls=controls),
                iqm=estimate(interquartile_mean, costs, groups, positive=True, controls=controls),
                oracle_ratio=_oracle_ratio(cell, agent, oracles),
                is_oracle=agent in oracles,
                tuning_samples=tuning[agent],
                worst_tenth=float(worst_tenth(costs)),
                early=early,
                late=late,
                **_violations(by_seed) if bounded else {},
                **effort,
            )
        )
    if family and all(each.oracle_ratio for each in found):
        found = [replace(each, by_ratio=True, worst_tenth=_worst_ratio(cell, each.agent, oracles[0])) for each in found]
    return sorted(found, key=lambda each: (each.merit, each.agent))


_EFFORT = ("prior_samples", "training_seconds", "step_seconds")


def pairs(env: str, scenario: str, cell: Cell, oracles: Sequence[str] = USUAL_ORACLES) -> list[Pair]:
    """Return every ordered pair of a cell's agents. Two episodes that both diverged tie."""
    found = []
    oracle_last = sorted(cell, key=lambda agent: (agent in oracles, agent))
    for agent, other in combinations(oracle_last, 2):
        (ours, theirs), groups = paired_costs(cell, agent, other)
        if len(ours):
            differences = np.subtract(ours, theirs, out=np.zeros(len(ours)), where=ours != theirs)
            beats = proportion(0.5 - 0.5 * np.sign(differences), groups)
            difference = estimate(median, differences, groups)
            with np.errstate(all="ignore"):
                log_ratios = np.where(ours == theirs, 0.0, np.log(ours) - np.log(theirs))
            log_ratio = estimate(median, log_ratios, groups)
            if other in oracles:
                difference = _stop_at_oracle(difference, differences, tie=0.0)
                log_ratio = _stop_at_oracle(log_ratio, log_ratios, tie=0.0)
            found.append(Pair(env, scenario, agent, other, difference, beats, log_ratio))
    return found + [pair.reversed() for pair in found]
