"""A native vector environment as a Stable-Baselines3 ``VecEnv``."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from abpc_gym import _checks

_checks.require("stable_baselines3", "rl", "SB3VecEnv")

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402


class SB3VecEnv(VecEnv):
    """Adapt ``gym.make_vec(id, n, autoreset_mode="SameStep")``, with any vector wrappers, to Stable-Baselines3.

    All lanes share one object, so ``get_attr``, ``set_attr`` and ``env_method`` act on them all at once.
    """

    def __init__(self, envs: VectorEnv) -> None:
        if not isinstance(envs, VectorEnv) or envs.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise ValueError(
                "Stable-Baselines3 resets a lane in the step that ends its episode. "
                'Pass gym.make_vec(id, n, autoreset_mode="SameStep").'
            )
        self._envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        seeds: Any = self._seeds
        observation, _ = self._envs.reset(seed=seeds, options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observation, reward, terminated, truncated, info = self._envs.step(self._actions)
        done = terminated | truncated
        infos = _split(info, self.num_envs)
        if done.any():
            final = _split(info["final_info"], self.num_envs)
            for lane in np.flatnonzero(done):
                infos[lane] = final[lane] | {"terminal_observation": info["final_obs"][lane]}
        for each, cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            each["TimeLimit.truncated"] = cut_short
        return observation, reward, done, infos

    def close(self) -> None:
        self._envs.close()

    def _owner(self, name: str) -> Any:
        layer: Any = self._envs
        while not hasattr(layer, name) and hasattr(layer, "env"):
            layer = layer.env
        return layer

    def _all(self, indices: Any) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError("The lanes of a native vector environment share their settings. Leave indices out.")

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._all(indices)
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        self._all(indices)
        return [getattr(self._owner(method_name), method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _split(info: dict[str, Any], lanes: int) -> list[dict[str, Any]]:
    names = [name for name, values in info.items() if isinstance(values, np.ndarray)]
    names = [name for name in names if not name.startswith(("_", "final_"))]
    rows = zip(*(info[name] for name in names), strict=True) if names else [()] * lanes
    return [dict(zip(names, row, strict=True)) for row in rows]
