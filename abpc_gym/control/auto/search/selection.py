"""Choose among many terms at once, on the regression that one pass of the filter gives.

The filter's errors are nearly linear in the weights, so the Gram matrix of one pass prices every subset of the terms.
Goodnight's sweep operator takes a term into the regression, or out of it, in one rank-one update. The prices are only
approximate: what is chosen here is a proposal, which the evidence then accepts or refuses.

A subset's *score* is its approximate evidence: −½ ν (log σ² + 1) for ν degrees of freedom, less the Occam factor of
each weight, less the prices.
"""

import math
from typing import Any, TypeAlias

from abpc_gym._checks import MAX_LAG
from abpc_gym.control.auto.constants import LAG_PRICE, MOST_CANDIDATES, MOST_NONLINEAR, MOST_TAPS, MOST_TERMS
from abpc_gym.control.auto.estimation.evidence import (
    IMPOSSIBLE,
    ROUNDING,
    FitProblem,
    allowed_weight,
    dead_time_price,
    function_price,
    price_factor,
    prior_precision,
)
from abpc_gym.control.auto.estimation.filtering import FilterWork, run_filter
from abpc_gym.control.auto.model.kinds import SINUSOID, TAP
from abpc_gym.control.auto.model.structure import ABSENT, Model
from abpc_gym.control.auto.model.terms import is_coupling, is_curve, is_nonlinear, same_function
from abpc_gym.control.numerics.linalg import copy, dot
from abpc_gym.control.runtime.jit import jit, jit_out_of_line
from abpc_gym.control.runtime.records import record

_RIDGE = 0.01
"""The ridge takes the noise's variance as this share of the present one, since a better model would leave less."""
_DEPENDENT = 1e-11
"""A term is a combination of those in the regression if they leave less than this share of its square."""
_TAPS_BEYOND_ORDER = 2
"""An input gets at most this many more taps than the model's order."""
_MOST_EXCHANGES = 6
_LEAST_GAIN = 0.1
"""An exchange must raise the score by this many nats."""
_LEAST_SHARE_OF_A_PAIR = 0.5
"""Two unlike terms enter together only if the second explains this share of what the first leaves."""

_CANDIDATE = record(
    chosen=int,  # whether it is in the regression
    precision=float,  # of its weight's prior
    square=float,  # its own sum of squares, with the ridge
    function=int,  # the first candidate with the same function, or ABSENT if `choose_terms` must leave it alone
    function_price=float,
    uses=int,  # how many chosen candidates have this one as their `function`
    price=float,  # what its entry costs, or minus what its exit refunds; infinite if it cannot enter
)
REGRESSION = record(
    swept=(float, (MOST_CANDIDATES + 1, MOST_CANDIDATES + 1)),
    candidates=(_CANDIDATE, MOST_CANDIDATES),
    weights=(float, MOST_CANDIDATES),  # those that the filter ran with
    pivot_row=(float, MOST_CANDIDATES + 1),
    tap_at=(int, MAX_LAG + MOST_TAPS + 1),  # the candidate at each lag of one input
    tap_factor=(float, (MOST_TAPS, MOST_TAPS)),  # the Cholesky factor L of some consecutive taps
    explained=(float, MOST_TAPS),  # L⁻¹ times their products with the target
)
"""``swept`` has a row and a column for each of the n candidates, and then for the target.

================== ======================================== =================================================
Entry              For a chosen candidate                   For another
================== ======================================== =================================================
swept[i, i]        −1 / what the others leave of its square what the chosen ones leave of its square
swept[i, n]        its weight                               what they leave of its product with the target
================== ======================================== =================================================

swept[n, n] is the sum of the squared residuals.
"""
Regression: TypeAlias = Any


@jit_out_of_line
def _sweep(regression: Regression, n: int, index: int) -> None:
    """Take a candidate into the regression, or out of it."""
    swept = regression.swept
    row = regression.pivot_row
    candidate = regression.candidates[index]
    inverse = 1.0 / swept[index, index]
    sign = -1.0 if candidate.chosen else 1.0
    copy(row, swept[index, : n + 1])
    for i in range(n + 1):
        multiple = row[i] * inverse
        for j in range(n + 1):
            swept[i, j] -= multiple * row[j]
    for i in range(n + 1):
        swept[i, index] = swept[index, i] = sign * row[i] * inverse
    swept[index, index] = -inverse
    candidate.chosen = not candidate.chosen


