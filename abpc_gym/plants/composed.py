"""A plant behind dead time, or at an operating point."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.plants.base import Plant, Values

MAX_DELAY = 2_000
"""The longest dead time, in steps."""


class DelayLines:
    """The past values of the inputs. Each tap (j, lag) reads input j as it was ``lag`` steps ago."""

    def __init__(self, taps: Sequence[tuple[int, int]], n_inputs: int) -> None:
        self._lengths = [max((lag for j, lag in taps if j == channel), default=0) for channel in range(n_inputs)]
        self.size = sum(self._lengths)
        self._firsts = np.cumsum([0, *self._lengths[:-1]]).tolist()
        self._places = [n_inputs + self._firsts[j] + lag - 1 if lag else j for j, lag in taps]

    def rest(self, u: Values) -> Values:
        """Return the lines after ``u`` has been held for long."""
        return [value for value, length in zip(u, self._lengths, strict=True) for _ in range(length)]

    def step(self, lines: Values, u: Values) -> tuple[Values, Values]:
        """Return the lines after the input ``u``, and what the taps read in this step."""
        following: Values = []
        for value, first, length in zip(u, self._firsts, self._lengths, strict=True):
            if length:
                following.append(value)
                following += lines[first : first + length - 1]
        window = u + lines
        return following, [window[place] for place in self._places]


class _Around(Plant):
    """A plant around another, whose initial state and coefficients it shares."""

    def __init__(self, plant: Plant) -> None:
        if not isinstance(plant, Plant):
            raise TypeError(f"{type(self).__name__} takes a plant, such as an ARX; got {type(plant).__name__}.")
        self._enclose(plant)

    def _enclose(self, plant: Plant) -> None:
        self.plant, self.coefficients = plant, plant.coefficients
        self.n_inputs, self.n_outputs = plant.n_inputs, plant.n_outputs
        self.n_start, self.n_process, self.may_warn = plant.n_start, plant.n_process, plant.may_warn

    @property
    def scratch_size(self) -> int:
        return self.plant.scratch_size

    def check_start(self, start: Any) -> Array:
        return self.plant.check_start(start)

    def arguments(self) -> dict[str, Any]:
        return self.plant.arguments()

    def replace(self, changes: dict[str, Any]) -> Self:
        plant = self.plant.replace(changes)
        if (plant.n_outputs, plant.n_inputs) != (self.n_outputs, self.n_inputs):
            raise ValueError(
                f"These coefficients give {plant.n_outputs} outputs and {plant.n_inputs} inputs, but the plant has "
                f"{self.n_outputs} and {self.n_inputs}. Use abpc_gym.register_plant for a plant of another size."
            )
        around = copy.copy(self)
        around._enclose(plant)
        return around


class Delayed(_Around):
    """``plant`` behind ``steps`` whole steps of dead time: one number, or one for each input."""

    def __init__(self, plant: Plant, steps: ArrayLike) -> None:
        super().__init__(plant)
        lags = _checks.channels("The dead time", steps, plant.n_inputs, 0.0)
        if (lags % 1).any():
            raise ValueError(f"This plant's dead time must be whole steps; got {lags.tolist()}. Round it.")
        self.steps = [_checks.integer("The dead time in steps", int(lag), 0, MAX_DELAY) for lag in lags]
        self._lines = DelayLines(list(enumerate(self.steps)), plant.n_inputs)

    def rest(self, start: Values, u: Values) -> Values:
        return self.plant.rest(start, u) + self._lines.rest(u)

    def step(self, state: Values, u: Values, d: Values, c: Values) -> Values:
        split = len(state) - self._lines.size
        lines, delayed = self._lines.step(state[split:], u)
        return self.plant.step(state[:split], delayed, d, c) + lines

    def output(self, state: Values) -> Values:
        return self.plant.output(state[: len(state) - self._lines.size])

    def equilibrium(self, u: Array, guess: Array) -> Array | None:
        return self.plant.equilibrium(u, guess)


class Offset(_Around):
    """A ``plant`` in deviation variables, placed at the operating point (``u``, ``y``).

    It sees the input less ``u``, and ``y`` is added to its output. The initial state stays a deviation.
    """

    def __init__(self, plant: Plant, u: ArrayLike, y: ArrayLike) -> None:
        super().__init__(plant)
        self.u: list[float] = _checks.channels("The operating point's input", u, plant.n_inputs).tolist()
        self.y: list[float] = _checks.channels("The operating point's output", y, plant.n_outputs).tolist()

    def _deviation(self, u: Values) -> Values:
        return [value - point for value, point in zip(u, self.u, strict=True)]

    def rest(self, start: Values, u: Values) -> Values:
        return self.plant.rest(start, self._deviation(u))

    def step(self, state: Values, u: Values, d: Values, c: Values) -> Values:
        return self.plant.step(state, self._deviation(u), d, c)

    def output(self, state: Values) -> Values:
        return [value + point for value, point in zip(self.plant.output(state), self.y, strict=True)]

    def equilibrium(self, u: Array, guess: Array) -> Array | None:
        return self.plant.equilibrium(u - self.u, guess)
