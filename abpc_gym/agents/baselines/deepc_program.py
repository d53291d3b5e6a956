"""The quadratic program that DeePC solves at a step where a limit or a bound is in play."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import daqp
import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array

_AT_LOW = 3
"""daqp's flags for a constraint that starts in the active set, at its lower end."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ½ xᵀ ``hessian`` x + xᵀ ``linear`` w, where w is the observation followed by 1.

    x begins with the planned inputs and a violation for each row. ``low`` and ``high`` limit these, and then
    ``rows`` x + ``shift`` w.
    """

    hessian: Array
    linear: Array
    rows: Array
    shift: Array
    low: Array
    high: Array

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solver"}

    def _first_guess(self) -> NDArray[np.intc]:
        """Return the active set in which there is no violation. Every solve starts there, so none affects the next."""
        kinds = np.zeros(len(self.low), np.intc)
        kinds[len(self.low) - 2 * len(self.rows) : len(self.low) - len(self.rows)] = _AT_LOW
        return kinds

    @cached_property
    def _solver(self) -> Any:
        """daqp with the matrices factorised, which takes longer than a solve; None if that failed."""
        solver, no_slope = daqp.Model(), np.zeros(len(self.hessian))
        status, _ = solver.setup(
            self.hessian, no_slope, self.rows, self.high.copy(), self.low.copy(), self._first_guess()
        )
        return solver if status >= 0 else None

    def solve(self, w: Array) -> Array | None:
        """Return x, or None if the solver failed."""
        if self._solver is None:
            return None
        shift = np.concatenate([np.zeros(len(self.low) - len(self.rows)), self.shift @ w])
        self._solver.update(
            f=self.linear @ w, bupper=self.high - shift, blower=self.low - shift, sense=self._first_guess()
        )
        x, _, status, _ = self._solver.solve()
        return x.copy() if status > 0 else None
