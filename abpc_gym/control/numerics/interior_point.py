"""Tracking along a linearised model with input limits and soft output bounds, by Mehrotra's interior-point method.

Each limit or bound of each stage is a constraint on its excess g, the distance beyond it in the channel's own size:

    g + t − s = 0,   t ≥ 0,   s ≥ 0,   at a cost of price × s.

The clearance t has the multiplier λ, and the violation s has ν = price − λ. Newton's method on tλ = sν = μ leaves a
curvature and a slope on each input and output, so its step is a Riccati recursion, and is linear in the horizon.
"""

from typing import Any, NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.numerics import riccati
from abpc_gym.control.runtime.jit import owned

_HARD_PRICE = 1e30
"""The price of passing an input limit. No multiplier reaches it while a plan within the limits is of any use."""
_DUAL_REGULARISATION = 1e-9
"""A constraint's curvature stays below the inverse of this, so that rounding does not swamp the weights beside it."""
_GAP, _RESIDUAL = 1e-12, 1e-8
"""The mean of tλ and sν, and the error in the equations, at which the method has converged."""
_TO_BOUNDARY = 0.995
"""The share of the way to zero that a step may take any of t, s, λ and ν."""
_INACTIVE = 1e-6
"""A constraint with a smaller multiplier than this has played no part."""
_WARM_ITERATIONS, _COLD_ITERATIONS = 30, 100


class Channels(NamedTuple):
    """For each input and then each output: its ends, which may be infinite, and its size.

    ``price`` is the cost of one size beyond an end, and is infinite for a hard limit.
    """

    low: Array
    high: Array
    size: Array
    price: Array


class Step(NamedTuple):
    """A change to the planned inputs and states, and the slope of the cost to go at each state."""

    inputs: Array
    states: Array
    costates: Array


