"""How a wrapper reaches inside the recursion.

A disturbance or a delay cannot be added from outside the plant. So at each reset a wrapper hands itself down through
the reset options, and the environment asks it for its signals and hardware. The environment below stays as it was
for anyone who resets it directly.
"""

import json
from typing import Any

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorWrapper

from abpc_gym import _checks
from abpc_gym.envs.env import ControlEnv
from abpc_gym.envs.episode import EFFECTS, Episode
from abpc_gym.envs.rig import Rig
from abpc_gym.envs.streams import Stream
from abpc_gym.envs.vector import ControlVectorEnv
from abpc_gym.plants.base import Plant


class EffectMixin(RecordConstructorArgs):
    """The half of a wrapper that is the same for one environment and for a batch."""

    env: Any
    key: str
    _saved_kwargs: dict[str, Any]

    def _attach(self, env: Any, **settings: Any) -> Plant:
        """Wrap ``env``, record the arguments, and return the plant to check them against."""
        self._wrap(env)  # type: ignore[attr-defined]
        self._saved_kwargs = _checks.plain(settings)
        return env.unwrapped._task.plant

    def _name_stream(self, *settings: Any) -> None:
        self.key = json.dumps([type(self).__name__, *_checks.plain(settings)])

    def mount(self, rig: Rig) -> None:
        """Add any hardware to the rig."""

    def draw(self, episode: Episode, stream: Stream) -> None:
        """Add any signals to the episode."""

    def configure(self, **changes: Any) -> None:
        """Change some arguments, from the next reset on. Reach it through ``env_method`` or ``call`` in a batch."""
        for name in changes:
            _checks.choice("argument", name, self._saved_kwargs)
        kind: Any = type(self)
        self.__dict__ = kind(self.env, **self._saved_kwargs | changes).__dict__

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        """Reset the environment below, with this wrapper's effect in force."""
        options = dict(options or {})
        options[EFFECTS] = (*options.get(EFFECTS, ()), self)
        return self.env.reset(seed=seed, options=options)


class SingleWrapper(gym.Wrapper):
    """The half that makes a `gymnasium.Wrapper`."""

    def _wrap(self, env: Any) -> None:
        if not isinstance(getattr(env, "unwrapped", None), ControlEnv):
            name = type(self).__name__
            raise TypeError(
                f"{name} wraps one abpc-gym environment from gym.make, got {env!r}. "
                f"For a native vector environment, use abpc_gym.wrappers.vector.{name}."
            )
        gym.Wrapper.__init__(self, env)


class LanesWrapper(VectorWrapper):
    """The half that makes a `gymnasium.vector.VectorWrapper`."""

    def _wrap(self, env: Any) -> None:
        if not isinstance(getattr(env, "unwrapped", None), ControlVectorEnv):
            name = type(self).__name__
            raise TypeError(
                f"vector.{name} wraps a native vector environment from gym.make_vec, got {env!r}. "
                f"Anywhere else, wrap each environment in abpc_gym.wrappers.{name}."
            )
        VectorWrapper.__init__(self, env)
