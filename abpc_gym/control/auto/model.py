"""The model of one output, equations (1) and (2), as a record that compiled code can copy and change.

    x_k = x_{k−1} + Σ_i θ_i φ_i + ℓ_k + s_k + w_k,     y_k = x_k + v_k

Signals are the rows of a table, with the outputs before the inputs, each measured from its first value. A *factor* of a
term φ is one channel at one lag.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import HIGHEST_ORDER, MOST_CANDIDATES, MOST_JUMPS, MOST_TERMS
from abpc_gym.control.runtime.jit import jit, jit_in_line, jit_out_of_line

TAP, DIFFERENCE, PRODUCT, BEND, SINUSOID, KINK, LIMIT = range(7)
"""The kinds of term: one factor z; Δ^lag of an output, one step ago; two or three factors; √(width² + (z − centre)²);
the sinusoid, whose weight is 2 cos ω; and the two kinds of curve in `curves`. The last three have no factor."""
N_STATES = HIGHEST_ORDER + 3
NEVER = -1
DIFFERENCES = np.array(
    [[(-1.0) ** i * math.comb(n, i) for i in range(HIGHEST_ORDER + 1)] for n in range(HIGHEST_ORDER + 1)]
)
"""Δⁿz_k = Σ_i DIFFERENCES[n, i] z_{k−i}."""


def record(integers: str, floats: str, *others: Any) -> np.dtype[Any]:
    """Return a record type with these integers, these floats, and fields given as NumPy takes them."""
    scalars = [(name, np.int64) for name in integers.split()] + [(name, np.float64) for name in floats.split()]
    return np.dtype((np.record, [*scalars, *others]))


TERM = record(
    "kind n_factors", "centre width weight inherited inherited_spread", ("channel", np.int64, 3), ("lag", np.int64, 3)
)
"""A term with an ``inherited_spread`` has its prior from an earlier model: it is normal about ``inherited``."""
MODEL = record(
    "n_terms order n_jumps since change worst n_unknown n_curves sensor_is_curved",
    "drift process_noise first_load earlier_occam evidence variance occam freedom gain innovation_variance",
    ("terms", TERM, MOST_CANDIDATES),
    ("curves", np.int64, MOST_CANDIDATES),
    ("jumps", np.int64, MOST_JUMPS),
    ("state", np.float64, N_STATES),
    ("covariance", np.float64, (N_STATES, N_STATES)),
    ("step", np.float64, MOST_TERMS),
    ("factor", np.float64, (MOST_TERMS, MOST_TERMS)),
)
"""The structure, and what the last pass over the samples found. Times count the steps since nothing was known.

order, drift, process_noise, jumps
    The filtered lags of x; the variances of ℓ_k − ℓ_{k−1} and of w_k, over that of v_k; and when ℓ jumped.
curves, sensor_is_curved
    The places of the curves among the terms, and whether one of them is the output's.
since, change, earlier_occam
    It explains the samples from ``since`` on. If the plant may have changed, the weights before the time ``change`` are
    the inherited ones, and ``earlier_occam`` is what those cost.
state, covariance, n_unknown, innovation_variance, first_load
    The Kalman filter: x_k, x_{k−1}, …, ℓ_k, s_k and s_{k−1}; how many samples it still needs before it can predict; the
    variance S of its last error, over that of v_k; and its first guess of ℓ.
evidence, variance, occam, freedom
    Equation (6); the variance σ² of v_k; the weights' share of the evidence, negated; and the samples beyond the terms.
step, gain, factor
    The Gauss-Newton step, the evidence that it promises, and the Cholesky factor of σ² times the weights' precision.
worst
    The time of the largest error.
"""
Term: TypeAlias = Any
Model: TypeAlias = Any


@jit
def is_nonlinear(term: Term) -> bool:
    """Say whether a term is a product or a bend."""
    return PRODUCT <= term.kind <= BEND


@jit
def is_curve(term: Term) -> bool:
    """Say whether a term is a curve in its ``channel[0]``."""
    return term.kind >= KINK


@jit
def bend(term: Term, z: float) -> float:
    """Return √(width² + (z − centre)²), which is straight on both sides of its centre."""
    return math.sqrt(term.width * term.width + (z - term.centre) * (z - term.centre))


@jit_in_line
def term_value(term: Term, rows: Array, now: int) -> float:
    """Return φ at the row ``now``."""
    if term.kind == DIFFERENCE:
        total = 0.0
        for i in range(term.lag[0] + 1):
            total += DIFFERENCES[term.lag[0], i] * rows[now - 1 - i, term.channel[0]]
        return total
    value = rows[now - term.lag[0], term.channel[0]]
    if term.kind == TAP:
        return value
    if term.kind == BEND:
        return bend(term, value)
    for i in range(1, term.n_factors):
        value *= rows[now - term.lag[i], term.channel[i]]
    return value if term.kind == PRODUCT else 0.0


@jit_in_line
def factor_at(term: Term, i: int, rows: Array, now: int) -> float:
    """Return one of a term's three factors at the row ``now``, or 1 if it has fewer."""
    return rows[now - term.lag[i], term.channel[i]] if i < term.n_factors else 1.0


