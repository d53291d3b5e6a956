"""The exact minimiser of ½xᵀHx + hᵀx within bounds, by a warm-started primal active-set method."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.control.numerics.linalg import cholesky, cholesky_solve, dot
from abpc_gym.control.runtime.jit import jit


class BoxWork(NamedTuple):
    """Scratch space. After a solve, ``factor`` is the Cholesky factor of H on the first variables in ``free``."""

    factor: Array
    target: Array
    free: NDArray[np.int64]
    side: NDArray[np.int64]

    @classmethod
    def of_size(cls, n: int) -> "BoxWork":
        """Return space for ``n`` variables."""
        return cls(np.zeros((n, n)), np.zeros(n), np.zeros(n, np.int64), np.zeros(n, np.int64))


@jit
def solve_box(hessian: Array, gradient: Array, low: Array, high: Array, x: Array, work: BoxWork) -> int:
    """Move ``x`` from a guess to the minimiser. With no bound in play this is one Cholesky solve.

    Returns the number of free variables, or −1 if the cost has overflowed, a factorisation failed or the search did
    not end.
    """
    n, side = len(x), work.side
    for i in range(n):
        if not abs(gradient[i]) + hessian[i, i] < np.inf:  # a variable at a bound reaches no factorisation
            return -1
        side[i] = -1 if x[i] <= low[i] else 1 if x[i] >= high[i] else 0
        x[i] = min(max(x[i], low[i]), high[i])
    for _ in range(10 * n + 10):
        count = _minimise_free(hessian, gradient, x, work)
        if count < 0:
            return -1
        if _advance(low, high, x, work, count):
            continue
        release = _most_pulled(hessian, gradient, low, high, x, side)
        if release < 0:
            return count
        side[release] = 0
    return -1


@jit
def _list_free(side: NDArray[np.int64], free: NDArray[np.int64]) -> int:
    """List the variables that are at no bound, and return how many they are."""
    count = 0
    for i in range(len(side)):
        if side[i] == 0:
            free[count] = i
            count += 1
    return count


@jit
def _minimise_free(hessian: Array, gradient: Array, x: Array, work: BoxWork) -> int:
    """Put in ``target`` the minimiser over the variables that are at no bound."""
    n, count = len(x), _list_free(work.side, work.free)
    for a in range(count):
        row, packed = hessian[work.free[a]], work.factor[a]
        work.target[a] = -gradient[work.free[a]]
        if count == n:
            for b in range(a + 1):
                packed[b] = row[b]
            continue
        for b in range(a + 1):
            packed[b] = row[work.free[b]]
        for j in range(n):
            if work.side[j] != 0:
                work.target[a] -= row[j] * x[j]
    if not cholesky(work.factor, count):
        return -1
    cholesky_solve(work.factor, work.target, count)
    return count


@jit
def _advance(low: Array, high: Array, x: Array, work: BoxWork, count: int) -> bool:
    """Go towards the target as far as the bounds allow, and return whether one got in the way."""
    share, blocked, blocked_side = 1.0, -1, 0
    for a in range(count):
        i, goal = work.free[a], work.target[a]
        if goal < low[i] or goal > high[i]:
            reach = ((low[i] if goal < low[i] else high[i]) - x[i]) / (goal - x[i])
            if reach <= share:
                share, blocked, blocked_side = reach, i, -1 if goal < low[i] else 1
    for a in range(count):
        i = work.free[a]
        x[i] = work.target[a] if blocked < 0 else min(max(x[i] + share * (work.target[a] - x[i]), low[i]), high[i])
    if blocked >= 0:
        work.side[blocked] = blocked_side
        x[blocked] = low[blocked] if blocked_side < 0 else high[blocked]
    return blocked >= 0


@jit
def _most_pulled(hessian: Array, gradient: Array, low: Array, high: Array, x: Array, side: NDArray[np.int64]) -> int:
    """Return the bound variable whose multiplier most has the wrong sign, beyond rounding; −1 if there is none."""
    worst, index = 0.0, -1
    for i in range(len(x)):
        if side[i] != 0 and low[i] < high[i]:
            pull = side[i] * (gradient[i] + dot(x, hessian[i]))
            if pull > max(worst, 1e-13 * (abs(gradient[i]) + hessian[i, i] * abs(x[i]))):
                worst, index = pull, i
    return index
