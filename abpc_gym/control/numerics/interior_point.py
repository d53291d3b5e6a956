"""Mehrotra's interior-point method, for tracking along a linearised model with input limits and soft output bounds.

Each limit or bound of each stage is a constraint on its excess g, the distance beyond it in the channel's own size:

    g + t − s = 0,   t ≥ 0,   s ≥ 0,   at a cost of price × s.

The clearance t has the multiplier λ, and the violation s has ν = price − λ. Newton's method on tλ = sν = μ leaves a
curvature and a slope on each input and output, so its step is a Riccati recursion, and is linear in the horizon.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.control.numerics.linalg import add_scaled, copy
from abpc_gym.control.numerics.riccati import Objective, Stages, add_slope, find_newton_feedback, forward
from abpc_gym.control.runtime.jit import Compiled, jit, jit_in_line, jit_out_of_line

_DUAL_REGULARISATION = 1e-9
"""A constraint's curvature stays below the inverse of this, so that rounding does not swamp the weights beside it."""
_GAP, _RESIDUAL = 1e-12, 1e-8
"""The mean of tλ and sν, and the error in the equations, at which the method has converged."""
_TO_BOUNDARY = 0.995
"""The share of the way to zero that a step may take any of t, s, λ and ν."""
_INACTIVE = 1e-6
"""A constraint with a smaller multiplier than this has played no part."""
_WARM_ITERATIONS, _COLD_ITERATIONS = 30, 100
_COLD_GAP = 1.0


class StageTerms(NamedTuple):
    """The cost and the constraints of a stage. Its signals z are its inputs followed by its outputs.

    Attributes
    ----------
    goal, weights
        The cost's curvature along each input's moves, and along each signal. There are no cross terms.
    channel, end, outward, price
        For each constraint, whose excess is g = ``outward`` × (z[``channel``] − ``end``).
    """

    goal: Objective
    weights: Array
    channel: NDArray[np.int64]
    end: Array
    outward: Array
    price: Array


class Trajectory(NamedTuple):
    """The plan from which a step is wanted. It follows the input ``held``, and each state begins with the outputs."""

    reference: Array
    held: Array
    states: Array
    inputs: Array


class Step(NamedTuple):
    """A change to the planned inputs and states, and the slope of the cost to go at each state.

    Where a constraint is active, that slope is from before the last Newton step, and may be some per cent off.
    """

    inputs: Array
    states: Array
    costates: Array


class PathWork(NamedTuple):
    """Scratch space, with a row for each stage.

    Attributes
    ----------
    defect, planned
        The defects before any step, and the inputs after the steps so far.
    input_step, state_step
        One Newton step.
    curvature, slope, factors
        As `find_newton_feedback` takes them.
    residual, stiffness, pull
        For each constraint: g + t − s, and the D and the P of Δλ = D Δg + P.
    slacks, duals, slack_step, dual_step, wanted
        A pair for each constraint: (t, s), (λ, ν), their steps, and the wanted change of (tλ, sν).
    """

    defect: Array
    planned: Array
    input_step: Array
    state_step: Array
    curvature: Array
    slope: Array
    factors: Array
    residual: Array
    stiffness: Array
    pull: Array
    slacks: Array
    duals: Array
    slack_step: Array
    dual_step: Array
    wanted: Array

    @classmethod
    def of(cls, problem: StageTerms, plan: Trajectory) -> "PathWork":
        """Return space for one solution."""
        horizon, m = plan.inputs.shape
        states, inputs, signals = plan.states.shape, (horizon, m), (horizon, len(problem.weights))
        constraints = (horizon, len(problem.channel))
        shapes = [states, inputs, inputs, states, signals, signals, (horizon, m, m)]
        return cls(*map(np.zeros, shapes + 3 * [constraints] + 5 * [(*constraints, 2)]))


@Compiled
def solve(
    problem: StageTerms, stages: Stages, plan: Trajectory, multipliers: Array, gap: float, step: Step, work: PathWork
) -> bool:
    """Find the step to the optimum of the model in ``stages``, and return whether that succeeded.

    The search starts from μ = ``gap`` and from λ = ``multipliers``, which it replaces by the solution's.
    """
    if _largest(multipliers) < _INACTIVE and _step_if_free(problem, stages, plan, step, work):
        return True
    _assign(work.defect, stages.defect)
    for is_warm in (True, False):
        _start(problem, plan, multipliers, gap if is_warm else _COLD_GAP, step, work)
        is_found = _follow_path(problem, stages, plan, _WARM_ITERATIONS if is_warm else _COLD_ITERATIONS, step, work)
        _assign(stages.defect, work.defect)
        for j, c in np.ndindex(multipliers.shape):
            multipliers[j, c] = work.duals[j, c, 0] if is_found else 0.0
        if is_found:
            return True
    return False


@jit_out_of_line
def _largest(values: Array) -> float:
    largest = 0.0
    for value in values.flat:
        largest = max(largest, abs(value))
    return largest


