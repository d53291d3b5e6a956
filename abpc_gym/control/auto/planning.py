"""The plan (9): iterative LQR on the models in use, within the inputs' limits and the outputs' bounds.

The past and the plan are the rows of one table, ``line``, whose row ``depth`` is the present. The dead time that all
inputs share is simulated first, so the input of each stage meets the first output that it can move.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.control.auto.curves import curved, straightened
from abpc_gym.control.auto.model import (
    DIFFERENCE,
    DIFFERENCES,
    TAP,
    Model,
    Term,
    factor_at,
    is_nonlinear,
    lags_of,
    sinusoid_of,
    tangent,
    term_value,
)
from abpc_gym.control.numerics.linalg import copy, dot, fill
from abpc_gym.control.numerics.riccati import Objective, Stages, find_feedback, within_limits
from abpc_gym.control.runtime.jit import jit, jit_in_line, jit_out_of_line

Indices = NDArray[np.int64]
_ITERATIONS, _CONVERGED = 4, 0.95
"""The plan is improved this often at most, and no more once a whole step leaves this share of its cost."""
_STEP_LENGTHS = (1.0, 0.4, 0.15, 0.05, 0.015, 0.0)
_NO_WORSE = 1.0001
_ROUNDED = 0.3
"""The corner of a bound's penalty is rounded over this share of the margin, and one margin costs this share of it."""
_TAIL = 10
"""A plan is judged this many steps before its end, where moves are still worth making."""
_LARGE_ERROR = 0.1
"""As a share of the output's trusted range."""
_RESTARTS = (0.0, 0.5, -0.5)


class Planner(NamedTuple):
    """The planning problem of one step, and scratch space. All signals are measured from their first values.

    Attributes
    ----------
    goal, reference, held
        The weights and the limits; the reference of each stage; and the last input, without its probe.
    bounds, margins
        For each output its lower bound, its upper bound and the price of a unit beyond them; and its margin at each
        stage, which is zero if it has no bound.
    trusted
        The lowest and the highest value of each channel at which the nonlinear terms are believed.
    disturbances
        For each output, ℓ + s at the coming steps.
    slot, variables
        The place in the Riccati recursion's (u, x) of each lag of each channel; and the lag and the channel at a place.
    """

    goal: Objective
    reference: Array
    held: Array
    bounds: Array
    margins: Array
    trusted: Array
    disturbances: Array
    line: Array
    trial: Array
    kept: Array
    saved: Array
    slot: Indices
    variables: Indices
    stages: Stages
    depth: int


@jit
def forecast_disturbance(model: Model, disturbances: Array) -> None:
    """Equation (2) with no noise: the load stays, and the sinusoid goes on."""
    place, order = sinusoid_of(model), model.order
    new, old = (model.state[order + 1], model.state[order + 2]) if place >= 0 else (0.0, 0.0)
    for step in range(len(disturbances)):
        new, old = model.terms[max(place, 0)].weight * new - old, new
        disturbances[step] = model.state[order] + new


@jit_in_line
def _trusted_factor(term: Term, i: int, line: Array, now: int, trusted: Array) -> float:
    value, channel = factor_at(term, i, line, now), term.channel[i]
    return min(max(value, trusted[0, channel]), trusted[1, channel]) if i < term.n_factors else value


@jit_out_of_line
def predict(
    model: Model,
    output: int,
    line: Array,
    now: int,
    disturbance: float,
    trusted: Array,
    slot: Indices,
    slopes: Array,
    saved: Array,
) -> float:
    """Return the output at the row ``now``, and put its slopes in the zeros of ``slopes`` unless that is empty.

    The table holds outputs as the sensor gives them. With a curved sensor, it holds x = h(y) during the sum.
    """
    n_curved = (model.order + 2) * model.sensor_is_curved
    for i in range(n_curved):
        table, row = (trusted, i) if i < 2 else (line, now + 1 - i)
        saved[i, 0] = table[row, output]
        table[row, output], saved[i, 1] = curved(model, output, saved[i, 0], False)
    x = _sum_terms(model, output, line, now, trusted, slot, slopes) + disturbance
    if not n_curved:
        return x
    for i in range(n_curved):
        table, row = (trusted, i) if i < 2 else (line, now + 1 - i)
        table[row, output] = saved[i, 0]
        if i >= 2 and len(slopes):
            slopes[slot[i - 1, output]] *= saved[i, 1]
    y, slope = straightened(model, output, x, False)
    for i in range(len(slopes)):
        slopes[i] /= slope
    return y


