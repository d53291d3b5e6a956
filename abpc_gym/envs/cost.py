"""The cost of a step and its reward. Like the plants, this works on floats and on lanes alike."""

from typing import Any

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.envs.interface import Interface
from abpc_gym.envs.rig import clip
from abpc_gym.plants.base import Values

Rows = Values | Array
"""A value for each channel: a list of them, or the rows of an array with a column for each lane."""


def numbered(*columns: Array) -> list[tuple[Any, ...]]:
    """Return each channel's number with its entries of these arrays, as plain floats, which a step reads fastest."""
    return [(i, *row) for i, row in enumerate(np.column_stack(columns).tolist())]


def _weighted_squares(a: Rows, b: Rows, weights: list[tuple[Any, ...]]) -> Any:
    """Return Σ w_i (a_i − b_i)². Adding to zero and multiplying by one are left out, since lanes pay for each."""
    total = None
    for i, weight in weights:
        square = a[i] - b[i]
        square = square * square if weight == 1.0 else weight * (square * square)
        total = square if total is None else total + square
    return total


class Cost:
    """cost = Σ_i w_i (y_i − r_i)² + Σ_j ρ_j Δu_j² + ``violation_cost`` × violation.

    The violation is Σ_i (the distance of y_i beyond its bounds) / span_i.
    """

    def __init__(self, face: Interface, bounded_reward: bool) -> None:
        self._bounded_reward, self._steps = bounded_reward, face.steps
        self._output_weights = numbered(face.output_weight)
        # A weight that all inputs share multiplies the sum of the moves, and otherwise each has its own.
        shared = isinstance(face.move_weight, float)
        self._shared_weight = face.move_weight if shared else 1.0
        self._move_weights = numbered(np.full(face.layout.n_inputs, 1.0 if shared else face.move_weight))
        self._violation_cost = face.violation_cost
        self._bounds: list[list[float]] = []
        if face.output_bounds is not None:
            self._bounds = np.column_stack([*face.output_bounds, face.output_span]).tolist()
        widest_error, widest_move = 2 * face.output_limits.half_width, 2 * face.input_limits.half_width
        self._dearest = float(
            (face.output_weight * widest_error) @ widest_error + (face.move_weight * widest_move) @ widest_move
        ) + self._violation_cost * sum(self.violation(limit.tolist()) for limit in face.output_limits)

    def violation(self, y: Values) -> Any:
        """Return how far the outputs are beyond their bounds, in spans."""
        total = 0.0
        for value, (low, high, span) in zip(y, self._bounds, strict=False):
            total = total + abs(value - clip(value, low, high)) / span
        return total

    def of_step(self, y: Values, r: Rows, u: Values, last_u: Rows) -> tuple[Any, Any]:
        """Return the cost and the violation. ``last_u`` may go on with older inputs."""
        cost = _weighted_squares(y, r, self._output_weights)
        cost = cost + self._shared_weight * _weighted_squares(u, last_u, self._move_weights)
        if not self._bounds:
            return cost, 0.0
        violation = self.violation(y)
        return cost + self._violation_cost * violation, violation

    def reward(self, cost: Any, k: Any, diverged: Any) -> Any:
        """Return the reward. With ``reward="cost"``, divergence pays the dearest possible step for each one left."""
        if self._bounded_reward:
            return 1.0 / (1.0 + cost)
        return -cost - diverged * (self._steps - k + 1) * self._dearest
