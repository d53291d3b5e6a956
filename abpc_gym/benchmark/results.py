"""The results of a comparison, read from its folder."""

import warnings
from collections import Counter
from collections.abc import Container
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.benchmark import published
from abpc_gym.benchmark.formats import PRACTICE, Key, oracles
from abpc_gym.benchmark.groups import group_of
from abpc_gym.benchmark.leaderboard import Pair, Standing, cells, pairs, standings
from abpc_gym.benchmark.published import Published
from abpc_gym.benchmark.rollout import Rollout
from abpc_gym.benchmark.score import Score, scores
from abpc_gym.benchmark.store import OPPONENTS, Store
from abpc_gym.envs.interface import Channel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CLEARLY_LESS = 0.8
"""An agent has clearly beaten the oracle if it costs less than this share of what the oracle does."""
_MOST_LISTED = 5


class Caveat(UserWarning):
    """One of `Results.caveats`."""


class Results:
    """The results of a comparison. Get them from `compare` or `load_results`, and do not build them yourself.

    Attributes
    ----------
    reused
        How many of them `compare` took from the folder, and did not run.
    folder
        Where it is stored.
    run
        The contents of ``run.json``: the settings and the package versions.
    episodes
        The rows of ``episodes.csv``, as dictionaries. ``pandas.DataFrame(results.episodes)`` makes a table of them.
    """

    def __init__(
        self,
        store: Store,
        *,
        reused: int = 0,
        temporary: TemporaryDirectory[str] | None = None,
        opponents: Published | None = None,
    ) -> None:
        self._store, self._temporary = store, temporary
        self.folder, self.run, self.reused = store.folder, store.run, reused
        self._rows = {key: episode[0] for key in store if (episode := store.get(key))}
        self._n_finished = len(self._rows)
        if opponents:
            self.run = published.joined([Published(store.run, []), opponents]).run
            self._rows |= {Key(*(row[field] for field in Key._fields)): row for row in opponents.rows}
        self.episodes = [dict(row) for row in self._rows.values()]

    def caveats(self, without: Container[str] = ()) -> list[str]:
        """Return what a reader of the numbers must know.

        Parameters
        ----------
        without
            Agents whose failures need no word.

        Returns
        -------
        list of str
            A sentence on each agent that was left out, on missing or failed episodes, on failed solves, and on
            episodes in which the oracle was clearly beaten.
        """
        found = list(self.run["left_out"])
        if self._n_finished < len(self._store):
            found.append(
                f"Only {self._n_finished} of {len(self._store)} episodes have finished and are undamaged. "
                "The same command runs the others."
            )
        failed: dict[str, list[str]] = {}
        solves: Counter[str] = Counter()
        for row in self._rows.values():
            solves[row["agent"]] += row["solver_failures"] or 0
            if row["error"] and row["agent"] not in without:
                failed.setdefault(row["agent"], []).append(row["error"])
        for agent, errors in failed.items():
            found.append(f"{agent} failed in {len(errors)} episode(s), which count as diverged: {errors[0]}")
        for agent, steps in (+solves).items():
            found.append(f"{agent}'s solver failed at {steps:,} step(s); see solver_failures in episodes.csv.")
        return found + self._defeats_of_the_oracle()

    def _defeats_of_the_oracle(self) -> list[str]:
        """Return a sentence on the episodes in which another agent clearly cost less, if there are any."""
        names = oracles(self.run)
        winners: dict[Key, Key] = {}
        for key, row in self._rows.items():
            yardstick = self._rows.get(key._replace(agent=names[0])) if names and key.agent not in names else None
            if yardstick and row["cost"] < CLEARLY_LESS * yardstick["cost"]:
                winners.setdefault(key._replace(agent=names[0]), key)
        if not winners:
            return []
        listed = [f"{key.env}, {key.scenario}, seed {key.seed}, by {key.agent}" for key in winners.values()]
        more = f"; and {len(listed) - _MOST_LISTED:,} more" if len(listed) > _MOST_LISTED else ""
        return [
            f"Another agent cost under {CLEARLY_LESS:g} of the oracle's cost in {len(listed):,} episode(s), so the "
            f"oracle is no bound there: {'; '.join(listed[:_MOST_LISTED])}{more}."
        ]

    @cached_property
    def leaderboard(self) -> list[Standing]:
        """Each agent's standing on each environment and scenario, the best first."""
        found = []
        for (env, scenario), cell in cells(self.episodes).items():
            entrants = {agent: self.run["agents"][agent][env][0] for agent in cell}
            tuning = {agent: entrant["tuning_samples"] for agent, entrant in entrants.items()}
            bounds = self.run["scenarios"][scenario][env]["arguments"].get("output_bounds")
            bounded = bool(bounds or self.run["envs"][env].get("output_bounds"))
            family = self.run["envs"][env]["family"]
            ranked = standings(env, scenario, cell, tuning, bounded, family, oracles(self.run))
            for each in ranked:
                entrant = entrants[each.agent]
                found.append(replace(each, told=entrant["told"], had=group_of(entrant, each.prior_samples)))
        return found

    @cached_property
    def scores(self) -> list[Score]:
        """Each agent's score over all environments and scenarios, the best first. It is empty without the oracle."""
        families = {env for env, facts in self.run["envs"].items() if facts["family"]}
        return scores(cells(self.episodes), self.run["agents"], self.run["seeds"], families, oracles(self.run))

    @cached_property
    def pairs(self) -> list[Pair]:
        """The paired comparison of each agent with each other, on each environment and scenario."""
        return [pair for key, cell in cells(self.episodes).items() for pair in pairs(*key, cell, oracles(self.run))]

    def _pick(self, env: str | None, scenario: str | None) -> tuple[str, str]:
        return (
            _checks.choice("environment", env or next(chain(self._store, self._rows)).env, self.run["envs"]),
            _checks.choice("scenario", scenario or next(iter(self.run["scenarios"])), self.run["scenarios"]),
        )

    def rollouts(
        self, env: str | None = None, scenario: str | None = None, seed: int | None = None
    ) -> dict[str, Rollout]:
        """Return the stored signals of every agent on one episode.

        Parameters
        ----------
        env, scenario
            The environment's id and the scenario's name. Each defaults to the first of the run.
        seed
            The episode's seed; by default the first of the run.

        Returns
        -------
        dict
            A `Rollout` for each agent, without those that failed, or whose episodes are the published ones.
        """
        env, scenario = self._pick(env, scenario)
        seed = self.run["seeds"][0] if seed is None else seed
        if seed not in self.run["seeds"]:
            raise ValueError(f"Seed {seed!r} is not in this run, whose seeds start at {self.run['seeds'][0]}.")
        found = {}
        for agent in self._store.run["agents"]:
            key = Key(env, scenario, agent, int(seed))
            if (row := self._rows.get(key)) and not row["error"]:
                stored = self._store.get(key)
                if stored is None or stored[0] != row:
                    raise ValueError(f"{self.folder} has changed since these results were read. Load it again.")
                facts = {name: row[name] for name in ("signals", "step_seconds", "solver_failures")}
                for side in ("output", "input"):
                    names = self.run["envs"][env][f"{side}s"]
                    fits = len(names) == stored[1][f"{side}s"].shape[1]
                    facts[f"{side}_channels"] = tuple(Channel(*each) for each in names if fits)
                stored[1].pop(PRACTICE, None)
                found[agent] = Rollout(**stored[1], **facts, diverged=bool(row["diverged"]))  # type: ignore[arg-type]
        return found

    def practice(self, env: str | None = None, scenario: str | None = None) -> dict[str, Array]:
        """Return the lengths and the costs of the practice episodes.

        Parameters
        ----------
        env, scenario
            The environment's id and the scenario's name. Each defaults to the first of the run.

        Returns
        -------
        dict
            For each agent that practised, an array of shape (seeds, practice, 2) with each episode's steps and cost.
        """
        env, scenario = self._pick(env, scenario)
        found = {}
        for agent in self.run["agents"] if self.run["practice"] else ():
            stored = (self._store.get(Key(env, scenario, agent, seed)) for seed in self.run["seeds"])
            own = [each[1][PRACTICE] for each in stored if each and PRACTICE in each[1]]
            if own := [each for each in own if len(each) == self.run["practice"]]:
                found[agent] = np.array(own)
        return found

    def plot(self, env: str | None = None, scenario: str | None = None, seed: int | None = None) -> "Figure":
        """Plot the agents' trajectories on one episode.

        Parameters
        ----------
        env, scenario
            The environment's id and the scenario's name. Each defaults to the first of the run.
        seed
            The episode's seed; by default the first of the run.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which you can show, change or save.
        """
        from abpc_gym.plots.signals import plot_outputs
        from abpc_gym.plots.style import same_colours

        env, scenario = self._pick(env, scenario)
        title = f"{env}, {scenario}, seed {self.run['seeds'][0] if seed is None else seed}"
        with same_colours(self.run["agents"]):
            return plot_outputs(self.rollouts(env, scenario, seed), title=title)


def load_results(folder: str | Path) -> Results:
    """Read the results of an earlier comparison.

    Parameters
    ----------
    folder
        A folder that `compare` wrote.

    Returns
    -------
    Results
        Its finished episodes. There is a warning if some are missing or failed.
    """
    store = Store.open(Path(folder))
    results = Results(store, opponents=published.load(store.folder / OPPONENTS) if store.run.get("against") else None)
    for caveat in results.caveats():
        warnings.warn(caveat, Caveat, stacklevel=2)
    return results
