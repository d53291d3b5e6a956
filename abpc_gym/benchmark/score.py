"""One number for each agent: the geometric mean, over cells, of its median cost over the oracle's.

On a family each seed has another plant, so a cell's figure there is the median of the ratios on each seed.
"""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from abpc_gym._checks import Array
from abpc_gym.benchmark.leaderboard import USUAL_ORACLES, Cell, early_and_late, paired_costs, ratio, ratio_to_oracle
from abpc_gym.benchmark.statistics import (
    LEAST_EPISODES_SHARING_SEEDS,
    LEAST_TRAINING_SEEDS,
    TAIL,
    Estimate,
    median,
    worst_tenth,
)

CAP = 100.0
"""No cell counts for more than this many times the oracle's cost, so that one in which an agent diverges is finite."""

_RESAMPLES = 400
_LEAST_PART = 0.01
"""This share of the oracle's whole cost is added to both costs in a part of an episode, where its own may be zero."""


@dataclass(frozen=True)
class Score:
    """One agent's result over all the environments and scenarios of a run.

    Attributes
    ----------
    agent
        Its name.
    score
        The geometric mean over the cells of its median cost over the oracle's, with each ratio capped at 100.
    diverged
        The share of those cells' episodes that diverged.
    cells
        The pairs of an environment and a scenario that count.
    worst_tenth
        The same mean for its bad episodes: the highest tenth of each cell's ratios on the same seed, each capped too.
    mean_rank
        Its mean place among the agents on each episode, which needs no cap. The oracle has none.
    early, late
        The score of the first third of each episode, where an adaptive agent learns, and of the rest.
    """

    agent: str
    score: Estimate
    diverged: float
    cells: tuple[tuple[str, str], ...]
    worst_tenth: float = math.nan
    mean_rank: float = math.nan
    early: float = math.nan
    late: float = math.nan


def scores(
    cells: Mapping[tuple[str, str], Cell],
    agents: Iterable[str],
    seeds: Iterable[int],
    families: Container[str] = (),
    oracles: Sequence[str] = USUAL_ORACLES,
) -> list[Score]:
    """Return the agents' scores, the least first; none without the oracle.

    A cell counts if every agent has run all its seeds, and the oracle's median there is finite and above zero.
    """
    if not oracles:
        return []
    agents, seeds = list(agents), set(seeds)
    scored = {
        key: cell
        for key, cell in cells.items()
        if oracles[0] in cell
        and all(cell.get(agent, {}).keys() == seeds for agent in agents)
        and 0 < median(paired_costs(cell, oracles[0])[0][0]) < np.inf
    }
    if not scored:
        return []
    ranks = _mean_ranks(scored.values(), [agent for agent in agents if agent not in oracles])
    found = []
    for agent in agents:
        paired = [paired_costs(cell, agent, oracles[0]) for cell in scored.values()]
        costs, oracle = np.stack([each[0] for each in paired], axis=1)
        training_seeds = np.column_stack([each[1][:, 0] for each in paired])
        groups = np.unique(training_seeds, axis=0, return_inverse=True)[1].ravel()
        diverged = float(np.isinf(costs).mean())
        worst = _capped_mean(np.array([_worst_ratio(*each) for each in zip(costs, oracle, strict=True)]))
        parts = [_part_ratios(cell, agent, oracles[0], env in families) for (env, _), cell in scored.items()]
        early, late = map(_capped_mean, np.transpose(parts))
        for row in (row for row, (env, _) in enumerate(scored) if env in families):
            costs[row], oracle[row] = _ratios_by_seed(costs[row], oracle[row]), 1.0
        score = estimate_score(costs, oracle, groups)
        found.append(Score(agent, score, diverged, tuple(scored), worst, ranks.get(agent, math.nan), early, late))
    return sorted(found, key=lambda each: (each.score.value, each.diverged, each.agent))


def _capped_mean(ratios: Array) -> float:
    """Return the geometric mean of ratios that are each capped."""
    return min(float(np.exp(np.log(np.clip(ratios, 1 / CAP, CAP)).mean())), CAP)


def _worst_ratio(costs: Array, oracle: Array) -> float:
    ratios = ratio_to_oracle(costs, oracle)
    return float(worst_tenth(np.minimum(ratios[~np.isnan(ratios)], CAP)))


def _part_ratios(cell: Cell, agent: str, oracle: str, is_a_family: bool) -> Array:
    """Return a cell's ratio to the oracle in the first third of an episode, and in the rest."""
    least = _LEAST_PART * paired_costs(cell, oracle)[0][0]
    least[np.isinf(least)] = 0.0
    own, base = (early_and_late(cell, each) + least for each in (agent, oracle))
    if is_a_family:
        return np.array([median(_ratios_by_seed(*part)) for part in zip(own, base, strict=True)])
    return ratio(median(own), median(base))


def _mean_ranks(cells: Iterable[Cell], agents: Sequence[str]) -> dict[str, float]:
    """Return each agent's mean place over the episodes. Equal costs share their places."""
    if not agents:
        return {}
    costs = np.hstack([paired_costs(cell, *agents)[0] for cell in cells])
    places = [(costs < own).sum(axis=0) + 0.5 * (1 + (costs == own).sum(axis=0)) for own in costs]
    return dict(zip(agents, np.mean(places, axis=1).tolist(), strict=True))


def _ratios_by_seed(costs: Array, oracle: Array) -> Array:
    """Return each seed's ratio. One on which the oracle diverged gets the others' median, and so does not move it."""
    ratios = ratio_to_oracle(costs, oracle)
    known = ~np.isnan(ratios)
    return np.where(known, ratios, median(ratios[known]))


def estimate_score(costs: Array, oracle: Array, groups: NDArray[np.intp]) -> Estimate:
    """Estimate the score from costs with shape (cells, seeds), where ``groups`` gives each seed's training seed.

    The interval is Student's on the logarithm. Its standard error comes from resampling seeds, each with all its cells,
    since a seed has the same start in every scenario. The spread of the training seeds' own scores adds a second
    margin, in quadrature.
    """

    def log_score(chosen: NDArray[np.intp]) -> float:
        ratios = ratio(median(costs[:, chosen]), median(oracle[:, chosen]))
        return float(np.log(np.clip(ratios, 1 / CAP, CAP)).mean())

    n, labels = len(groups), np.unique(groups)
    value, k = log_score(np.arange(n)), len(labels)
    shares_seeds = 1 < k < n
    if n < LEAST_EPISODES_SHARING_SEEDS or (shares_seeds and k < LEAST_TRAINING_SEEDS):
        return Estimate(float(np.exp(value)), np.nan, np.nan)
    random = np.random.default_rng(0)
    resampled = [log_score(random.integers(n, size=n)) for _ in range(_RESAMPLES)]
    margin = stdtrit(n - 1, 1 - TAIL) * np.std(resampled, ddof=1)
    if shares_seeds:
        each = [log_score(np.flatnonzero(groups == label)) for label in labels]
        margin = np.hypot(margin, stdtrit(k - 1, 1 - TAIL) * np.std(each, ddof=1) / np.sqrt(k))
    return Estimate(*np.minimum(np.exp([value, value - margin, value + margin]), CAP).tolist())
