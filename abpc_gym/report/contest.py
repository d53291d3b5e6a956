"""Whether a comparison has a winner: over all its cells, in each scenario, and in each cell.

The leader wins if it is surely ahead of every rival, and no rival is ahead of it by another measure. Figures are
compared as the tables print them, so that a reader can check each decision. The oracle does not compete.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from abpc_gym.benchmark.formats import Row, oracles
from abpc_gym.benchmark.groups import GROUPS, TRUE_PLANT, most_of
from abpc_gym.benchmark.leaderboard import SAME_COST, Cell, Pair, Standing, cells
from abpc_gym.benchmark.results import Results
from abpc_gym.benchmark.score import CAP, Score, scores
from abpc_gym.benchmark.statistics import Estimate
from abpc_gym.report.pages import figure_text

CellKey = tuple[str, str]
"""An environment and a scenario."""
MANY_MORE_DIVERGED = 10
"""A leader does not win if it diverges more often than a rival by so many points. A capped measure may hide that."""
_LEAST = ""
"""The name of the yardstick in a run with no oracle, which is the least cost on each seed."""


def printed(value: float) -> float:
    """Return a figure to the digits that a table shows."""
    return float(figure_text(value, 3).replace(",", "")) if math.isfinite(value) else value


class Contender(NamedTuple):
    """An agent's figures in a contest. A single cell has no mean rank, since its figure has no cap."""

    agent: str
    had: str
    figure: Estimate
    worst_tenth: float
    mean_rank: float
    diverged: float


class Dissent(NamedTuple):
    """A field of `Contender` by which a rival is ahead of the leader, or ``"pairs"`` if it is so seed by seed."""

    measure: str
    rival: Contender


class Contest(NamedTuple):
    """Some agents, the best first. One cell has ``pairs``, and several have a figure that is capped.

    A contest that lacks some of its episodes or cells is not ``whole``, and has no winner.
    """

    contenders: Sequence[Contender]
    pairs: Mapping[tuple[str, str], Pair] | None = None
    whole: bool = True

    def within(self, group: str) -> "Contest":
        """Return the contest of the agents that had the same."""
        return self._replace(contenders=[each for each in self.contenders if each.had == group])

    @property
    def groups(self) -> list[str]:
        """What the agents had, from the least to the most."""
        return [group for group in GROUPS if self.within(group).contenders]

    @property
    def leaders(self) -> list[str]:
        """The agents with the least figure: several if they tie, and none if there is no rival or no figure tells."""
        if len(self.contenders) < 2:
            return []
        first = self.contenders[0]
        if first.figure.value >= (CAP / (1 + SAME_COST) if self.pairs is None else math.inf):
            return []
        tied = (each for each in self.contenders if each.figure.value <= first.figure.value * (1 + SAME_COST))
        return [each.agent for each in tied if each.diverged <= first.diverged]

    @property
    def close_rivals(self) -> list[Contender]:
        """Those that the first is not surely ahead of."""
        first, *rivals = self.contenders
        return [rival for rival in rivals if not self._is_surely_ahead(first, rival)]

    def _is_surely_ahead(self, first: Contender, rival: Contender) -> bool:
        if self.pairs is None:
            return printed(first.figure.high) < printed(rival.figure.low)
        pair = self.pairs.get((first.agent, rival.agent))
        return pair is not None and printed(cost_ratio(pair).high) < 1.0

    @property
    def dissent(self) -> list[Dissent]:
        """The other measures that put someone else first."""
        first, *rivals = self.contenders
        found = []
        for measure in ("worst_tenth", "mean_rank"):
            best = min(rivals, key=lambda each: getattr(each, measure))
            if printed(getattr(best, measure)) < printed(getattr(first, measure)):
                found.append(Dissent(measure, best))
        safest = min(rivals, key=lambda each: each.diverged)
        if round(100 * first.diverged) - round(100 * safest.diverged) >= MANY_MORE_DIVERGED:
            found.append(Dissent("diverged", safest))
        if self.pairs is not None:
            found += [Dissent("pairs", rival) for rival in rivals if self._is_surely_ahead(rival, first)][:1]
        return found

    @property
    def winner(self) -> str | None:
        """The agent that has won, if one has."""
        is_won = self.whole and len(self.leaders) == 1 and not self.close_rivals and not self.dissent
        return self.leaders[0] if is_won else None

    @property
    def group_winners(self) -> list[str]:
        """The winner of each group that has one, if there are several groups."""
        winners = (self.within(group).winner for group in self.groups)
        return [agent for agent in winners if agent] if len(self.groups) > 1 else []