@jit_in_line
def _sum_terms(model: Model, output: int, line: Array, now: int, trusted: Array, slot: Indices, slopes: Array) -> float:
    """Return x_{k−1} + θᵀφ, and add its slopes. Beyond the trusted range a nonlinear term goes on along its tangent."""
    total, with_slopes = line[now - 1, output], len(slopes) > 0
    if with_slopes:
        slopes[slot[1, output]] += 1.0
    for index in range(model.n_terms):
        term = model.terms[index]
        if is_nonlinear(term):
            at = (
                _trusted_factor(term, 0, line, now, trusted),
                _trusted_factor(term, 1, line, now, trusted),
                _trusted_factor(term, 2, line, now, trusted),
            )
            value, term_slopes = tangent(term, at[0], at[1], at[2])
            for i in range(term.n_factors):
                value += term_slopes[i] * (factor_at(term, i, line, now) - at[i])
                if with_slopes:
                    slopes[slot[term.lag[i], term.channel[i]]] += term.weight * term_slopes[i]
            total += term.weight * value
            continue
        value, slope = term_value(term, line, now), 1.0
        if model.n_curves and term.kind == TAP:
            value, slope = curved(model, term.channel[0], value, False)
        total += term.weight * value
        if with_slopes and term.kind == TAP:
            slopes[slot[term.lag[0], term.channel[0]]] += term.weight * slope
        for i in range(term.lag[0] + 1 if with_slopes and term.kind == DIFFERENCE else 0):
            slopes[slot[i + 1, term.channel[0]]] += term.weight * DIFFERENCES[term.lag[0], i]
    return total


@jit
def _lay_out(models: Any, delay: int, planner: Planner) -> int:
    """Give each lag that a model reads its place in (u, x), and return the length of x."""
    p, width, slot, variables = len(models), planner.line.shape[1], planner.slot, planner.variables
    m, place = width - p, 0
    for block in range(3):  # the new inputs, the last outputs, the last inputs
        for channel in range(0 if block == 1 else p, p if block == 1 else width):
            lag = 1 if block == 1 else delay + block // 2
            slot[lag, channel], variables[place, 0], variables[place, 1] = place, lag, channel
            place += 1
    for channel in range(width):
        longest = 0
        for output in range(p):
            longest = max(longest, lags_of(models[output], channel)[1])
        for lag in range(2 if channel < p else delay + 2, longest + 1):
            slot[lag, channel], variables[place, 0], variables[place, 1] = place, lag, channel
            planner.stages.source[place - m] = slot[lag - 1, channel]
            place += 1
    return place - m


@jit_out_of_line
def _penalty(y: float, bounds: Array, margin: float) -> tuple[float, float, float]:
    """Return the penalty for coming within the margin of a bound, half its slope, and about half its curvature."""
    above, below = y - bounds[1], bounds[0] - y
    excess, stiffness = max(above, below) + margin, _ROUNDED * bounds[2] / margin
    root = math.sqrt(excess * excess + (_ROUNDED * margin) ** 2)
    hinge = 0.5 * (excess + root)
    slope = hinge / root
    return (
        stiffness * hinge * hinge,
        stiffness * hinge * (slope if above > below else -slope),
        stiffness * slope * slope * (3.0 - 2.0 * slope),
    )


@jit_out_of_line
def _simulate(models: Any, delay: int, n: int, length: float, planner: Planner) -> float:
    """Run the models in ``trial`` under the recursion's feedback, with this share of its step. Return the cost."""
    line, trial, goal, gap, cost = planner.line, planner.trial, planner.goal, planner.stages.rows[0], 0.0
    (horizon, p), m = planner.reference.shape, len(planner.held)
    for stage in range(horizon):
        at, now = planner.depth + 1 + stage, planner.depth + 1 + stage + delay
        for i in range(n):
            row, channel = now - planner.variables[m + i, 0], planner.variables[m + i, 1]
            gap[i] = trial[row, channel] - line[row, channel]
        for a in range(m):
            gains, last = planner.stages.gains[stage, a], trial[at - 1, p + a] if stage else planner.held[a]
            trial[at, p + a] = within_limits(goal, a, line[at, p + a] + length * gains[n] + dot(gap[:n], gains), last)
        for a in range(m):
            gap[p + a] = trial[at, p + a] - (trial[at - 1, p + a] if stage else planner.held[a])
        for output in range(p):
            load = planner.disturbances[output, stage + delay]
            y = predict(models[output], output, trial, now, load, planner.trusted, planner.slot, gap[:0], planner.saved)
            trial[now, output], gap[output] = y, y - planner.reference[stage, output]
            if planner.margins[stage, output]:
                cost += _penalty(y, planner.bounds[output], planner.margins[stage, output])[0]
        for output in range(p):
            cost += gap[output] * dot(goal.output_weight[output], gap)
        for a in range(m):
            cost += gap[p + a] * dot(goal.move_weight[a], gap[p:])
    return cost if cost < math.inf else math.inf


@jit_out_of_line
def _copy_rows(target: Array, source: Array) -> None:
    for row in range(len(source)):
        for channel in range(source.shape[1]):
            target[row, channel] = source[row, channel]


