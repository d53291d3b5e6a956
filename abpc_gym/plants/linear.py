"""Linear plants in discrete time, in input-output and in state-space form."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.plants.base import Plant, Values, weighted_sums
from abpc_gym.plants.composed import MAX_DELAY, DelayLines
from abpc_gym.plants.elimination import fixed_point

TIMINGS = ("start", "end")
MAX_TAPS = 1_000
"""The most columns of b and d."""


class ARX(Plant):
    """A linear difference equation: y_k = Σ_{i≥1} a[i−1] y_{k−i} + Σ_{i≥0} b[i] u_{k−i} + d_k.

    The initial state is y_0, which the plant has held until then under the initial input.

    Parameters
    ----------
    a
        The factors of y_{k−1}, y_{k−2}, …: numbers, or p×p matrices.
    b
        The factors of u_k, u_{k−1}, …: numbers, or p×m matrices.
    """

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        a, b = _checks.array("a", a), _checks.array("b", b)
        self.coefficients = {"a": a, "b": b}
        blocks_a, blocks_b = (x.reshape(-1, 1, 1) if x.ndim == 1 else x for x in (a, b))
        if blocks_b.ndim != 3 or not blocks_b.size:
            raise ValueError(f"b must list B_0, B_1, … as numbers or as p×m matrices, got shape {b.shape}.")
        _, p, m = blocks_b.shape
        if blocks_a.shape[1:] != (p, p) or not blocks_a.size:
            raise ValueError(f"a must list A_1, A_2, … as {p}×{p} matrices, to match b; got shape {a.shape}.")
        _checks.integer("The plant's order", max(len(blocks_a), len(blocks_b) - 1), 1, _checks.MAX_LAG)
        _checks.integer("The number of channels", max(p, m), 1, _checks.MAX_CHANNELS)
        self.n_outputs, self.n_inputs, self.n_start, self.n_process = p, m, p, p
        self._n_past_outputs, self._n_past_inputs = len(blocks_a) * p, (len(blocks_b) - 1) * m
        # For each output, where in the flat coefficients to find the factor of each entry of the window.
        in_a = np.arange(a.size).reshape(blocks_a.shape)
        in_b = a.size + np.arange(b.size).reshape(blocks_b.shape)
        self._rows = [in_a[:, row].ravel().tolist() + in_b[:, row].ravel().tolist() for row in range(p)]

    def rest(self, start: Values, u: Values) -> Values:
        return start * (self._n_past_outputs // self.n_outputs) + u * (self._n_past_inputs // self.n_inputs)

    def step(self, state: Values, u: Values, d: Values, c: Values) -> Values:
        split = self._n_past_outputs
        window = state[:split] + u + state[split:]
        y = [total + disturbance for total, disturbance in zip(weighted_sums(self._rows, c, window), d, strict=False)]
        return y + window[: split - self.n_outputs] + window[split : split + self._n_past_inputs]

    def equilibrium(self, u: Array, guess: Array) -> Array | None:
        p, m = self.n_outputs, self.n_inputs
        return fixed_point(self.coefficients["a"].reshape(-1, p, p), self.coefficients["b"].reshape(-1, p, m), u, guess)


class _Product:
    """A matrix times a vector. It skips the entries that are nominally zero, for as long as they all are zero."""

    def __init__(self, places: NDArray[np.intp], nominal: Array) -> None:
        """``places`` says where each entry of the matrix is in the flat coefficients."""
        self._dense = [list(enumerate(row)) for row in places.tolist()]
        self._sparse = [[(column, place) for column, place in row if nominal[place]] for row in self._dense]
        zeros = places[nominal[places] == 0].tolist()
        self._zeros = itemgetter(*zeros, zeros[0]) if zeros else None  # two places or more make it return a tuple

    def __call__(self, c: Values, values: Values) -> Values:
        try:
            rows = self._dense if self._zeros is None or any(self._zeros(c)) else self._sparse
        except ValueError:  # an array has no truth value, so the coefficients differ by lane
            rows = self._dense
        sums = []
        for row in rows:
            total = 0.0
            for column, place in row:
                total = total + c[place] * values[column]
            sums.append(total)
        return sums


class StateSpace(Plant):
    """x_{k+1} = a x_k + b v_k, with y_k = c x_k + d v_k at ``timing="start"``, or c x_{k+1} + d v_k at ``"end"``.

    Without dead time, v_k is u_k. Otherwise ``taps`` has a pair (j, lag) for each column of b and d, and that entry of
    v_k is input j at step k − lag. The initial state is x_1, and a process disturbance adds to u.
    """

    def __init__(
        self,
        a: ArrayLike,
        b: ArrayLike,
        c: ArrayLike,
        d: ArrayLike,
        timing: str = "start",
        taps: Sequence[tuple[int, int]] | None = None,
    ) -> None:
        self.coefficients = checked_matrices(a, b, c, d)
        self.timing = _checks.choice("timing", timing, TIMINGS)
        n, (p, width) = len(self.coefficients["a"]), self.coefficients["d"].shape
        self.taps = None if taps is None else _checked_taps(taps, width)
        self._tapped = list(range(width)) if self.taps is None else [j for j, _ in self.taps]
        m = _checks.integer("The number of inputs", max(self._tapped) + 1, 1, _checks.MAX_CHANNELS)
        self.n_outputs, self.n_inputs, self.n_start, self.n_process = p, m, n, m
        self._lines = DelayLines(self.taps or [], m)
        nominal = self.flat()
        in_a, in_b, in_c, in_d = np.split(np.arange(len(nominal)), np.cumsum([n * n, n * width, p * n]))
        self._advance = _Product(np.hstack([in_a.reshape(n, n), in_b.reshape(n, width)]), nominal)
        self._read = _Product(np.hstack([in_c.reshape(p, n), in_d.reshape(p, width)]), nominal)

    def rest(self, start: Values, u: Values) -> Values:
        return self._read(self.flat().tolist(), start + [u[j] for j in self._tapped]) + start + self._lines.rest(u)

    def step(self, state: Values, u: Values, d: Values, c: Values) -> Values:
        split = self.n_outputs + self.n_start
        x, lines = state[self.n_outputs : split], state[split:]
        v = [value + disturbance for value, disturbance in zip(u, d, strict=True)]
        if self.taps:
            lines, v = self._lines.step(lines, v)
        following = self._advance(c, x + v)
        return self._read(c, (following if self.timing == "end" else x) + v) + following + lines

    def equilibrium(self, u: Array, guess: Array) -> Array | None:
        return fixed_point(self.coefficients["a"][None], self.coefficients["b"][None], u[self._tapped], guess)

    def arguments(self) -> dict[str, Any]:
        """Return the matrices alone. They were sampled for this timing and these taps, which therefore stay."""
        return dict(self.coefficients)

    def replace(self, changes: dict[str, Any]) -> Self:
        return type(self)(**self.arguments() | changes, timing=self.timing, taps=self.taps) if changes else self


def checked_matrices(a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike) -> dict[str, Array]:
    """Return the four matrices by name, if they fit each other and the size limits."""
    matrices = {name: np.atleast_2d(_checks.array(name, x)) for name, x in zip("abcd", (a, b, c, d), strict=True)}
    shapes = [value.shape for value in matrices.values()]
    n, p, m = shapes[0][0], shapes[3][0], shapes[3][-1]
    if shapes != [(n, n), (n, m), (p, n), (p, m)]:
        raise ValueError(f"a, b, c and d must be n×n, n×m, p×n and p×m; got shapes {shapes}.")
    _checks.integer("The number of states", n, 1, _checks.MAX_CHANNELS)
    _checks.integer("The number of outputs", p, 1, _checks.MAX_CHANNELS)
    _checks.integer("The number of inputs, counted once for each of their dead times", m, 1, MAX_TAPS)
    return matrices


def _checked_taps(taps: Sequence[tuple[int, int]], width: int) -> list[tuple[int, int]]:
    if _checks.array("taps", taps).shape != (width, 2):
        raise ValueError(f"b and d have {width} columns, and must have one for each of the taps (input, lag): {taps}.")
    return [
        (_checks.integer("A tap's input", j), _checks.integer("The dead time in steps", lag, 0, MAX_DELAY))
        for j, lag in taps
    ]
