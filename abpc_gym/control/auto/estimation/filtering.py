"""The extended Kalman filter of one output, equations (3) and (4), with the slopes of its predictions.

The state is (x_k, …, x_{k−n+1}, ℓ_k, s_k, s_{k−1}), where n is the order. P is its covariance, as a multiple of the
sensor's variance σ², and Ψ is its derivative with respect to the weights θ. Only the first row of F needs arithmetic:
it is (a₁, …, a_n, 1, 1, 0), with a_i = ∂x_k/∂x_{k−i}. The next rows shift the lags of x.
"""

import math
from typing import Any, NamedTuple, TypeAlias

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import MOST_CANDIDATES, UNKNOWN
from abpc_gym.control.auto.estimation.samples import CONTEXT, MEASURED, START, Samples, first_since
from abpc_gym.control.auto.model.curves import PARTIAL, curved, curved_with_partials, find_curves, straightened
from abpc_gym.control.auto.model.kinds import TAP
from abpc_gym.control.auto.model.structure import ABSENT, N_STATES, Model, sinusoid_of
from abpc_gym.control.auto.model.terms import (
    DIFFERENCES,
    Term,
    factors_at,
    is_curve,
    is_nonlinear,
    is_own_difference,
    linear_value,
    value_and_slopes,
)
from abpc_gym.control.numerics.linalg import fill
from abpc_gym.control.runtime.jit import jit, jit_in_line, jit_out_of_line
from abpc_gym.control.runtime.records import record

LONGEST_JUMP = 3
"""The most steps that one jump of the load may take."""
_SETTLING = 40
"""A model with no drift at all is meant to simulate. It finds its state in this many samples, and then runs free."""
_LARGEST_PRODUCT = 1e100
"""Σ log S is kept as a product until that is so large or small. A logarithm at each sample would add a fifth."""

FILTER_WORK = record(
    Psi=(float, (N_STATES, MOST_CANDIDATES)),
    psi=(float, MOST_CANDIDATES),  # ψ, the slope of the prediction along θ
    phi=(float, MOST_CANDIDATES),  # φ, the same for given past states
    a=(float, N_STATES),
    linear_a=(float, N_STATES),  # the part of a that comes from the linear terms
    first_row=(float, N_STATES),  # of F P
    measured=(float, N_STATES),  # the samples that the filtered x stands in for
    partials=(PARTIAL, MOST_CANDIDATES),
    gram=(float, (MOST_CANDIDATES, MOST_CANDIDATES)),  # after a pass, the lower triangle of Σ ψψᵀ/S
    gradient=(float, MOST_CANDIDATES),  # after a pass, Σ ψe/S
)
FilterWork: TypeAlias = Any


class Sums(NamedTuple):
    """What a pass found: Σ e²/S and Σ log S over the samples that the filter could predict, and the last error e."""

    n_predicted: int
    n_unpredicted: int
    squares: float
    log_variances: float
    error: float


