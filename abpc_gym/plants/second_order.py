"""The common part of second-order plants with one input and one output."""

from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.plants.base import Plant, Values

A, B, NONLINEAR = slice(0, 2), slice(2, 5), slice(5, None)
"""Where each group lies in the flat coefficients."""


class SecondOrder(Plant):
    """The state is (y_k, y_{k−1}, u_k, u_{k−1}); the initial state is y_0, held until then."""

    n_inputs = n_outputs = n_start = n_process = 1

    def __init__(self, a: ArrayLike, b: ArrayLike, nonlinear: dict[str, Array]) -> None:
        self.coefficients = {"a": _checks.vector("a", a, 2), "b": _checks.vector("b", b, 3), **nonlinear}

    def rest(self, start: Values, u: Values) -> Values:
        return start * 2 + u * 2
