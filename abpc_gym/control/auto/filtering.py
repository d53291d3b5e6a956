"""The extended Kalman filter of one output, equations (3) and (4), with the slopes of its predictions.

All variances are multiples of the sensor's, σ². The rows of one array, ``joint``, hold the state's covariance P and,
beside it, the state's slope Ψ along each weight, since the plant and the measurement act on both alike.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import MOST_CANDIDATES, UNKNOWN
from abpc_gym.control.auto.curves import curved, curved_with_partials, find_curves, straightened
from abpc_gym.control.auto.model import (
    DIFFERENCE,
    DIFFERENCES,
    N_STATES,
    NEVER,
    TAP,
    Model,
    Term,
    is_curve,
    is_nonlinear,
    record,
    sinusoid_of,
    tangent_at,
    term_value,
)
from abpc_gym.control.auto.store import CONTEXT, MEASURED, START, Store, first_since
from abpc_gym.control.numerics.linalg import copy, fill
from abpc_gym.control.runtime.jit import jit, jit_in_line, jit_out_of_line

LONGEST_JUMP = 3
_SETTLING = 40
"""A model with no drift at all is meant to simulate. It finds its state in this many samples, and then runs free."""
_LARGEST_PRODUCT = 1e100


FILTER_WORK = record(
    "",
    "",
    ("joint", np.float64, (N_STATES, N_STATES + MOST_CANDIDATES)),
    ("predicted", np.float64, N_STATES + MOST_CANDIDATES),
    ("gram", np.float64, (MOST_CANDIDATES + 1, MOST_CANDIDATES)),
    ("features", np.float64, MOST_CANDIDATES),
    ("partials", np.float64, (MOST_CANDIDATES, 2)),
    ("linear", np.float64, (2, N_STATES)),
    ("own_slopes", np.float64, N_STATES),
    ("measured", np.float64, N_STATES),
)
"""Scratch space. After a pass, ``gram`` has the lower triangle of Σ ψψᵀ/S, and in its next row Σ ψe/S.

