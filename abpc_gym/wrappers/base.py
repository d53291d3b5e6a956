"""How a wrapper reaches inside the recursion.

A disturbance or a delay cannot be added from outside the plant. So a wrapper enters itself in the environment's list of
callers for as long as a call passes through it, and an episode that starts meanwhile asks each caller for its signals
and hardware. That holds whatever lies between the two: a wrapper that drops the reset options, or one that resets
within a step. The environment below stays as it was for anyone who resets it directly.
"""

import copy
import json
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from numpy.typing import NDArray

from abpc_gym import _checks
from abpc_gym.envs.attributes import task_of
from abpc_gym.envs.env import ControlEnv
from abpc_gym.envs.episode import Episode
from abpc_gym.envs.rig import Rig
from abpc_gym.envs.streams import Stream
from abpc_gym.envs.types import GymEnv
from abpc_gym.envs.vector import ControlVectorEnv
from abpc_gym.plants.base import Plant


class Window(NamedTuple):
    """The first and the last step at which an effect acts."""

    start: int
    stop: int

    @classmethod
    def of(cls, start: int, stop: int | None, earliest: int = 0) -> "Window":
        """Read a wrapper's arguments. With no ``stop``, the effect lasts."""
        first = max(earliest, _checks.integer("start", start, 0, _checks.MAX_STEPS))
        return cls(
            first, _checks.MAX_STEPS if stop is None else _checks.integer("stop", stop, first, _checks.MAX_STEPS)
        )

    def active(self, episode: Episode) -> NDArray[np.bool_]:
        """Return whether it acts at each step, as a column."""
        k = np.arange(episode.steps + 1)[:, None]
        return (k >= self.start) & (k <= self.stop)


class EffectMixin(RecordConstructorArgs):
    """The half of a wrapper that is the same for one environment and for a batch."""

    env: Any
    _base: Any
    key = ""
    _saved_kwargs: dict[str, Any]
    widths: dict[str, int]

    def _attach(self, env: GymEnv, **settings: Any) -> Plant:
        """Wrap ``env``, record the arguments, and return the plant to check them against."""
        self._wrap(env)  # type: ignore[attr-defined]
        self._base, self.widths = env.unwrapped, {}
        self._saved_kwargs = _checks.plain(settings)
        return task_of(env).plant

    def _name_stream(self, *settings: Any) -> None:
        """Name the random stream as the user did, or else by the settings."""
        name = self._saved_kwargs.get("stream")
        if not isinstance(name, str | None):
            raise TypeError(f"stream must be a name, got {name!r}.")
        self.key = json.dumps([type(self).__name__, *(_checks.plain(settings) if name is None else [name])])

    def mount(self, rig: Rig) -> None:
        """Add any hardware to the rig."""

    def draw(self, episode: Episode, stream: Stream) -> None:
        """Add any signals to the episode."""

    def configure(self, **changes: Any) -> None:
        """Change some of the wrapper's arguments, from the next reset on.

        In a batch of wrapped environments, call it through ``env_method`` or ``call``.

        Parameters
        ----------
        **changes
            New values, under the names that the constructor takes.
        """
        for name in changes:
            _checks.choice("argument", name, self._saved_kwargs)
        kind: Any = type(self)
        self.__dict__ = kind(self.env, **self._saved_kwargs | changes).__dict__

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        """Reset the environment below, with this wrapper's effect in force."""
        self._base.callers.append(self)
        try:
            return self.env.reset(seed=seed, options=options)
        finally:
            self._base.callers.pop()

    def _step(self, action: Any) -> Any:
        """Step the environment below, with this wrapper's effect in force for any episode that starts on the way."""
        self._base.callers.append(self)
        try:
            return self.env.step(action)
        finally:
            self._base.callers.pop()

    def __setattr__(self, name: str, value: Any) -> None:
        """Pass an argument of this wrapper to `configure`, and one of ``gym.make`` to the environment."""
        if name in vars(self).get("_saved_kwargs", ()):
            if _checks.plain(value) != self._saved_kwargs[name]:
                self.configure(**{name: value})
        elif "_base" in vars(self) and not hasattr(type(self), name) and self._base.is_setting(name):
            setattr(self._base, name, value)
        else:
            super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        """Return an argument of this wrapper, with a list as a tuple, since an edit in place would not take effect."""
        if name not in vars(self).get("_saved_kwargs", ()):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        value = copy.deepcopy(self._saved_kwargs[name])
        return tuple(value) if isinstance(value, list) else value


class SingleWrapper(gym.Wrapper):
    """The half that makes a `gymnasium.Wrapper`."""

    def _wrap(self, env: GymEnv) -> None:
        if not (isinstance(env, gym.Env) and isinstance(env.unwrapped, ControlEnv)):
            name = type(self).__name__
            raise TypeError(
                f"{name} wraps one abpc-gym environment from gym.make, got {env!r}. "
                f"For a native vector environment, use abpc_gym.wrappers.vector.{name}."
            )
        gym.Wrapper.__init__(self, env)

    def step(self, action: Any) -> Any:
        return self._step(action)  # type: ignore[attr-defined]

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """The spec, built anew each time, since ``configure`` may have changed a wrapper below."""
        self._cached_spec = None
        return super().spec


class LanesWrapper(VectorWrapper):
    """The half that makes a `gymnasium.vector.VectorWrapper`."""

    def _wrap(self, env: GymEnv) -> None:
        if not (isinstance(env, VectorEnv) and isinstance(env.unwrapped, ControlVectorEnv)):
            name = type(self).__name__
            raise TypeError(
                f"vector.{name} wraps a native vector environment from gym.make_vec, got {env!r}. "
                f"Anywhere else, wrap each environment in abpc_gym.wrappers.{name}."
            )
        VectorWrapper.__init__(self, env)

    def step(self, actions: Any) -> Any:
        return self._step(actions)  # type: ignore[attr-defined]
