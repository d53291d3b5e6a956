"""The agent that does nothing."""

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.agents.base import InputAgent


class Zero(InputAgent):
    """No input at all."""

    def _inputs(self, observations: Array) -> Array:
        return np.zeros((len(observations), self._face.layout.n_inputs))
