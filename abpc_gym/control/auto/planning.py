"""Iterative LQR on the learnt nonlinear model, within the range of inputs that the model has earned."""

import math

from abpc_gym._checks import Array
from abpc_gym.control.auto.model import condense, predict
from abpc_gym.control.auto.state import MISS, Memory, Setup, Work
from abpc_gym.control.numerics.linalg import copy, dot, fill
from abpc_gym.control.numerics.riccati import find_feedback, within_limits
from abpc_gym.control.runtime.jit import jit
from abpc_gym.control.runtime.port import FAILURES


@jit
def replan(setup: Setup, memory: Memory, work: Work, lane: int, reference: Array) -> None:
    """Move the last plan on by a step, and improve it. If the arithmetic fails, plan to hold the last input."""
    inputs, states, origin = memory.plan[lane], memory.states[lane], memory.origin[lane]
    (horizon, p), width = states.shape, len(origin)
    for j in range(horizon):
        copy(inputs[j], inputs[min(j + 1, horizon - 1)])
        copy(states[j], states[min(j + 1, horizon - 1)])
        for channel in range(width):
            value = states[j, channel] if channel < p else inputs[j, channel - p]
            work.line[(horizon - 1 - j) * width + channel] = value - origin[channel]
    n = condense(setup, memory, work, lane)
    _take_care(setup, memory, work, lane, reference)
    for _ in range(setup.tuning.iterations):
        _linearise(memory, work, lane, n)
        before = cost = math.inf
        if find_feedback(work.goal, work.stages, n, reference, memory.inputs[lane, 0], states, inputs):
            before, cost = _search(memory, work, lane, n, reference)
        if not cost < math.inf:
            memory.counts[lane, FAILURES] += 1
            hold(memory, lane)
            return
        copy(work.line, work.trial)
        for j in range(horizon):
            sample = work.line[(horizon - 1 - j) * width :]
            for channel in range(width):
                (states[j] if channel < p else inputs[j])[channel - p * (channel >= p)] = (
                    sample[channel] + origin[channel]
                )
        if cost >= 0.95 * before:
            return


@jit
def forecast(setup: Setup, memory: Memory, work: Work, lane: int, reference: Array, window: Array, y: Array) -> None:
    """Put in ``y`` the outputs that the planner's model gives for ``window``."""
    condense(setup, memory, work, lane)
    _take_care(setup, memory, work, lane, reference)  # for the range within which nonlinear terms are believed
    for output in range(len(y)):
        y[output] = memory.origin[lane, output] + predict(memory, work, lane, output, 0, window, y[:0])


@jit
def hold(memory: Memory, lane: int) -> None:
    """Plan for nothing to change."""
    for j in range(memory.plan.shape[1]):
        copy(memory.plan[lane, j], memory.inputs[lane, 0])
        copy(memory.states[lane, j], memory.outputs[lane, 0])


@jit
def _take_care(setup: Setup, memory: Memory, work: Work, lane: int, reference: Array) -> None:
    """Charge moves for the doubt in their effect, and let inputs leave the range seen as predictions allow."""
    p, width, goal, tuning = memory.outputs.shape[2], memory.origin.shape[1], setup.goal, setup.tuning
    miss, moved, asked, away = memory.tallies[lane, MISS], 0.0, 0.0, 0.0
    for output in range(p):
        weight, y, r = goal.output_weight[output, output], memory.outputs[lane, :, output], reference[0, output]
        moved, asked = moved + weight * (y[0] - r) ** 2, asked + weight * (memory.origin[lane, output] - r) ** 2
        away += weight * (y[0] - r) * (y[0] - y[1])
    growth = min((tuning.trust / miss) ** 0.7, max(tuning.most_growth, tuning.exact / miss))
    care = tuning.care * min(miss / 1e-4, 1.0)  # doubt that never shows in the predictions costs nothing
    if away > 0.0 and moved > 2.0 * asked:  # the output is running away, so holding back is no longer safe
        growth = max(growth, tuning.alarm_growth)
    for channel in range(width):
        least, most, a = memory.least[lane, channel], memory.most[lane, channel], channel - p
        reach = growth * (most - least) + (tuning.reach * memory.probe[lane, a] if a >= 0 else 0.25 * (most - least))
        for variable in range(channel, len(work.slot), width):
            work.trusted[0, variable], work.trusted[1, variable] = least - 1.001 * reach, most + 1.001 * reach
        if a < 0:
            continue
        work.goal.low[a] = min(max(goal.low[a], memory.origin[lane, channel] + least - reach), goal.high[a])
        work.goal.high[a] = max(min(goal.high[a], memory.origin[lane, channel] + most + reach), goal.low[a])
        doubt = 1e-200
        for output in range(p):
            for i in range(setup.terms.older):
                variable = setup.terms.factors[memory.selected[lane, output, i], 0]
                if variable >= 0 and variable % width == channel:
                    doubt += (
                        goal.output_weight[output, output]
                        * memory.variance[lane, output]
                        * memory.spread[lane, output, i]
                    )
        work.goal.move_weight[a, a] = goal.move_weight[a, a] + care * doubt


@jit
def _linearise(memory: Memory, work: Work, lane: int, n: int) -> None:
    (horizon, p), width = memory.states.shape[1:], memory.origin.shape[1]
    for j in range(horizon):
        window = work.line[(horizon - 1 - j) * width :]
        for output in range(p):
            slopes = work.stages.jacobian[j, output, : width - p + n]
            fill(slopes, 0.0)
            work.stages.defect[j, output] = predict(memory, work, lane, output, j, window, slopes) - window[output]


@jit
def _search(memory: Memory, work: Work, lane: int, n: int, reference: Array) -> tuple[float, float]:
    """Leave in ``work.trial`` the longest step that does no harm. Return the cost with no step, and with that one."""
    before = cost = math.inf
    for share in (0.0, 1.0, 0.35, 0.12, 0.04, 0.0):
        cost = _simulate(memory, work, lane, n, reference, share)
        if share == 0.0:
            before = cost
        elif cost <= 1.0001 * before or not before < math.inf:
            break
    return before, cost


@jit
def _simulate(memory: Memory, work: Work, lane: int, n: int, reference: Array, share: float) -> float:
    """Run the model in ``work.trial`` under the feedback, with a share of its step, and return the cost."""
    (horizon, p), goal, origin, gap = reference.shape, work.goal, memory.origin[lane], work.stages.rows[0]
    width, cost = len(origin), 0.0
    copy(work.trial, work.line)
    for j in range(horizon):
        window, planned = work.trial[(horizon - 1 - j) * width :], work.line[(horizon - 1 - j) * width :]
        for i in range(n):
            variable = work.variable[width - p + i]
            gap[i] = window[variable] - planned[variable]
        for channel in range(p, width):
            gains, base = work.stages.gains[j, channel - p], origin[channel]
            wanted = base + planned[channel] + share * gains[n] + dot(gap[:n], gains)
            window[channel] = within_limits(goal, channel - p, wanted, base + window[width + channel]) - base
        for output in range(p):
            window[output] = predict(memory, work, lane, output, j, window, gap[:0])
        for channel in range(width):
            gap[channel] = window[channel] - (
                reference[j, channel] - origin[channel] if channel < p else window[width + channel]
            )
        for channel in range(width):
            row, values = (
                (goal.output_weight[channel], gap) if channel < p else (goal.move_weight[channel - p], gap[p:])
            )
            cost += gap[channel] * dot(row, values)
    return cost
