"""Our agents behind other people's wrappers and autoreset modes."""

import copy
import warnings
from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize
from support import LINEAR

from abpc_gym import ABPC, rollout

STEPS = 40


class Tank(gym.Env):
    """A first-order plant whose pump saturates on the way to the reference."""

    action_space, observation_space = gym.spaces.Box(-1.0, 1.0, (1,)), gym.spaces.Box(-50.0, 50.0, (1,))

    def reset(self, *, seed=None, options=None):
        self.level, self.k = 0.0, 0
        return np.float32([self.level]), {}

    def step(self, action):
        self.level, self.k = 0.9 * self.level + 0.5 * float(action[0]), self.k + 1
        return np.float32([self.level]), -((self.level - 3) ** 2), False, self.k == STEPS, {}


def agent_for(env, outputs=(0,)):
    return ABPC(env, seed=0, outputs=outputs, reference=3.0, move_weight=0.01, horizon=10, warmup=10)


def total_reward(env, agent, episodes=1):
    """Run the usual loop, with ``episode_start=done``."""
    observation, _ = env.reset(seed=0)
    done, total = True, 0.0
    while episodes:
        observation, reward, terminated, truncated, _ = env.step(agent.predict(observation, episode_start=done)[0])
        done, total = terminated | truncated, total + np.mean(reward)
        episodes -= bool(np.all(done))
        if np.all(done) and env.metadata.get("autoreset_mode") is AutoresetMode.DISABLED:
            observation, _ = env.reset()
    return total


@pytest.fixture(scope="module")
def plain():
    return total_reward(Tank(), agent_for(Tank()))


def tank():
    env = Tank()
    env.metadata = {}  # a vector env writes its mode into this
    return env


@pytest.mark.parametrize(
    "build",
    [
        *(lambda mode=mode: SyncVectorEnv([tank] * 2, autoreset_mode=mode) for mode in AutoresetMode),
        lambda: AsyncVectorEnv([lambda: wrappers.ClipAction(tank())]),
        lambda: wrappers.vector.ClipAction(SyncVectorEnv([tank])),
        lambda: wrappers.ClipAction(wrappers.Autoreset(tank())),
    ],
)
def test_every_episode_scores_as_in_the_plain_loop(build, plain):
    with closing(build()) as env:
        agent = agent_for(env)
        assert total_reward(env, agent, 3) == pytest.approx(3 * plain, rel=1e-12)
        assert total_reward(env, agent) == pytest.approx(plain, rel=1e-12)  # now the flag follows a reset


def test_an_agent_says_when_it_cannot_hear_its_environment(plain):
    env = SyncVectorEnv([tank])
    agent = agent_for(env)
    assert total_reward(*copy.deepcopy((env, agent)), 2) == pytest.approx(2 * plain, rel=1e-12)
    with pytest.warns(UserWarning, match="build the agent on the environment"):
        total_reward(SyncVectorEnv([tank]), agent, 2)


@pytest.mark.parametrize(
    "build",
    [
        lambda: wrappers.NormalizeObservation(tank()),
        lambda: wrappers.vector.NormalizeObservation(SyncVectorEnv([tank])),
        lambda: SyncVectorEnv([lambda: wrappers.NormalizeObservation(tank())]),
        lambda: AsyncVectorEnv([lambda: wrappers.NormalizeObservation(tank())]),
        lambda: VecNormalize(DummyVecEnv([tank])),
    ],
)
def test_normalised_outputs_are_refused(build):
    with closing(build()) as env:
        for outputs in ([0], lambda observation: observation[0]):
            with pytest.raises(ValueError, match="wrapped in .*Normalize"):
                agent_for(env, outputs)


def test_outputs_in_fixed_units_pass_a_normaliser():
    env = VecNormalize(DummyVecEnv([tank]))
    agent, observation = agent_for(env, env.unnormalize_obs), env.reset()
    for _ in range(STEPS - 1):
        observation = env.step(agent.predict(observation)[0])[0]
    assert env.get_original_obs()[0, 0] == pytest.approx(3.0, abs=0.05)


def test_an_old_frame_is_pointed_out(plain):
    env = wrappers.FrameStackObservation(tank(), 4)
    for stacked in (env, VecFrameStack(DummyVecEnv([tank]), 4)):
        with pytest.warns(UserWarning, match="newest frame starts at place 3"):
            agent_for(stacked)
    assert total_reward(env, agent_for(env, [3])) == plain


def test_our_own_env_under_wrappers_that_keep_the_spaces():
    env = gym.make(LINEAR, steps=30)
    for changed in (
        wrappers.TransformAction(env, np.negative, env.action_space),
        wrappers.StickyAction(env, 0.5),
        SyncVectorEnv([lambda: wrappers.DelayObservation(env, 1)]),
    ):
        with pytest.warns(UserWarning, match="may change actions or observations"):
            ABPC(changed)
    clipped = wrappers.ClipAction(env)
    with warnings.catch_warnings(action="error"):
        agent = ABPC(clipped, seed=0)
    assert rollout(clipped, agent, 0).cost == rollout(env, ABPC(env, seed=0), 0).cost
