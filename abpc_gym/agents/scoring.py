"""The cost of an agent over a batch of seeded episodes, for tuning and for learning curves."""

import numpy as np
from gymnasium.vector import VectorEnv

from abpc_gym._checks import Array
from abpc_gym.agents.base import Agent
from abpc_gym.envs.attributes import task_of

VALIDATION_SEED = 900
"""Training and tuning draw on seeds below this, validation on those from here to 999, and reports on the rest."""


def episode_costs(envs: VectorEnv, agent: Agent, seed: int | list[int], each_step_left: float = np.inf) -> Array:
    """Return the cost of the first episode in each lane of a native vector env. Divergence pays ``each_step_left``."""
    observation, _ = envs.reset(seed=seed)  # type: ignore[arg-type]  # ours takes a list too
    costs, running = np.zeros(envs.num_envs), np.ones(envs.num_envs, bool)
    left, state, starting = task_of(envs).interface.steps, None, running.copy()
    while running.any():
        action, state = agent.predict(observation, state, starting, True)
        observation, _, terminated, truncated, info = envs.step(action)
        starting = observation[:, 0] == 0
        costs += np.where(running, np.where(terminated, left * each_step_left, info["cost"]), 0.0)
        left -= 1
        running &= ~(terminated | truncated)
    return costs
