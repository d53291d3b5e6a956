"""What every plant offers.

The dynamics are written once, on lists of *values*. A value is a float in a single environment and an array with
one entry for each lane in a batch, so the same arithmetic serves both and gives the same bits.
"""

import copy
import inspect
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from abpc_gym import _checks
from abpc_gym._checks import Array

Values = list[Any]

_AT_REST = 1e-8
"""A state is an equilibrium if a step moves it by less than this share of its size."""


def stacked(values: Values, lanes: tuple[int, ...]) -> Array:
    """Return values, some of which may be plain floats, as the rows of one array."""
    rows = np.empty((len(values), *lanes))
    for row, value in enumerate(values):
        rows[row] = value
    return rows


def weighted_sums(rows: list[list[int]], c: Values, values: Values) -> Values:
    """Return a matrix times ``values``. Each row lists where its entries are in the flat coefficients ``c``."""
    sums = []
    for row in rows:
        total = 0.0
        for index, value in zip(row, values, strict=False):
            total = total + c[index] * value
        sums.append(total)
    return sums


def changed(coefficients: dict[str, Array], changes: dict[str, Any]) -> dict[str, Array]:
    """Return coefficients with some new values, which must have the shapes of the old."""
    new = coefficients | {name: _checks.array(name, value) for name, value in changes.items()}
    for name, value in coefficients.items():
        if new[name].shape != value.shape:
            raise ValueError(f"{name} must have shape {value.shape}, got shape {new[name].shape}.")
    return new


class Plant(ABC):
    """A discrete-time plant, whose k-th `step` takes u_k and leaves a state from which `output` reads y_k."""

    n_inputs: int
    n_outputs: int
    n_start: int
    """The length of an initial state."""
    n_process: int
    """The number of channels of a process disturbance."""
    coefficients: dict[str, Array]
    """The numbers that may change during an episode, under the names that the constructor takes."""

    @property
    def scratch_size(self) -> int:
        """The floats that `step` needs for each lane of a batch, beside the state."""
        return 0

    may_warn = False
    """Whether a step runs a user's function, and warns if that is not defined."""

    @abstractmethod
    def rest(self, start: Values, u: Values) -> Values:
        """Return the state at k = 0, for an initial state and the input that the plant has had until then."""

    @abstractmethod
    def step(self, state: Values, u: Values, d: Values, c: Values) -> Values:
        """Return the next state, for the input ``u``, the process disturbance ``d`` and `flat` coefficients ``c``."""

    def output(self, state: Values) -> Values:
        """Return y_k."""
        return state[: self.n_outputs]

    def equilibrium(self, u: Array, guess: Array) -> Array | None:
        """Return an initial state, near ``guess``, at which a constant input keeps the plant; None if none is found."""
        from scipy.optimize import least_squares

        def state_and_drift(start: Array) -> tuple[Array, Array]:
            state = self.rest(start.tolist(), u.tolist())
            following = self.step(state, u.tolist(), [0.0] * self.n_process, self.flat().tolist())
            return np.array(state), np.subtract(following, state)

        try:
            with np.errstate(all="ignore"):
                exact = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
                found = least_squares(lambda start: state_and_drift(start)[1], guess, x_scale="jac", **exact).x
                (state, drift), first_drift = state_and_drift(found), state_and_drift(guess)[1]
        except (ValueError, ArithmeticError):  # the search left the plant's domain
            return None
        # An integrator drifts alike everywhere, so far enough out its drift would pass for rounding.
        nearer = np.abs(drift).max() <= max(_AT_REST * np.abs(first_drift).max(), 1e-13 * np.abs(guess).max())
        return found if nearer and np.abs(drift).max() <= _AT_REST * np.abs(state).max() else None

    def check_start(self, start: Any) -> Array:
        """Return a user's initial state as an array."""
        return _checks.vector("initial_state", start, self.n_start)

    def flat(self) -> Array:
        """Return the coefficients in one row, as `step` takes them."""
        return np.concatenate([np.empty(0), *(value.ravel() for value in self.coefficients.values())])

    def arguments(self) -> dict[str, Any]:
        """Return the constructor arguments that rebuild this plant."""
        names = inspect.signature(type(self)).parameters
        return {name: self.coefficients[name] if name in self.coefficients else getattr(self, name) for name in names}

    def replace(self, changes: dict[str, Any]) -> Self:
        """Return a plant of this kind with some arguments changed."""
        return type(self)(**self.arguments() | changes) if changes else self


class ParametricPlant(Plant):
    """A plant that is built around a function, so that its coefficients are all that can be changed."""

    def arguments(self) -> dict[str, Any]:
        return dict(self.coefficients)

    def replace(self, changes: dict[str, Any]) -> Self:
        plant = copy.copy(self)
        plant.coefficients = changed(self.coefficients, changes)
        return plant
