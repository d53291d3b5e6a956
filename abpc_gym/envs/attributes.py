"""The public attributes that the single and the vector environment share. An assignment takes effect, or raises."""

import dataclasses
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.envs.episode import Effect
from abpc_gym.envs.interface import Interface, Layout
from abpc_gym.envs.spec import ControlSpec
from abpc_gym.envs.task import Task

_ASSIGNABLE = ("move_weight", "steps", "render_mode")
_DERIVED = ("interface", "layout", "signals", "num_envs", "autoreset_mode", "max_episode_steps")


def _how_to_change(name: str) -> str:
    argument = "its arguments" if name in ("interface", "layout", "signals") else f"{name}="
    return (
        f"{name} is fixed once the environment is made. "
        f"Make a new one, and pass {argument} to gym.make or gym.make_vec."
    )


class Limits(np.ndarray):
    """A copy of an environment's limits that refuses to be edited, since the edit would not reach the environment.

    It is not flagged read-only, which compiled code would refuse. Arrays derived from it can be edited as usual.
    """

    _name: str | None = None

    @classmethod
    def of(cls, name: str, values: Array) -> "Limits":
        """Return a guarded copy of the attribute ``name``."""
        limits = values.copy().view(cls)
        limits._name = name
        return limits

    def _guard(self) -> None:
        if self._name is not None:
            raise ValueError(_how_to_change(self._name))

    def __setitem__(self, key: Any, value: Any) -> None:
        self._guard()
        super().__setitem__(key, value)

    def fill(self, value: Any) -> None:
        self[...] = value

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        def plain(arrays: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(np.asarray(each) if isinstance(each, Limits) else each for each in arrays)

        if "out" in options:
            for target in options["out"]:
                if isinstance(target, Limits):
                    target._guard()
            options["out"] = plain(options["out"])
        return getattr(ufunc, method)(*plain(inputs), **options)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class TaskAttributes:
    """Shows an environment's task as attributes.

    ``move_weight`` can be assigned, and ``steps`` can be lowered. The other arguments of ``gym.make`` decide the
    spaces, which wrappers and agents have already read, or the episodes that were drawn, so they are refused.
    """

    def _adopt(self, task: Task) -> None:
        self._task, self._steps = task, task.interface.steps
        self._spec: EnvSpec | None = None
        self._callers: list[Effect] = []  # the wrappers through which the present call came, outermost first

    @property
    def interface(self) -> Interface:
        """What an agent may know."""
        face = self._task.interface
        return dataclasses.replace(
            face,
            input_limit=self.input_limit,
            output_limit=self.output_limit,
            usual_limit=Limits.of("input_limit", face.usual_limit),
        )

    @property
    def layout(self) -> Layout:
        """The slices of the observation."""
        return self._task.interface.layout

    @property
    def input_limit(self) -> Array:
        """The input lies within ± this."""
        return Limits.of("input_limit", self._task.interface.input_limit)

    @property
    def output_limit(self) -> Array:
        """An output beyond ± this ends the episode."""
        return Limits.of("output_limit", self._task.interface.output_limit)

    @property
    def move_weight(self) -> float:
        """ρ in the cost. A new value holds from the next step on."""
        return self._task.interface.move_weight

    @move_weight.setter
    def move_weight(self, weight: float) -> None:
        weight = _checks.number("move_weight", weight, 0.0, _checks.LARGEST)
        self._task.interface = dataclasses.replace(self._task.interface, move_weight=weight)
        if self._spec is not None:
            self.spec = dataclasses.replace(self._spec, kwargs=self._spec.kwargs | {"move_weight": weight})

    @property
    def steps(self) -> int:
        """The length of an episode. A lower value cuts episodes short, as ``max_episode_steps`` does."""
        return self._steps

    @steps.setter
    def steps(self, steps: int) -> None:
        full = self._task.interface.steps
        if _checks.integer("steps", steps, 1) > full:
            raise AttributeError(f"The signals end after {full:,} steps. For more, pass steps= to gym.make.")
        self._steps = int(steps)
        if self._spec is not None:
            self.spec = dataclasses.replace(self._spec, max_episode_steps=self._steps if steps < full else None)

    @property
    def spec(self) -> EnvSpec | None:
        """The spec that rebuilds this environment, with arrays among its arguments as lists, which JSON can hold."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and ControlSpec.of(spec, self._length(), kwargs=_checks.plain(spec.kwargs))

    def _length(self) -> int:
        """Return the number of steps after which an episode is truncated."""
        return self._steps

    def _is_setting(self, name: str) -> bool:
        """Say whether ``name`` is an argument of ``gym.make``, or an attribute that follows from those."""
        return "_task" in vars(self) and (name in _DERIVED or name in self._task.known_arguments)

    def _reseed(self) -> None:
        """Draw the coming episodes from ``np_random``."""
        raise NotImplementedError

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] == "_" or name in _ASSIGNABLE or not self._is_setting(name):
            super().__setattr__(name, value)
            if name == "np_random":
                self._reseed()
        elif not (hasattr(self, name) and np.array_equal(getattr(self, name), value)):
            raise AttributeError(_how_to_change(name))