@jit
def tangent(term: Term, first: float, second: float, third: float) -> tuple[float, tuple[float, float, float]]:
    """Return a nonlinear term at these values of its factors, and its slope along each."""
    if term.kind == BEND:
        value = bend(term, first)
        return value, ((first - term.centre) / value, 0.0, 0.0)
    return first * second * third, (second * third, first * third, first * second)


@jit_in_line
def tangent_at(term: Term, rows: Array, now: int) -> tuple[float, tuple[float, float, float]]:
    """Return the `tangent` at the row ``now``."""
    return tangent(term, factor_at(term, 0, rows, now), factor_at(term, 1, rows, now), factor_at(term, 2, rows, now))


@jit_out_of_line
def same_function(first: Term, second: Term) -> bool:
    """Say whether two terms are the same but for a shift in time."""
    same = first.kind == second.kind and first.n_factors == second.n_factors and first.channel[0] == second.channel[0]
    for i in range(first.n_factors if same else 0):
        aligned = first.lag[i] - first.lag[0] == second.lag[i] - second.lag[0]
        same = same and aligned and first.channel[i] == second.channel[i]
    return same and first.centre == second.centre and first.width == second.width


@jit_out_of_line
def draft(model: Model, kind: int, channel: int, lag: int) -> Term:
    """Return a new term with one factor and no weight. It is part of the model only after `admit`."""
    term = model.terms[model.n_terms]
    term.kind, term.n_factors, term.channel[0], term.lag[0] = kind, int(kind < SINUSOID), channel, lag
    term.centre = term.width = term.weight = term.inherited = term.inherited_spread = 0.0
    return term


@jit
def times(term: Term, channel: int, lag: int) -> Term:
    """Give a product one more factor."""
    term.channel[term.n_factors], term.lag[term.n_factors] = channel, lag
    term.n_factors += 1
    return term


@jit_out_of_line
def admit(model: Model, term: Term) -> Term:
    """Keep the `draft` unless the model is full or has it already. Return the model's own copy."""
    for other in model.terms[: model.n_terms]:
        if other.lag[0] == term.lag[0] and same_function(other, term):
            return other
    model.n_terms = min(model.n_terms + 1, MOST_CANDIDATES - 1)
    return term


@jit_out_of_line
def remove(model: Model, index: int) -> None:
    """Take a term out."""
    model.n_terms -= 1
    for i in range(index, model.n_terms):
        model.terms[i] = model.terms[i + 1]


@jit_out_of_line
def sinusoid_of(model: Model) -> int:
    """Return the place of the sinusoid among the terms, or −1."""
    for i in range(model.n_terms):
        if model.terms[i].kind == SINUSOID:
            return i
    return -1


@jit_out_of_line
def lags_of(model: Model, channel: int) -> tuple[int, int]:
    """Return the shortest and the longest lag at which a channel acts, or (−1, −1)."""
    shortest = longest = -1
    for term in model.terms[: model.n_terms]:
        for i in range(term.n_factors):
            if term.channel[i] == channel:
                first = 1 if term.kind == DIFFERENCE else term.lag[i]
                shortest = first if shortest < 0 else min(shortest, first)
                longest = max(longest, term.lag[i] + (term.kind == DIFFERENCE))
    return shortest, longest


@jit_out_of_line
def set_order(model: Model, output: int, order: int) -> None:
    """Give the model x_{k−1} and its differences up to this order, and take out what reads x further back."""
    for index in range(model.n_terms - 1, -1, -1):
        term, too_old = model.terms[index], False
        for i in range(term.n_factors):
            too_old = too_old or (term.channel[i] == output and term.lag[i] + (term.kind == DIFFERENCE) > order)
        if too_old:
            remove(model, index)
    model.order = order
    for power in range(order):
        admit(model, draft(model, DIFFERENCE, output, power))


@jit
def clear(model: Model, output: int, order: int) -> None:
    """Make it the model of this order in which no input acts, and the output stays where it is."""
    model.n_terms, model.n_jumps, model.change = 0, 0, NEVER
    model.drift, model.process_noise, model.earlier_occam = 1.0, 0.0, 0.0
    set_order(model, output, order)
