"""The search that tunes every agent that is not trained: ``python -m abpc_gym.tuning AGENT [PROBLEM ...]``.

ABPC, PCAC and DeePC get the same procedure and number of candidates; the PID, whose gains are many, has `tune_pid`.
Differential evolution minimises the mean
logarithm of the cost over a few seeds of the standard and the random task. The best candidates then face all the
seeds below 1000 in turn, and the first that diverges on none of the standard task's wins.
"""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from abpc_gym.agents.abpc import ABPC
from abpc_gym.agents.base import Agent
from abpc_gym.agents.baselines.deepc import DATA_SETS, DeePC
from abpc_gym.agents.baselines.zero import Zero
from abpc_gym.agents.records import FOLDER
from abpc_gym.benchmark.rollout import rollout
from abpc_gym.envs.catalogue import PROBLEMS
from abpc_gym.envs.problem import Problem
from abpc_gym.tuning.pid import tune_pid

POPULATION, GENERATIONS, SEEDS, FINALISTS, TRIAL_SEEDS = 24, 12, 8, 40, 1000
_DIVERGED = 30.0
"""What a diverged episode counts for, in the logarithm of its cost."""

Range = tuple[float, float] | list[Any]
"""A pair is searched on a logarithmic scale, in whole numbers if it holds them; a list is a choice."""


@dataclass(frozen=True)
class Search:
    """How to build an agent from settings, and where to look for them."""

    build: Callable[..., Agent]
    ranges: Callable[[Problem], dict[str, Range]]


def _abpc_ranges(problem: Problem) -> dict[str, Range]:
    limit, small = float(np.max(problem.input_limits[1])), problem.plant.n_outputs == 1
    move_weight = float(np.max(problem.move_weight))
    return {
        "kernel": ["unitary", "linear", "polynomial"] if small else ["unitary", "linear"],
        "lag": [2] if problem.plant.n_outputs <= 3 else [1, 2],  # so many outputs may be the whole state
        "horizon": (max(problem.preview // 2, 8), 30),
        "move_weight": (0.5 * move_weight, 1e3 * move_weight),
        "forgetting": [1.0, 0.999, 0.99, 0.97],
        "ridge": (1e-12, 1e-4),
        "nonlinear_ridge": (1e-9, 1.0),
        "warmup": (6, 50),
        "amplitude": (1e-3 * limit, 0.3 * limit),
    }


def _pcac_ranges(problem: Problem) -> dict[str, Range]:
    ranges = _abpc_ranges(problem)
    del ranges["nonlinear_ridge"]
    ranges.update(kernel=["unitary"], forgetting=[1.0, 0.999, 0.99, 0.97, 0.9])
    return ranges


def _deepc_ranges(problem: Problem) -> dict[str, Range]:
    return {name: _abpc_ranges(problem)[name] for name in ("horizon", "move_weight")} | {
        "past": [2, 3],
        "slack": (1e2, 1e8),
        "projection": (1e-2, 1e8),
        "ridge": (1e-9, 1e-2),
        "richness": (2.0, 12.0),
        "amplitude": (0.02, 0.6),
        "centre": [-0.2, 0.0, 0.0, 0.2],
        "offset_free": [False, True],
    }


@lru_cache(maxsize=2 * DATA_SETS)
def _built_deepc(env: gym.Env, data_set: int, **settings: Any) -> Agent:
    try:
        return DeePC(env, data_set, **settings)
    except ValueError:  # all its experiments diverged
        return Zero(env)


SEARCHES = {
    "abpc": Search(ABPC, _abpc_ranges),
    "pcac": Search(ABPC, _pcac_ranges),
    "deepc": Search(lambda env, seed, **settings: _built_deepc(env, seed % DATA_SETS, **settings), _deepc_ranges),
}


def _decode(point: Any, ranges: dict[str, Range]) -> dict[str, Any]:
    settings = {}
    for x, (name, span) in zip(point, ranges.items(), strict=True):
        if isinstance(span, list):
            settings[name] = span[min(int(x * len(span)), len(span) - 1)]
        else:
            value = span[0] * (span[1] / span[0]) ** x
            settings[name] = round(value) if isinstance(span[0], int) else float(f"{value:.2g}")
    return settings


def tune(search: Search, problem: Problem) -> dict[str, Any]:
    """Return the winning settings and the record of the search."""
    envs = [gym.make(f"ABPC-{problem.name}-v0", task=task) for task in ("standard", "random")]
    ranges, began, samples = search.ranges(problem), time.process_time(), 0
    scores: dict[str, float] = {}

    def cost(settings: dict[str, Any], env: gym.Env, seed: int) -> float:
        nonlocal samples
        episode = rollout(env, search.build(env, seed=seed, **settings), seed)
        samples += len(episode.costs)
        return episode.cost

    def score(point: Any) -> float:
        settings = _decode(point, ranges)
        if (key := json.dumps(settings)) not in scores:
            logs: list[float] = []
            for seed in range(SEEDS):
                logs += [min(np.log(cost(settings, env, seed)), _DIVERGED) for env in envs]
                if logs.count(_DIVERGED) >= 2:  # hopeless: the seeds left count as diverged too
                    break
            scores[key] = float(np.mean(logs + [_DIVERGED] * (2 * SEEDS - len(logs))))
        return scores[key]

    start = qmc.LatinHypercube(len(ranges), seed=0).random(POPULATION)
    differential_evolution(score, [(0, 1)] * len(ranges), init=start, maxiter=GENERATIONS, tol=0, polish=False, seed=0)
    trials = []
    for key in sorted(scores, key=scores.__getitem__)[:FINALISTS]:
        settings = json.loads(key)
        held = next((s for s in range(TRIAL_SEEDS) if np.isinf(cost(settings, envs[0], s))), TRIAL_SEEDS)
        trials.append({"settings": settings, "score": round(scores[key], 4), "seeds_held": held})
        if held == TRIAL_SEEDS:
            break
    record = {"candidates": len(scores), "finalists": len(trials), "ranges": ranges, "samples": samples}
    return max(trials, key=lambda trial: trial["seeds_held"]) | record | {"seconds": round(time.process_time() - began)}


def main(agent: str, *names: str) -> None:
    """Tune an agent on some problems, or all, and store the records in the package."""
    path = FOLDER / f"{agent}.json"
    for name in names or PROBLEMS:
        record = tune_pid(gym.spec(f"ABPC-{name}-v0")) if agent == "pid" else tune(SEARCHES[agent], PROBLEMS[name])
        problems = json.loads(path.read_bytes())["problems"] if path.exists() else {}
        path.write_text(json.dumps({"format": 1, "problems": problems | {name: record}}, indent=1) + "\n")
        print(name, {key: value for key, value in record.items() if key != "ranges"}, flush=True)