@jit_out_of_line
def run_filter(model: Model, samples: Samples, output: int, newest_only: bool, work: FilterWork) -> Sums:
    """Filter all the samples that a model explains. Or go on with the newest one alone, and find no slopes."""
    rows = samples.rows
    x = model.state
    P = model.covariance
    load = model.order  # the load's place in the state
    sinusoid = sinusoid_of(model)
    size = load + 1 if sinusoid == ABSENT else load + 3
    n_weights = 0 if newest_only else model.n_terms
    unknown = _unknown_variance(model)
    jump_steps = _steps_of_a_jump(model)
    _prepare(model, output, n_weights, work)

    has_started = newest_only
    free_run_from = 0
    n_predicted = n_unpredicted = 0
    squares = log_variances = worst_square = error = 0.0
    variance_product = 1.0
    first = len(rows) - 1 if newest_only else first_since(samples, model.since)
    for row in range(first, len(rows)):
        mark = samples.marks[row]
        time = samples.times[row]
        if mark == CONTEXT:
            continue
        if mark == START or not has_started:
            is_after_a_gap = mark == START
            if not has_started:
                model.begins_with_a_jump = not is_after_a_gap
            _start(model, rows, row if is_after_a_gap else row - 1, output, size, n_weights, is_after_a_gap, work)
            has_started = True
            free_run_from = row + _SETTLING
            if is_after_a_gap:
                n_unpredicted += 1
                continue
        if row == free_run_from and model.drift == 0.0:
            for i in range(size):
                fill(P[i, :size], 0.0)

        # Equation (2): the load and the sinusoid move on.
        if _is_jumping(model, time, jump_steps):
            if not _is_jumping(model, time - 1, jump_steps):
                model.load_before_jump = x[load]
            P[load, load] += model.drift + unknown
            model.n_unknown = min(model.n_unknown + 1, size)
        else:
            P[load, load] += model.drift
        if sinusoid != ABSENT:
            _advance_sinusoid(model, sinusoid, size, n_weights, work.Psi)

        # Equations (1) and (3): the plant moves on.
        prediction = _predict(model, rows, row, output, work) + x[load]
        if sinusoid != ABSENT:
            prediction += x[load + 1]
        _propagate(model, prediction, size, n_weights, work)
        if mark != MEASURED and not samples.is_measured[row, output]:
            continue

        # Equation (4): the measurement corrects both.
        e, S, sensor_slope = _correct(model, output, rows[row, output], size, n_weights, work)
        error = e / sensor_slope
        if model.n_unknown:
            model.n_unknown -= 1
            n_unpredicted += 1
            continue

        n_predicted += 1
        square = e * e / S
        squares += square
        variance_product = variance_product * S / (sensor_slope * sensor_slope)
        if not 1.0 / _LARGEST_PRODUCT < variance_product < _LARGEST_PRODUCT:
            log_variances += math.log(variance_product)
            variance_product = 1.0
        if square > worst_square:
            worst_square = square
            model.worst = time
        _accumulate(e, S, n_weights, work)
    return Sums(n_predicted, n_unpredicted, squares, log_variances + math.log(variance_product), error)


@jit_out_of_line
def predict_newest(model: Model, samples: Samples, output: int, work: FilterWork) -> float:
    """Return what the filter expects of the newest row's output, or NaN if it cannot tell yet. It changes nothing."""
    if model.n_unknown:
        return math.nan
    _prepare(model, output, 0, work)
    x = model.state
    load = model.order
    prediction = _predict(model, samples.rows, len(samples.rows) - 1, output, work) + x[load]
    sinusoid = sinusoid_of(model)
    if sinusoid != ABSENT:
        prediction += model.terms[sinusoid].weight * x[load + 1] - x[load + 2]
    return straightened(model, output, prediction)[0]


@jit
def _prepare(model: Model, output: int, n_weights: int, work: FilterWork) -> None:
    """List the curves, find the linear terms' share of F, and clear the sums."""
    find_curves(model, output)
    for i in range(model.order):
        work.linear_a[i] = 1.0 if i == 0 else 0.0
    for index in range(model.n_terms):
        term = model.terms[index]
        if is_own_difference(term, output):
            power = term.lag[0]
            for i in range(power + 1):
                work.linear_a[i] += term.weight * DIFFERENCES[power, i]
    for i in range(n_weights):
        fill(work.gram[i, :n_weights], 0.0)
        work.gradient[i] = 0.0


@jit
def _is_acting_tap(term: Term) -> bool:
    return term.kind == TAP and term.weight != 0.0


@jit_out_of_line
def _steps_of_a_jump(model: Model) -> int:
    """Return the steps that a jump takes: a load at an input passes through each of that input's taps."""
    most_taps = 1
    for index in range(model.n_terms):
        term = model.terms[index]
        if _is_acting_tap(term):
            taps = 0
            for j in range(model.n_terms):
                other = model.terms[j]
                taps += _is_acting_tap(other) and other.channel[0] == term.channel[0]
            most_taps = max(most_taps, taps)
    return min(most_taps, LONGEST_JUMP)


@jit
def is_within_a_jump(model: Model, time: int) -> bool:
    """Say whether the load is jumping at a time, and has not yet reached its new value."""
    steps = _steps_of_a_jump(model)
    return _is_jumping(model, time, steps) and _is_jumping(model, time + 1, steps)