class BoundedTracking:
    """Minimise Σ ``output_weight`` (y − r)² + ``move_weight`` Δu² + price × violation over the horizon.

    The weights are in a unit of cost in which an error of one size costs about 1, since the tolerances are absolute.
    Each solution's multipliers are the start of the next.
    """

    def __init__(self, output_weight: Array, move_weight: Array, channels: Channels, horizon: int) -> None:
        self._output_weight, self._move_weight = output_weight, move_weight
        m, p = len(move_weight), len(output_weight)
        free = np.full(m, np.inf)
        self._goal = riccati.Objective(np.zeros((p, p)), np.diag(2 * move_weight), -free, free, free)
        self._weights = np.concatenate([np.zeros(m), 2 * output_weight])  # the curvature along (u, y)
        ends = np.array([channels.low, channels.high])
        side, self._channel = np.nonzero(np.isfinite(ends))
        self._end = ends[side, self._channel]
        self._outward = np.where(side, 1.0, -1.0) / channels.size[self._channel]
        self._normals = np.eye(len(channels.size))[self._channel] * self._outward[:, None]  # ∂g/∂(u, y)
        price = channels.price[self._channel]
        self._price, self._soft_price = np.minimum(price, _HARD_PRICE), np.where(np.isfinite(price), price, 0.0)
        self._multipliers = np.zeros((horizon, len(side)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _goal=owned(state["_goal"]))

    def forget(self) -> None:
        """Start the next solution afresh."""
        self._multipliers = np.zeros_like(self._multipliers)

    def shift(self, steps: int) -> None:
        """Move the multipliers on by some stages."""
        self._multipliers = np.vstack([self._multipliers[steps:], self._multipliers[[-1] * steps]])

    def cost(self, reference: Array, held: Array, states: Array, inputs: Array) -> float:
        """Return the cost of a plan that follows the input ``held``. Each state begins with the outputs."""
        errors, moves = states[:, : reference.shape[1]] - reference, np.diff(inputs, axis=0, prepend=held[None])
        violation = np.maximum(self._excess(states, inputs), 0.0)
        return float(
            np.sum(errors**2 @ self._output_weight + moves**2 @ self._move_weight + violation @ self._soft_price)
        )

    def solve(
        self, stages: riccati.Stages, reference: Array, held: Array, states: Array, inputs: Array, gap: float
    ) -> Step | None:
        """Return the step from a plan to the optimum of the model in ``stages``, or None if it was not found.

        ``gap`` is the μ to start from: the smaller, the nearer the optimum is taken to be.
        """
        plan = reference, held, states, inputs
        step = self._step_if_free(stages, *plan) if self._multipliers.max(initial=0.0) < _INACTIVE else None
        step = step or self._follow_path(stages, *plan, gap, _WARM_ITERATIONS)
        if step is None:
            self.forget()
            step = self._follow_path(stages, *plan, 1.0, _COLD_ITERATIONS)
        return step

    def _step_if_free(
        self, stages: riccati.Stages, reference: Array, held: Array, states: Array, inputs: Array
    ) -> Step | None:
        """Return the optimum with no limits and no bounds, if it keeps them all. It is then the optimum with them."""
        m, p = len(held), reference.shape[1]
        curvature = np.tile(self._weights, (len(inputs), 1))
        slope = np.zeros(curvature.shape)
        slope[:, m:] = self._weights[m:] * (states[:, :p] - reference)
        step = Step(np.zeros(inputs.shape), np.zeros(states.shape), np.zeros(states.shape))
        if not riccati.newton_step.run(self._goal, stages, held, inputs, curvature, slope, *step):
            return None
        planned = inputs + step.inputs
        if not (self._excess(states + step.states, planned) < 0.0).all():
            return None
        # Those costates are the slopes at the old plan. A step from the optimum, which is zero, gives them there.
        slope[:, m:] += self._weights[m:] * step.states[:, :p]
        closed = stages._replace(defect=np.zeros(stages.defect.shape))
        unused = np.zeros(inputs.shape), np.zeros(states.shape)
        riccati.newton_step.run(self._goal, closed, held, planned, curvature, slope, *unused, step.costates)
        return step

    def _excess(self, states: Array, inputs: Array) -> Array:
        return (np.hstack([inputs, states])[:, self._channel] - self._end) * self._outward

    def _start(self, excess: Array, gap: float) -> tuple[Array, Array]:
        """Return (t, s) and (λ, ν) near the plan and the last multipliers, with each product at least ``gap``."""
        slacks = np.maximum([-excess, excess], 0.0)
        least = gap / np.maximum(slacks, np.sqrt(gap))
        multipliers = np.clip(self._multipliers, least[0], self._price - least[1])
        duals = np.array([multipliers, np.maximum(self._price - multipliers, least[1])])
        return np.maximum(slacks, gap / duals), duals

    def _follow_path(
        self,
        stages: riccati.Stages,
        reference: Array,
        held: Array,
        states: Array,
        inputs: Array,
        gap: float,
        iterations: int,
    ) -> Step | None:
        p = reference.shape[1]
        goal, weights = self._goal, self._weights
        stages = stages._replace(defect=stages.defect.copy())
        errors, excess = np.hstack([np.zeros_like(inputs), states[:, :p] - reference]), self._excess(states, inputs)
        slacks, duals = self._start(excess, gap)
        newton = Step(np.zeros(inputs.shape), np.zeros(states.shape), np.zeros(states.shape))
        total = Step(np.zeros(inputs.shape), np.zeros(states.shape), newton.costates)
        opposite = np.array([1.0, -1.0])[:, None, None]  # Δν = −Δλ
        remaining = 1.0  # the share of the first error in the linear equations that is left
        for _ in range(iterations):
            products, residual = slacks * duals, excess + slacks[0] - slacks[1]
            gap, size = products.mean(), max(1.0, duals[0].max())
            if gap < _GAP * size and max(remaining, np.abs(residual).max()) < _RESIDUAL * size:
                self._multipliers = duals[0]
                return total
            # With c the wanted change of the products: Δλ = D (Δg + residual + c_t/λ − c_s/ν), for D = 1/(t/λ + s/ν).
            stiffness = 1.0 / ((slacks / duals).sum(axis=0) + _DUAL_REGULARISATION / size)
            curvature, tracking = weights + stiffness @ self._normals**2, weights * errors
            wanted, planned = -products, inputs + total.inputs
            for is_predictor in (True, False):
                shares = wanted / duals
                pull = stiffness * (residual + shares[0] - shares[1])
                slope = tracking + (duals[0] + pull) @ self._normals
                if not riccati.newton_step.run(goal, stages, held, planned, curvature, slope, *newton):
                    return None
                signal_step = np.concatenate([newton.inputs, newton.states[:, :p]], axis=1)
                excess_step = signal_step @ self._normals.T
                dual_step = opposite * (pull + stiffness * excess_step)
                slack_step = shares - slacks * dual_step / duals
                fastest_fall = -min((slack_step / slacks).min(), (dual_step / duals).min())
                length = _TO_BOUNDARY / max(fastest_fall, _TO_BOUNDARY)
                next_slacks, next_duals = slacks + length * slack_step, duals + length * dual_step
                if is_predictor:  # aim at a gap that is the smaller the better this went, and allow for Δt Δλ
                    target = max(gap * ((next_slacks * next_duals).mean() / gap) ** 3, 0.1 * _GAP)
                    wanted = target - products - length * slack_step * dual_step
            slacks, duals = next_slacks, next_duals
            errors, excess = errors + length * signal_step, excess + length * excess_step
            total.inputs[:] += length * newton.inputs
            total.states[:] += length * newton.states
            stages.defect[:] *= 1.0 - length
            remaining *= 1.0 - length
        return None
