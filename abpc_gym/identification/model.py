"""`Model`: what `identify` returns."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control.auto.offline.criterion import n_independent
from abpc_gym.control.auto.offline.fitting import Fit, Parameters, fit
from abpc_gym.control.auto.offline.plant_function import LearntFunction
from abpc_gym.control.auto.offline.rests import rest_under
from abpc_gym.control.auto.simulation import FreeRun
from abpc_gym.control.logs import ModelWarning
from abpc_gym.identification import linear_system
from abpc_gym.identification.stretches import as_samples
from abpc_gym.identification.thinning import row_for_row, thinned, thinned_inputs
from abpc_gym.identification.validation import Validation
from abpc_gym.plants.base import Plant
from abpc_gym.plants.learnt import LearntPlant

_STANDARD_ERRORS = 1.96
_NUDGE = 1e-7
"""The step of a finite difference, in the unit of its parameter."""
_LONGEST_RESPONSE = 1_000
_SETTLED = 0.01
"""A step response is shown until it is within this share of its peak from its end, and for a quarter as long again."""


class StepResponse(NamedTuple):
    """The change in each output after a step of 1 in each input. The arrays have the axes (time, output, input).

    Attributes
    ----------
    times
        From the row in which the input changes.
    outputs
        What the model expects.
    low, high
        A 95 % band for the doubt in the weights. It does not allow for terms that the model lacks.
    """

    times: Array
    outputs: Array
    low: Array
    high: Array


class Model:
    """A model of a plant. Get one from `identify`, and do not build it yourself.

    Parameters
    ----------
    found, origin, stride, row_time, held_out
        What `identify` has found.

    Attributes
    ----------
    n_inputs, n_outputs
        The numbers of channels.
    sample_time
        The time of one step of `linearize` and `as_plant`. It is ``stride`` times that of the log.
    stride
        How many of the log's rows make one step. `simulate` and `validate` take the rows, and thin them.
    held_out
        A `Validation` on the end of the log, of a model that was found in the same way without those rows.
    warnings
        A sentence on each thing that `identify` could not vouch for.
    """

    def __init__(self, found: Fit, origin: Array, stride: int, row_time: float, held_out: Validation) -> None:
        self._run = found.run
        self._origin = origin
        self._row_time = row_time
        self._covariance_root = _covariance_root(found)
        self.n_outputs = len(found.run.models)
        self.n_inputs = len(origin) - self.n_outputs
        self.stride = stride
        self.sample_time = stride * row_time
        self.held_out = held_out
        self.warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        kind = "linear" if self.is_linear else "nonlinear"
        with np.printoptions(formatter={"float_kind": "{:.3g}".format}):
            gain, dead_time = (np.array2string(np.squeeze(each)) for each in (self.gain, self.dead_time))
        text = f"<Model: {kind}, gain {gain}, dead time {dead_time}, sample time {self.sample_time:.4g}>"
        return " ".join(text.split())

    @property
    def is_linear(self) -> bool:
        """Whether its dynamics are the same at every input."""
        return all(term.is_linear for equation in self._run.equations for term in equation.terms)

    @property
    def gain(self) -> Array:
        """The static gain from each input to each output, with shape (p, m), at the middle of the logged inputs."""
        return linear_system.static_gain(self._run.slopes(self._rest(self._middle)))

    @property
    def gain_margin_of_error(self) -> Array:
        """Half the width of a 95 % interval for `gain`."""
        return self._margin_of_error(linear_system.static_gain)

    @property
    def dead_time(self) -> Array:
        """The time from a change of each input until each output first shows it; NaN if it has no effect."""
        slopes = self._run.slopes(self._rest(self._middle))
        has_moved = linear_system.step_response(slopes, self.n_outputs * slopes.shape[1]) != 0
        return np.where(has_moved.any(axis=0), self.sample_time * has_moved.argmax(axis=0), np.nan)

    @property
    def _middle(self) -> Array:
        return self._run.trusted[:, self.n_outputs :].mean(axis=0)

    def _rest(self, u: Array) -> Array:
        """Return the row of all channels at rest under an input. An output that never rests is as first logged."""
        first = np.zeros(self.n_outputs)
        return np.concatenate([np.nan_to_num(rest_under(self._run, u, first)), u])

    def _margin_of_error(self, of_slopes: Callable[[Array], Array]) -> Array:
        """Carry the doubt in the parameters over to a function of the linearised model, to first order."""
        parameters = Parameters(self._run, range(self.n_outputs))
        rest = self._rest(self._middle)
        nudged = parameters.values + _NUDGE * np.diag(parameters.units)
        with np.errstate(all="ignore"):
            value = of_slopes(self._run.slopes(rest))
            changes = np.array([of_slopes(parameters.run_with(each).slopes(rest)) - value for each in nudged])
            spreads = np.tensordot(self._covariance_root, changes / _NUDGE, axes=1)
            return _STANDARD_ERRORS * np.linalg.norm(spreads, axis=0)

    def _checked_inputs(self, inputs: Array) -> Array:
        """Return inputs as measured from the origin, with a warning if they lie well outside the logged ones."""
        u = inputs - self._origin[self.n_outputs :]
        low, high = self._run.trusted[:, self.n_outputs :]
        is_far = ((u < 2 * low - high) | (u > 2 * high - low)).any(axis=0)
        for a in np.flatnonzero(is_far)[:1]:
            origin = self._origin[self.n_outputs + a]
            warnings.warn(
                f"The log had input {a + 1} only from {origin + low[a]:.4g} to {origin + high[a]:.4g}. So far outside "
                "that, the model is a guess.",
                ModelWarning,
                stacklevel=3,
            )
        return u

    def simulate(self, inputs: ArrayLike) -> Array:
        """Return the outputs that the inputs would give, from rest at the first input.

        Parameters
        ----------
        inputs
            Rows as far apart as those of the log, with shape (n, m).

        Returns
        -------
        numpy.ndarray
            The outputs, with shape (n, p). One that never comes to rest begins where the log did.
        """
        u = self._checked_inputs(_checks.table("inputs", inputs, self.n_inputs))
        steps = self._run.outputs(thinned_inputs(u, self.stride), self._rest(u[0]))
        return self._origin[: self.n_outputs] + row_for_row(steps, self.stride, len(u))

    def validate(self, inputs: ArrayLike, outputs: ArrayLike) -> Validation:
        """Simulate a log, and compare. It need not begin at rest, since the initial state is fitted to it.

        Parameters
        ----------
        inputs, outputs
            As `identify` takes them, and sampled as often.

        Returns
        -------
        Validation
            The fit, the residuals and a plot.
        """
        u = _checks.table("inputs", inputs, self.n_inputs)
        y = _checks.table("outputs", outputs, self.n_outputs)
        if len(u) != len(y) or len(u) <= 2 * self.stride:
            raise ValueError(
                f"A log needs as many inputs as outputs, and over {2 * self.stride} rows; got {len(u)} and {len(y)}."
            )
        self._checked_inputs(u)
        return Validation(u, y, simulate_log(self._run, self._origin, self.stride, u, y, len(u)), self._row_time)

    def linearize(self, input: ArrayLike | None = None) -> signal.StateSpace:
        """Return the model's response to small changes about its rest under an input.

        Parameters
        ----------
        input
            One value for each input. By default it is the middle of their range in the log.

        Returns
        -------
        scipy.signal.StateSpace
            In discrete time, with ``dt`` equal to `sample_time`. For python-control, pass its matrices and its ``dt``
            to ``control.ss``. A controller computes u_{k+1} from y_k, so a loop has one more step of delay.
        """
        u = self._middle
        if input is not None:
            u = self._checked_inputs(_checks.vector("input", input, self.n_inputs)[None])[0]
        return signal.StateSpace(*linear_system.state_space(self._run.slopes(self._rest(u))), dt=self.sample_time)

    def step_response(self) -> StepResponse:
        """Return the step response of the model, linearised at the middle of the logged inputs.

        Returns
        -------
        StepResponse
            It lasts until the outputs have settled, or for 1,000 steps.
        """
        outputs = linear_system.step_response(self._run.slopes(self._rest(self._middle)), _LONGEST_RESPONSE)
        is_moving = (np.abs(outputs - outputs[-1]) > _SETTLED * np.abs(outputs).max(axis=0)).any(axis=(1, 2))
        steps = min(int(max(np.flatnonzero(is_moving), default=0)) * 5 // 4 + 10, _LONGEST_RESPONSE)
        outputs = outputs[:steps]
        margin = self._margin_of_error(lambda slopes: linear_system.step_response(slopes, steps))
        times = self.sample_time * np.arange(steps, dtype=np.float64)
        return StepResponse(times, outputs, outputs - margin, outputs + margin)

    def as_plant(self) -> Plant:
        """Return the model as a plant for `register_plant`.

        Returns
        -------
        Plant
            One of its steps is `sample_time` long. It is otherwise like that of `AutoController.as_plant`.
        """
        function = LearntFunction.of(self._run, self._origin)
        start = self._origin[: self.n_outputs]
        return LearntPlant(function, function.coefficients, function.lag, start, self.n_inputs)


def simulate_log(run: FreeRun, origin: Array, stride: int, u: Array, y: Array, n_known: int) -> Array:
    """Return a model's outputs at each row of a log, from the state that fits the first ``n_known`` rows best."""
    p = y.shape[1]
    samples = as_samples(thinned(u, y, stride) - origin, p)
    found = fit(run, samples, outputs=[], n_rows=samples.depth + math.ceil(n_known / stride))
    return origin[:p] + row_for_row(found.outputs, stride, len(u))


def _covariance_root(found: Fit) -> Array:
    """Return R, with RᵀR the covariance of the `Parameters` in their units: J⁺ diag(σ²) J⁺ᵀ.

    An output's σ² is its mean squared error, times the number of its errors that count as one.
    """
    n_rows, p = found.errors.shape
    n_parameters = len(Parameters(found.run, range(p)).values)
    variances = np.array([np.mean(errors**2) * n_rows / n_independent(errors) for errors in found.errors.T])
    of_rows = np.resize(variances, len(found.jacobian))
    sizes = np.linalg.norm(found.jacobian, axis=0)
    sizes[sizes == 0] = np.inf  # such a parameter is held at the end of its range
    inverse = np.linalg.pinv(found.jacobian / sizes, rcond=_NUDGE) / sizes[:, None]
    return np.asarray(np.linalg.qr((inverse[:n_parameters] * np.sqrt(of_rows)).T, mode="r"))
