"""Small dense algebra for compiled code. Matrices may be larger than the ``n`` rows and columns in use."""

import math

from abpc_gym._checks import Array
from abpc_gym.control.runtime.jit import jit, jit_out_of_line


@jit
def dot(a: Array, b: Array) -> float:
    """Return the sum of a[i] b[i] over the length of ``a``."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@jit
def add_scaled(target: Array, factor: float, source: Array) -> None:
    """Add ``factor`` times ``source`` to ``target``, over the length of ``target``."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@jit_out_of_line
def copy(target: Array, source: Array) -> None:
    """Copy the whole of ``source`` to the start of ``target``."""
    for i in range(len(source)):
        target[i] = source[i]


@jit_out_of_line
def fill(target: Array, value: float) -> None:
    """Set every entry."""
    for i in range(len(target)):
        target[i] = value


@jit
def push(history: Array, sample: Array) -> None:
    """Put a new sample in the first row, and move the others down."""
    for row in range(len(history) - 1, 0, -1):
        copy(history[row], history[row - 1])
    copy(history[0], sample)


@jit
def cholesky(a: Array, n: int) -> bool:
    """Overwrite the lower triangle with L of A = LLᵀ (the paper's Algorithm 1), its diagonal inverted.

    Returns whether A was positive definite.
    """
    for i in range(n):
        row = a[i, :i]
        pivot = a[i, i] - dot(row, row)
        if not 0.0 < pivot < math.inf:
            return False
        a[i, i] = inverse = 1.0 / math.sqrt(pivot)
        for j in range(i + 1, n):
            a[j, i] = (a[j, i] - dot(row, a[j])) * inverse
    return True


@jit
def forward_substitute(factor: Array, x: Array, n: int) -> None:
    """Overwrite b in ``x`` with the solution of Lx = b. The diagonal of ``factor`` is inverted."""
    for i in range(n):
        x[i] = (x[i] - dot(x[:i], factor[i])) * factor[i, i]


@jit
def back_substitute(factor: Array, x: Array, n: int) -> None:
    """Overwrite b in ``x`` with the solution of Lᵀx = b. The diagonal of ``factor`` is inverted."""
    for i in range(n - 1, -1, -1):
        x[i] *= factor[i, i]
        add_scaled(x[:i], -x[i], factor[i])


@jit
def cholesky_solve(factor: Array, x: Array, n: int) -> None:
    """Overwrite b in ``x`` with the solution of LLᵀx = b (the paper's Algorithm 2)."""
    forward_substitute(factor, x, n)
    back_substitute(factor, x, n)
