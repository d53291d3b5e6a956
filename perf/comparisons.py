"""Whole comparisons: against the published episodes, and against the last release. Each is a sample of a suite."""

import warnings
from collections.abc import Iterator
from itertools import cycle
from typing import Any

from release import VERSION, ask, both_versions
from timing import Row, timed

from abpc_gym import ABPC, compare, env_ids, load_suite
from abpc_gym.benchmark.results import Caveat

WORKER = """
import sys, time, warnings
import abpc_gym

warnings.simplefilter("ignore")
for line in sys.stdin:
    suite, env_id, scenario, episodes, *agents = line.split()
    agents = agents or abpc_gym.load_suite(suite)["agents"]
    began = time.perf_counter()
    abpc_gym.compare(env_id, agents, scenarios=scenario, episodes=int(episodes)).leaderboard
    print(time.perf_counter() - began, *agents, flush=True)
"""
"""For each line, it runs one cell and prints the time and the agents. With none named, they are the suite's."""
SUITES = {"full": env_ids("paper"), "classic": env_ids("classic")}
SHARE_OF_THE_SEEDS = 1 / 3


def leaderboards() -> Iterator[Row]:
    """Run the release's agents on each plant, under the scenarios in turn, after one episode that compiles them."""
    our_total = their_total = 0.0
    with both_versions(WORKER) as (ours, theirs):
        for suite, envs in SUITES.items():
            settings = load_suite(suite)
            _, *agents = ask(theirs, suite, envs[0], "nominal", 1)
            ask(ours, suite, envs[0], "nominal", 1, *agents)
            for env, scenario in zip(envs, cycle(settings["scenarios"])):
                cell = (suite, env, scenario, round(SHARE_OF_THE_SEEDS * settings["episodes"]), *agents)
                our_total += float(ask(ours, *cell)[0])
                their_total += float(ask(theirs, *cell)[0])
    measure = f"A sample of the leaderboards / on {VERSION}"
    yield Row(measure, (our_total, our_total), (their_total, their_total), "≤ 1/2")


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
