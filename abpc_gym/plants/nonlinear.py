"""The second-order nonlinear plants with one input and one output: examples 4 to 6 of the paper."""

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym.plants.base import Plant, Values
from abpc_gym.plants.linear import STABLE_A, STABLE_B, UNSTABLE_A, UNSTABLE_B


class _SecondOrder(Plant):
    """The state is (y_k, y_{k−1}, u_k, u_{k−1}); the initial state is y_0, held until then with no input."""

    n_inputs = n_outputs = n_start = n_process = 1

    def __init__(self, a: ArrayLike, b: ArrayLike, nonlinear: dict[str, _checks.Array]) -> None:
        self.coefficients = {"a": _checks.vector("a", a, 2), "b": _checks.vector("b", b, 3), **nonlinear}

    def rest(self, start: Values) -> Values:
        return start * 2 + [0.0, 0.0]


class QuadraticNARX(_SecondOrder):
    """The stable linear plant plus ``quadratic`` times (y²_{k−1}, y²_{k−2}, u²_k, u²_{k−1})."""

    def __init__(
        self, a: ArrayLike = STABLE_A, b: ArrayLike = STABLE_B, quadratic: ArrayLike = (-0.10, -0.05, 0.20, 0.10)
    ) -> None:
        super().__init__(a, b, {"quadratic": _checks.vector("quadratic", quadratic, 4)})

    def step(self, state: Values, u: Values, d: Values, c: Values) -> Values:
        (y1, y2, u1, u2), (u0,), (a1, a2, b0, b1, b2, q1, q2, q3, q4) = state, u, c
        linear = a1 * y1 + a2 * y2 + b0 * u0 + b1 * u1 + b2 * u2
        return [linear + q1 * y1 * y1 + q2 * y2 * y2 + q3 * u0 * u0 + q4 * u1 * u1 + d[0], y1, u0, u1]


class CubicNARX(_SecondOrder):
    """The stable linear plant plus ``cubic`` times (y_{k−1} u²_{k−1}, y_{k−2} u²_{k−2})."""

    def __init__(self, a: ArrayLike = STABLE_A, b: ArrayLike = STABLE_B, cubic: ArrayLike = (6.5, -3.85)) -> None:
        super().__init__(a, b, {"cubic": _checks.vector("cubic", cubic, 2)})

    def step(self, state: Values, u: Values, d: Values, c: Values) -> Values:
        (y1, y2, u1, u2), (u0,), (a1, a2, b0, b1, b2, c1, c2) = state, u, c
        linear = a1 * y1 + a2 * y2 + b0 * u0 + b1 * u1 + b2 * u2
        return [linear + c1 * y1 * u1 * u1 + c2 * y2 * u2 * u2 + d[0], y1, u0, u1]


class Hammerstein(_SecondOrder):
    """The unstable linear plant, driven by w = u + ``alpha`` u² + ``beta`` u³. Its state keeps w in place of u."""

    def __init__(
        self, a: ArrayLike = UNSTABLE_A, b: ArrayLike = UNSTABLE_B, alpha: ArrayLike = 1.6, beta: ArrayLike = 1.1
    ) -> None:
        shape = {"alpha": alpha, "beta": beta}
        super().__init__(a, b, {name: np.squeeze(_checks.vector(name, value, 1)) for name, value in shape.items()})

    def step(self, state: Values, u: Values, d: Values, c: Values) -> Values:
        (y1, y2, w1, w2), (u0,), (a1, a2, b0, b1, b2, alpha, beta) = state, u, c
        w0 = u0 + alpha * u0 * u0 + beta * u0 * u0 * u0
        return [a1 * y1 + a2 * y2 + b0 * w0 + b1 * w1 + b2 * w2 + d[0], y1, w0, w1]
