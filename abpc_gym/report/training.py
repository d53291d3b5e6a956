"""How the agents' costs fell as they had more samples."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abpc_gym.agents.entry.built_in import AGENTS
from abpc_gym.benchmark.formats import oracles
from abpc_gym.benchmark.leaderboard import Standing
from abpc_gym.benchmark.results import Results
from abpc_gym.report import figures, tables
from abpc_gym.report.contest import by_cell
from abpc_gym.report.samples import SampleCurve, practice_history


class TrainingCurves(NamedTuple):
    """One environment's learning ``curves``, the costs of agents that need no training, and who caught up with whom."""

    env: str
    curves: dict[str, figures.Curves]
    lines: dict[str, float]
    answers: list[str]


def histories(results: Results, standings: list[Standing]) -> dict[str, SampleCurve]:
    """Return how agents' costs fell as they had more samples: in practice or, on the nominal task, in training."""
    env, scenario = standings[0].env, standings[0].scenario
    found = {}
    practice = results.practice(env, scenario)
    for each in standings:
        curves = [entrant["curve"] for entrant in results.run["agents"][each.agent][env]]
        if each.agent in practice:
            found[each.agent] = practice_history(practice[each.agent], each.prior_samples)
        elif scenario == "nominal" and all(curves):
            samples, costs = figures.learning_curve(curves)
            found[each.agent] = SampleCurve(samples, np.median(costs, axis=0))
    return found


def training(results: Results) -> Iterator[TrainingCurves]:
    """Yield each environment's learning curves, and the samples that RL takes to reach each adaptive agent."""
    learners = [name for name, agent in AGENTS.items() if agent.learns]
    for env in results.run["envs"]:
        entrants = {agent: by_env[env] for agent, by_env in results.run["agents"].items()}
        curves = {agent: [each["curve"] for each in own] for agent, own in entrants.items()}
        curves = {agent: own for agent, own in curves.items() if own and all(own)}
        nominal = {each.agent: each.median.value for each in by_cell(results).get((env, "nominal"), ())}
        adaptive = [agent for agent, own in entrants.items() if own and own[0]["source"] in learners]
        drawn = adaptive + oracles(results.run)
        lines = {agent: nominal[agent] for agent in drawn if 0 < nominal.get(agent, 0) < math.inf}
        if not any(cost for own in curves.values() for curve in own for cost in curve["standard"]):
            continue
        answers = []
        for agent, own in curves.items():
            for line in lines.keys() & adaptive:
                samples = figures.samples_to_catch_up(own, lines[line])
                answers.append(
                    f"{agent} catches up with {line} after {tables.count(samples)} samples."
                    if samples
                    else f"{agent} has not caught up with {line} after {tables.count(own[0]['samples'][-1])} samples."
                )
        yield TrainingCurves(env, curves, lines, sorted(answers))