@jit
def _is_jumping(model: Model, time: int, steps: int) -> bool:
    """Say whether the load is jumping, as it also does when the plant changes in the middle of an episode."""
    for i in range(model.n_jumps):
        if 0 <= time - model.jumps[i] < steps:
            return True
    return model.begins_with_a_jump and 0 <= time - model.since < steps


@jit
def _unknown_variance(model: Model) -> float:
    return UNKNOWN * (1.0 + model.drift + model.process_noise)


@jit_out_of_line
def _start(
    model: Model, rows: Array, row: int, output: int, size: int, n_weights: int, is_after_a_gap: bool, work: FilterWork
) -> None:
    """Know nothing but the measurement in ``row``, and those before it unless there was a gap.

    The guesses of the other states matter only until enough samples have come.
    """
    x = model.state
    P = model.covariance
    n_known = 1 if is_after_a_gap else model.order
    for i in range(size):
        fill(P[i, :size], 0.0)
        fill(work.Psi[i, :n_weights], 0.0)
        P[i, i] = _unknown_variance(model)
        x[i] = 0.0
    for i in range(model.order):
        x[i], sensor_slope = curved_with_partials(model, output, rows[row - i, output], work.partials)
        if i < n_known:
            P[i, i] = sensor_slope**2
            for j in range(model.n_curves):
                work.Psi[i, model.curves[j]] = work.partials[j].value
    x[model.order] = model.first_load
    model.n_unknown = size - 1 if is_after_a_gap else size - n_known - 1  # a jump then adds the load
    model.innovation_variance = _unknown_variance(model)


@jit_in_line
def _advance_sinusoid(model: Model, place: int, size: int, n_weights: int, Psi: Array) -> None:
    """Equation (2): s_k = 2 cos ω s_{k−1} − s_{k−2} + ζ_k. The weight at ``place`` is 2 cos ω."""
    x = model.state
    P = model.covariance
    new, old = size - 2, size - 1
    twice_cosine = model.terms[place].weight
    for j in range(size):
        P[new, j], P[old, j] = twice_cosine * P[new, j] - P[old, j], P[new, j]
    for i in range(size):
        P[i, new], P[i, old] = twice_cosine * P[i, new] - P[i, old], P[i, new]
    P[new, new] += model.drift
    for j in range(n_weights):
        Psi[new, j], Psi[old, j] = twice_cosine * Psi[new, j] - Psi[old, j], Psi[new, j]
    if n_weights:
        Psi[new, place] += x[new]
    x[new], x[old] = twice_cosine * x[new] - x[old], x[new]


@jit_in_line
def _predict(model: Model, rows: Array, row: int, output: int, work: FilterWork) -> float:
    """Return x_{k−1} + θᵀφ, and leave φ and a in ``work``.

    The terms read the table, so for the moment the filter's x stands there in place of the measured y.
    """
    for i in range(model.order):
        work.measured[i] = rows[row - 1 - i, output]
        rows[row - 1 - i, output] = model.state[i]
        work.a[i] = work.linear_a[i]
    for i in range(model.n_curves):
        work.phi[model.curves[i]] = 0.0
    total = model.state[0]
    for index in range(model.n_terms):
        term = model.terms[index]
        if is_curve(term):
            continue
        theta = term.weight
        if is_nonlinear(term):
            value, slopes = value_and_slopes(term, factors_at(term, rows, row))
            if theta != 0.0:
                for i in range(term.n_factors):
                    if term.channel[i] == output and term.lag[i] <= model.order:
                        work.a[term.lag[i] - 1] += theta * slopes[i]
        else:
            value = linear_value(term, rows, row)
            if model.n_curves and term.kind == TAP:
                value = _through_curves(model, term, value, work)
        total += theta * value
        work.phi[index] = value
    for i in range(model.order):
        rows[row - 1 - i, output] = work.measured[i]
    return total


@jit_in_line
def _through_curves(model: Model, tap: Term, u: float, work: FilterWork) -> float:
    """Return f(u) for one tap, and add the tap's share to the prediction's slope along each curve's θ."""
    if tap.weight == 0.0:
        return curved(model, tap.channel[0], u)[0]
    value = curved_with_partials(model, tap.channel[0], u, work.partials)[0]
    for i in range(model.n_curves):
        work.phi[model.curves[i]] += tap.weight * work.partials[i].value
    return value


