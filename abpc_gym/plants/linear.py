"""Linear plants in input-output form."""

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym.plants.base import Plant, Values, weighted_sums


class ARX(Plant):
    """y_k = Σ_{i≥1} a[i−1] y_{k−i} + Σ_{i≥0} b[i] u_{k−i} + d_k.

    ``a`` and ``b`` are sequences of numbers, or of p×p and p×m matrices. The initial state is y_0, which the plant
    has held until then under the initial input.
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
