"""The cost of a step on which an output bound is active."""

from collections.abc import Iterable, Iterator

import gymnasium as gym
import numpy as np
from timing import Row, Sampler, predicting, side_by_side, timed

from abpc_gym import ABPC, rollout
from abpc_gym.report.tables import short_name

ENVS = ("ABPC-LinearSISO-v0", "ABPC-LinearMIMO-v0", "ABPC-QuadraticNARX-v0", "ABPC-Hammerstein-v0")
SHARE = 0.5
"""Each output is bounded at this share of its largest reference."""
NEAR = 0.99
"""A step is timed if it takes an output to at least this share of its bound."""


def on_a_bound(env: gym.Env) -> Sampler:
    """Time ``predict`` in closed loop, on only those steps that leave an output on its bound."""
    bound = SHARE * np.abs(rollout(env, ABPC(env, seed=0), 1000).references).max(axis=0)
    agent = ABPC(env, seed=0, output_bounds=(-bound, bound))

    def sample() -> Iterable[float]:
        (observation, _), ended = env.reset(seed=1000), False
        while not ended:
            seconds, (action, _) = timed(agent.predict, observation)
            observation, _, terminated, truncated, _ = env.step(action)
            ended = terminated or truncated
            if (np.abs(observation[1 : 1 + len(bound)]) >= NEAR * bound).any():
                yield seconds

    return sample


def output_bounds() -> Iterator[Row]:
    from stable_baselines3 import PPO

    for env_id in ENVS:
        env = gym.make(env_id)
        theirs = predicting(env, PPO("MlpPolicy", env, seed=0, device="cpu"), 400)
        times = side_by_side(on_a_bound(gym.make(env_id)), theirs, 8)
        yield Row(
            "`ABPC` on an output bound, on four plants / `PPO.predict`", *times, "≤ 0.5", plant=short_name(env_id)
        )