@jit_out_of_line
def _assign(target: Array, source: Array) -> None:
    for j in range(len(target)):
        copy(target[j], source[j])


@jit_out_of_line
def _clear(target: Array) -> None:
    for j, i in np.ndindex(target.shape):
        target[j, i] = 0.0


@jit_in_line
def _signal(inputs: Array, states: Array, j: int, channel: int) -> float:
    m = inputs.shape[1]
    return inputs[j, channel] if channel < m else states[j, channel - m]


@jit_in_line
def _excess(problem: StageTerms, plan: Trajectory, step: Step, j: int, c: int) -> float:
    """Return g after the step."""
    channel = problem.channel[c]
    before = _signal(plan.inputs, plan.states, j, channel) - problem.end[c]
    return problem.outward[c] * (before + _signal(step.inputs, step.states, j, channel))


@jit_out_of_line
def _tracking_terms(problem: StageTerms, plan: Trajectory, step: Step, work: PathWork) -> None:
    """Set the inputs after the step, and the curvature and the slope of the errors' cost there."""
    m = len(plan.held)
    for j in range(len(plan.inputs)):
        for a in range(m):
            work.planned[j, a] = plan.inputs[j, a] + step.inputs[j, a]
            work.curvature[j, a] = work.slope[j, a] = 0.0
        for a in range(plan.reference.shape[1]):
            error = plan.states[j, a] - plan.reference[j, a] + step.states[j, a]
            work.curvature[j, m + a] = problem.weights[m + a]
            work.slope[j, m + a] = problem.weights[m + a] * error


@jit_out_of_line
def _newton_step(problem: StageTerms, stages: Stages, held: Array, state_step: Array, input_step: Array) -> bool:
    """Run the recursion's gains forwards, and return whether the step is finite."""
    _clear(state_step)
    _clear(input_step)
    return forward(problem.goal, stages, len(stages.source), held, state_step, input_step) < np.inf


@jit
def _step_if_free(problem: StageTerms, stages: Stages, plan: Trajectory, step: Step, work: PathWork) -> bool:
    """Find the optimum with no limits and no bounds, and say whether it keeps them all. It is then the solution."""
    held = plan.held
    _clear(step.inputs)
    _clear(step.states)
    _tracking_terms(problem, plan, step, work)
    if not (
        find_newton_feedback(
            problem.goal, stages, held, work.planned, work.curvature, work.slope, work.factors, step.costates
        )
        and _newton_step(problem, stages, held, step.states, step.inputs)
    ):
        return False
    for j, c in np.ndindex(work.residual.shape):
        if not _excess(problem, plan, step, j, c) < 0.0:
            return False
    # Those costates are the slopes at the old plan. The whole cost's slope at the optimum gives them there.
    _tracking_terms(problem, plan, step, work)
    for j, a in np.ndindex(work.planned.shape):
        last = work.planned[j - 1, a] if j else held[a]
        of_move = problem.goal.move_weight[a, a] * (work.planned[j, a] - last)
        work.slope[j, a] += of_move
        if j:
            work.slope[j - 1, a] -= of_move
    _clear(step.costates)
    add_slope(stages, work.slope, work.factors, step.costates)
    return True


@jit
def _start(problem: StageTerms, plan: Trajectory, multipliers: Array, gap: float, step: Step, work: PathWork) -> None:
    """Put (t, s) and (λ, ν) near the plan and the last multipliers, with each product at least ``gap``."""
    _clear(step.inputs)
    _clear(step.states)
    for j, c in np.ndindex(multipliers.shape):
        excess, price = _excess(problem, plan, step, j, c), float(problem.price[c])
        least_lambda = gap / max(-excess, math.sqrt(gap))
        least_nu = gap / max(excess, math.sqrt(gap))
        work.duals[j, c, 0] = multiplier = min(max(float(multipliers[j, c]), least_lambda), price - least_nu)
        work.duals[j, c, 1] = max(price - multiplier, least_nu)
        work.slacks[j, c, 0] = max(-excess, 0.0, gap / work.duals[j, c, 0])
        work.slacks[j, c, 1] = max(excess, 0.0, gap / work.duals[j, c, 1])
    for at in np.ndindex(work.slacks.shape):
        work.slack_step[at] = work.dual_step[at] = 0.0


@jit
def _follow_path(
    problem: StageTerms, stages: Stages, plan: Trajectory, iterations: int, step: Step, work: PathWork
) -> bool:
    """Add Newton steps to ``step``, and return whether they converged. The defects shrink with each."""
    remaining = 1.0  # the share of the first error in the linear equations that is left
    for _ in range(iterations):
        size = 1.0
        for j, c in np.ndindex(work.residual.shape):
            work.residual[j, c] = _excess(problem, plan, step, j, c) + work.slacks[j, c, 0] - work.slacks[j, c, 1]
            size = max(size, work.duals[j, c, 0])
        gap = _gap_after(0.0, work)
        if gap < _GAP * size and max(remaining, _largest(work.residual)) < _RESIDUAL * size:
            return True
        if not _predict(problem, stages, plan, size, step, work):
            return False
        if not _correct(problem, stages, plan, gap, step, work):
            return False
        length = _step_length(problem, work)
        _move(stages, length, step, work)
        remaining *= 1.0 - length
    return False


