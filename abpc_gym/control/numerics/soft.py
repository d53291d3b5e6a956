"""The exact minimiser of a quadratic with linear penalties, by a warm-started dual active-set method.

    minimise ½xᵀHx + hᵀx + Σ_r w_r max(0, a_rᵀx − high_r, low_r − a_rᵀx)

At the minimiser Hx + h + Σ_r λ_r a_r = 0, where λ_r is zero if row r is within its bounds, ±w_r if it is beyond one,
and between the two if it is on one. This is the problem with hard constraints, except that each multiplier is capped.
So the method is that of Goldfarb and Idnani (1983) with a cap in its ratio test. It needs no slack variables, and an
infinite weight makes a hard constraint.

The rows that are held on a bound are the working set. With H = LLᵀ, their normals L⁻¹a_r are kept as TQ, where T is
lower triangular and the rows of Q are orthonormal.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.control.numerics.linalg import (
    add_scaled,
    back_substitute,
    cholesky,
    cholesky_solve,
    copy,
    dot,
    forward_substitute,
)
from abpc_gym.control.runtime.jit import jit

Indices = NDArray[np.int64]
WITHIN, ON, BEYOND = range(3)
"""A row's status. It is positive at the upper bound and negative at the lower."""
_ROUNDING = 1e-11
"""A distance from a bound is ignored if it is below this share of the size of x."""
_LEAST_ANGLE = 1e-10
"""A normal that is closer than this to the span of the working set depends on it."""
_LITTLE_CANCELLED = 0.01
"""Gram–Schmidt is applied a second time, unless the first left this share of a normal's squared length."""
_PASSES_FOR_A_ROW = 20


class Constraints(NamedTuple):
    """The rows a_r, their bounds, and their weights w_r, which are positive."""

    rows: Array
    low: Array
    high: Array
    weight: Array


class WorkingSet(NamedTuple):
    """The rows held on a bound, T with its diagonal inverted, and Q. Each has a spare row for one that may join."""

    members: Indices
    triangle: Array
    basis: Array


class SoftWork(NamedTuple):
    """Scratch space: L, λ, the length of each row, changes of x and of the working set's λ, and the working set."""

    factor: Array
    multipliers: Array
    lengths: Array
    primal: Array
    dual: Array
    held: WorkingSet

    @classmethod
    def of_size(cls, n: int, rows: int) -> "SoftWork":
        """Return space for ``n`` variables."""
        held = WorkingSet(np.zeros(n + 1, np.int64), np.zeros((n + 1, n + 1)), np.zeros((n + 1, n)))
        return cls(np.zeros((n, n)), np.zeros(rows), np.zeros(rows), np.zeros(n), np.zeros(n), held)


@jit
def solve_soft(hessian: Array, gradient: Array, bounds: Constraints, x: Array, status: Indices, work: SoftWork) -> bool:
    """Put the minimiser in ``x``, and move each row's ``status`` from any guess to what holds there.

    Returns False if the problem has overflowed, H is not positive definite, the hard constraints contradict each other
    or the search did not end.
    """
    factor, multipliers, held = work.factor, work.multipliers, work.held
    for i in range(len(x)):
        copy(factor[i], hessian[i])
    if not cholesky(factor, len(x)):
        return False
    for r in range(len(status)):
        work.lengths[r] = math.sqrt(dot(bounds.rows[r], bounds.rows[r]))
        if not (work.lengths[r] < math.inf and bounds.low[r] < math.inf and bounds.high[r] > -math.inf):
            return False
    count, guessing = _adopt_guess(factor, bounds, status, multipliers, held), True
    for _ in range(_PASSES_FOR_A_ROW * len(status)):
        _minimise_held(factor, gradient, bounds, status, multipliers, held, count, x, work.primal, work.dual)
        if guessing:
            guessed, count = count, _release_misfits(bounds.weight, status, multipliers, held, count)
            guessing = count < guessed
            continue
        size = math.sqrt(dot(x, x) + dot(work.primal, work.primal))  # x may be all that is left of its adjustment
        row, side, gap = _most_wrong(bounds, work.lengths, status, x, _ROUNDING * size)
        if row < 0:
            return size < math.inf
        count = _correct(row, side, gap, factor, bounds, status, multipliers, held, count, work.dual)
        if count < 0:
            return False
    return False