The two rows of ``linear`` hold ∂x_k/∂x_{k−i} of the linear terms, after and before a change of the plant.
"""
FilterWork: TypeAlias = Any


class Sums(NamedTuple):
    """Over the samples that the filter could predict: Σ e²/S and Σ log S. ``error`` is the last e."""

    n_predicted: int
    n_unpredicted: int
    squares: float
    log_variances: float
    error: float


@jit_out_of_line
def run_filter(model: Model, store: Store, count: int, output: int, resume: bool, work: FilterWork) -> Sums:
    """Filter all the samples that a model explains or, to ``resume``, only the newest, with no slopes."""
    joint, x, rows, order, sinusoid = work.joint, model.state, store.rows, model.order, sinusoid_of(model)
    size, n = order + 1 + 2 * (sinusoid >= 0), 0 if resume else model.n_terms
    unknown, jump_steps = UNKNOWN * (1.0 + model.drift + model.process_noise), _prepare(model, output, work)
    for i in range(size):
        copy(joint[i], model.covariance[i, :size])
    for i in range(n + 1):
        fill(work.gram[i, :n], 0.0)
    started, free_from, n_predicted, n_unpredicted = resume, 0, 0, 0
    squares, logs, product, worst, error = 0.0, 0.0, 1.0, 0.0, 0.0
    for row in range(count - 1 if resume else first_since(store, count, model.since), count):
        mark, time = store.marks[row], store.times[row]
        if mark == CONTEXT:
            continue
        if mark == START or not started:
            _start(model, rows, row, output, size, n, unknown, time < model.change, work)
            started, n_unpredicted, free_from = True, n_unpredicted + 1, row + _SETTLING
            continue
        for i in range(size if row == free_from and model.drift == 0.0 else 0):
            fill(joint[i, :size], 0.0)
        jumps, before = _jumps(model, time, jump_steps), time < model.change
        joint[order, order] += model.drift + jumps * unknown
        model.n_unknown = min(model.n_unknown + jumps, size)
        if sinusoid >= 0:
            _turn(model, sinusoid, size, n, joint)
        prediction = (
            _predict(model, rows, row, output, before, work) + x[order] + (x[order + 1] if sinusoid >= 0 else 0)
        )
        _propagate(model, prediction, size, n, work)
        if mark != MEASURED:
            continue
        measured, slope = _sense(model, output, rows[row, output], before, work)
        noise = straightened(model, output, prediction, before)[1] ** 2 if model.sensor_is_curved else 1.0
        miss, n_curves = measured - prediction, model.n_curves * model.sensor_is_curved * (n > 0)
        variance, error = max(work.predicted[0], 0.0) + noise, miss / slope
        for i in range(n_curves):
            work.predicted[size + model.curves[i]] -= work.partials[i, 0]
        _correct(x, miss, variance, noise, size, size + n, joint, work.predicted)
        for i in range(n_curves):
            joint[0, size + model.curves[i]] += work.partials[i, 0]
            work.predicted[size + model.curves[i]] += miss * work.partials[i, 1]
        model.innovation_variance = variance / noise
        if model.n_unknown:
            model.n_unknown, n_unpredicted = model.n_unknown - 1, n_unpredicted + 1
            continue
        n_predicted, product, square = n_predicted + 1, product * variance / (slope * slope), miss * miss / variance
        squares += square
        if (
            not 1.0 / _LARGEST_PRODUCT < product < _LARGEST_PRODUCT
        ):  # a logarithm at every sample would take a fifth of the time
            logs, product = logs + math.log(product), 1.0
        if square > worst:
            worst, model.worst = square, time
        if not before:
            _accumulate(work.predicted[size : size + n], miss, variance, work.gram)
    for i in range(size):
        copy(model.covariance[i], joint[i, :size])
    return Sums(n_predicted, n_unpredicted, squares, logs + math.log(product), error)


@jit
def _prepare(model: Model, output: int, work: FilterWork) -> int:
    """Fill ``work.linear``. Return the steps that a jump takes: a load at an input passes through each of its taps."""
    find_curves(model, output)
    for i in range(model.order):
        work.linear[0, i] = work.linear[1, i] = i == 0
    most_taps, terms = 1, model.terms[: model.n_terms]
    for term in terms:
        if term.kind == DIFFERENCE and term.channel[0] == output:
            for i in range(term.lag[0] + 1):
                work.linear[0, i] += term.weight * DIFFERENCES[term.lag[0], i]
                work.linear[1, i] += term.inherited * DIFFERENCES[term.lag[0], i]
        elif term.kind == TAP and term.weight != 0.0:
            taps = 0
            for other in terms:
                taps += other.kind == TAP and other.channel[0] == term.channel[0] and other.weight != 0.0
            most_taps = max(most_taps, taps)
    return min(most_taps, LONGEST_JUMP)


@jit
def _jumps(model: Model, time: int, steps: int) -> bool:
    """Say whether the load is jumping, as it also does when the plant changes."""
    jumping = model.change != NEVER and 0 <= time - model.change < steps
    for i in range(model.n_jumps):
        jumping = jumping or 0 <= time - model.jumps[i] < steps
    return jumping


@jit_in_line
def _sense(model: Model, output: int, y: float, before: bool, work: FilterWork) -> tuple[float, float]:
    """Return h(y), which is the measured x, and its slope. Their slopes along θ are left in ``work.partials``."""
    if not model.sensor_is_curved:
        return y, 1.0
    if not before:
        return curved_with_partials(model, output, y, work.partials)
    for i in range(model.n_curves):
        work.partials[i, 0] = work.partials[i, 1] = 0.0
    return curved(model, output, y, before)


@jit
def _start(
    model: Model, rows: Array, row: int, output: int, size: int, n: int, unknown: float, before: bool, work: FilterWork
) -> None:
    """Know nothing but the measurement in ``row``. The first guesses matter only until enough samples have come."""
    joint = work.joint
    for i in range(size):
        fill(joint[i, : size + n], 0.0)
        joint[i, i] = unknown
        model.state[i] = curved(model, output, rows[row - i, output], before)[0] if i < model.order else 0.0
    joint[0, 0] = _sense(model, output, rows[row, output], before, work)[1] ** 2
    for i in range(model.n_curves * model.sensor_is_curved):
        joint[0, size + model.curves[i]] = work.partials[i, 0]
    model.state[model.order], model.n_unknown, model.innovation_variance = model.first_load, size - 1, unknown


@jit_in_line
def _turn(model: Model, place: int, size: int, n: int, joint: Array) -> None:
    """Equation (2): s_k = 2 cos ω s_{k−1} − s_{k−2}, with the same drift as the load."""
    x, new, old, twice_cosine = model.state, size - 2, size - 1, model.terms[place].weight
    for j in range(size + n):
        joint[new, j], joint[old, j] = twice_cosine * joint[new, j] - joint[old, j], joint[new, j]
    for i in range(size):
        joint[i, new], joint[i, old] = twice_cosine * joint[i, new] - joint[i, old], joint[i, new]
    joint[new, new] += model.drift
    if n:
        joint[new, size + place] += x[new]
    x[new], x[old] = twice_cosine * x[new] - x[old], x[new]


@jit_in_line
def _predict(model: Model, rows: Array, row: int, output: int, before: bool, work: FilterWork) -> float:
    """Return x_{k−1} + θᵀφ, with the filter's x in place of the measured y. Leave φ and the slopes along x in ``work``.

    ``before`` a change of the plant the weights are the inherited ones, and so the prediction has no slope along θ.
    """
    for i in range(model.order):
        work.measured[i], rows[row - 1 - i, output] = rows[row - 1 - i, output], model.state[i]
        work.own_slopes[i] = work.linear[int(before), i]
    total = model.state[0]
    for i in range(model.n_curves):
        work.features[model.curves[i]] = 0.0
    for index in range(model.n_terms):
        term = model.terms[index]
        if is_curve(term):
            continue
        value, weight = term_value(term, rows, row), term.inherited if before else term.weight
        if model.n_curves and term.kind == TAP:
            value = _through_curves(model, term, value, before, work)
        total, work.features[index] = total + weight * value, 0.0 if before else value
        if is_nonlinear(term) and weight != 0.0:
            slopes = tangent_at(term, rows, row)[1]
            for i in range(term.n_factors):
                if term.channel[i] == output and term.lag[i] <= model.order:
                    work.own_slopes[term.lag[i] - 1] += weight * slopes[i]
    for i in range(model.order):
        rows[row - 1 - i, output] = work.measured[i]
    return total


@jit_in_line
def _through_curves(model: Model, tap: Term, u: float, before: bool, work: FilterWork) -> float:
    """Return f(u) for one tap, and add the tap's share to the prediction's slope along each curve's θ."""
    if before or tap.weight == 0.0:
        return curved(model, tap.channel[0], u, before)[0]
    value = curved_with_partials(model, tap.channel[0], u, work.partials)[0]
    for i in range(model.n_curves):
        work.features[model.curves[i]] += tap.weight * work.partials[i, 0]
    return value