@jit_out_of_line
def _gap_after(length: float, work: PathWork) -> float:
    """Return the mean of tλ and sν after a share of the step."""
    total = 0.0
    for at in np.ndindex(work.slacks.shape):
        slack = work.slacks[at] + length * work.slack_step[at]
        dual = work.duals[at] + length * work.dual_step[at]
        total += float(slack * dual)
    return total / work.slacks.size


@jit_in_line
def _pull(work: PathWork, j: int, c: int) -> float:
    """Return P = D (residual + c_t/λ − c_s/ν), where c is the wanted change of the products."""
    shares = work.wanted[j, c, 0] / work.duals[j, c, 0] - work.wanted[j, c, 1] / work.duals[j, c, 1]
    return work.stiffness[j, c] * (work.residual[j, c] + shares)


@jit
def _predict(problem: StageTerms, stages: Stages, plan: Trajectory, size: float, step: Step, work: PathWork) -> bool:
    """Find the Newton step towards a gap of zero. Each constraint has the curvature D = 1/(t/λ + s/ν)."""
    _tracking_terms(problem, plan, step, work)
    for j, c in np.ndindex(work.residual.shape):
        compliance = _DUAL_REGULARISATION / size
        for side in range(2):
            compliance += work.slacks[j, c, side] / work.duals[j, c, side]
            work.wanted[j, c, side] = -work.slacks[j, c, side] * work.duals[j, c, side]
        work.stiffness[j, c] = 1.0 / compliance
        work.pull[j, c] = _pull(work, j, c)
        channel, outward = problem.channel[c], problem.outward[c]
        work.curvature[j, channel] += work.stiffness[j, c] * outward**2
        work.slope[j, channel] += (work.duals[j, c, 0] + work.pull[j, c]) * outward
    return find_newton_feedback(
        problem.goal, stages, plan.held, work.planned, work.curvature, work.slope, work.factors, step.costates
    ) and _newton_step(problem, stages, plan.held, work.state_step, work.input_step)


@jit
def _correct(problem: StageTerms, stages: Stages, plan: Trajectory, gap: float, step: Step, work: PathWork) -> bool:
    """Aim instead at a gap that is the smaller the better the prediction went, and allow for its Δt Δλ and Δs Δν."""
    length = _step_length(problem, work)
    target = max(gap * (_gap_after(length, work) / gap) ** 3, 0.1 * _GAP)
    _clear(work.slope)
    for j, c in np.ndindex(work.residual.shape):
        for side in range(2):
            work.wanted[j, c, side] += target - length * work.slack_step[j, c, side] * work.dual_step[j, c, side]
        pull = _pull(work, j, c)
        work.slope[j, problem.channel[c]] += (pull - work.pull[j, c]) * problem.outward[c]
        work.pull[j, c] = pull
    add_slope(stages, work.slope, work.factors, step.costates)
    return _newton_step(problem, stages, plan.held, work.state_step, work.input_step)


@jit_out_of_line
def _step_length(problem: StageTerms, work: PathWork) -> float:
    """Complete the Newton step with those of (t, s) and (λ, ν), and return the share of it that keeps them positive."""
    fastest_fall = _TO_BOUNDARY
    for j, c in np.ndindex(work.residual.shape):
        excess_step = problem.outward[c] * _signal(work.input_step, work.state_step, j, int(problem.channel[c]))
        lambda_step = work.pull[j, c] + work.stiffness[j, c] * excess_step
        for side in range(2):
            slack, dual = work.slacks[j, c, side], work.duals[j, c, side]
            work.dual_step[j, c, side] = dual_step = -lambda_step if side else lambda_step  # Δν = −Δλ
            work.slack_step[j, c, side] = slack_step = (work.wanted[j, c, side] - slack * dual_step) / dual
            fastest_fall = max(fastest_fall, -slack_step / slack, -dual_step / dual)
    return _TO_BOUNDARY / fastest_fall


@jit
def _move(stages: Stages, length: float, step: Step, work: PathWork) -> None:
    """Take a share of the Newton step."""
    for at in np.ndindex(work.slacks.shape):
        work.slacks[at] += length * work.slack_step[at]
        work.duals[at] += length * work.dual_step[at]
    for j in range(len(step.inputs)):
        add_scaled(step.inputs[j], length, work.input_step[j])
        add_scaled(step.states[j], length, work.state_step[j])
    for j, i in np.ndindex(stages.defect.shape):
        stages.defect[j, i] *= 1.0 - length