@jit_out_of_line
def regress(model: Model, n_held: int, problem: FitProblem, filtering: FilterWork, regression: Regression) -> int:
    """Set up the regression, with the first ``n_held`` terms chosen. Return the degrees of freedom.

    The further terms must have no weight yet. The target is e + ψᵀθ, so the regression gives weights and not steps.
    """
    n = model.n_terms
    swept = regression.swept
    weights = regression.weights
    sums = run_filter(model, problem.samples, problem.output, False, filtering)
    variance = min(sums.squares / max(sums.n_predicted, 1), problem.channels[problem.output].rms_change ** 2)
    for i in range(n):
        term = model.terms[i]
        weights[i] = 0.0 if term.kind == SINUSOID else term.weight  # a sinusoid's is found as a change of weight
        for j in range(i + 1):
            swept[i, j] = swept[j, i] = filtering.gram[i, j]
    swept[n, n] = sums.squares
    for i in range(n):
        term = model.terms[i]
        candidate = regression.candidates[i]
        candidate.chosen = False
        candidate.precision = prior_precision(term, problem.output, problem.channels)
        ridge = max(_RIDGE * variance, problem.floor) * candidate.precision
        prior_mean = term.inherited if term.inherited_spread else 0.0
        with_error = filtering.gradient[i]  # Σ ψ_i e / S
        with_prediction = dot(weights[:n_held], swept[i])  # Σ ψ_i ψᵀθ / S
        swept[i, n] = swept[n, i] = with_error + with_prediction + ridge * prior_mean
        swept[n, n] += weights[i] * (2.0 * with_error + with_prediction) + ridge * prior_mean * prior_mean
        swept[i, i] = candidate.square = swept[i, i] * (1.0 + ROUNDING) + ridge
    for i in range(n_held):
        _sweep(regression, n, i)
    return sums.n_predicted - n_held


@jit_out_of_line
def keep_chosen(model: Model, regression: Regression) -> None:
    """Leave the model with the terms that are in the regression, at their new weights."""
    n = model.n_terms
    model.n_terms = 0
    for i in range(n):
        if regression.candidates[i].chosen and model.n_terms < MOST_TERMS:
            term = model.terms[i]
            found = regression.swept[i, n]
            if term.kind == SINUSOID or is_curve(term):
                found = allowed_weight(term, term.weight + (found - regression.weights[i]))
            term.weight = found
            model.terms[model.n_terms] = term
            model.n_terms += 1


@jit_out_of_line
def _fit_score(squares: float, freedom: int, floor: float) -> float:
    """Return −½ ν (log σ² + 1), the part of the score that depends on how well the regression fits."""
    if freedom <= 0:
        return IMPOSSIBLE
    return -0.5 * freedom * (math.log(max(squares, 0.0) / freedom + floor) + 1.0)


@jit_out_of_line
def _occam(pivot: float, weight: float, precision: float, variance: float) -> float:
    """Return what one weight costs: log(the prior's width / the posterior's), and its distance from zero.

    The result also holds ½ log σ², since `_fit_score` counts one sample fewer for each weight.
    """
    return 0.5 * (math.log(variance + pivot / precision) + weight * weight * precision)