@jit_in_line
def _multiply_by_F(M: Array, width: int, a: Array, order: int, size: int, first_row: Array) -> None:
    """M ← F M over ``width`` columns, except that the first row of the result is left in ``first_row``."""
    for j in range(width):
        first_row[j] = M[order, j] + M[order + 1, j] if size > order + 1 else M[order, j]
    for i in range(order - 1, 0, -1):
        for j in range(width):
            first_row[j] += a[i] * M[i, j]
            M[i, j] = M[i - 1, j]
    for j in range(width):
        first_row[j] += a[0] * M[0, j]


@jit_in_line
def _propagate(model: Model, prediction: float, size: int, n_weights: int, work: FilterWork) -> None:
    """Equation (3), and the state's own step."""
    x = model.state
    P = model.covariance
    order = model.order
    a = work.a

    # Ψ ← F Ψ + e₁ φᵀ, whose first row is ψ.
    _multiply_by_F(work.Psi, n_weights, a, order, size, work.psi)
    for j in range(n_weights):
        work.psi[j] += work.phi[j]
        work.Psi[0, j] = work.psi[j]

    # P ← F P Fᵀ + W. It is symmetric, so its first column is its first row.
    first_row = work.first_row
    _multiply_by_F(P, size, a, order, size, first_row)
    variance = first_row[order] + first_row[order + 1] if size > order + 1 else first_row[order]
    variance += model.process_noise
    for i in range(order - 1, -1, -1):
        variance += a[i] * first_row[i]
    for i in range(order - 1, 0, -1):
        first_row[i] = first_row[i - 1]
        x[i] = x[i - 1]
    for i in range(1, size):
        for j in range(order - 1, 0, -1):
            P[i, j] = P[i, j - 1]
        P[i, 0] = P[0, i] = first_row[i]
    P[0, 0] = variance
    x[0] = prediction


@jit_in_line
def _correct(
    model: Model, output: int, y: float, size: int, n_weights: int, work: FilterWork
) -> tuple[float, float, float]:
    """Equation (4). Return e and S in the units of x, and the sensor's slope h′(y). ψ becomes the slope of −e."""
    x = model.state
    P = model.covariance
    Psi = work.Psi
    psi = work.psi
    measured, sensor_slope = y, 1.0
    R = 1.0  # the variance of the measured x
    n_curves = 0
    if model.sensor_is_curved:
        measured, sensor_slope = curved_with_partials(model, output, y, work.partials)
        R = straightened(model, output, x[0])[1] ** 2
        n_curves = model.n_curves if n_weights else 0
    for i in range(n_curves):  # the measured x depends on the sensor's curves too
        psi[model.curves[i]] -= work.partials[i].value

    e = measured - x[0]
    S = max(P[0, 0], 0.0) + R
    inverse_S = 1.0 / S
    for i in range(1, size):
        K = P[0, i] * inverse_S
        x[i] += K * e
        for j in range(size):
            P[i, j] -= K * P[0, j]
        for j in range(n_weights):
            Psi[i, j] -= K * psi[j]
    x[0] += P[0, 0] * inverse_S * e
    for j in range(size):  # in the first row 1 − K is R / S, which suffers no cancellation
        P[0, j] = P[0, j] * R * inverse_S
    for j in range(n_weights):
        Psi[0, j] = psi[j] * R * inverse_S

    for i in range(n_curves):
        Psi[0, model.curves[i]] += work.partials[i].value
        psi[model.curves[i]] += e * work.partials[i].log_slope  # e is judged in the sensor's units, as e / h′
    model.innovation_variance = S / R
    return e, S, sensor_slope


@jit_in_line
def _accumulate(e: float, S: float, n_weights: int, work: FilterWork) -> None:
    """Add ψψᵀ/S and ψe/S to their sums."""
    psi = work.psi
    inverse_S = 1.0 / S
    for i in range(n_weights):
        weighted = psi[i] * inverse_S
        work.gradient[i] += weighted * e
        for j in range(i + 1):
            work.gram[i, j] += weighted * psi[j]
