"""Plants given as a Python function: a difference equation or a differential equation."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.plants.base import Plant, Values, stacked


class _FunctionPlant(Plant):
    """Calls the function on all lanes at once if that gives what a call on each lane gives, and otherwise on each."""

    def __init__(self, function: Callable[..., Any], parameters: Mapping[str, ArrayLike] | None) -> None:
        if not callable(function) or not isinstance(parameters, Mapping | None):
            raise TypeError("Give a function, and any parameters as a dictionary such as {'gain': 2.0}.")
        self._function = function
        self.coefficients = {name: _checks.array(name, value) for name, value in (parameters or {}).items()}

    @property
    def scratch_size(self) -> int:
        return sum(value.size for value in self.coefficients.values())  # each lane gets a copy of the parameters

    def _try_out(self, hint: str) -> None:
        """Call the function now, so that a mistake in it shows here."""
        rng = np.random.default_rng(0)
        try:
            state = stacked(self.rest(list(rng.uniform(0.1, 0.9, (self.n_start, 7))), [0.0] * self.n_inputs), (7,))
            arguments = [
                state,
                rng.uniform(0.1, 0.9, (self.n_inputs, 7)),
                np.zeros((self.n_process, 7)),
                np.tile(self.flat()[:, None], 7),
            ]
            each = self._each_lane(arguments)
        except Exception as error:  # the user's code may raise anything
            raise ValueError(
                f"The plant's function failed on a trial call ({type(error).__name__}: {error}). {hint}"
            ) from error
        if np.isnan(each).any(axis=0).all():
            raise ValueError(f"The plant's function gave NaN on every trial call. {hint}")
        try:
            with np.errstate(all="ignore"):
                self._at_once = np.allclose(self._advance(*arguments), each, rtol=1e-13, atol=0.0)
        except Exception:
            self._at_once = False

    def _advance(self, state: Array, u: Array, d: Array, c: Array) -> Array:
        raise NotImplementedError

    def _call(self, function: Callable[..., Any], size: int, c: Array, *arguments: Array) -> Array:
        """Return a function's ``size`` results as rows."""
        named, first = {}, 0
        for name, value in self.coefficients.items():
            named[name] = c[first : first + value.size].reshape(value.shape + c.shape[1:])[()]
            first += value.size
        result = function(*arguments, **named)
        if result is None:
            raise ValueError("it returned nothing")
        listed = list(result) if isinstance(result, list | tuple) or np.ndim(result) >= c.ndim else [result]
        if len(listed) != size:
            raise ValueError(f"it returned {len(listed)} values in place of {size}")
        return stacked(listed, c.shape[1:])

    def _each_lane(self, arguments: list[Array]) -> Array:
        lanes = arguments[0].shape[1:]
        result = np.empty(arguments[0].shape)
        for lane in np.ndindex(lanes):
            try:
                with np.errstate(all="ignore"):
                    result[:, *lane] = self._advance(*(rows[:, *lane].copy() for rows in arguments))
            except OverflowError:  # a plant that has run away
                result[:, *lane] = np.inf
        return result

    def step(self, state: Values, u: Values, d: Values, c: Values) -> Values:
        lanes = np.shape(u[0])
        arguments = [stacked(values, lanes) for values in (state, u, d, c)]
        following = self._advance(*arguments) if lanes and self._at_once else self._each_lane(arguments)
        return list(following) if lanes else following.tolist()

    def arguments(self) -> dict[str, Any]:
        return dict(self.coefficients)

    def replace(self, changes: dict[str, Any]) -> Self:
        plant = copy.copy(self)
        plant.coefficients = self.coefficients | {name: _checks.array(name, value) for name, value in changes.items()}
        for name, value in self.coefficients.items():
            if plant.coefficients[name].shape != value.shape:
                raise ValueError(f"{name} must have shape {value.shape}, got shape {plant.coefficients[name].shape}.")
        return plant


class DifferenceEquation(_FunctionPlant):
    """y_k = ``function(y, u, **parameters)``, where ``y[i]`` is y_{k−i} for i ≥ 1, and ``u[i]`` is u_{k−i} for i ≥ 0.

    Each is a number, or an array if the signal has several channels, and i goes up to ``lag``. The initial state is
    y_0, held until then with no input. ``parameters`` are the coefficients that ``gym.make`` and `PlantChange` can
    change.
    """

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        *,
        lag: int = 2,
        n_outputs: int = 1,
        n_inputs: int = 1,
        parameters: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        super().__init__(function, parameters)
        self._lag = _checks.integer("lag", lag, 1, _checks.MAX_LAG)
        self.n_outputs = self.n_start = self.n_process = _checks.integer(
            "n_outputs", n_outputs, 1, _checks.MAX_CHANNELS
        )
        self.n_inputs = _checks.integer("n_inputs", n_inputs, 1, _checks.MAX_CHANNELS)
        self._try_out(
            f"It takes (y, u), may use y[1] to y[{lag}] and u[0] to u[{lag}], and returns {n_outputs} value(s)."
        )

    def rest(self, start: Values, u: Values) -> Values:
        return start * self._lag + u * self._lag

    def _advance(self, state: Array, u: Array, d: Array, c: Array) -> Array:
        p, m, split = self.n_outputs, self.n_inputs, self._lag * self.n_outputs
        outputs, inputs = np.concatenate([np.nan * d, state[:split]]), np.concatenate([u, state[split:]])
        y, u = (
            x.reshape(self._lag + 1, *[size] * (size > 1), *x.shape[1:]).copy()
            for x, size in ((outputs, p), (inputs, m))
        )
        return np.concatenate([self._call(self._function, p, c, y, u) + d, state[: split - p], inputs[:-m]])


class ODE(_FunctionPlant):
    """dx/dt = ``function(x, u, **parameters)``, with the input held over each ``sample_time``.

    ``x`` and ``u`` are arrays. The output is the entries of x listed in ``outputs``, all by default, and is read before
    the input of the same step acts. The initial state is x, and a process disturbance adds to u. Each step takes
    ``substeps`` of the classical Runge-Kutta method, so a stiff plant needs more of them.
    """

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        *,
        n_states: int,
        sample_time: float,
        n_inputs: int = 1,
        outputs: list[int] | None = None,
        substeps: int = 5,
        parameters: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        super().__init__(function, parameters)
        self.n_start = _checks.integer("n_states", n_states, 1, _checks.MAX_CHANNELS)
        self.n_inputs = self.n_process = _checks.integer("n_inputs", n_inputs, 1, _checks.MAX_CHANNELS)
        listed = range(n_states) if outputs is None else _checks.indices("outputs", outputs, n_states)
        self._outputs, self.n_outputs = list(listed), len(listed)
        self._substeps = _checks.integer("substeps", substeps, 1, 10_000)
        self._h = _checks.number("sample_time", sample_time, 0.0, above=True) / substeps
        self._try_out(f"It takes the arrays (x, u), and returns {n_states} derivative(s).")

    def rest(self, start: Values, u: Values) -> Values:
        return [start[index] for index in self._outputs] + start

    def _advance(self, state: Array, u: Array, d: Array, c: Array) -> Array:
        x, h = state[self.n_outputs :], self._h
        y = x[self._outputs]

        def slope(x: Array) -> Array:
            return self._call(self._function, len(x), c, x.copy(), u + d)

        for _ in range(self._substeps):
            k1 = slope(x)
            k2 = slope(x + 0.5 * h * k1)
            k3 = slope(x + 0.5 * h * k2)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + h * k3))
        return np.concatenate([y, x])
