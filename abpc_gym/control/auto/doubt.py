"""How large the effect of an input is, and how sure the models are of it: equation (8)."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import HIGHEST_ORDER, MOST_FACTORS, MOST_TERMS
from abpc_gym.control.auto.model.curves import PARTIAL, curved, curved_with_partials
from abpc_gym.control.auto.model.kinds import TAP
from abpc_gym.control.auto.model.structure import ABSENT, Model, lags_of
from abpc_gym.control.auto.model.terms import Term, factors_at, is_nonlinear, linear_value, value_and_slopes
from abpc_gym.control.numerics.linalg import add_scaled, copy, dot, fill, forward_substitute
from abpc_gym.control.runtime.jit import jit, jit_out_of_line
from abpc_gym.control.runtime.records import record

_FREE_STEPS = 16
"""A pole's size is judged from two spans of this many steps of the free response."""

LINEARISATION = record(
    slopes=(float, (MOST_TERMS, MOST_FACTORS)),  # of each term along its factors, in the sensor's units
    curve_effects=(float, MOST_TERMS),  # for a curve, ∂(log slope)/∂θ
    a=(float, HIGHEST_ORDER),  # ∂x_k/∂x_{k−i}
    partials=(PARTIAL, MOST_TERMS),  # scratch space, as are the next two
    whitened=(float, MOST_TERMS),
    free_response=(float, HIGHEST_ORDER + 2 * _FREE_STEPS),
)
"""One output's model, linearised with every channel at rest."""
Linearisation: TypeAlias = Any


class DoubtWork(NamedTuple):
    """What `measure_effects` finds, and its scratch space.

    Attributes
    ----------
    point
        The value of each channel at which the models are linearised. The caller fills it.
    dead_times
        For each input, the steps until it moves some output, or `ABSENT` if it moves none.
    squares, variances
        With shape (m, p): each output's mean squared response to a unit step in each input, and its mean variance.
    response, sensitivity
        The table of one step response; and each output's ∂g_j/∂θ, with shape (p, steps, terms).
    """

    point: Array
    linearisations: Any
    dead_times: NDArray[np.int64]
    squares: Array
    variances: Array
    response: Array
    sensitivity: Array

    @classmethod
    def of_size(cls, p: int, m: int, depth: int, steps: int) -> "DoubtWork":
        """Return space for responses of so many steps, after a dead time and a past of up to ``depth`` each."""
        return cls(
            point=np.zeros(p + m),
            linearisations=np.zeros(p, LINEARISATION),
            dead_times=np.zeros(m, np.int64),
            squares=np.zeros((m, p)),
            variances=np.zeros((m, p)),
            response=np.zeros((2 * depth + steps, p + m)),
            sensitivity=np.zeros((p, steps, MOST_TERMS)),
        )


@jit
def relative_doubt(square: float, variance: float) -> float:
    """Return δ of equation (8): 0 for an effect that is known exactly, and 1 for one that has not been seen."""
    return variance / (variance + square) if 0.0 < square < math.inf and variance < math.inf else 1.0


@jit
def sooner(first: int, second: int) -> int:
    """Return the shorter of two dead times, either of which may be `ABSENT`."""
    return max(first, second) if min(first, second) == ABSENT else min(first, second)


@jit_out_of_line
def measure_effects(models: Any, work: DoubtWork) -> int:
    """Find each input's dead time and step response. Return the shortest dead time, or `ABSENT` if no input acts."""
    p = len(models)
    for output in range(p):
        _linearise(models[output], output, work.point, work.response, work.linearisations[output])
    shortest = ABSENT
    for a in range(len(work.dead_times)):
        dead_time = ABSENT
        for output in range(p):
            dead_time = sooner(dead_time, lags_of(models[output], p + a)[0])
        work.dead_times[a] = dead_time
        shortest = sooner(shortest, dead_time)
        squares = work.squares[a]
        variances = work.variances[a]
        fill(squares, 0.0)
        fill(variances, 0.0)
        if dead_time != ABSENT:
            _place_step(work.response, p + a, work.sensitivity.shape[1] + dead_time)
            _step_response(models, work.linearisations, work.response, work.sensitivity, squares, variances)
    return shortest


@jit_out_of_line
def _place_step(rows: Array, channel: int, n_ones: int) -> None:
    """Clear the table, but for a unit step that fills one channel's last rows."""
    for row in range(len(rows)):
        fill(rows[row], 0.0)
        if row >= len(rows) - n_ones:
            rows[row, channel] = 1.0


