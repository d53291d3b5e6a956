"""Choose among many terms at once, on the regression that one pass of the filter gives.

The filter's errors are nearly linear in the weights, so the Gram matrix of one pass prices every subset of the terms.
Goodnight's sweep operator takes a term into the regression, or out of it, in one rank-one update. The prices are only
approximate: what is chosen here is a proposal, which the evidence then accepts or refuses.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from abpc_gym._checks import MAX_LAG
from abpc_gym.control.auto.constants import LAG_PRICE, MOST_CANDIDATES, MOST_NONLINEAR, MOST_TAPS, MOST_TERMS
from abpc_gym.control.auto.evidence import (
    IMPOSSIBLE,
    ROUNDING,
    Problem,
    dead_time_price,
    function_price,
    moved_weight,
    prior_precision,
)
from abpc_gym.control.auto.filtering import FilterWork, run_filter
from abpc_gym.control.auto.model import DIFFERENCE, SINUSOID, TAP, Model, is_curve, is_nonlinear, record, same_function
from abpc_gym.control.numerics.linalg import copy, dot
from abpc_gym.control.runtime.jit import jit, jit_out_of_line

_RIDGE = 0.01
"""The prior counts for this share of its due, since a better model would leave less noise to weigh against it."""
_DEPENDENT = 1e-11
"""A term is a combination of those in the regression if they leave less than this share of its square."""
_ROUNDS, _LEAST_GAIN = 6, 0.1


REGRESSION = record(
    "",
    "",
    ("swept", np.float64, (MOST_CANDIDATES + 1, MOST_CANDIDATES + 1)),
    *((name, np.float64, MOST_CANDIDATES + 1) for name in ("pivot_row", "precision", "square", "novelty", "price")),
    *((name, np.int64, MOST_CANDIDATES) for name in ("chosen", "function", "uses")),
    ("tap_at", np.int64, MAX_LAG + MOST_TAPS + 1),
    ("block", np.float64, (MOST_TAPS + 1, MOST_TAPS)),
)
"""Scratch space. ``swept`` has a row for each term and then one for the target.

