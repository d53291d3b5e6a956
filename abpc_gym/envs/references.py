"""The references of a batch of lanes, laid out so that an observation's preview is one copy."""

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.envs.interface import Layout

Steps = NDArray[np.intp]


class References:
    """Each lane's r_0, r_1, … end to end in one flat array, or only once if every episode has the same."""

    def __init__(self, layout: Layout, lanes: int, rows: int, shared: bool) -> None:
        self._p, self._size, self._before = layout.n_outputs, layout.size, layout.references.start
        self._rows, self._shared = rows, shared
        self._flat = np.zeros(self._before + (1 if shared else lanes) * rows * self._p)
        self._first_rows = np.arange(lanes) * rows

    def store(self, lanes: Steps, references: Array) -> None:
        """Take the references of some lanes' new episodes, with shape (lanes, rows, outputs)."""
        table = self._flat[self._before :].reshape(-1, self._rows, self._p)
        if self._shared:
            table[0] = references[0]
        else:
            table[lanes] = references

    def _rows_at(self, k: Steps) -> Steps:
        return k if self._shared else self._first_rows + k

    def at(self, k: Steps) -> Array:
        """Return each lane's r_k, as rows."""
        return self._flat[self._before :].reshape(-1, self._p).take(self._rows_at(k), axis=0)

    def observations(self, k: Steps) -> Array:
        """Return new observations whose references begin at r_{k+1}. What comes before those is left to be filled."""
        item, count = self._flat.itemsize, (len(self._flat) - self._size) // self._p
        window = np.dtype((np.void, item * self._size))  # one item for each observation, which NumPy copies at once
        windows: NDArray[np.void] = np.ndarray(count, window, self._flat, item * self._p, (item * self._p,))
        return windows[self._rows_at(k)].view(float).reshape(len(k), self._size)