@jit
def _linearise(model: Model, output: int, point: Array, rows: Array, found: Linearisation) -> None:
    """Linearise a model with every channel at rest at ``point``. The table ``rows`` is scratch space."""
    now = len(rows) - 1
    x, sensor_slope = curved(model, output, point[output])
    for row in range(len(rows)):
        copy(rows[row], point)
        rows[row, output] = x
    for index in range(model.n_terms):
        term = model.terms[index]
        slopes = (1.0, 0.0, 0.0)
        if is_nonlinear(term):
            slopes = value_and_slopes(term, factors_at(term, rows, now))[1]
        elif term.kind == TAP:
            slopes = (curved(model, term.channel[0], point[term.channel[0]])[1], 0.0, 0.0)
        for i in range(term.n_factors):
            found.slopes[index, i] = slopes[i] if term.channel[i] == output else slopes[i] / sensor_slope
    for i in range(model.n_curves):
        channel = model.terms[model.curves[i]].channel[0]
        curved_with_partials(model, channel, point[channel], found.partials)
        found.curve_effects[model.curves[i]] = found.partials[i].log_slope

    _place_step(rows, output, 0)
    for i in range(model.order):  # a_i is the response to a unit pulse in x, i steps ago
        rows[now - 1 - i, output] = 1.0
        total = 1.0 if i == 0 else 0.0
        for index in range(model.n_terms):
            term = model.terms[index]
            total += term.weight * _change_of(term, found.slopes[index], rows, now)
        found.a[i] = total
        rows[now - 1 - i, output] = 0.0


@jit
def _change_of(term: Term, slopes: Array, rows: Array, now: int) -> float:
    """Return how much a term changes, for the small changes of the signals in ``rows``."""
    if not is_nonlinear(term):
        return slopes[0] * linear_value(term, rows, now) if term.n_factors else 0.0
    total = 0.0
    for i in range(term.n_factors):
        total += slopes[i] * rows[now - term.lag[i], term.channel[i]]
    return total


@jit
def _step_response(
    models: Any, linearisations: Any, rows: Array, sensitivity: Array, squares: Array, variances: Array
) -> None:
    """Add up each output's squared response g_j to the step in ``rows``, and its variance, over the last rows.

    The variance is that due to the output's own weights: σ² ‖L⁻¹ ∂g_j/∂θ‖², where L is the model's factor.
    """
    steps = sensitivity.shape[1]
    for j in range(steps):
        now = len(rows) - steps + j
        for output in range(len(models)):
            model = models[output]
            linear = linearisations[output]
            n = model.n_terms
            slope = sensitivity[output, j]  # ∂g_j/∂θ, at first for given past outputs
            g = rows[now - 1, output]
            for index in range(n):
                term = model.terms[index]
                slope[index] = _change_of(term, linear.slopes[index], rows, now)
                g += term.weight * slope[index]
            rows[now, output] = g
            _fill_in_curves(model, output, linear, rows, now, slope)
            squares[output] += g * g / steps
            if squares[output] == 0.0:  # an output that has not responded is in no doubt
                continue
            for i in range(min(j, model.order)):
                add_scaled(slope[:n], linear.a[i], sensitivity[output, j - 1 - i])
            whitened = linear.whitened
            copy(whitened, slope[:n])
            forward_substitute(model.factor, whitened, n)
            variances[output] += model.variance * dot(whitened[:n], whitened) / steps


@jit
def _fill_in_curves(model: Model, output: int, linear: Linearisation, rows: Array, now: int, slope: Array) -> None:
    """Find the slope along each curve's θ. An input's curve scales its taps, and the output's all that drives it."""
    for i in range(model.n_curves):
        place = model.curves[i]
        channel = model.terms[place].channel[0]
        scaled = 0.0
        if channel == output:
            scaled = -rows[now, output]
            for lag in range(model.order):
                scaled += linear.a[lag] * rows[now - 1 - lag, output]
        for index in range(model.n_terms):
            term = model.terms[index]
            if term.kind == TAP and term.channel[0] == channel:
                scaled += term.weight * slope[index]
        slope[place] = linear.curve_effects[place] * scaled


@jit
def largest_pole(order: int, linear: Linearisation) -> float:
    """Return about the size of an output's largest pole, from its free response, or 1 if it is stable."""
    x = linear.free_response
    for k in range(order):
        x[k] = 1.0
    for k in range(order, order + 2 * _FREE_STEPS):
        x[k] = 0.0
        for i in range(order):
            x[k] += linear.a[i] * x[k - 1 - i]
    earlier = later = 0.0
    for k in range(order, order + _FREE_STEPS):
        earlier += x[k] ** 2
        later += x[k + _FREE_STEPS] ** 2
    return math.exp(0.5 * math.log(later / earlier) / _FREE_STEPS) if later > earlier else 1.0