@jit
def _adopt_guess(factor: Array, bounds: Constraints, status: Indices, multipliers: Array, held: WorkingSet) -> int:
    """Set the multipliers and the working set from as much of ``status`` as can hold, and return the set's size."""
    count = 0
    for r in range(len(status)):
        guess, status[r], multipliers[r] = status[r], WITHIN, 0.0
        if not abs(bounds.high[r] if guess > 0 else bounds.low[r]) < math.inf:
            continue
        if abs(guess) == BEYOND and bounds.weight[r] < math.inf:
            status[r], multipliers[r] = guess, bounds.weight[r] if guess > 0 else -bounds.weight[r]
        elif abs(guess) == ON and _stage(factor, bounds.rows[r], held.triangle, held.basis, count) > 0.0:
            status[r], held.members[count] = guess, r
            count += 1
    return count


@jit
def _release_misfits(weight: Array, status: Indices, multipliers: Array, held: WorkingSet, count: int) -> int:
    """Release the guessed rows whose multipliers are out of range, and return how many rows are still held."""
    for place in range(count - 1, -1, -1):
        r = held.members[place]
        if not 0.0 <= status[r] * multipliers[r] <= weight[r]:
            status[r], multipliers[r] = WITHIN, 0.0
            _remove(held, count, place)
            count -= 1
    return count


@jit
def _minimise_held(
    factor: Array,
    gradient: Array,
    bounds: Constraints,
    status: Indices,
    multipliers: Array,
    held: WorkingSet,
    count: int,
    x: Array,
    primal: Array,
    dual: Array,
) -> None:
    """Set x = −H⁻¹(h + Σ λ_r a_r), and then adjust it and the working set's λ to put those rows on their bounds.

    With e their distances from the bounds, λ gains T⁻ᵀT⁻¹e and x loses L⁻ᵀQᵀT⁻¹e.
    """
    for i in range(len(x)):
        x[i], primal[i] = -gradient[i], 0.0
    for r in range(len(status)):
        if status[r] != WITHIN:
            add_scaled(x, -multipliers[r], bounds.rows[r])
    cholesky_solve(factor, x, len(x))
    for place in range(count):
        r = held.members[place]
        dual[place] = dot(x, bounds.rows[r]) - (bounds.high[r] if status[r] > 0 else bounds.low[r])
    forward_substitute(held.triangle, dual, count)
    for place in range(count):
        add_scaled(primal, dual[place], held.basis[place])
    back_substitute(factor, primal, len(x))
    add_scaled(x, -1.0, primal)
    back_substitute(held.triangle, dual, count)
    for place in range(count):
        multipliers[held.members[place]] += dual[place]


@jit
def _most_wrong(
    bounds: Constraints, lengths: Array, status: Indices, x: Array, tolerance: float
) -> tuple[int, int, float]:
    """Find the row that is furthest on the other side of a bound than its status says; −1 if there is none.

    Returns the row, the bound's side (±1), and a_rᵀx minus that bound.
    """
    worst, found = tolerance, (-1, 0, 0.0)
    for r in range(len(status)):
        if abs(status[r]) == ON or lengths[r] == 0.0:  # x has no effect on a row of zeros
            continue
        value = dot(x, bounds.rows[r])
        side = 1 if status[r] == BEYOND or (status[r] == WITHIN and value > bounds.high[r]) else -1
        gap = value - (bounds.high[r] if side > 0 else bounds.low[r])
        distance = (side if status[r] == WITHIN else -side) * gap / lengths[r]
        if distance > worst:
            worst, found = distance, (r, side, gap)
    return found