def cost_ratio(pair: Pair) -> Estimate:
    """Return the median over seeds of one agent's cost over the other's."""
    with np.errstate(over="ignore"):
        return Estimate(*np.exp(pair.log_ratio).tolist())


class Contests(NamedTuple):
    """All the contests of a run.

    Attributes
    ----------
    standings
        Those of each cell, the best first.
    scores, scores_by_scenario
        Without the oracle they refer to the least cost on each seed. They are empty if there is a single cell.
    had
        Each agent's group.
    """

    standings: dict[CellKey, list[Standing]]
    scores: list[Score]
    scores_by_scenario: dict[str, list[Score]]
    had: dict[str, str]
    has_oracle: bool
    overall: Contest
    by_scenario: dict[str, Contest]
    by_cell: dict[CellKey, Contest]


_known: WeakKeyDictionary[Results, Contests] = WeakKeyDictionary()


def contests_of(results: Results) -> Contests:
    """Return a run's contests, which are worked out once."""
    if results not in _known:
        _known[results] = _find(results)
    return _known[results]


def by_cell(results: Results) -> dict[CellKey, list[Standing]]:
    """Return the leaderboard, grouped."""
    return {key: list(group) for key, group in groupby(results.leaderboard, lambda each: (each.env, each.scenario))}


def _find(results: Results) -> Contests:
    standings, episodes = by_cell(results), cells(results.episodes)
    agents = dict.fromkeys(each.agent for each in results.leaderboard)
    had = {agent: most_of(each.had for each in results.leaderboard if each.agent == agent) for agent in agents}
    pairs: dict[CellKey, dict[tuple[str, str], Pair]] = {key: {} for key in standings}
    for pair in results.pairs:
        pairs[pair.env, pair.scenario][pair.agent, pair.other] = pair
    entered = sum(bool(own) for by_env in results.run["agents"].values() for own in by_env.values())
    is_finished = len(results.episodes) == entered * len(results.run["scenarios"]) * len(results.run["seeds"])
    in_cells = {
        key: Contest(_competing(map(_in_a_cell, own)), pairs[key], is_finished) for key, own in standings.items()
    }
    has_oracle = bool(oracles(results.run))
    if len(standings) == 1:
        (only,) = in_cells.values()
        return Contests(standings, [], {}, had, has_oracle, only, {}, in_cells)

    def contest(found: list[Score], least_cells: int = 1) -> Contest:
        is_whole = is_finished and all(len(each.cells) >= least_cells for each in found)
        return Contest(_competing(_over_cells(each, had[each.agent]) for each in found), whole=is_whole)

    overall = results.scores if has_oracle else _scores(results, episodes)
    scenarios = dict.fromkeys(scenario for _, scenario in standings)
    if len(results.run["envs"]) == 1:
        by_scenario = {scenario: own for (_, scenario), own in in_cells.items()}
        return Contests(standings, overall, {}, had, has_oracle, contest(overall), by_scenario, in_cells)
    parts = {
        scenario: _scores(results, {key: cell for key, cell in episodes.items() if key[1] == scenario})
        for scenario in scenarios
    }
    by_scenario = {scenario: contest(found, len(results.run["envs"])) for scenario, found in parts.items()}
    return Contests(standings, overall, parts, had, has_oracle, contest(overall), by_scenario, in_cells)


def _scores(results: Results, episodes: Mapping[CellKey, Cell]) -> list[Score]:
    run = results.run
    families = {env for env, facts in run["envs"].items() if facts["family"]}
    if not oracles(run):
        episodes = {key: cell | {_LEAST: _least_costly(cell)} for key, cell in episodes.items()}
    return scores(episodes, run["agents"], run["seeds"], families, oracles(run) or [_LEAST])


def _least_costly(cell: Cell) -> dict[int, Row]:
    """Return the best episode on each seed."""
    rows = sorted((row for own in cell.values() for row in own.values()), key=lambda row: -row["cost"])
    return {row["seed"]: row for row in rows}


def _in_a_cell(each: Standing) -> Contender:
    figure = each.oracle_ratio if each.by_ratio and each.oracle_ratio else each.median
    return Contender(each.agent, each.had, figure, each.worst_tenth, math.nan, each.diverged.value)


def _over_cells(each: Score, had: str) -> Contender:
    return Contender(each.agent, had, each.score, each.worst_tenth, each.mean_rank, each.diverged)


def _competing(contenders: Iterable[Contender]) -> list[Contender]:
    return [each for each in contenders if each.had != TRUE_PLANT]
