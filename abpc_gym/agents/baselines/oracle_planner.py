"""The oracle's planner for a cost with no output bounds: quick on a linear plant, and careful on a hard one."""

from typing import NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.agents.baselines.planner import (
    FIRST_DAMPING,
    ITERATIONS,
    LEAST_DAMPING,
    TOLERANCE,
    Planner,
    Scratch,
    Solution,
)
from abpc_gym.agents.baselines.sqp_planner import BoundedPlanner
from abpc_gym.agents.baselines.true_model import Course
from abpc_gym.control.numerics import riccati
from abpc_gym.envs.episode import Truth
from abpc_gym.envs.interface import Interface

_MOST_SETBACKS = 3
"""Gauss-Newton has failed once its step has not shrunk so many times."""
_SMALL_ERROR = 0.01
"""In spans."""
_OTHER_INPUTS = np.outer([-1.0, 1.0], np.geomspace(3e-4, 1.0, 16)).ravel()
"""A new start holds one input this share of its range away from the last."""
_STEP_LENGTHS = 0.5 ** np.arange(12)
_DESCENTS = 60
_NEGLIGIBLE_DECREASE = 1e-4
"""As a share of the plan's cost."""
_NEGLIGIBLE_COST = 1e-9
"""As a share of the cost of an error of one span."""
_SHORT_STEP = 0.1
_DAMPING_FACTOR = 10.0
"""After a step shorter than `_SHORT_STEP`, the damping rises by this factor. After a whole one it falls by it."""
_MOST_DAMPING = 1e9


class _Simulated(NamedTuple):
    """A plan whose states follow from its inputs. ``place`` says which of several it was."""

    cost: float
    place: int
    states: Array
    inputs: Array


def new_oracle_planner(face: Interface, horizon: int, scratch: Scratch) -> Planner:
    """Return the oracle's planner for an environment's cost."""
    return (OraclePlanner if face.output_bounds is None else BoundedPlanner)(face, horizon, scratch)


