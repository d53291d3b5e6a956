"""How well the agents control, on the reporting seeds."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

from abpc_gym import ABPC, compare, env_ids, rollout
from abpc_gym.benchmark.leaderboard import SAME_COST


def medians(results):
    costs = {}
    for row in results.episodes:
        costs.setdefault(row["agent"], []).append(row["cost"])
    return {agent: np.median(values) for agent, values in costs.items()}


def test_abpc_diverges_on_none_of_100_seeds(paper_id):
    env = gym.make(paper_id)
    assert [seed for seed in range(1000, 1100) if rollout(env, ABPC(env, seed=seed), seed).diverged] == []


def test_abpc_and_ppo_halve_the_cost_of_doing_nothing(paper_id):
    cost = medians(compare(paper_id, ["abpc", "ppo", "zero"], episodes=9))
    assert max(cost["abpc"], cost["ppo"]) < 0.5 * cost["zero"]


@pytest.fixture(scope="module")
def on_the_classics():
    agents = ["oracle", "mpc", "ppo-robust", "abpc", "pcac", "deepc", "pid", "zero"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*solver failed")
        results = compare("classic", agents, episodes=1)
    return {env: {each.agent: each for each in results.leaderboard if each.env == env} for env in env_ids("classic")}


def test_on_the_classics_the_oracle_keeps_the_bounds_halves_zeros_cost_and_is_not_beaten(on_the_classics):
    for standings in on_the_classics.values():
        cost, violated = {agent: each.median.value for agent, each in standings.items()}, standings["oracle"].violated
        assert violated is None or violated.value == 0
        assert (
            min(cost.values()) == pytest.approx(cost["oracle"], rel=SAME_COST) and cost["oracle"] < 0.5 * cost["zero"]
        )
        assert cost["mpc"] < 1.05 * cost["oracle"]


@pytest.mark.parametrize(("agent", "count"), [("abpc", 8), ("ppo-robust", 9)])
def test_zeros_cost_is_halved_on_most_classics(agent, count, on_the_classics):
    assert sum(each[agent].median.value < 0.5 * each["zero"].median.value for each in on_the_classics.values()) >= count
