"""The adaptive agents behind ``predict``."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support import HAMMERSTEIN, LINEAR, MIMO, UNSTABLE

from abpc_gym import ABPC, AutoABPC, Controller, rollout


@pytest.fixture(params=[ABPC, AutoABPC])
def kind(request):
    return request.param


def short():
    return gym.make(MIMO, task="random", steps=40)


def plain_returns(kind, seed, episodes):
    env = short()
    runs = [rollout(env, kind(env, seed=0), None if index else seed) for index in range(episodes)]
    return [np.sum(1 / (1 + run.costs)) for run in runs]


@pytest.mark.parametrize(("lanes", "episodes"), [(1, [4]), (3, [1, 1, 2])])
def test_evaluate_policy_gives_the_plain_loops_returns(kind, lanes, episodes):
    envs = DummyVecEnv([lambda: Monitor(short())] * lanes)
    envs.seed(10)
    returns, _ = evaluate_policy(kind(envs, seed=0), envs, 4, return_episode_rewards=True)
    expected = [value for lane, count in enumerate(episodes) for value in plain_returns(kind, 10 + lane, count)]
    np.testing.assert_allclose(sorted(returns), sorted(expected), atol=1e-6)


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_every_autoreset_mode_matches_the_single_env(kind, mode):
    envs = SyncVectorEnv([short] * 2, autoreset_mode=mode)
    agent, (observation, _), total = kind(envs, seed=0), envs.reset(seed=10), 0
    for _ in range(80 + (mode is AutoresetMode.NEXT_STEP)):
        action, _ = agent.predict(observation)
        assert action in envs.action_space
        observation, reward, terminated, truncated, _ = envs.step(action)
        total += reward
        if mode is AutoresetMode.DISABLED and (terminated | truncated).any():
            observation, _ = envs.reset(options={"reset_mask": terminated | truncated})
    np.testing.assert_allclose(total, [sum(plain_returns(kind, seed, 2)) for seed in (10, 11)], rtol=1e-12)


def test_normalisers_are_refused_by_name(kind):
    for env in (VecNormalize(DummyVecEnv([short])), gym.wrappers.NormalizeObservation(short())):
        with pytest.raises(ValueError, match="wrapped in .*Normalize"):
            kind(env)
    with pytest.raises(ValueError, match="VecNormalize"):
        kind(short()).predict(VecNormalize(DummyVecEnv([short])).reset())
    with pytest.raises(ValueError, match="changed the action space"):
        kind(gym.wrappers.RescaleAction(short(), 0, 5))


def test_repeats_are_learnt_once_and_refusals_change_nothing(kind):
    env = short()
    expected = rollout(env, kind(env, seed=0), 0).inputs
    agent, (observation, _) = kind(env, seed=0), env.reset(seed=0)
    for u in expected:
        action, state = agent.predict(observation, "mine")
        assert (state, action.dtype) == ("mine", np.float32)
        skipped = observation + 2 * (np.arange(len(observation)) == 0)
        for bad, message in ((skipped, "skipped"), (observation * np.nan, "NaN"), (observation[1:], "shape")):
            with pytest.raises(ValueError, match=message):
                agent.predict(bad)
        np.testing.assert_array_equal(agent.predict(observation.tolist())[0], action)
        observation, *_, info = env.step(action)
        np.testing.assert_array_equal(info["input"], u)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda agent: pickle.loads(pickle.dumps(agent))])
def test_a_copy_goes_on_alike(kind, clone):
    env = short()
    agent, (observation, _) = kind(env, seed=0), env.reset(seed=0)
    for k in range(39):
        twin = clone(agent) if k <= 25 else twin  # noqa: F821
        action, _ = agent.predict(observation)
        np.testing.assert_array_equal(twin.predict(observation)[0], action)
        observation = env.step(action)[0]


def test_keep_model_skips_the_learning(kind):
    env = gym.make(UNSTABLE)
    forgetful, keeper = kind(env, seed=0), kind(env, seed=0, keep_model=True)
    first, second = (rollout(env, forgetful, 1).cost for _ in range(2))
    assert first == second == rollout(env, keeper, 1).cost
    assert rollout(env, keeper, 1).cost < first


def test_the_agent_is_the_controller():
    env, warmup = gym.make(LINEAR, task="paper"), np.random.default_rng(0).normal(size=(12, 1))
    run = rollout(env, ABPC(env, preset="paper", excitation=warmup, horizon=9))
    controller = Controller(1, 1, horizon=9, move_weight=1e-3, excitation=warmup)
    for k, y in enumerate([[0.0], *run.outputs[:200]]):
        assert controller.step(y, run.references[k:]) == run.inputs[k]


@pytest.mark.parametrize(
    ("env_id", "scored", "published"),
    [
        (LINEAR, (51, 200), (0.0172126, 0.927627, 46.4036, 2.59783)),
        (HAMMERSTEIN, (11, 1600), (0.3909, 436.274, 2.37116, 0.295125)),
    ],
)
def test_the_papers_unitary_rows(env_id, scored, published):
    env = gym.make(env_id, task="paper")
    run = rollout(env, ABPC(env, preset="paper", kernel="unitary"))
    errors, effort = run.metrics(*scored), run.metrics()
    np.testing.assert_allclose([errors["rmse"], errors["iae"], effort["tv"], effort["peak"]], published, rtol=1e-4)


def test_bad_arguments(kind):
    with pytest.raises(ValueError, match="Did you mean 'horizon'"):
        kind(short(), horizn=3)
    with pytest.raises(AttributeError, match="Build a new one with move_weight="):
        kind(short()).move_weight = 5
    with pytest.raises(TypeError, match="Expected an environment"):
        kind(LINEAR)
