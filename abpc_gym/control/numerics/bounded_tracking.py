"""A tracking problem with input limits and soft output bounds: its cost, and its solution along a linearised model."""

from typing import Any, NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.numerics import interior_point, riccati
from abpc_gym.control.numerics.interior_point import PathWork, StageTerms, Step, Trajectory
from abpc_gym.control.runtime.jit import owned

_HARD_PRICE = 1e30
"""The price of passing an input limit. No multiplier reaches it while a plan within the limits is of any use."""


class Channels(NamedTuple):
    """For each input and then each output: its ends, which may be infinite, and its size.

    ``price`` is the cost of one size beyond an end, and is infinite for a hard limit.
    """

    low: Array
    high: Array
    size: Array
    price: Array


class BoundedTracking:
    """Minimise Σ ``output_weight`` (y − r)² + ``move_weight`` Δu² + price × violation over the horizon.

    The weights are in a unit of cost in which an error of one size costs about 1, since the tolerances are absolute.
    Each solution's multipliers are the start of the next.
    """

    def __init__(self, output_weight: Array, move_weight: Array, channels: Channels, horizon: int) -> None:
        self._output_weight, self._move_weight = output_weight, move_weight
        m, p = len(move_weight), len(output_weight)
        free = np.full(m, np.inf)
        ends = np.array([channels.low, channels.high])
        side, channel = np.nonzero(np.isfinite(ends))
        price = channels.price[channel]
        self._problem = StageTerms(
            goal=riccati.Objective(np.zeros((p, p)), np.diag(2 * move_weight), -free, free, free),
            weights=np.concatenate([np.zeros(m), 2 * output_weight]),
            channel=channel.astype(np.int64),
            end=ends[side, channel],
            outward=np.where(side, 1.0, -1.0) / channels.size[channel],
            price=np.minimum(price, _HARD_PRICE),
        )
        self._soft_price = np.where(np.isfinite(price), price, 0.0)
        self._multipliers = np.zeros((horizon, len(side)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: owned(value) for name, value in state.items()})

    def forget(self) -> None:
        """Start the next solution afresh."""
        self._multipliers = np.zeros_like(self._multipliers)

    def shift(self, steps: int) -> None:
        """Move the multipliers on by some stages."""
        self._multipliers = riccati.shifted(self._multipliers, steps)

    def cost(self, reference: Array, held: Array, states: Array, inputs: Array) -> float:
        """Return the cost of a plan that follows the input ``held``. Each state begins with the outputs."""
        problem = self._problem
        errors = states[:, : reference.shape[1]] - reference
        moves = inputs - np.concatenate([held[None], inputs[:-1]])
        excess = (np.concatenate([inputs, states], axis=1)[:, problem.channel] - problem.end) * problem.outward
        violation = np.maximum(excess, 0.0)
        costs = errors**2 @ self._output_weight + moves**2 @ self._move_weight + violation @ self._soft_price
        return float(costs.sum())

    def solve(
        self, stages: riccati.Stages, reference: Array, held: Array, states: Array, inputs: Array, gap: float
    ) -> Step | None:
        """Return the step from a plan to the optimum of the model in ``stages``, or None if it was not found.

        ``gap`` is the μ to start from: the smaller, the nearer the optimum is taken to be.
        """
        plan = owned(Trajectory(reference, held, states, inputs))
        step = Step(np.zeros(inputs.shape), np.zeros(states.shape), np.zeros(states.shape))
        work = PathWork.of(self._problem, plan)
        is_found = interior_point.solve.run(self._problem, stages, plan, self._multipliers, float(gap), step, work)
        return step if is_found else None