@jit_out_of_line
def choose_taps(model: Model, channel: int, freedom: int, problem: FitProblem, regression: Regression) -> int:
    """Choose an input's dead time and how many taps follow it, or no tap at all. Return the degrees of freedom."""
    n = model.n_terms
    n_lags = problem.samples.depth + 1
    for lag in range(n_lags):
        regression.tap_at[lag] = ABSENT
    for i in range(n):
        term = model.terms[i]
        if term.kind == TAP and term.channel[0] == channel:
            regression.tap_at[term.lag[0]] = i
            if regression.candidates[i].chosen:
                _sweep(regression, n, i)
                freedom += 1

    best_score = _fit_score(regression.swept[n, n], freedom, problem.floor)
    best_dead_time = best_taps = 0
    most_taps = min(model.order + _TAPS_BEYOND_ORDER, MOST_TAPS, freedom - 1)
    factor = price_factor(problem.prior)
    for dead_time in range(n_lags - MOST_TAPS):
        score, taps = _best_taps_from(dead_time, most_taps, n, freedom, problem.floor, factor, regression)
        if score > best_score:
            best_score = score
            best_dead_time = dead_time
            best_taps = taps
    for lag in range(best_dead_time, best_dead_time + best_taps):
        _sweep(regression, n, regression.tap_at[lag])
    return freedom - best_taps


@jit
def _best_taps_from(
    dead_time: int, most_taps: int, n: int, freedom: int, floor: float, price_factor: float, regression: Regression
) -> tuple[float, int]:
    """Return the best score of 1, 2, … consecutive taps after a dead time, and their number.

    Each further tap adds a row to a Cholesky factor, which costs less than a sweep.
    """
    swept = regression.swept
    L = regression.tap_factor
    explained = regression.explained
    squares = swept[n, n]
    price = dead_time_price(dead_time)
    best_score = -math.inf
    best_taps = 0
    for i in range(most_taps):
        index = regression.tap_at[dead_time + i]
        if index == ABSENT:
            break
        candidate = regression.candidates[index]
        row = L[i]
        for j in range(i):
            row[j] = (swept[index, regression.tap_at[dead_time + j]] - dot(row[:j], L[j])) / L[j, j]
        pivot = swept[index, index] - dot(row[:i], row)
        if not pivot > ROUNDING * candidate.square:
            break
        row[i] = math.sqrt(pivot)
        explained[i] = (swept[index, n] - dot(row[:i], explained)) / row[i]
        squares -= explained[i] * explained[i]
        price += LAG_PRICE
        taps = i + 1
        variance = max(squares, 0.0) / (freedom - taps) + floor
        occam = 0.0
        for j in range(taps):
            weight = explained[i] / row[i] if j == i else 0.0  # the others would need a back substitution
            occam += _occam(L[j, j] ** 2, weight, candidate.precision, variance)
        score = _fit_score(squares, freedom - taps, floor) - occam - price_factor * price
        if score > best_score:
            best_score = score
            best_taps = taps
    return best_score, best_taps


@jit
def choose_terms(model: Model, freedom: int, problem: FitProblem, regression: Regression) -> None:
    """Choose among the nonlinear terms, the curves and the other outputs, by exchanging one or two at a time.

    Two are needed since a curve before taps of opposite sign explains nothing at either lag alone.
    """
    _group_by_function(model, problem, regression.candidates)
    for _ in range(_MOST_EXCHANGES):
        first, second = _best_exchange(model, freedom, problem.floor, regression)
        if first == ABSENT:
            return
        for index in (first, second):
            if index != ABSENT:
                freedom -= _entering(regression.candidates[index])
                _sweep(regression, model.n_terms, index)


@jit
def _group_by_function(model: Model, problem: FitProblem, candidates: Any) -> None:
    """Mark the candidates that may be exchanged, each with its function and that function's price."""
    term_price = problem.prior.constants.term_price
    for i in range(model.n_terms):
        term = model.terms[i]
        candidate = candidates[i]
        if not (is_nonlinear(term) or is_curve(term) or is_coupling(term, problem.output)):
            candidate.function = ABSENT
            continue
        candidate.function = i
        candidate.function_price = price_factor(problem.prior) * function_price(term, problem.output, term_price)
        if is_nonlinear(term):
            for j in range(i):
                if candidates[j].function == j and same_function(term, model.terms[j]):
                    candidate.function = j


@jit
def _entering(candidate: Any) -> int:
    """Return by how much the number of terms changes when a candidate is swept: 1 if it enters, −1 if it leaves."""
    return -1 if candidate.chosen else 1


@jit
def _can_sweep(candidate: Any, pivot: float) -> bool:
    """Any candidate can leave, but one that is a combination of the chosen ones cannot enter."""
    return candidate.chosen != 0 or pivot > _DEPENDENT * candidate.square


