"""How large the effect of an input is, and how sure the models are of it: equation (8)."""

import math
from typing import Any, NamedTuple

from abpc_gym._checks import Array
from abpc_gym.control.auto.curves import curved, curved_with_partials
from abpc_gym.control.auto.model import DIFFERENCE, TAP, Model, is_nonlinear, tangent_at, term_value
from abpc_gym.control.numerics.linalg import add_scaled, copy, dot, fill, forward_substitute
from abpc_gym.control.runtime.jit import jit

_FREE_STEPS = 16
"""A pole's size is judged from two spans of this many steps of the free response."""


class DoubtWork(NamedTuple):
    """Scratch space: the step response; and for each output its terms' slopes, and the response's slope along θ."""

    response: Array
    slopes: Array
    own_slopes: Array
    sensitivity: Array
    whitened: Array
    partials: Array


@jit
def linearise_at(model: Model, output: int, point: Array, work: DoubtWork) -> None:
    """Find the slopes of the nonlinear terms, and ∂x_k/∂x_{k−i}, with every channel at rest at ``point``."""
    own, unit, now = work.own_slopes[output], work.response, len(work.response) - 1
    (x, sensor_slope), slopes = curved(model, output, point[output], False), work.slopes[output]
    for row in unit:
        copy(row, point)
        row[output] = x
    for index in range(model.n_terms):
        term = model.terms[index]
        slopes[index, 0] = curved(model, term.channel[0], point[term.channel[0]], False)[1] if term.kind == TAP else 1.0
        if is_nonlinear(term):
            for i, slope in enumerate(tangent_at(term, unit, now)[1]):
                slopes[index, i] = slope
        for i in range(term.n_factors):
            slopes[index, i] /= 1.0 if term.channel[i] == output else sensor_slope
    for i in range(model.n_curves):
        channel = model.terms[model.curves[i]].channel[0]
        curved_with_partials(model, channel, point[channel], work.partials)
        slopes[model.curves[i], 0] = work.partials[i, 1]
    for row in unit:
        fill(row, 0.0)
    for i in range(model.order):
        unit[now - 1 - i, output], own[i] = 1.0, i == 0
        for index in range(model.n_terms):
            own[i] += model.terms[index].weight * _change(model, index, work.slopes[output], unit, now)
        unit[now - 1 - i, output] = 0.0


@jit
def growth_rate(order: int, own_slopes: Array, free: Array) -> float:
    """Return about the size of an output's largest pole, from its free response. ``free`` is scratch space."""
    earlier = later = 0.0
    for k in range(order + 2 * _FREE_STEPS):
        free[k] = 1.0 if k < order else 0.0
        for i in range(order if k >= order else 0):
            free[k] += own_slopes[i] * free[k - 1 - i]
        if k >= order + _FREE_STEPS:
            earlier, later = earlier + free[k - _FREE_STEPS] ** 2, later + free[k] ** 2
    return math.exp(0.5 * math.log(later / earlier) / _FREE_STEPS) if later > earlier else 1.0


@jit
def _change(model: Model, index: int, slopes: Array, rows: Array, now: int) -> float:
    """Return how much a term changes, for the small changes of the signals in ``rows``."""
    term, total = model.terms[index], 0.0
    if term.kind <= DIFFERENCE:
        return slopes[index, 0] * term_value(term, rows, now)
    for i in range(term.n_factors):
        total += slopes[index, i] * rows[now - term.lag[i], term.channel[i]]
    return total


@jit
def _add_curves(model: Model, output: int, h: int, work: DoubtWork, changes: Array) -> None:
    """Fill in the slope along each curve's θ. An input's curve scales its taps, and the output's all that drives it."""
    rows = work.response
    now = len(rows) - work.sensitivity.shape[1] + h
    for place in model.curves[: model.n_curves]:
        channel, driven = model.terms[place].channel[0], 0.0
        if channel == output:
            driven = -rows[now, output]
            for i in range(model.order):
                driven += work.own_slopes[output, i] * rows[now - 1 - i, output]
        for index in range(model.n_terms):
            term = model.terms[index]
            driven += term.weight * changes[index] if term.kind == TAP and term.channel[0] == channel else 0.0
        changes[place] = work.slopes[output, place, 0] * driven


@jit
def step_response(models: Any, channel: int, delay: int, squares: Array, variances: Array, work: DoubtWork) -> None:
    """Find the mean square of each output's response to a unit step in one input, and its mean variance.

    The response is followed from the end of the ``delay``. The variance is that due to the output's own weights.
    """
    rows, steps = work.response, work.sensitivity.shape[1]
    first = len(rows) - steps
    for row in range(len(rows)):
        fill(rows[row], 0.0)
        rows[row, channel] = row >= first - delay
    fill(squares, 0.0)
    fill(variances, 0.0)
    for h in range(steps):
        for output in range(len(squares)):
            model, sensitivity = models[output], work.sensitivity[output]
            n, response = model.n_terms, rows[first + h - 1, output]
            for index in range(n):
                sensitivity[h, index] = change = _change(model, index, work.slopes[output], rows, first + h)
                response += model.terms[index].weight * change
            rows[first + h, output] = response
            _add_curves(model, output, h, work, sensitivity[h])
            squares[output] += response * response / steps
            if squares[output] == 0.0:
                continue
            for i in range(min(h, model.order)):
                add_scaled(sensitivity[h, :n], work.own_slopes[output, i], sensitivity[h - 1 - i])
            copy(work.whitened, sensitivity[h, :n])
            forward_substitute(model.factor, work.whitened, n)
            variances[output] += model.variance * dot(work.whitened[:n], work.whitened) / steps
