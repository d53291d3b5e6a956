"""How well the agents control, on the reporting seeds."""

import gymnasium as gym
import numpy as np

from abpc_gym import ABPC, compare, rollout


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
