"""How well the agents control, on the reporting seeds."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from abpc_gym import ABPC, compare, env_ids, rollout
from abpc_gym.benchmark.leaderboard import SAME_COST


def medians(results):
    costs = {}
    for row in results.episodes:
        costs.setdefault(row["agent"], []).append(row["cost"])
    return {agent: np.median(values) for agent, values in costs.items()}


@pytest.mark.slow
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


@pytest.mark.slow
def test_on_the_classics_the_oracle_keeps_the_bounds_halves_zeros_cost_and_is_not_beaten(on_the_classics):
    for standings in on_the_classics.values():
        cost, violated = {agent: each.median.value for agent, each in standings.items()}, standings["oracle"].violated
        assert violated is None or violated.value == 0
        assert (
            min(cost.values()) == pytest.approx(cost["oracle"], rel=SAME_COST) and cost["oracle"] < 0.5 * cost["zero"]
        )
        assert cost["mpc"] < 1.05 * cost["oracle"]


@pytest.mark.parametrize("agent", ["abpc", "ppo-robust"])
def test_zeros_cost_is_halved_on_the_classics(agent):
    """The claim is about the geometric mean over the plants, and must hold at the upper end of its 95 % interval."""
    rows = compare("classic", [agent, "zero"], episodes=6).episodes
    ours, zeros = (
        np.reshape([row["cost"] for row in rows if row["agent"] == name], (10, 6)) for name in (agent, "zero")
    )
    by_seed = np.log(np.clip(ours / zeros, 0.01, 100, where=np.isfinite(ours), out=np.full(ours.shape, 100.0))).mean(
        axis=0
    )
    assert stats.ttest_1samp(by_seed, np.log(0.5), alternative="less").pvalue < 0.025
