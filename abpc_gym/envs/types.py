"""The kinds of environment that our functions take."""

from typing import TYPE_CHECKING, TypeAlias

import gymnasium as gym
from gymnasium.vector import VectorEnv

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

GymEnv: TypeAlias = gym.Env | VectorEnv
"""One environment or a Gymnasium vector environment, under any wrappers."""

AnyEnv: TypeAlias = "GymEnv | VecEnv"
"""One of those, or a Stable-Baselines3 ``VecEnv``."""
