"""The plant as `MPC` plans with it. It plans at every step, and most of a plan is then as it was."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.agents.baselines.true_model import LEAST_NUDGE, TrueModel
from abpc_gym.control.numerics.riccati import Stages, shifted
from abpc_gym.control.runtime.jit import Compiled, jit, owned
from abpc_gym.envs.episode import Truth
from abpc_gym.envs.interface import Interface

_SAME_POINT = 1e-4
"""A stage keeps its slopes while its input and its state have moved by less than this share of their sizes."""


class _PlanDifferences(NamedTuple):
    """The finite differences of a plan. A point is a stage's input and the state on which it acts.

    Attributes
    ----------
    sizes, least_nudges, too_high
        For each entry of a point: its usual size, its step about zero, and the value above which it steps down.
    points, nudges, jacobian
        For each stage: where it was last differenced, by which steps, and its F there.
    moved
        The stages that are to be differenced now.
    lanes
        Where the plant is to be stepped, as columns: each stage's point, and then the moved stages' nudged ones.
    """

    sizes: Array
    least_nudges: Array
    too_high: Array
    points: Array
    nudges: Array
    jacobian: Array
    moved: NDArray[np.int64]
    lanes: Array


class NominalModel(TrueModel):
    """A model whose coefficients never change, and whose disturbances are the same at every stage."""

    def __init__(self, truth: Truth, face: Interface, held: Array, horizon: int) -> None:
        super().__init__(truth, face, held, horizon)
        size, d, m = len(self.nudges), len(self.planned_sizes), len(held)
        self._kept = _PlanDifferences(
            sizes=self._sizes,
            least_nudges=self.nudges.flatten(),
            too_high=np.concatenate([self._too_high.ravel(), np.full(size - m, np.inf)]),
            points=np.full((horizon, size), np.nan),
            nudges=np.zeros((horizon, size)),
            jacobian=np.zeros((horizon, d, 2 * m + d)),
            moved=np.zeros(horizon, np.int64),
            lanes=np.zeros((size, horizon * (1 + size))),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _kept=owned(state["_kept"]))

    def shift(self, steps: int) -> None:
        kept = self._kept
        self._kept = kept._replace(points=shifted(kept.points, steps), jacobian=shifted(kept.jacobian, steps))

    def linearise(self, states: Array, inputs: Array, stages: Stages) -> None:
        """Step the plant once, with a lane for each stage, and one for each nudge at those stages that have moved."""
        kept = self._kept
        n_lanes = _lay_out_lanes.run(kept, self._point(states, inputs))
        following = self._following(kept.lanes[:, :n_lanes])
        _difference.run(kept, following, inputs.shape[1])
        np.subtract(following[:, : self._horizon].T, states, out=stages.defect)
        stages.jacobian[:] = kept.jacobian


@jit
def _has_moved(kept: _PlanDifferences, points: Array, j: int) -> bool:
    for i in range(len(points)):  # noqa: SIM110, since compiled code has no generators
        if not abs(points[i, j] - kept.points[j, i]) <= _SAME_POINT * kept.sizes[i]:
            return True
    return False


@Compiled
def _lay_out_lanes(kept: _PlanDifferences, points: Array) -> int:
    """Fill in ``kept.lanes`` for the stages' points, which are columns, and return how many lanes are in use."""
    size, horizon = points.shape
    n_moved = 0
    for j in range(horizon):
        for i in range(size):
            kept.lanes[i, j] = points[i, j]
        if not _has_moved(kept, points, j):
            continue
        first = horizon + n_moved * size
        for i in range(size):
            kept.points[j, i] = value = points[i, j]
            nudge = max(kept.least_nudges[i], LEAST_NUDGE * abs(value))
            kept.nudges[j, i] = -nudge if value > kept.too_high[i] else nudge
            for lane in range(first, first + size):
                kept.lanes[i, lane] = value
            kept.lanes[i, first + i] += kept.nudges[j, i]
        kept.moved[n_moved] = j
        n_moved += 1
    return horizon + n_moved * size


@Compiled
def _difference(kept: _PlanDifferences, following: Array, m: int) -> None:
    """Find the moved stages' slopes from the lanes' next states. F's columns for the p outputs stay zero."""
    horizon, size = kept.points.shape
    p = len(following) - (size - m)
    for place in range((following.shape[1] - horizon) // size):
        j, first = kept.moved[place], horizon + place * size
        for r in range(len(following)):
            for i in range(size):
                slope = (following[r, first + i] - following[r, j]) / kept.nudges[j, i]
                kept.jacobian[j, r, i if i < m else p + i] = slope
