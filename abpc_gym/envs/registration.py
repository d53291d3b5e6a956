"""The environment ids."""

import gymnasium as gym

from abpc_gym.envs.catalogue import PROBLEMS, Problem
from abpc_gym.envs.spec import ControlSpec


def register(env_id: str, problem: str | Problem) -> str:
    """Register a problem with Gymnasium. The environment keeps its own time limit, so ``gym.make`` adds none."""
    gym.register(
        env_id,
        entry_point="abpc_gym.envs.env:ControlEnv",
        vector_entry_point="abpc_gym.envs.vector:ControlVectorEnv",
        kwargs={"problem": problem},
    )
    steps = (problem if isinstance(problem, Problem) else PROBLEMS[problem]).steps
    gym.registry[env_id] = ControlSpec.of(gym.registry[env_id], steps)
    return env_id


ENV_IDS = tuple(register(f"ABPC-{name}-v0", name) for name in PROBLEMS)
