"""The one search that tunes ABPC, PCAC, DeePC and the PID, each with the same number of candidates and episodes.

CMA-ES minimises the mean logarithm of the cost. Each generation meets new seeds, the same for all its candidates, so
that no setting can fit a few episodes. Its centre wanders with those seeds, so the finalists are averages of the last
few centres, and of ever more, up to half of them. They race on yet other seeds, where the worse half drops out
after each round. All the seeds are below 1000, and all the references are random.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from gymnasium.envs.registration import EnvSpec

from abpc_gym._checks import Array
from abpc_gym.agents.entry.built_in import AGENTS
from abpc_gym.agents.records import Record
from abpc_gym.agents.scoring import TUNING_SEEDS
from abpc_gym.agents.spaces.base import Settings
from abpc_gym.io.progress_file import ProgressFile
from abpc_gym.scenarios import built_in
from abpc_gym.tuning.trials import Trials

_FIRST_SPREAD = 0.2
"""The standard deviation of the first generation, about the middle of the unit cube."""
_MOSTLY = 0.5
"""Settings stabilise a plant if fewer than this share of their episodes diverge."""


class NothingRuns(ValueError):
    """A search found no settings from which its agent could even be built."""


class Budget(NamedTuple):
    """The size of a search.

    Attributes
    ----------
    population, generations, episodes
        The candidates in a generation, the generations, and the episodes of each candidate.
    finalists, final_episodes
        A power of two, and the episodes of each in the first round. They double as the finalists halve.
    """

    population: int = 36
    generations: int = 70
    episodes: int = 3
    finalists: int = 8
    final_episodes: int = 64

    @property
    def candidates(self) -> int:
        """How many settings it tries."""
        return self.population * self.generations + self.finalists


FULL = Budget()
"""The PID needs this many candidates, since it has up to 21 settings and few of their values stabilise a plant."""
SHORT = Budget(population=40, generations=25, episodes=2, finalists=2, final_episodes=16)
"""Short enough to make at the start of a comparison."""
SMALL = Budget(population=6, generations=18, episodes=3, finalists=4, final_episodes=8)
"""For a slow agent with few settings."""


def budget_for(agent: str, quick: bool = False) -> Budget:
    """Return the size of an agent's search."""
    if AGENTS[agent].is_slow:
        return SMALL
    return SHORT if quick else FULL


def search(
    spec: EnvSpec,
    agent: str,
    budget: Budget = FULL,
    scenario: str = "mixed",
    advance: Callable[[int], None] = lambda generations: None,
    progress_file: ProgressFile | None = None,
) -> Record:
    """Return the winning settings and the record of the search. ``advance`` is told how many generations are done."""
    from cmaes import CMA  # it loads scipy.stats, which a comparison with no search need not wait for

    make_space = AGENTS[agent].space
    assert make_space is not None
    space = make_space(spec.make())
    conditions = built_in(scenario, spec)
    conditions = replace(conditions, arguments=conditions.arguments | {"task": "random"})
    trials = Trials(space, spec, conditions, progress_file)
    cube = np.tile([0.0, 1.0], (space.size, 1))
    strategy = CMA(np.full(space.size, 0.5), _FIRST_SPREAD, bounds=cube, seed=0, population_size=budget.population)
    centres: list[Array] = []
    for generation in range(budget.generations):
        points = [strategy.ask() for _ in range(budget.population)]
        seeds = [(generation * budget.episodes + index) % TUNING_SEEDS for index in range(budget.episodes)]
        log_costs, _ = trials.run([space.settings(point) for point in points], seeds)
        ranks = log_costs.mean(axis=1).argsort(kind="stable").argsort()  # CMA-ES uses only the order, and refuses ∞
        strategy.tell(list(zip(points, ranks.tolist(), strict=True)))
        centres.append(np.clip(strategy.mean, 0.0, 1.0))
        advance(generation + 1)
    spans = np.geomspace(2, max(2, budget.generations // 2), budget.finalists).round().astype(int)
    finalists = [space.settings(np.mean(centres[-span:], axis=0)) for span in spans]
    settings, log_costs, diverged = _race(trials, finalists, budget.final_episodes)
    if np.isinf(log_costs).any():
        raise NothingRuns(
            f"No {agent} that the search tried could be built on {spec.id}: its experiments diverge, or its data do "
            "not fit in memory. Leave this agent out."
        )
    return {
        "settings": settings,
        "scenario": scenario,
        "geometric_mean_cost": float(f"{np.exp(log_costs.mean()):.4g}"),
        "diverged": round(float(diverged.mean()), 4),
        "stabilises": bool(diverged.mean() < _MOSTLY),
        "candidates": budget.candidates,
        "episodes": trials.episodes,
        "samples": trials.samples,
        "seconds": round(trials.seconds),
        "ranges": space.describe(),
    }


def _race(trials: Trials, finalists: list[Settings], episodes: int) -> tuple[Settings, Array, Array]:
    """Return the winner, with the logarithms of its costs and its divergences. The seeds count down from 999."""
    log_costs, diverged = np.zeros((len(finalists), 0)), np.zeros((len(finalists), 0), bool)
    while True:
        first = TUNING_SEEDS - log_costs.shape[1] - episodes
        more = trials.run(finalists, range(first, first + episodes))
        log_costs, diverged = np.hstack([log_costs, more[0]]), np.hstack([diverged, more[1]])
        kept = log_costs.mean(axis=1).argsort(kind="stable")[: max(1, len(finalists) // 2)]
        finalists, log_costs, diverged = [finalists[i] for i in kept], log_costs[kept], diverged[kept]
        if len(finalists) == 1:
            return finalists[0], log_costs[0], diverged[0]
        episodes *= 2
