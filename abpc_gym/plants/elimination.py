"""Gaussian elimination that carries each entry's error along, so that no rank depends on the units of the matrix."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array

Matrix = NDArray[Any]
"""Real or complex."""

EPSILON = float(np.finfo(float).eps)
MARGIN = 32.0
"""A number counts as zero unless it is this many times its estimated error."""


class Echelon(NamedTuple):
    """A matrix in reduced row echelon form, up to the order of its rows and columns."""

    matrix: Matrix
    rows: list[int]
    columns: list[int]
    """The pivots are at (rows[k], columns[k])."""
    certainty: float
    """The least ratio of a pivot to its error."""

    def null_space(self) -> Matrix:
        """Return a basis of the null space, with one column for each column that has no pivot."""
        basis = np.eye(self.matrix.shape[1], dtype=self.matrix.dtype)
        basis[self.columns] = -self.matrix[self.rows]
        return np.delete(basis, self.columns, axis=1)


def eliminate(matrix: Matrix, error: Array, unknowns: int | None = None) -> Echelon:
    """Reduce a matrix whose entries have independent errors. Only the first ``unknowns`` columns may hold pivots."""
    matrix, error = matrix.copy(), error.copy()
    rows: list[int] = []
    columns: list[int] = []
    certainty = np.inf
    while True:
        matrix[np.abs(matrix) <= MARGIN * error] = 0.0
        size = np.abs(matrix[:, :unknowns])
        size[rows] = 0.0
        if not size.any():
            return Echelon(matrix, rows, columns, certainty)
        for axis in (1, 0):  # complete pivoting, on the equilibrated matrix
            size /= np.maximum(size.max(axis, keepdims=True), np.finfo(float).tiny)
        candidates = np.argwhere(size >= 0.5)
        doubts = error[*candidates.T] / np.abs(matrix[*candidates.T])
        i, j = candidates[doubts.argmin()].tolist()
        certainty = min(certainty, 1.0 / max(doubts.min(), EPSILON))
        pivot = matrix[i, j]
        row = matrix[i] / pivot
        row_error = np.hypot(error[i], np.abs(row) * error[i, j]) / abs(pivot)
        error = np.hypot(error, np.hypot(np.outer(np.abs(matrix[:, j]), row_error), np.outer(error[:, j], np.abs(row))))
        matrix -= np.outer(matrix[:, j], row)
        matrix[i], error[i] = row, row_error
        matrix[:, j], error[:, j] = 0.0, 0.0
        matrix[i, j] = 1.0
        rows.append(i)
        columns.append(j)


def fixed_point(a: Array, b: Array, u: Array, guess: Array) -> Array | None:
    """Return the x nearest to ``guess`` for which x = Σ_i a[i] x + Σ_i b[i] u, or None if there is none."""
    from scipy.linalg.lapack import dgebal

    n = len(guess)
    scale = dgebal(np.abs(a).sum(0), scale=True)[3]  # powers of two that bring the states to like sizes
    a, b = a * scale / scale[:, None], b / scale[:, None]
    system = np.column_stack([np.eye(n) - a.sum(0), b.sum(0) @ u])
    error = EPSILON * np.column_stack([np.eye(n) + np.abs(a).sum(0), np.abs(b).sum(0) @ np.abs(u)])
    echelon = eliminate(system, error, n)
    if np.delete(echelon.matrix[:, n], echelon.rows).any():  # an equation reads 0 = something else
        return None
    basis = scale[:, None] * echelon.null_space()[:n]
    free, particular = basis[:, :-1], -basis[:, -1]
    free = free / np.linalg.norm(free, axis=0)
    return particular + free @ np.linalg.lstsq(free, guess - particular, rcond=None)[0]
