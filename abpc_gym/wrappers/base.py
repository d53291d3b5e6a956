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
from numpy.typing import NDArray

from abpc_gym import _checks
from abpc_gym.envs.attributes import TaskAttributes, innermost_interface, task_of
from abpc_gym.envs.episode import Episode
from abpc_gym.envs.interface import Interface
from abpc_gym.envs.rig import Rig
from abpc_gym.envs.streams import Stream
from abpc_gym.plants.base import Plant


class Window(NamedTuple):
    """The first and the last step at which an effect acts."""

    start: int
    stop: int

    @classmethod
    def of(cls, start: int, stop: int | None, earliest: int = 0) -> "Window":
        """Read a wrapper's arguments. With no ``stop``, the effect lasts."""
        first = max(earliest, _checks.integer("start", start, 0, _checks.MAX_STEPS))
        last = _checks.MAX_STEPS if stop is None else _checks.integer("stop", stop, first, _checks.MAX_STEPS)
        return cls(first, last)

    def active(self, episode: Episode) -> NDArray[np.bool_]:
        """Return whether it acts at each step, as a column."""
        k = np.arange(episode.steps + 1)[:, None]
        return (k >= self.start) & (k <= self.stop)


def chosen_channels(name: str, places: Any, size: int) -> NDArray[np.bool_]:
    """Return which of ``size`` channels are at these places. None stands for all."""
    if places is None:
        return np.ones(size, bool)
    listed = places if isinstance(places, list | tuple | np.ndarray) else [places]
    if not len(listed):
        raise ValueError(f"{name} is empty. Give the places of some channels, counted from 0, or leave it out.")
    return np.isin(np.arange(size), [_checks.integer(f"Each of {name}", place, 0, size - 1) for place in listed])


def interface_below(env: Any, kind: type, wrapper: str, needs_spaces: bool = False) -> Interface:
    """Return the interface of an environment of this kind, single or vector, that a wrapper is to stand outside."""
    face = innermost_interface(env)
    if face is None or not isinstance(env, kind):
        raise TypeError(
            f"wrappers.{wrapper} wraps an abpc-gym environment from gym.make, and wrappers.vector.{wrapper} one from "
            f"gym.make_vec; got {env!r}."
        )
    prefix = "" if kind is gym.Env else "single_"
    spaces = getattr(env, f"{prefix}observation_space"), getattr(env, f"{prefix}action_space")
    if needs_spaces and spaces != (face.observation_space(), face.action_space()):
        raise ValueError(f"{wrapper} needs the environment's own spaces. Put it inside any wrapper that changes them.")
    return face


class PlantWrapper(gym.Wrapper, RecordConstructorArgs):
    """A wrapper that adds signals to the episode, or hardware to the rig.

    A subclass calls ``super().__init__(env, **its_arguments)``, and overrides `draw`, `mount` or both.

    Attributes
    ----------
    key
        The name of its random stream. By default that is the name of its class.
    widths
        The number of channels of each table that `draw` adds to.
    """

    key = ""
    _saved_kwargs: dict[str, Any]

    def __init__(self, env: gym.Env, **arguments: Any) -> None:
        if not (isinstance(env, gym.Env) and isinstance(env.unwrapped, TaskAttributes)):
            name = type(self).__name__
            raise TypeError(
                f"{name} wraps one abpc-gym environment from gym.make, got {env!r}. "
                f"For a native vector environment, use abpc_gym.wrappers.vector.{name}."
            )
        gym.Wrapper.__init__(self, env)
        self._base: Any = env.unwrapped
        self._saved_kwargs = _checks.plain(arguments)
        self.widths: dict[str, int] = {}
        self._name_stream()

    @property
    def _plant(self) -> Plant:
        """The nominal plant, against which the arguments are checked."""
        return task_of(self.env).plant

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

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        """Reset the environment below, with this wrapper's effect in force."""
        self._base.callers.append(self)
        try:
            return self.env.reset(seed=seed, options=options)
        finally:
            self._base.callers.pop()

    def step(self, action: Any) -> Any:
        """Step the environment below, with this wrapper's effect in force for any episode that starts on the way."""
        self._base.callers.append(self)
        try:
            return self.env.step(action)
        finally:
            self._base.callers.pop()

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
        arguments = self._saved_kwargs | changes
        kind = type(self)
        kind(self.env, **arguments)  # if they are refused, this wrapper stays as it was
        kind.__init__(self, self.env, **arguments)

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """The spec, built anew each time, since ``configure`` may have changed a wrapper below."""
        self._cached_spec = None
        return super().spec

    def _takes(self, name: str) -> bool:
        """Say whether a name is an argument of this wrapper or of ``gym.make``, so that an assignment is passed on."""
        if "_base" not in vars(self) or hasattr(type(self), name):
            return False
        return name in vars(self).get("_saved_kwargs", ()) or self._base.is_setting(name)

    def __setattr__(self, name: str, value: Any) -> None:
        """Pass an argument of this wrapper to `configure`, and one of ``gym.make`` to the environment.

        As a plain attribute, it would be stored and have no effect.
        """
        if not self._takes(name):
            super().__setattr__(name, value)
        elif name not in self._saved_kwargs:
            setattr(self._base, name, value)
        elif _checks.plain(value) != self._saved_kwargs[name]:
            self.configure(**{name: value})

    def __getattr__(self, name: str) -> Any:
        """Return an argument of this wrapper, with a list as a tuple, since an edit in place would not take effect."""
        if name not in vars(self).get("_saved_kwargs", ()):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        value = copy.deepcopy(self._saved_kwargs[name])
        return tuple(value) if isinstance(value, list) else value
