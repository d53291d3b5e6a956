"""What a controller has learnt, as a plant."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.plants.functions import DifferenceEquation


@dataclass(frozen=True)
class _OfHistories:
    """Turns a function of the past, with shape (lags, outputs and inputs, lanes), into one of ``(y, u)``."""

    function: Callable[..., Array]
    n_outputs: int
    n_inputs: int

    def __call__(self, y: Array, u: Array, **coefficients: Array) -> Array:
        past = np.hstack([y.reshape(len(y), self.n_outputs, -1), u.reshape(len(u), self.n_inputs, -1)])
        columns = {name: np.reshape(value, (-1, past.shape[2])) for name, value in coefficients.items()}
        return self.function(past, **columns).reshape(y.shape[1:])


class LearntPlant(DifferenceEquation):
    """y_k = ``function(past, **coefficients)``, which is known to hold near the outputs ``origin``.

    ``past[i]`` has the outputs and the inputs of step k − i as rows, with a column for each lane; y_k itself is NaN.
    Each coefficient comes flat, also with a column for each lane.
    """

    def __init__(
        self, function: Callable[..., Array], coefficients: dict[str, Array], lag: int, origin: Array, n_inputs: int
    ) -> None:
        self._origin, p = origin, len(origin)
        super().__init__(
            _OfHistories(function, p, n_inputs), lag=lag, n_outputs=p, n_inputs=n_inputs, parameters=coefficients
        )

    def equilibrium(self, u: Array, guess: Array) -> Array | None:
        """Search where the model was learnt first, since far from there it may rest where the plant would not."""
        found = super().equilibrium(u, self._origin)
        return super().equilibrium(u, guess) if found is None else found