@jit
def _correct(
    row: int,
    side: int,
    gap: float,
    factor: Array,
    bounds: Constraints,
    status: Indices,
    multipliers: Array,
    held: WorkingSet,
    count: int,
    dual: Array,
) -> int:
    """Move a row's multiplier until the row is on its bound, or the multiplier at the other end of its range.

    The working set stays on its bounds meanwhile, and a member whose multiplier reaches an end leaves it. Returns the
    set's new size, or −1 if nothing stops the multiplier.
    """
    direction, remaining = (1.0 if gap > 0.0 else -1.0), abs(gap)
    while True:
        # For each unit that the multiplier moves, the gap closes by `rate` and the members' λ move back by `dual`.
        rate = _stage(factor, bounds.rows[row], held.triangle, held.basis, count)
        copy(dual, held.triangle[count, :count])
        back_substitute(held.triangle, dual, count)
        step, rising = _room(side * multipliers[row], side * direction, bounds.weight[row]), side * direction > 0.0
        stopper = count
        for place in range(count):
            r = held.members[place]
            speed = -status[r] * direction * dual[place]
            room = _room(status[r] * multipliers[r], speed, bounds.weight[r])
            if room < step:
                step, rising, stopper = room, speed > 0.0, place
        arrives = rate > 0.0 and remaining < step * rate
        step = remaining / rate if arrives else step
        if not step < math.inf:
            return -1
        remaining -= step * rate
        multipliers[row] += direction * step
        for place in range(count):
            multipliers[held.members[place]] -= direction * step * dual[place]
        held.members[count], status[row] = row, side
        if arrives:
            return count + 1
        r = held.members[stopper]
        multipliers[r] = status[r] * bounds.weight[r] if rising else 0.0
        status[r] *= BEYOND if rising else WITHIN
        if stopper == count:
            return count
        _remove(held, count, stopper)
        count -= 1


@jit
def _room(size: float, speed: float, weight: float) -> float:
    """Return how long a multiplier's size can change at ``speed`` before it reaches 0 or ``weight``."""
    return math.inf if speed == 0.0 else max(((weight if speed > 0.0 else 0.0) - size) / speed, 0.0)


@jit
def _stage(factor: Array, row: Array, triangle: Array, basis: Array, count: int) -> float:
    """Write the rows of T and Q that ``row`` would have as the next member, by Gram–Schmidt.

    Returns the squared length of the part of L⁻¹a that is new to the working set, or 0 if it depends on the set.
    """
    normal, parts = basis[count], triangle[count]
    copy(normal, row)
    forward_substitute(factor, normal, len(row))
    whole = new = dot(normal, normal)
    for sweep in range(2):
        for place in range(count):
            part = dot(normal, basis[place])
            parts[place] = parts[place] + part if sweep else part
            add_scaled(normal, -part, basis[place])
        new = dot(normal, normal)
        if new > _LITTLE_CANCELLED * whole:
            break
    if count == len(row) or not new > _LEAST_ANGLE * _LEAST_ANGLE * whole:
        return 0.0
    parts[count] = 1.0 / math.sqrt(new)
    for i in range(len(normal)):
        normal[i] *= parts[count]
    return new


@jit
def _remove(held: WorkingSet, count: int, place: int) -> None:
    """Take a member out of the working set, and make T triangular again by Givens rotations."""
    members, triangle, basis = held
    for j in range(place, count - 1):
        a, b = triangle[j + 1, j], 1.0 / triangle[j + 1, j + 1]
        members[j] = members[j + 1]
        copy(triangle[j], triangle[j + 1, :j])
        triangle[j, j] = inverse = 1.0 / math.sqrt(a * a + b * b)
        cosine, sine = a * inverse, b * inverse
        for i in range(j + 2, count):
            left, right = triangle[i, j], triangle[i, j + 1]
            triangle[i, j], triangle[i, j + 1] = cosine * left + sine * right, cosine * right - sine * left
        upper, lower = basis[j], basis[j + 1]
        for i in range(len(upper)):
            upper[i], lower[i] = cosine * upper[i] + sine * lower[i], cosine * lower[i] - sine * upper[i]
