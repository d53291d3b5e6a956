"""The planner for a cost with the penalty on outputs beyond their bounds."""

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.agents.baselines.planner import ITERATIONS, LEAST_DAMPING, TOLERANCE, Planner, Scratch
from abpc_gym.agents.baselines.true_model import TrueModel
from abpc_gym.control.numerics.bounded_tracking import BoundedTracking, Channels
from abpc_gym.control.numerics.interior_point import Step
from abpc_gym.envs.interface import Interface

_FIRST_GAP, _LEAST_GAP = 1e-4, 1e-8
"""The most and the least from which the interior-point method starts. Between them, it is the last change squared."""
_DEFECT_PRICE = 2.0
"""In the merit, a defect costs this many times its costate. Above 1, the merit's minimum has no defect."""
_SUFFICIENT_DECREASE, _SHORTEST_STEP = 0.1, 1e-4
"""A step is halved until the merit falls by this share of what the model foretold, or it is this short."""
_NEGLIGIBLE_DECREASE = 1e-8
"""A step that would lower the merit by less than this share is the last."""


class BoundedPlanner(Planner):
    """Sequential quadratic programming.

    Each step solves the linearised problem exactly, and is shortened until it lowers the merit, which is the cost plus
    a price on each defect: each gap between a planned state and what the model makes of the stage before.
    """

    def __init__(self, face: Interface, horizon: int, scratch: Scratch, model: type[TrueModel] = TrueModel) -> None:
        super().__init__(face, horizon, scratch, model)
        unit = self._cost_unit
        assert face.output_bounds is not None
        unlimited = np.full(face.layout.n_inputs, np.inf)
        low, high = (-unlimited, unlimited) if face.physical else face.input_limits
        channels = Channels(
            low=np.concatenate([low, face.output_bounds.low]),
            high=np.concatenate([high, face.output_bounds.high]),
            size=np.concatenate([face.usual_limits.half_width, face.output_span]),
            price=np.concatenate([unlimited, face.violation_weight * face.output_span / unit]),
        )
        move_weight = np.diag(self._goal.move_weight) / unit
        self._problem = BoundedTracking(face.output_weight / unit, move_weight, channels, horizon)

    def _restart(self, held: Array) -> None:
        super()._restart(held)
        self._stages.damping[:] = LEAST_DAMPING * self._damping_unit / self._cost_unit
        self._problem.forget()

    def _shift(self, steps: int) -> None:
        super()._shift(steps)
        self._problem.shift(steps)

    def _optimise(self, reference: Array, held: Array) -> bool:
        """Go on from the last plan. If that does not settle, start afresh, and failing that take the cheapest plan."""
        unsettled = []
        for start in ("the last plan", "staying here", "holding the input"):
            if start != "the last plan":
                self._restart(held)
            if start == "holding the input":  # for a plant that is about to move far, as when a reactor ignites
                self._states = self._model.simulate(self._plan)
            if self._descend(reference, held):
                return True
            cost = self._problem.cost(reference, held, self._model.simulate(self._plan), self._plan)
            unsettled.append((np.nan_to_num(cost, nan=np.inf), self._states, self._plan))
        _, self._states, self._plan = min(unsettled, key=lambda each: each[0])
        return False

    def _descend(self, reference: Array, held: Array) -> bool:
        """Lower the merit, and return whether the plan settled."""
        p, gap, prices = reference.shape[1], _FIRST_GAP, np.zeros(self._states.shape)
        for _ in range(ITERATIONS):
            self._model.linearise(self._states, self._plan, self._stages)
            step = self._problem.solve(self._stages, reference, held, self._states, self._plan, gap)
            if step is None:
                return False
            change = max(
                np.max(np.abs(step.inputs) / self._input_range),
                np.max(np.abs(step.states[:, :p]) / self._face.output_span),
            )
            needed = _DEFECT_PRICE * np.abs(step.costates)
            prices = np.maximum(needed, 0.5 * (prices + needed))  # Powell's rule: they rise at once and fall slowly
            merit = self._problem.cost(reference, held, self._states, self._plan)
            merit += np.sum(prices * np.abs(self._stages.defect))
            decrease = merit - self._problem.cost(reference, held, *self._moved(step, 1.0))
            if change < TOLERANCE or abs(decrease) < _NEGLIGIBLE_DECREASE * merit:
                self._states, self._plan = self._moved(step, 1.0)
                return True
            length = 1.0
            while True:
                trial = self._moved(step, length)
                reached = self._problem.cost(reference, held, *trial)
                reached += np.sum(prices * np.abs(self._model.defects(*trial)))
                if reached <= merit - _SUFFICIENT_DECREASE * length * decrease:
                    break
                if (length := length / 2) < _SHORTEST_STEP:
                    return False
            self._states, self._plan = trial
            gap = min(max(change**2, _LEAST_GAP), _FIRST_GAP)
        return False

    def _moved(self, step: Step, length: float) -> tuple[Array, Array]:
        """Return the states and the inputs after a share of a step."""
        return self._states + length * step.states, self._face.input_limits.clip(self._plan + length * step.inputs)
