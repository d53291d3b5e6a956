"""The model of a `Controller` as a function, with its dictionary evaluated afresh at each step."""

from dataclasses import dataclass

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.abpc.kernels import Dictionary
from abpc_gym.control.abpc.units import Units


@dataclass(frozen=True)
class KernelFunction:
    """y_k = Θ (1, g(s_k) ⊗ s_k), from the past in physical units, which has shape (lags, channels, lanes)."""

    dictionary: Dictionary
    output_units: Units
    input_units: Units

    def __call__(self, past: Array, theta: Array) -> Array:
        p, lanes = len(self.output_units.scale), past.shape[2]
        by_lane = past.transpose(2, 0, 1)
        outputs, inputs = (
            self.output_units.normalised(by_lane[:, 1:, :p]),
            self.input_units.normalised(by_lane[..., p:]),
        )
        window = np.hstack([outputs.reshape(lanes, -1), inputs.reshape(lanes, -1)]).T
        products = (self.dictionary.features(window)[:, None] * window).reshape(-1, lanes)
        regressor = np.vstack([np.ones((int(self.dictionary.constant), lanes)), products])
        return self.output_units.physical(np.sum(theta.reshape(p, -1, lanes) * regressor, axis=1).T).T
