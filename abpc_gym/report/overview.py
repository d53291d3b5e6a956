"""What a report shows first: each agent's overall figure with its interval, and the heat map."""

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, to_hex

from abpc_gym.benchmark.formats import oracles
from abpc_gym.benchmark.groups import GROUPS
from abpc_gym.benchmark.leaderboard import Standing, ratio_to_oracle
from abpc_gym.benchmark.results import Results
from abpc_gym.benchmark.score import CAP
from abpc_gym.benchmark.statistics import Estimate
from abpc_gym.report.contest import contests_of

HEAT, SCALE = colormaps["YlOrRd"].with_extremes(over="#26262b", bad="#ffffff"), LogNorm(1.0, CAP)
"""From a factor of 1 to the score's cap. The colour beyond that is for divergence."""
MOST_NUMBERED = 16
"""A heat map with more columns has no room for numbers."""
GROUP_TITLES = dict(
    zip(
        GROUPS,
        (
            "Had nothing of the plant",
            "Had the nominal model",
            "Had a simulator",
            "Other, or not declared",
            "The yardstick",
        ),
        strict=True,
    )
)
_DARK = 15.0
"""From this factor on, a square is so dark that it needs white text."""


class Ranking(NamedTuple):
    """Each agent's overall figure, in groups by what they ``had``, with what that figure is and who has won."""

    measure: str
    figures: dict[str, Estimate]
    had: dict[str, str]
    winner: str | None
    group_winners: list[str]

    def outcome(self, agent: str) -> str:
        """Return what an agent has won, if anything."""
        return "wins" if agent == self.winner else "wins its group" * (agent in self.group_winners)

    @property
    def ends(self) -> tuple[float, float]:
        """The ends of a logarithmic axis that holds every figure and interval."""
        shown = [value for figure in self.figures.values() for value in figure if 0 < value < math.inf] or [1.0]
        return min(shown) / 1.15, max(shown) * 1.15

    def place(self, value: float) -> float:
        """Return where a value lies along that axis, from 0 to 1."""
        low, high = self.ends
        return math.log(min(max(value, low), high) / low) / math.log(high / low)


def ranking(results: Results) -> Ranking | None:
    """Return the standings of a single cell, or the scores of several, if they have any."""
    contests = contests_of(results)
    first, *others = contests.standings.values()
    if others:
        figures = {each.agent: each.score for each in contests.scores}
        measure = "Score: cost over the oracle's" if contests.has_oracle else "Cost over the least on the same seed"
    else:
        figures = {
            each.agent: each.oracle_ratio if each.by_ratio and each.oracle_ratio else each.median for each in first
        }
        measure = "Median ratio to the oracle's cost" if first[0].by_ratio else "Median cost"
    grouped = dict(sorted(figures.items(), key=lambda each: GROUPS.index(contests.had[each[0]])))
    overall = contests.overall
    return Ranking(measure, grouped, contests.had, overall.winner, overall.group_winners) if figures else None


class Square(NamedTuple):
    """One agent in one cell. Its ``factor`` is NaN if it did not run there, or if the oracle diverged."""

    factor: float
    diverged: float = 0.0
    leads: bool = False
    wins: bool = False

    @property
    def mark(self) -> str:
        """A dot for the sure winner, and a ring for a leader that is not one."""
        return "●" if self.wins else "○" * self.leads

    @property
    def level(self) -> float:
        """Its place on the colour scale."""
        return 2.0 if self.factor == math.inf else float(SCALE(np.clip(self.factor, 1.0, CAP)))

    @property
    def colour(self) -> str:
        """Its colour."""
        return to_hex(HEAT(math.nan if math.isnan(self.factor) else self.level))

    @property
    def ink(self) -> str:
        """The colour of text on it."""
        return "#ffffff" if self.factor > _DARK else "#1c2430"


class HeatMap(NamedTuple):
    """A row of squares for each agent, with a column for each (environment, scenario) of ``cells``."""

    measure: str
    cells: list[tuple[str, str]]
    rows: dict[str, list[Square]]


def heat_map(results: Results) -> HeatMap:
    """Return the map, with the best agents first."""
    contests = contests_of(results)
    absent = Square(math.nan)
    columns = []
    for key, standings in contests.standings.items():
        factors = _factors(standings, oracles(results.run)[:1])
        leaders, winner = contests.by_cell[key].leaders, contests.by_cell[key].winner
        columns.append(
            {
                each.agent: Square(
                    factors[each.agent], each.diverged.value, each.agent in leaders, each.agent == winner
                )
                for each in standings
            }
        )
    order = [each.agent for each in contests.scores] or sorted(
        results.run["agents"], key=lambda agent: -sum(column.get(agent, absent).leads for column in columns)
    )
    measure = "Median cost over " + ("the oracle's" if contests.has_oracle else "the least in its cell")
    rows = {agent: [column.get(agent, absent) for column in columns] for agent in order}
    return HeatMap(measure, list(contests.standings), rows)


def _factors(standings: Sequence[Standing], yardstick: Container[str]) -> dict[str, float]:
    """Return each agent's median cost as a multiple of the oracle's or, without the oracle, of the least."""
    figures = {each.agent: each.merit[0] for each in standings}
    base = next((each.merit[0] for each in standings if each.agent in yardstick), min(figures.values()))
    values = np.array(list(figures.values()))
    found = np.where(np.isinf(values), np.inf, ratio_to_oracle(values, np.array(base)))
    return dict(zip(figures, found.tolist(), strict=True))
