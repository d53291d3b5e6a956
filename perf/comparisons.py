"""Whole comparisons: against the published episodes, and against the last release. Each is a sample of a suite."""

import subprocess
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle, product
from typing import Any

import numpy as np
from release import VERSION, ask, both_versions
from timing import Row, timed

from abpc_gym import ABPC, compare, env_ids, load_suite
from abpc_gym.benchmark.results import Caveat

WORKER = """
import sys, time, warnings
import abpc_gym

warnings.simplefilter("ignore")
for line in sys.stdin:
    suite, *cell = line.split()
    if not cell:
        print(*abpc_gym.load_suite(suite)["agents"], flush=True)
        continue
    env_id, scenario, agent, episodes = cell
    began = time.process_time()
    abpc_gym.compare(env_id, [agent], scenarios=scenario, episodes=int(episodes))
    print(time.process_time() - began, flush=True)
"""
"""For a suite's name it prints the agents. For a cell and an agent, it prints the processor time."""
SUITES = {"full": env_ids("paper"), "classic": env_ids("classic"), "random": env_ids("random")}
SAMPLED_SEEDS = 4


def _seconds_an_episode(worker: subprocess.Popen, *cell: str) -> float:
    """Time a few episodes. What a whole run pays only once, such as compiling or loading, is taken out."""
    _, one, more = (float(ask(worker, *cell, episodes)[0]) for episodes in (1, 1, 1 + SAMPLED_SEEDS))
    return (more - one) / SAMPLED_SEEDS


def leaderboards() -> Iterator[Row | str]:
    """Run the release's agents on each plant, under the scenarios in turn, and scale the times to the whole suites."""
    seconds: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    with both_versions(WORKER) as workers:
        for suite, envs in SUITES.items():
            settings = load_suite(suite)
            episodes = len(settings["scenarios"]) * settings["episodes"]
            cells = zip(envs, cycle(settings["scenarios"]))
            for (env, scenario), agent in product(cells, ask(workers[1], suite)):
                times = [_seconds_an_episode(worker, suite, env, scenario, agent) for worker in workers]
                seconds[agent] += episodes * np.array(times)
    yield ", ".join(f"{agent} {new:.0f} s against {old:.0f} s" for agent, (new, old) in seconds.items())
    ours, theirs = sum(seconds.values())
    yield Row(f"The three suites, from a sample / on {VERSION}", (ours, ours), (theirs, theirs), "≤ 1/2")


def against_published() -> Iterator[Row]:
    """Rank an agent on the full suite's plants and seeds under one scenario, with the others published and run."""
    warnings.simplefilter("ignore", Caveat)
    suite = load_suite("full") | {"scenarios": ["step"]}
    mine = {"mine": lambda env, seed: ABPC(env, seed=seed)}
    everyone = mine | {agent: agent for agent in suite["agents"]}

    def rank(**changes: Any) -> None:
        results = compare(**suite | changes)
        assert results.scores
        assert results.pairs

    rank(agents=everyone, envs=suite["envs"][:1], episodes=1)  # to compile them
    ours, theirs = timed(rank, agents=mine, against="published")[0], timed(rank, agents=everyone)[0]
    yield Row("Ranking an `ABPC` with `--against published` / by running all", (ours, ours), (theirs, theirs), "≤ 1/10")