@jit_out_of_line
def _price_of_sweep(candidate: Any, pivot: float, product: float, other_uses: int, variance: float) -> float:
    """Return what a candidate's entry costs, or minus what its exit refunds.

    ``other_uses`` counts the chosen terms that have the same function at another lag.
    """
    price = LAG_PRICE if other_uses > 0 else candidate.function_price
    if candidate.chosen:
        return -price - _occam(-1.0 / pivot, product, candidate.precision, variance)
    return price + _occam(pivot, product / pivot, candidate.precision, variance)


@jit
def _count_uses(model: Model, candidates: Any) -> int:
    """Count the chosen terms of each function, and return how many more nonlinear terms the model may have."""
    room = MOST_NONLINEAR
    for i in range(model.n_terms):
        candidate = candidates[i]
        candidate.uses = 0
        if candidate.function != ABSENT and candidate.chosen:
            candidates[candidate.function].uses += 1
            room -= is_nonlinear(model.terms[i])
    return max(room, 0)


@jit
def _best_exchange(model: Model, freedom: int, floor: float, regression: Regression) -> tuple[int, int]:
    """Return the one or two candidates whose entry or exit raises the score most, with `ABSENT` for none."""
    n = model.n_terms
    swept = regression.swept
    candidates = regression.candidates
    room = _count_uses(model, candidates)
    squares = swept[n, n]
    variance = max(squares, 0.0) / max(freedom, 1) + floor
    best_score = _fit_score(squares, freedom, floor) + _LEAST_GAIN
    best_pair = (ABSENT, ABSENT)

    for i in range(n):  # each by itself
        first = candidates[i]
        first.price = math.inf
        if first.function == ABSENT or not _can_sweep(first, swept[i, i]):
            continue
        other_uses = candidates[first.function].uses - first.chosen
        first.price = _price_of_sweep(first, swept[i, i], swept[i, n], other_uses, variance)
        squares_after_first = squares - swept[i, n] ** 2 / swept[i, i]
        score = _fit_score(squares_after_first, freedom - _entering(first), floor) - first.price
        added_nonlinear = _entering(first) * is_nonlinear(model.terms[i])
        if score > best_score and added_nonlinear <= room:
            best_score = score
            best_pair = (i, ABSENT)

    for i in range(n):  # each pair
        first = candidates[i]
        if not first.price < math.inf:
            continue
        squares_after_first = squares - swept[i, n] ** 2 / swept[i, i]
        room_after_first = room - _entering(first) * is_nonlinear(model.terms[i])
        for j in range(n):
            second = candidates[j]
            # Each pair is visited once, and a term that leaves comes before one that enters.
            is_in_order = j < i if first.chosen == second.chosen else first.chosen != 0
            if second.price == math.inf or not is_in_order:
                continue
            pivot = swept[j, j] - swept[i, j] ** 2 / swept[i, i]
            if _entering(second) * is_nonlinear(model.terms[j]) > room_after_first or not _can_sweep(second, pivot):
                continue
            product = swept[j, n] - swept[i, j] * swept[i, n] / swept[i, i]
            squares_after_both = squares_after_first - product * product / pivot
            other_uses = candidates[second.function].uses - second.chosen
            if first.function == second.function:
                other_uses += _entering(first)
            if not second.chosen and squares_after_both > _most_squares(first, second, squares, squares_after_first):
                continue
            price = first.price + _price_of_sweep(second, pivot, product, other_uses, variance)
            score = _fit_score(squares_after_both, freedom - _entering(first) - _entering(second), floor) - price
            if score > best_score:
                best_score = score
                best_pair = (i, j)
    return best_pair


@jit
def _most_squares(first: Any, second: Any, before: float, after_first: float) -> float:
    """Return the squared residuals that a pair whose second term enters must get below, to be worth scoring."""
    if first.chosen:  # a replacement must fit better than the term that it replaces
        return before
    if first.function == second.function:
        return after_first
    return _LEAST_SHARE_OF_A_PAIR * after_first