For a term in the regression, its diagonal entry is −1/pivot and its entry in the last row is its weight. For one
outside, they are what the others leave unexplained of its square and of its product with the target. ``function`` is
the first term with the same function, or −1 for one that is not to be chosen among, and ``novelty`` is its price.
"""
Regression: TypeAlias = Any


@jit_out_of_line
def _sweep(work: Regression, n: int, index: int) -> None:
    swept, row = work.swept, work.pivot_row
    inverse, sign = 1.0 / swept[index, index], -1.0 if work.chosen[index] else 1.0
    copy(row, swept[index, : n + 1])
    for i in range(n + 1):
        multiple = row[i] * inverse
        for j in range(n + 1):
            swept[i, j] -= multiple * row[j]
    for i in range(n + 1):
        swept[i, index] = swept[index, i] = sign * row[i] * inverse
    swept[index, index], work.chosen[index] = -inverse, not work.chosen[index]


@jit_out_of_line
def regress(model: Model, n_held: int, problem: Problem, filter_work: FilterWork, work: Regression) -> int:
    """Set up the regression of e + ψᵀθ on the first ``n_held`` terms. Return how many samples that leaves to spare."""
    n, swept, gram, weights = model.n_terms, work.swept, filter_work.gram, work.pivot_row
    sums = run_filter(model, problem.store, problem.n_rows, problem.output, False, filter_work)
    variance = min(sums.squares / max(sums.n_predicted, 1), problem.moves[problem.output] ** 2)
    for i in range(n):
        term = model.terms[i]
        work.precision[i], work.chosen[i] = prior_precision(term, problem), False
        weights[i] = 0.0 if term.kind == SINUSOID else term.weight
        for j in range(i + 1):
            swept[i, j] = swept[j, i] = gram[i, j]
    swept[n, n] = sums.squares
    for i in range(n):
        explained, ridge = dot(weights[:n_held], swept[i]), max(_RIDGE * variance, problem.floor) * work.precision[i]
        centre = model.terms[i].inherited if model.terms[i].inherited_spread else 0.0
        swept[i, n] = swept[n, i] = gram[n, i] + explained + ridge * centre
        swept[n, n] += weights[i] * (2.0 * gram[n, i] + explained) + ridge * centre * centre
        work.square[i] = swept[i, i] * (1.0 + ROUNDING) + ridge
    for i in range(n):
        swept[i, i] = work.square[i]
    for i in range(n_held):
        _sweep(work, n, i)
    return sums.n_predicted - n_held


@jit_out_of_line
def keep_chosen(model: Model, work: Regression) -> None:
    """Leave the model with the terms that are in the regression, at their new weights."""
    n, model.n_terms = model.n_terms, 0
    for i in range(n):
        if work.chosen[i] and model.n_terms < MOST_TERMS:
            term, weight = model.terms[i], work.swept[i, n]
            term.weight = (
                moved_weight(term, weight - term.weight * (term.kind != SINUSOID)) if term.kind >= SINUSOID else weight
            )
            model.terms[model.n_terms] = term
            model.n_terms += 1


@jit_out_of_line
def _fit_score(squares: float, freedom: int, floor: float) -> float:
    """Return the part of the evidence that depends on how well the regression fits."""
    return -0.5 * freedom * (math.log(max(squares, 0.0) / freedom + floor) + 1.0) if freedom > 0 else IMPOSSIBLE


@jit_out_of_line
def _occam(pivot: float, weight: float, precision: float, variance: float) -> float:
    """Return what one weight costs: the width of its prior over that of its posterior, and its distance from zero."""
    return 0.5 * (math.log(variance + pivot / precision) + weight * weight * precision)


@jit_out_of_line
def choose_taps(model: Model, channel: int, freedom: int, problem: Problem, work: Regression) -> int:
    """Choose an input's dead time and how many taps follow it, or no tap at all. Return the samples to spare."""
    n, swept, tap_at, block, dearness = (
        model.n_terms,
        work.swept,
        work.tap_at[: problem.store.depth + 1],
        work.block,
        max(problem.redundancy, 1.0),
    )
    for lag in range(len(tap_at)):
        tap_at[lag] = -1
    for i in range(n):
        if model.terms[i].kind == TAP and model.terms[i].channel[0] == channel:
            tap_at[model.terms[i].lag[0]] = i
            if work.chosen[i]:
                _sweep(work, n, i)
                freedom += 1
    best, best_delay, best_taps = _fit_score(swept[n, n], freedom, problem.floor), 0, 0
    for delay in range(len(tap_at) - MOST_TAPS):
        squares, price = swept[n, n], dead_time_price(delay)
        for taps in range(min(model.order + 2, MOST_TAPS, freedom - 1)):  # each adds a row to a Cholesky factor
            index, row = tap_at[delay + taps], block[taps]
            if index < 0:
                break
            for j in range(taps):
                row[j] = (swept[index, tap_at[delay + j]] - dot(row[:j], block[j])) / block[j, j]
            pivot = swept[index, index] - dot(row[:taps], row)
            if not pivot > ROUNDING * work.square[index]:
                break
            row[taps] = math.sqrt(pivot)
            block[MOST_TAPS, taps] = explained = (swept[index, n] - dot(row[:taps], block[MOST_TAPS])) / row[taps]
            squares, price, left = squares - explained * explained, price + LAG_PRICE, freedom - taps - 1
            variance, occam = max(squares, 0.0) / left + problem.floor, 0.0
            for j in range(taps + 1):
                weight = explained / row[taps] if j == taps else 0.0
                occam += _occam(block[j, j] ** 2, weight, work.precision[index], variance)
            score = _fit_score(squares, left, problem.floor) - occam - dearness * price
            if score > best:
                best, best_delay, best_taps = score, delay, taps + 1
    for lag in range(best_delay, best_delay + best_taps):
        _sweep(work, n, tap_at[lag])
    return freedom - best_taps


