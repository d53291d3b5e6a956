"""The results of a comparison, read from its folder."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abpc_gym import _checks
from abpc_gym.benchmark.leaderboard import Pair, Standing, cells, pairs, standings
from abpc_gym.benchmark.rollout import Rollout
from abpc_gym.benchmark.store import Key, Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results:
    """What `compare` returns and `load_results` reads.

    Attributes
    ----------
    folder
        Where it is stored.
    run
        The contents of ``run.json``: the settings and the package versions.
    episodes
        The rows of ``episodes.csv``, as dictionaries; ``pandas.DataFrame(results.episodes)`` takes them.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._temporary: Any = None
        self.folder, self.run = store.folder, store.run
        self.episodes = [row for key in store.keys() if (row := store.row(key))]  # noqa: SIM118

    @cached_property
    def leaderboard(self) -> list[Standing]:
        """Each agent's standing on each environment and scenario, the best first."""
        found = []
        for (env, scenario), cell in cells(self.episodes).items():
            tuning = {agent: self.run["agents"][agent][env][0]["tuning_samples"] for agent in cell}
            found += standings(env, scenario, cell, tuning)
        return found

    @cached_property
    def pairs(self) -> list[Pair]:
        """The paired comparison of each agent with each other, on each environment and scenario."""
        return [pair for key, cell in cells(self.episodes).items() for pair in pairs(*key, cell)]

    def _pick(self, env: str | None, scenario: str | None) -> tuple[str, str]:
        return (
            _checks.choice("environment", env or next(iter(self.run["envs"])), self.run["envs"]),
            _checks.choice("scenario", scenario or next(iter(self.run["scenarios"])), self.run["scenarios"]),
        )

    def rollouts(
        self, env: str | None = None, scenario: str | None = None, seed: int | None = None
    ) -> dict[str, Rollout]:
        """Return each agent's episode on one seed, leaving out agents that failed. Choices default to the first."""
        env, scenario = self._pick(env, scenario)
        seed = self.run["seeds"][0] if seed is None else seed
        if seed not in self.run["seeds"]:
            raise ValueError(f"Seed {seed!r} is not in this run, whose seeds start at {self.run['seeds'][0]}.")
        found = {}
        for agent in self.run["agents"]:
            key = Key(env, scenario, agent, int(seed))
            if (row := self._store.row(key)) and not row["error"]:
                facts = {
                    "diverged": bool(row["diverged"]),
                    "signals": row["signals"],
                    "step_seconds": row["step_seconds"],
                }
                found[agent] = Rollout(**self._store.arrays(key), **facts)  # type: ignore[arg-type]
        return found

    def plot(self, env: str | None = None, scenario: str | None = None, seed: int | None = None) -> "Figure":
        """Plot the agents' trajectories on one seed."""
        from abpc_gym.benchmark.plots import plot_outputs

        env, scenario = self._pick(env, scenario)
        title = f"{env}, {scenario}, seed {self.run['seeds'][0] if seed is None else seed}"
        return plot_outputs(self.rollouts(env, scenario, seed), title=title)


def load_results(folder: str | Path) -> Results:
    """Read the finished episodes in a folder that `compare` wrote."""
    return Results(Store(Path(folder)))
