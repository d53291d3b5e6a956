"""Nonlinear MPC from a given state: the true one for the oracle, and an estimate for `MPC`."""

from typing import Any, NamedTuple

import numpy as np

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.agents.baselines.true_model import TrueModel
from abpc_gym.control.numerics import riccati
from abpc_gym.control.numerics.riccati import shifted
from abpc_gym.control.runtime.jit import owned
from abpc_gym.envs.drawing.scene import Plan
from abpc_gym.envs.episode import Truth
from abpc_gym.envs.interface import Interface

TOLERANCE = 1e-5
"""A plan has stopped moving when it changes by less than this share of each signal's range."""
ITERATIONS = 40
_JACOBIAN_COPIES = 6
LEAST_DAMPING, FIRST_DAMPING = 1e-12, 0.1
"""The weight on a change to the plan, as a share of the move weight: as a rule, and once the changes stop shrinking."""
_FREE_MOVE_WEIGHT = 1e-3
"""For damping, a free move of half the input's range counts as this share of an error of one span."""


Scratch = dict[int, riccati.Stages]
"""Space that the planners of a batch share, for each size of state."""


class Solution(NamedTuple):
    """A plan as `KeptPlans` holds it, with the usual size of each entry of its states.

    ``feedback`` has the gains and the slopes, if they hold for any deviation from the plan.
    """

    states: Array
    references: Array
    sizes: Array
    may_be_kept: bool
    feedback: tuple[Array, Array] | None = None


def checked_horizon(horizon: int) -> int:
    """Return a user's ``horizon``."""
    return _checks.integer("horizon", horizon, 1, _checks.MAX_HORIZON)


class Planner:
    """Gauss-Newton on a plan of inputs and states, which starts from the last plan."""

    def __init__(self, face: Interface, horizon: int, scratch: Scratch, model: type[TrueModel] = TrueModel) -> None:
        self._face, self._horizon = face, horizon
        self._new_model = model
        self._scratch = scratch
        m = face.layout.n_inputs
        move_weight = np.full(m, face.move_weight, float)
        low, high = owned(face.input_limits)
        self._goal = riccati.Objective(np.diag(face.output_weight), np.diag(move_weight), low, high, np.full(m, np.inf))
        self._rows = np.minimum(np.arange(horizon), face.layout.preview - 1)
        self._input_range = 2 * face.usual_limits.half_width
        self._cost_unit = float(face.output_weight @ face.output_span**2)
        free_move = _FREE_MOVE_WEIGHT * self._cost_unit / face.usual_limits.half_width**2
        self._damping_unit = np.where(move_weight > 0, move_weight, free_move)
        self._truth: Truth | None = None  # that of the last plan
        self.failures = 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: owned(value) for name, value in state.items()}, _scratch={})

    def next_input(self, truth: Truth, observation: Array) -> Array:
        """Return the first input of the best plan from this state. The observation gives the last input and r."""
        last, layout = self._truth, self._face.layout
        held = observation[layout.inputs][: layout.n_inputs].copy()
        if last is None or truth.episode is not last.episode or not 0 <= truth.k - last.k <= self._horizon:
            self._begin(truth, held)
        elif truth.k == last.k:
            return self._plan[0]
        else:
            self._model.move_to(truth)
            self._shift(truth.k - last.k)
        self._truth = truth
        self._references = observation[layout.references].reshape(layout.preview, -1)[self._rows]
        self._is_settled = self._optimise(self._references, held)
        self.failures += not self._is_settled
        return self._plan[0]

    def solution(self) -> Solution:
        """Return the plan that `next_input` has just made."""
        sizes = np.concatenate([self._face.usual_limits.half_width, self._model.planned_sizes])
        return Solution(np.hstack([self._plan, self._states]), self._references, sizes, self._is_settled)

    def latest_plan(self) -> Plan | None:
        """Return the latest plan, if there is one."""
        if self._truth is None:
            return None
        return Plan(self._truth.k + 1, self._plan.copy(), self._states[:, : self._face.layout.n_outputs].copy())

    def _begin(self, truth: Truth, held: Array) -> None:
        # A Jacobian for each stage, and the arrays of that size through which the model finds it.
        floats = _JACOBIAN_COPIES * self._horizon * (self._face.layout.n_outputs + len(truth.state) + len(held)) ** 2
        _checks.fits_memory("The oracle's plan", floats, "Use a shorter delay or a plant with fewer states.")
        self._model = self._new_model(truth, self._face, held, self._horizon)
        self._restart(held)

    def _restart(self, held: Array) -> None:
        """Plan to stay where the plant is."""
        here, m = self._model.present(), len(held)
        self._states, self._plan = np.tile(here, (self._horizon, 1)), np.tile(held, (self._horizon, 1))
        if len(here) not in self._scratch:
            self._scratch[len(here)] = riccati.Stages.of_size(self._horizon, len(here), len(here) + m, m)
        self._stages = self._scratch[len(here)]

    def _shift(self, steps: int) -> None:
        self._states = shifted(self._states, steps)
        self._plan = shifted(self._plan, steps)
        self._model.shift(steps)

    def _improve(self, reference: Array, held: Array, damping: float) -> float:
        """Take one step on the linearised stages. Return the largest change to an input, as a share of its range."""
        self._stages.damping[:] = damping * self._damping_unit
        last = self._plan.copy() if self._face.physical else None
        change = riccati.improve.run(self._goal, self._stages, reference, held, self._states, self._plan)
        if last is not None and change < np.inf:  # it is a share of the limits, and these inputs have none
            change = np.max(np.abs(self._plan - last) / self._input_range)
        return change

    def _optimise(self, reference: Array, held: Array) -> bool:
        """Improve the plan until it stops moving, and return whether the solver succeeded."""
        damping, before = LEAST_DAMPING, np.inf
        for _ in range(ITERATIONS):
            self._model.linearise(self._states, self._plan, self._stages)
            change = self._improve(reference, held, damping)
            if change < TOLERANCE:
                break
            if not change < before:  # the steps are not shrinking, so shorten them
                damping = max(3 * damping, FIRST_DAMPING)
            if not np.isfinite(change):
                self._restart(held)
            before = change
        return bool(np.isfinite(change))