class OraclePlanner(Planner):
    """Gauss-Newton, and if that does not settle or leaves an error, iterative LQR from the cheapest of several plans.

    In a dead zone, Gauss-Newton can go round in circles or see no way out. Iterative LQR simulates each step that it
    tries and takes only one that lowers the cost, so its plan is no worse than the last one, or than holding the input.
    """

    def _begin(self, truth: Truth, held: Array) -> None:
        super()._begin(truth, held)
        self._may_be_linear = True
        self._slopes: Array | None = None  # those of every stage, if the plant is linear
        self._gains = np.zeros_like(self._stages.gains)

    def _shift(self, steps: int) -> None:
        super()._shift(steps)
        self._gains = riccati.shifted(self._gains, steps)

    def solution(self) -> Solution:
        found = super().solution()._replace(may_be_kept=True)  # one that has not settled has still been simulated
        if self._slopes is None or not self._is_exact():
            return found
        # Riccati's state ends in the last input, and a solution's begins with it.
        m, d = self._plan.shape[1], self._states.shape[1]
        gains = np.roll(self._gains[:, :, :-1], m, axis=2)
        slopes = np.zeros((m + d, 2 * m + d))
        slopes[:m, :m] = np.eye(m)
        slopes[m:, :m] = self._slopes[:, :m]
        slopes[m:, 2 * m :] = self._slopes[:, m : m + d]
        return found._replace(feedback=(gains, slopes))

    def _is_exact(self) -> bool:
        """Say whether the last step of a linear plant met no limit. A stage that did has no feedback."""
        low, high = self._face.input_limits
        return bool(((low < self._plan) & (self._plan < high)).all() and self._gains[:, :, :-1].any(axis=2).all())

    def _optimise(self, reference: Array, held: Array) -> bool:
        last = Course(self._states.copy(), self._plan.copy(), self._gains)
        is_settled = self._gauss_newton(reference, held)
        if is_settled and (self._slopes is not None or not self._leaves_an_error(reference)):
            return True
        self._slopes = None
        found = Course(self._states, self._plan, self._gains)
        cheapest = self._cheapest([found, last, *self._other_plans(held)], reference, held)
        return (is_settled and cheapest.place == 0) or self._descend(cheapest, reference, held)

    def _leaves_an_error(self, reference: Array) -> bool:
        """Say whether the plan ends off the reference, as it does where the input has no slope."""
        errors = self._states[-1, : reference.shape[1]] - reference[-1]
        return bool(errors**2 @ self._face.output_weight > _SMALL_ERROR**2 * self._cost_unit)

    def _gauss_newton(self, reference: Array, held: Array) -> bool:
        """Improve the plan, and return whether it has stopped moving."""
        damping, before, setbacks = LEAST_DAMPING, np.inf, 0
        for _ in range(ITERATIONS):
            self._linearise()
            change = self._improve(reference, held, damping)
            self._gains = self._stages.gains.copy()
            is_solved = self._slopes is not None and not setbacks and change < np.inf and self._is_exact()
            if change < TOLERANCE or is_solved:
                self._slopes = None if setbacks else self._slopes  # damped gains are not the optimal ones
                return True
            if not change < before:
                setbacks += 1
                damping = max(3 * damping, FIRST_DAMPING)
            if setbacks > _MOST_SETBACKS or not np.isfinite(change):
                break
            before = change
        return False

    def _linearise(self) -> None:
        """Fill in the stages. The slopes of a linear plant are found once, and then only tested."""
        model, stages = self._model, self._stages
        if self._slopes is not None and model.has_slopes(self._slopes, self._states, self._plan, stages):
            return
        model.linearise(self._states, self._plan, stages)
        slopes = stages.jacobian[0].copy()
        self._may_be_linear = self._may_be_linear and model.has_slopes(slopes, self._states, self._plan, stages)
        self._slopes = slopes if self._may_be_linear else None

    def _other_plans(self, held: Array) -> list[Course]:
        """Return plans that hold the input, where it is or elsewhere."""
        changes = np.kron(_OTHER_INPUTS[:, None], np.diag(self._input_range))
        states, gains = np.zeros_like(self._states), np.zeros_like(self._gains)
        return [Course(states, np.tile(u, (self._horizon, 1)), gains) for u in (held, *(held + changes))]

    def _cheapest(self, courses: list[Course], reference: Array, held: Array) -> _Simulated:
        """Simulate each plan under its feedback, and return the one that costs the least."""
        states, inputs = self._model.steer(Course(*map(np.array, zip(*courses, strict=True))), held)
        errors = states[:, :, : reference.shape[1]] - reference
        moves = np.diff(inputs, axis=1, prepend=np.tile(held, (len(courses), 1, 1)))
        costs = (errors**2 @ self._face.output_weight + moves**2 @ np.diag(self._goal.move_weight)).sum(axis=1)
        costs[~np.isfinite(costs) | ~np.isfinite(states).all(axis=(1, 2))] = np.inf
        best = int(costs.argmin())
        return _Simulated(costs[best], best, states[best].copy(), inputs[best].copy())

    def _descend(self, best: _Simulated, reference: Array, held: Array) -> bool:
        """Run iterative LQR from a simulated plan, keep its result, and return whether that settled."""
        if best.cost == np.inf:
            self._restart(held)
            return False
        damping, is_settled = LEAST_DAMPING, False
        for _ in range(_DESCENTS):
            self._model.linearise(best.states, best.inputs, self._stages)
            self._stages.damping[:] = damping * self._damping_unit
            trial = best
            if riccati.improve.run(self._goal, self._stages, reference, held, *map(np.copy, best[2:])) < np.inf:
                self._gains = gains = self._stages.gains.copy()
                steps = [Course(best.states, best.inputs + length * gains[:, :, -1], gains) for length in _STEP_LENGTHS]
                trial = self._cheapest(steps, reference, held)
            decrease = best.cost - trial.cost
            length = _STEP_LENGTHS[trial.place] if decrease > 0 else 0.0
            best = trial if decrease > 0 else best
            is_negligible = decrease < _NEGLIGIBLE_DECREASE * best.cost + _NEGLIGIBLE_COST * self._cost_unit
            is_settled = is_negligible and (length >= _SHORT_STEP or damping > _MOST_DAMPING)
            if is_settled:
                break
            if length < _SHORT_STEP:
                damping = max(_DAMPING_FACTOR * damping, FIRST_DAMPING)
            elif length == 1.0:
                damping = max(damping / _DAMPING_FACTOR, LEAST_DAMPING)
        self._states, self._plan = best.states, best.inputs
        return is_settled