@jit_in_line
def _propagate(model: Model, prediction: float, size: int, n: int, work: FilterWork) -> None:
    """Equation (3): P ← FPFᵀ + Q and Ψ ← FΨ + φ. The first row of F has the slopes, and the next ones only shift.

    The first row of the result is also left in ``work.predicted``.
    """
    joint, first, slopes, x, order = work.joint, work.predicted, work.own_slopes, model.state, model.order
    width, has_sinusoid = size + n, size > order + 1
    for j in range(width):
        first[j] = joint[order, j] + (joint[order + 1, j] if has_sinusoid else 0.0)
    for i in range(order - 1, -1, -1):
        for j in range(width):
            first[j] += slopes[i] * joint[i, j]
        for j in range(width if i else 0):
            joint[i, j] = joint[i - 1, j]
    for j in range(n):
        first[size + j] += work.features[j]
    variance = first[order] + (first[order + 1] if has_sinusoid else 0.0) + model.process_noise
    for i in range(order - 1, -1, -1):
        variance += slopes[i] * first[i]
        first[i], x[i] = (first[i - 1], x[i - 1]) if i else (variance, prediction)
    for i in range(1, size):
        for j in range(order - 1, 0, -1):
            joint[i, j] = joint[i, j - 1]
        joint[i, 0] = first[i]
    for j in range(width):
        joint[0, j] = first[j]


@jit_in_line
def _correct(
    x: Array, error: float, variance: float, noise: float, size: int, width: int, joint: Array, first: Array
) -> None:
    """Equation (4): with the gain K = P e₁/S, x ← x + Ke, and (P, Ψ) loses K times its first row."""
    inverse = 1.0 / variance
    for i in range(size):
        gain = first[i] * inverse
        x[i] += gain * error
        for j in range(width):
            joint[i, j] = (
                joint[i, j] - gain * first[j] if i else first[j] * noise * inverse
            )  # the same, with no cancellation


@jit_in_line
def _accumulate(slopes: Array, error: float, variance: float, gram: Array) -> None:
    n, inverse = len(slopes), 1.0 / variance
    for i in range(n):
        weighted = slopes[i] * inverse
        gram[n, i] += weighted * error
        for j in range(i + 1):
            gram[i, j] += weighted * slopes[j]