@jit
def choose_terms(model: Model, freedom: int, problem: Problem, work: Regression) -> None:
    """Choose among the nonlinear terms and the other outputs: take the best one or two in or out, a few times over.

    Two are needed since a curve before taps of opposite sign explains nothing at either lag alone.
    """
    n, dearness = model.n_terms, max(problem.redundancy, 1.0)
    for i in range(n):
        term, work.function[i] = model.terms[i], -1
        if is_nonlinear(term) or is_curve(term) or (term.kind == DIFFERENCE and term.channel[0] != problem.output):
            work.function[i], work.novelty[i] = i, dearness * function_price(term, problem.output, problem.constants)
            for j in range(i if is_nonlinear(term) else 0):
                if work.function[j] == j and same_function(term, model.terms[j]):
                    work.function[i] = j
    for _ in range(_ROUNDS):
        first, second = _best_exchange(model, freedom, problem.floor, work)
        for index in (first, second):
            if index >= 0:
                freedom += 1 if work.chosen[index] else -1
                _sweep(work, n, index)
        if first < 0:
            return


@jit
def _best_exchange(model: Model, freedom: int, floor: float, work: Regression) -> tuple[int, int]:
    """Return the one or two terms whose entry or exit gains most, with −1 for none."""
    n, swept, chosen, function, terms = model.n_terms, work.swept, work.chosen, work.function, model.terms
    room, squares = MOST_NONLINEAR, swept[n, n]
    for i in range(n):
        work.uses[i] = 0
        if function[i] >= 0 and chosen[i]:
            work.uses[function[i]] += 1
            room -= is_nonlinear(terms[i])
    room, variance = max(room, 0), max(squares, 0.0) / max(freedom, 1) + floor
    best, first, second = _fit_score(squares, freedom, floor) + _LEAST_GAIN, -1, -1
    for i in range(n):
        pivot, work.price[i] = swept[i, i], math.inf
        if function[i] < 0 or not (chosen[i] or pivot > _DEPENDENT * work.square[i]):
            continue
        known = work.uses[function[i]] > chosen[i]
        work.price[i] = _toggle_price(i, pivot, swept[i, n], known, variance, work)
        added, alone = -1 if chosen[i] else 1, squares - swept[i, n] ** 2 / pivot
        score = _fit_score(alone, freedom - added, floor) - work.price[i]
        if score > best and added * is_nonlinear(terms[i]) <= room:
            best, first, second = score, i, -1
    for i in range(n):
        for j in range(n if work.price[i] < math.inf else 0):
            if work.price[j] == math.inf or (j >= i if chosen[i] == chosen[j] else chosen[j]):
                continue  # each pair once, and an exit before an entry
            added_i, added_j, alike = -1 if chosen[i] else 1, -1 if chosen[j] else 1, function[i] == function[j]
            pivot = swept[j, j] - swept[i, j] ** 2 / swept[i, i]
            if added_i * is_nonlinear(terms[i]) + added_j * is_nonlinear(terms[j]) > room:
                continue
            if not (chosen[j] or pivot > _DEPENDENT * work.square[j]):
                continue
            product, alone = (
                swept[j, n] - swept[i, j] * swept[i, n] / swept[i, i],
                squares - swept[i, n] ** 2 / swept[i, i],
            )
            both = alone - product * product / pivot
            if not chosen[j] and both > (squares if chosen[i] else alone if alike else 0.5 * alone):
                continue  # too little to gain to be worth a logarithm
            known = work.uses[function[j]] + alike * added_i > chosen[j]
            price = work.price[i] + _toggle_price(j, pivot, product, known, variance, work)
            score = _fit_score(both, freedom - added_i - added_j, floor) - price
            if score > best:
                best, first, second = score, i, j
    return first, second


@jit_out_of_line
def _toggle_price(index: int, pivot: float, product: float, known: bool, variance: float, work: Regression) -> float:
    """Return what a term's entry costs, or its exit refunds. ``known`` says that its function is at another lag."""
    price = LAG_PRICE if known else work.novelty[index]
    if work.chosen[index]:
        return -price - _occam(-1.0 / pivot, product, work.precision[index], variance)
    return price + _occam(pivot, product / pivot, work.precision[index], variance)
