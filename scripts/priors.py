"""Measure what a prior or a kept model costs on a plant that differs from it: python scripts/priors.py [TABLE ...]

The tables go into docs/priors.md. They take about ten minutes on two cores.
"""

import copy
import itertools
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
from doc_tables import Rows, write_tables
from joblib import Parallel, delayed

from abpc_gym import AutoABPC, env_ids, rollout
from abpc_gym.benchmark import published
from abpc_gym.scenarios import STANDARD_SCENARIOS, built_in

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "control"))
import mismatch

SEEDS = range(1000, 1100)
HARMFUL = 1.5
SOURCES = {"prior": "a prior", "kept": "a kept model"}
RUNS = {"full": "paper", "classic": "classic"}
"""The published runs, and the tags of their environments."""
TEACHING_SEEDS = range(3)
KEPT_SEEDS = range(1000, 1005)


def random_processes() -> Rows:
    columns = list(itertools.product(reversed(mismatch.KINDS), SOURCES))
    found = Parallel(-1)(delayed(mismatch.cost_ratios)(*column, seed) for column in columns for seed in SEEDS)
    by_change = np.reshape(found, (len(columns), len(SEEDS), -1)).transpose(2, 0, 1)
    yield ["The plant", *(f"`{kind.__name__}`, with {SOURCES[source]}" for kind, source in columns)]
    for change, by_column in zip(mismatch.CHANGES.values(), by_change, strict=True):
        yield [change, *(f"{np.median(ratios):.2f} ({np.sum(ratios > HARMFUL)})" for ratios in by_column)]


def published_medians(agent: str, seeds: range = SEEDS) -> dict[tuple[str, str], float]:
    """Return an agent's median cost in each cell, over those of the seeds that the leaderboards have."""
    costs: dict[tuple[str, str], list[float]] = {}
    for row in (row for run in RUNS for row in published.shipped({agent: run}).rows if row["seed"] in seeds):
        costs.setdefault((row["env"], row["scenario"]), []).append(row["cost"])
    return {cell: float(np.median(each)) for cell, each in costs.items()}


def kept_medians(env_id: str) -> dict[tuple[str, str], float]:
    """Return the median cost in each scenario of agents that have first run on the clean plant, one for each seed."""
    warnings.simplefilter("ignore", RuntimeWarning)
    spec = gym.spec(env_id)
    clean = spec.make()
    taught = {seed: AutoABPC(clean, seed=number, keep_model=True) for number, seed in enumerate(KEPT_SEEDS)}
    for agent, seed in itertools.product(taught.values(), TEACHING_SEEDS):
        rollout(clean, agent, seed)
    medians = {}
    for scenario in STANDARD_SCENARIOS:
        env = built_in(scenario, spec).make(spec)
        costs = [rollout(env, copy.deepcopy(agent), seed).cost for seed, agent in taught.items()]
        medians[env_id, scenario] = float(np.median(costs))
    return medians


def cells() -> Rows:
    by_env = Parallel(-1)(delayed(kept_medians)(env_id) for tag in RUNS.values() for env_id in env_ids(tag))
    kept = {cell: cost for medians in by_env for cell, cost in medians.items()}
    pairs = {
        "The nominal model as a prior": (published_medians("auto-abpc-prior"), published_medians("auto-abpc")),
        "A kept model": (kept, published_medians("auto-abpc", KEPT_SEEDS)),
    }
    yield ["It starts from", f"Cells harmed, of {len(kept)}", "Which"]
    for source, (costs, from_nothing) in pairs.items():
        harmed = [cell for cell, cost in costs.items() if cost > HARMFUL * from_nothing[cell]]
        yield [source, str(len(harmed)), ", ".join(f"{env.split('-')[1]} `{scenario}`" for env, scenario in harmed)]


if __name__ == "__main__":
    write_tables("docs/priors.md", {"mismatch": random_processes, "cells": cells})
