"""The plant as `MPC` plans with it. It plans at every step, and most of a plan is then as it was."""

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.agents.baselines.true_model import TrueModel
from abpc_gym.control.numerics.riccati import Stages
from abpc_gym.envs.episode import Truth
from abpc_gym.envs.interface import Interface

_SAME_POINT = 1e-4
"""A stage keeps its slopes while its input and its state have moved by less than this share of their sizes."""


class NominalModel(TrueModel):
    """A model whose coefficients never change, and whose disturbances are the same at every stage."""

    def __init__(self, truth: Truth, face: Interface, held: Array, horizon: int) -> None:
        super().__init__(truth, face, held, horizon)
        size = len(self.nudges)
        self._differenced_at = np.full((size, horizon), np.nan)
        self._kept_slopes = np.zeros((horizon, len(self.planned_sizes), size))

    def shift(self, rows: NDArray[np.intp]) -> None:
        self._differenced_at = self._differenced_at[:, rows]
        self._kept_slopes = self._kept_slopes[rows]

    def linearise(self, states: Array, inputs: Array, stages: Stages) -> None:
        """Difference the plant at those stages that have moved."""
        point = self._point(states, inputs)
        has_moved = ~(np.abs(point - self._differenced_at) <= _SAME_POINT * self._sizes[:, None]).all(axis=0)
        following = np.empty(states.shape)
        if has_moved.any():
            self._differenced_at[:, has_moved] = moved = point[:, has_moved]
            following[has_moved], self._kept_slopes[has_moved] = self._differences(moved)
        if not has_moved.all():
            following[~has_moved] = self._following(point[:, ~has_moved]).T
        self._fill(stages, following - states, self._kept_slopes)
