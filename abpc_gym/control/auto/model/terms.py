"""One term φ of equation (1), as a record, with its value and its slopes."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import HIGHEST_ORDER, MOST_FACTORS
from abpc_gym.control.auto.model.kinds import DIFFERENCE, KINDS, TAP, Role
from abpc_gym.control.runtime.jit import jit, jit_in_line, jit_out_of_line
from abpc_gym.control.runtime.records import record

TERM = record(
    kind=int,
    n_factors=int,
    channel=(int, MOST_FACTORS),  # of each factor; a curve acts on the first
    lag=(int, MOST_FACTORS),
    centre=float,
    width=float,
    weight=float,  # θ
    inherited=float,  # the mean of its prior, which is zero unless the term comes from an earlier model
    inherited_spread=float,  # the standard deviation of that prior, or zero for the usual prior (5)
)
Term: TypeAlias = Any
Triple = tuple[float, float, float]

DIFFERENCES = np.array(
    [[(-1.0) ** i * math.comb(n, i) for i in range(HIGHEST_ORDER + 1)] for n in range(HIGHEST_ORDER + 1)]
)
"""Δⁿz_k = Σ_i DIFFERENCES[n, i] z_{k−i}."""


def kinds_with(*roles: Role) -> list[int]:
    """Return the numbers of the kinds that have one of these roles."""
    return [number for number, kind in enumerate(KINDS) if kind.role in roles]


_NONLINEAR = kinds_with(Role.PRODUCT, Role.FUNCTION)
_CURVES = kinds_with(Role.CURVE)
_NONLINEAR_BITS = sum(1 << number for number in _NONLINEAR)
_CURVE_BITS = sum(1 << number for number in _CURVES)


@jit
def is_nonlinear(term: Term) -> bool:
    """Say whether a term is a product, or a function of one factor."""
    return (_NONLINEAR_BITS >> term.kind) & 1 == 1


@jit
def is_curve(term: Term) -> bool:
    """Say whether a term is a curve."""
    return (_CURVE_BITS >> term.kind) & 1 == 1


def _formula_among(numbers: list[int]) -> Callable[..., Any]:
    """Compile the choice among the formulas of some kinds. Numba cannot index a list of functions."""
    number, *others = numbers
    formula: Any = jit(KINDS[number].formula)  # type: ignore[type-var]
    if not others:
        return jit(lambda kind, z, centre, width: formula(z, centre, width))
    other = _formula_among(others)
    return jit(
        lambda kind, z, centre, width: formula(z, centre, width) if kind == number else other(kind, z, centre, width)
    )


_nonlinear_formula = _formula_among(_NONLINEAR)
_curve_formula = _formula_among(_CURVES)


@jit_in_line
def value_and_slopes(term: Term, factors: Triple) -> tuple[float, Triple]:
    """Return a nonlinear term at these values of its factors, and its slope along each."""
    return _nonlinear_formula(term.kind, factors, term.centre, term.width)


@jit_in_line
def curve_basis(term: Term, z: float) -> Triple:
    """Return a curve's b(z), and its first and second derivative."""
    return _curve_formula(term.kind, z, term.centre, term.width)


@jit_in_line
def _factor_at(term: Term, i: int, rows: Array, now: int) -> float:
    return rows[now - term.lag[i], term.channel[i]] if i < term.n_factors else 1.0


@jit_in_line
def factors_at(term: Term, rows: Array, now: int) -> Triple:
    """Return a nonlinear term's factors at the row ``now``, with 1 for any that it lacks."""
    return _factor_at(term, 0, rows, now), _factor_at(term, 1, rows, now), _factor_at(term, 2, rows, now)


@jit_in_line
def linear_value(term: Term, rows: Array, now: int) -> float:
    """Return a linear term at the row ``now``. The sinusoid and the curves act in other ways, and give zero."""
    lag = term.lag[0]
    channel = term.channel[0]
    if term.kind == TAP:
        return rows[now - lag, channel]
    total = 0.0
    if term.kind == DIFFERENCE:
        for i in range(lag + 1):
            total += DIFFERENCES[lag, i] * rows[now - 1 - i, channel]
    return total


@jit
def is_own_difference(term: Term, output: int) -> bool:
    """Say whether a term is one of x, Δx, … of the output that it explains."""
    return term.kind == DIFFERENCE and term.channel[0] == output


@jit
def is_coupling(term: Term, output: int) -> bool:
    """Say whether a term is another output, or its last difference."""
    return term.kind == DIFFERENCE and term.channel[0] != output


@jit
def oldest_lag(term: Term, i: int) -> int:
    """Return how many steps back one of a term's factors reads."""
    return term.lag[i] + 1 if term.kind == DIFFERENCE else term.lag[i]


@jit_out_of_line
def same_function(first: Term, second: Term) -> bool:
    """Say whether two terms are the same but for a shift in time."""
    if first.kind != second.kind or first.n_factors != second.n_factors or first.channel[0] != second.channel[0]:
        return False
    shift = second.lag[0] - first.lag[0]
    for i in range(first.n_factors):
        if first.channel[i] != second.channel[i] or first.lag[i] + shift != second.lag[i]:
            return False
    return first.centre == second.centre and first.width == second.width


@jit
def times(term: Term, channel: int, lag: int) -> Term:
    """Give a product one more factor."""
    term.channel[term.n_factors] = channel
    term.lag[term.n_factors] = lag
    term.n_factors += 1
    return term
