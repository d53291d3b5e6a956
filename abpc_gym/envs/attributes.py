"""The public attributes that the single and the vector environment share. An assignment takes effect, or raises."""

import copy
import dataclasses
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.envs.episode import Effect
from abpc_gym.envs.interface import Interface, Layout, Range
from abpc_gym.envs.settings import read_move_weight
from abpc_gym.envs.spec import ControlSpec
from abpc_gym.envs.step import Stepper
from abpc_gym.envs.task import Task
from abpc_gym.envs.types import GymEnv

_ASSIGNABLE = ("move_weight", "steps", "render_mode")
_FOLLOWING = ("interface", "layout", "signals", "context", "definition", "operating_point", "output_span")
_DERIVED = (*_FOLLOWING, "num_envs", "autoreset_mode", "max_episode_steps")


def _how_to_change(name: str) -> str:
    argument = "its arguments" if name in _FOLLOWING else f"{name}="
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
    """The attributes that describe an environment's task.

    ``move_weight`` can be assigned, and ``steps`` can be lowered. An assignment to any other argument of ``gym.make``
    is refused, since it decides the spaces, which wrappers and agents have already read, or the episodes that were
    drawn.
    """

    def _adopt(self, task: Task) -> None:
        self._task, self._steps = task, task.interface.steps
        self._stepper = Stepper(task.interface, task.bounded_reward)
        self._spec: EnvSpec | None = None
        self.callers: list[Effect] = []  # the wrappers through which the present call came, outermost first

    @property
    def definition(self) -> Task:
        """The problem, the plant and the checked arguments. Of the agents, only the oracle may read the plant."""
        return self._task

    @property
    def interface(self) -> Interface:
        """A copy of what an agent may know."""
        return copy.deepcopy(self._task.interface)

    @property
    def layout(self) -> Layout:
        """The slices of the observation."""
        return self._task.interface.layout

    def _guarded(self, name: str, ends: Range) -> Range:
        return Range(*(Limits.of(name, end) for end in ends))

    @property
    def input_limits(self) -> Range:
        """The lowest and the highest inputs, which the actions −1 and 1 stand for."""
        return self._guarded("input_limits", self._task.interface.input_limits)

    @property
    def input_limit(self) -> Array:
        """The input lies within ± this. Only an environment whose inputs are centred on zero has one."""
        low, high = self._task.interface.input_limits
        if (low != -high).any():
            raise AttributeError(
                f"The inputs go from {low.tolist()} to {high.tolist()}, so there is no input_limit. Read input_limits: "
                "the action for an input u is (2 u - low - high) / (high - low)."
            )
        return Limits.of("input_limit", high)

    @property
    def initial_input(self) -> Array:
        """The input at which the plant has rested."""
        return Limits.of("initial_input", self._task.interface.initial_input)

    @property
    def output_limits(self) -> Range:
        """An output outside these ends the episode."""
        return self._guarded("output_limits", self._task.interface.output_limits)

    @property
    def output_limit(self) -> Array:
        """The largest size that an output can have."""
        return Limits.of("output_limit", np.abs(self._task.interface.output_limits).max(axis=0))

    @property
    def output_bounds(self) -> Range | None:
        """The soft constraints on the outputs, which are infinite where there is none; None if there is none at all."""
        bounds = self._task.interface.output_bounds
        return None if bounds is None else self._guarded("output_bounds", bounds)

    @property
    def operating_point(self) -> Array:
        """The nominal plant's outputs at rest."""
        return Limits.of("operating_point", self._task.interface.operating_point)

    @property
    def output_span(self) -> Array:
        """The range over which the task moves each output, which is the unit of ``violation``."""
        return Limits.of("output_span", self._task.interface.output_span)

    @property
    def output_weight(self) -> Array:
        """The weight of each output's squared error in the cost."""
        return Limits.of("output_weight", self._task.interface.output_weight)

    @property
    def move_weight(self) -> float | Array:
        """The weight of the squared moves in the cost, or of each input's. A new value holds from the next step on."""
        weight = self._task.interface.move_weight
        return weight if isinstance(weight, float) else Limits.of("move_weight", weight)

    @move_weight.setter
    def move_weight(self, weight: float | Array) -> None:
        weight = read_move_weight(weight, self.layout.n_inputs)
        self._task.interface = dataclasses.replace(self._task.interface, move_weight=weight)
        self._stepper = Stepper(self._task.interface, self._task.bounded_reward)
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
            raise AttributeError(f"This environment was made for {full:,} steps. For more, pass steps= to gym.make.")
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

    def is_setting(self, name: str) -> bool:
        """Say whether ``name`` is an argument of ``gym.make``, or an attribute that follows from those."""
        return "_task" in vars(self) and (name in _DERIVED or name in self._task.known_arguments)

    def _reseed(self) -> None:
        """Draw the coming episodes from ``np_random``."""
        raise NotImplementedError

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] == "_" or name in _ASSIGNABLE or not self.is_setting(name):
            super().__setattr__(name, value)
            if name == "np_random":
                self._reseed()
        elif not (hasattr(self, name) and np.array_equal(getattr(self, name), value)):
            raise AttributeError(_how_to_change(name))


def task_of(env: GymEnv | EnvSpec) -> Task:
    """Return the definition of one of our environments, under any wrappers, or of the one that a spec builds."""
    base = (env.make() if isinstance(env, EnvSpec) else env).unwrapped
    if not isinstance(base, TaskAttributes):
        raise TypeError(f"Expected an abpc-gym environment, got {env!r}.")
    return base.definition


def innermost_interface(env: Any) -> Interface | None:
    """Return the interface under all wrappers, and in the first lane of any vector env; None if it is not ours."""
    base = getattr(env, "unwrapped", env)
    face = getattr(base, "interface", None)
    if face is None and hasattr(base, "get_attr") and _lanes_are_ours(base):
        face = base.get_attr("interface")[0]
    return face if isinstance(face, Interface) else None


def _lanes_are_ours(vector: Any) -> bool:
    """Ask the first lane of a vector env whether it is ours. Asking for a missing attribute would kill a worker."""
    if hasattr(vector, "has_attr"):
        return vector.has_attr("interface")
    return vector.call("has_wrapper_attr", "interface")[0]