@jit_out_of_line
def _improve(models: Any, delay: int, n: int, planner: Planner) -> tuple[float, bool, bool]:
    """Take one Gauss-Newton step on the plan. Return its cost, whether it has converged, and whether it is stuck."""
    line, stages, first = planner.line, planner.stages, planner.depth + 1
    (horizon, p), m = planner.reference.shape, len(planner.held)
    for stage in range(horizon):
        for output in range(p):
            model, now = models[output], first + stage + delay
            slopes, margin = stages.jacobian[stage, output, : m + n], planner.margins[stage, output]
            fill(slopes, 0.0)
            load = planner.disturbances[output, stage + delay]
            y = predict(model, output, line, now, load, planner.trusted, planner.slot, slopes, planner.saved)
            stages.defect[stage, output] = y - line[now, output]
            penalty = _penalty(line[now, output], planner.bounds[output], margin) if margin else (0.0, 0.0, 0.0)
            _, stages.penalty[stage, output, 0], stages.penalty[stage, output, 1] = penalty
    outputs, inputs = line[first + delay : first + delay + horizon, :p], line[first : first + horizon, p:]
    if not find_feedback(planner.goal, stages, n, planner.reference, planner.held, outputs, inputs):
        return math.inf, True, True
    _copy_rows(planner.trial, line)
    before = cost = _simulate(models, delay, n, 0.0, planner)
    taken = 0.0
    for taken in _STEP_LENGTHS:
        cost = _simulate(models, delay, n, taken, planner)
        if cost <= _NO_WORSE * before:
            break
    _copy_rows(line, planner.trial)
    stuck = taken == 0.0 or cost == math.inf
    return cost, stuck or (taken == 1.0 and cost >= _CONVERGED * before), stuck


@jit_out_of_line
def hold(delay: int, planner: Planner) -> None:
    """Plan for the input to stay, and for the outputs to stay once the dead time is over."""
    line, p, now = planner.line, planner.reference.shape[1], planner.depth
    for row in range(now + 1, len(line)):
        copy(line[row], line[row if row <= now + delay else now, :p])
        for a in range(len(planner.held)):
            line[row, p + a] = within_limits(planner.goal, a, planner.held[a], planner.held[a])


@jit
def _is_flat(models: Any, delay: int, planner: Planner) -> bool:
    """Say whether the plan leaves a large error of a nonlinear plant as it is."""
    line, stage = planner.line, len(planner.reference) - _TAIL
    for output in range(len(models)):
        model, r = models[output], planner.reference[stage, output]
        left, width = (
            abs(line[planner.depth + 1 + delay + stage, output] - r),
            planner.trusted[1, output] - planner.trusted[0, output],
        )
        if left > max(_CONVERGED * abs(line[planner.depth, output] - r), _LARGE_ERROR * width):
            for term in model.terms[: model.n_terms]:
                if is_nonlinear(term):
                    return True
    return False


@jit
def _displace(share: float, planner: Planner) -> None:
    """Move the planned inputs this share of the way to their upper limits, or if it is negative to their lower ones."""
    goal, p = planner.goal, planner.reference.shape[1]
    for row in planner.line[planner.depth + 1 :]:
        for a in range(len(planner.held)):
            row[p + a] += abs(share) * ((goal.high[a] if share > 0.0 else goal.low[a]) - row[p + a])


@jit
def plan(models: Any, delay: int, planner: Planner) -> bool:
    """Improve the plan in ``line``, and return whether the arithmetic held.

    An input at a limit gives no feedback, so a plan that ends at one may never find its way back from a plant that has
    run away. A plan that is stuck or ends so is therefore also begun again from rest. Where a nonlinear plant has
    no gain, as u³ at zero, no small step helps, so the plan is then begun from a higher and a lower input as well.
    """
    line, goal, (horizon, p) = planner.line, planner.goal, planner.reference.shape
    n, cost, stuck = _lay_out(models, delay, planner), math.inf, False
    for now in range(planner.depth + 1, planner.depth + 1 + delay):
        for output in range(p):
            load, none = planner.disturbances[output, now - planner.depth - 1], planner.held[:0]
            y = predict(models[output], output, line, now, load, planner.trusted, planner.slot, none, planner.saved)
            line[now, output] = y
    for _ in range(_ITERATIONS):
        cost, converged, stuck = _improve(models, delay, n, planner)
        if converged:
            break
    for a in range(len(planner.held)):
        stuck = stuck or not goal.low[a] < line[planner.depth + horizon - _TAIL, p + a] < goal.high[a]
    for start in range(len(_RESTARTS) if _is_flat(models, delay, planner) else int(stuck)):
        _copy_rows(planner.kept, line)
        hold(delay, planner)
        _displace(_RESTARTS[start], planner)
        restarted = _improve(models, delay, n, planner)[0]
        if not restarted < cost:
            _copy_rows(line, planner.kept)
        cost = min(cost, restarted)
    return cost < math.inf
