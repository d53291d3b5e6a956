"""From the models to the next input: judge the doubt, set up the plan, make it, and add the probe."""

import math

from abpc_gym._checks import Array
from abpc_gym.control.auto import probing
from abpc_gym.control.auto.constants import TINY
from abpc_gym.control.auto.curves import straightened
from abpc_gym.control.auto.doubt import growth_rate, linearise_at, step_response
from abpc_gym.control.auto.learning import in_use
from abpc_gym.control.auto.model import lags_of
from abpc_gym.control.auto.planning import forecast_disturbance, hold, plan
from abpc_gym.control.auto.state import Memory, Setup, Work
from abpc_gym.control.numerics.linalg import copy, fill
from abpc_gym.control.numerics.riccati import within_limits
from abpc_gym.control.runtime.jit import jit, jit_out_of_line
from abpc_gym.control.runtime.port import AGE, FAILURES

VIOLATION_PRICE = 1000.0
"""By default, an output that is its whole range beyond a bound costs this many times an error of that size in each."""
_LEAST_MARGIN = 0.015
"""As a share of the output's range or its distance from the bound. A sharper corner would take many iterations."""
_NO_EFFECT = -1


@jit_out_of_line
def act(setup: Setup, memory: Memory, work: Work, lane: int, reference: Array, u: Array) -> None:
    """Leave the next input in ``u``."""
    planner, tally, origin, p = work.planner, memory.tally[lane], memory.origin[lane], reference.shape[1]
    now = setup.depth
    _recall(setup, memory, work, lane, reference)
    delay = _judge_inputs(setup, memory, work, lane)
    _take_care(setup, memory, work, lane)
    planned = delay != _NO_EFFECT
    if planned:
        _resume_plan(setup, memory, work, lane, reference, delay)
        planned = plan(work.models, delay, planner)
        memory.counts[lane, FAILURES] += not planned
    if not planned:
        copy(planner.line[now], memory.rows[lane, tally.n_rows - 1, :p])  # the estimate may be what has overflowed
        hold(0, planner)
    tally.planned, last = planned, now + len(reference) + max(delay, 0)
    for step in range(memory.states.shape[1]):
        for channel in range(len(origin) if step < len(reference) else p):
            value = origin[channel] + planner.line[min(now + 1 + step, last), channel]
            if channel < p:
                memory.states[lane, step, channel] = value
            else:
                memory.plan[lane, step, channel - p] = min(
                    max(value, setup.goal.low[channel - p]), setup.goal.high[channel - p]
                )
    _add_probe(setup, memory, work, lane, u)


@jit
def _recall(setup: Setup, memory: Memory, work: Work, lane: int, reference: Array) -> None:
    """Lay out the past with the filters' estimates, and find each output's noise and what it has at stake."""
    planner, rows, p, now = work.planner, memory.rows[lane], reference.shape[1], setup.depth
    newest, age = memory.tally[lane].n_rows - 1, memory.counts[lane, AGE]
    for lag in range(now + 1):
        copy(planner.line[now - lag], rows[newest - lag])
    for a in range(len(planner.held)):
        planner.held[a] = work.point[p + a] = rows[newest, p + a] - memory.probe[lane, a]
    for output in range(p):
        work.models[output] = model = in_use(memory.models[lane, output], memory.watches[lane, output])
        for lag in range(model.order):
            planner.line[now - lag, output] = straightened(model, output, model.state[lag], False)[0]
        forecast_disturbance(model, planner.disturbances[output])
        noise = min(model.variance * model.innovation_variance, memory.moves[lane, output] ** 2)
        x = memory.origin[lane, output] + planner.line[now, output]
        at_stake = probing.stake(reference[:, output], x, noise, age, setup.constants)
        work.point[output], work.noises[output] = planner.line[now, output], noise
        work.stakes[output] = setup.goal.output_weight[output, output] * at_stake


@jit
def _judge_inputs(setup: Setup, memory: Memory, work: Work, lane: int) -> int:
    """Find each input's dead time and step response, and each output's doubt. Return the shortest dead time."""
    models, p, shortest = work.models, len(work.stakes), _NO_EFFECT
    for output in range(p):
        linearise_at(models[output], output, work.point, work.doubt)
    for a in range(len(work.delays)):
        delay = _NO_EFFECT
        for output in range(p):
            delay = _sooner(delay, lags_of(models[output], p + a)[0])
        work.delays[a], shortest = delay, _sooner(shortest, delay)
        fill(work.squares[a], 0.0)
        fill(work.variances[a], 0.0)
        if delay != _NO_EFFECT:
            step_response(models, p + a, delay, work.squares[a], work.variances[a], work.doubt)
        seen, tried = memory.rows[lane, memory.tally[lane].n_rows - 1 - max(delay, 0), p + a], memory.tried[lane, a]
        tried[0], tried[1] = min(tried[0], seen), max(tried[1], seen)
    for output in range(p):
        square = variance = 0.0
        for a in range(len(work.delays)):
            square += work.squares[a, output] * work.spans[p + a] ** 2
            variance += work.variances[a, output] * work.spans[p + a] ** 2
        work.doubts[output] = probing.relative_doubt(square, variance)
    return shortest


@jit
def _sooner(first: int, second: int) -> int:
    return min(first, second) if min(first, second) >= 0 else max(first, second)


@jit
def _haste(setup: Setup, memory: Memory, work: Work, lane: int) -> float:
    """Return how much faster than usual the probes may grow, because the error or the plant is running away."""
    tally, has_a_peak, at_stake = memory.tally[lane], memory.counts[lane, AGE] > 2, 0.0
    for stake in work.stakes:
        at_stake += stake
    haste = probing.alarm(at_stake, tally.peak_stake) if has_a_peak else 1.0
    if at_stake < math.inf:
        tally.peak_stake = tally.peak_stake * haste * haste if has_a_peak else max(tally.peak_stake, at_stake)
    for output in range(len(work.stakes)):
        pole = growth_rate(work.models[output].order, work.doubt.own_slopes[output], work.doubt.whitened)
        haste = max(haste, probing.chase(pole, work.spans[output], memory.moves[lane, output], setup.constants))
    return haste


@jit
def _take_care(setup: Setup, memory: Memory, work: Work, lane: int) -> None:
    """Set the plan's move weights and limits, the trusted range, and the size of each probe."""
    constants, goal, planner, tally = setup.constants, setup.goal, work.planner, memory.tally[lane]
    p, haste, least_growth = len(work.stakes), _haste(setup, memory, work, lane), math.inf
    for a in range(len(work.delays)):
        square = variance = budget = 0.0
        for output in range(p):
            square += goal.output_weight[output, output] * work.squares[a, output]
            variance += goal.output_weight[output, output] * work.variances[a, output]
        doubt, span, origin = (
            probing.relative_doubt(square, variance),
            goal.high[a] - goal.low[a],
            memory.origin[lane, p + a],
        )
        for output in range(p):
            spare = memory.counts[lane, AGE] - work.models[output].n_terms - work.models[output].order
            least = max(work.doubts[output], probing.doubt_in_structure(spare - max(work.delays[a], 0)))
            budget += work.stakes[output] * max(max(doubt, least) - constants.enough, 0.0)
        low, high, growth = memory.tried[lane, a, 0], memory.tried[lane, a, 1], constants.reach
        if square > 0.0:
            growth = probing.trusted_growth(doubt, tally.n_rows - setup.depth, constants)
            least_growth = min(least_growth, growth)
        unit_cost, amplitude = goal.move_weight[a, a] + square / constants.response_steps, memory.amplitude[lane, a]
        memory.amplitude[lane, a] = probing.probe_size(
            constants.probe_share * budget, unit_cost, haste * amplitude, (high - low) * (square > 0.0), span, constants
        )
        low, high = min(low, -amplitude), max(high, amplitude)
        reach, held = max(0.5 * (high - low) * growth, constants.first_probe * span), planner.held[a]
        planner.goal.low[a] = min(max(goal.low[a] - origin, min(low - reach, held)), goal.high[a] - origin)
        planner.goal.high[a] = max(min(goal.high[a] - origin, max(high + reach, held)), planner.goal.low[a])
        planner.trusted[0, p + a], planner.trusted[1, p + a] = planner.goal.low[a], planner.goal.high[a]
        planner.goal.move_weight[a, a] = goal.move_weight[a, a] + constants.caution * variance + 1e-12 * square + TINY
        if work.delays[a] == _NO_EFFECT:  # nothing speaks for staying where it is, so it goes back to where it began
            planner.held[a] *= 1.0 - 2.0 / constants.response_steps
    for output in range(p):
        reach = 0.5 * work.spans[output] * (least_growth if least_growth < math.inf else 0.0)
        planner.trusted[0, output] = memory.least[lane, output] - reach
        planner.trusted[1, output] = memory.most[lane, output] + reach


@jit
def _resume_plan(setup: Setup, memory: Memory, work: Work, lane: int, reference: Array, delay: int) -> None:
    """Start from the last plan, moved on by a step, and set each stage's reference and its margins from the bounds."""
    planner, origin, now, (horizon, p) = work.planner, memory.origin[lane], setup.depth, reference.shape
    line, goal, states, cost_of_ranges = planner.line, planner.goal, memory.states[lane], 0.0
    hold(0, planner)
    for step in range(horizon + delay if memory.tally[lane].planned else 0):
        for output in range(p):
            line[now + 1 + step, output] = states[min(step + 1, len(states) - 1), output] - origin[output]
        for a in range(len(planner.held)):
            wanted = memory.plan[lane, min(step + 1, horizon - 1), a] - origin[p + a]
            line[now + 1 + step, p + a] = min(max(wanted, goal.low[a]), goal.high[a])
    for output in range(p):
        cost_of_ranges += goal.output_weight[output, output] * work.spans[output] ** 2
    for output in range(p):
        bounds, price = planner.bounds[output], setup.bounds[output, 2]
        bounds[0], bounds[1] = setup.bounds[output, 0] - origin[output], setup.bounds[output, 1] - origin[output]
        bounds[2] = VIOLATION_PRICE * cost_of_ranges / work.spans[output] if math.isnan(price) else price
        nearer = min(abs(bounds[0]), abs(bounds[1]))
        for stage in range(horizon):
            planner.reference[stage, output] = reference[min(stage + delay, horizon - 1), output] - origin[output]
            planner.margins[stage, output] = 0.0
            if nearer < math.inf:
                move = min(abs(line[now + 1 + stage + delay, output] - line[now, output]), work.spans[output])
                spread = math.sqrt(work.noises[output] + work.doubts[output] * move * move)
                least = _LEAST_MARGIN * max(work.spans[output], nearer)
                planner.margins[stage, output] = min(
                    setup.constants.margin * spread + least, 0.25 * (bounds[1] - bounds[0])
                )


@jit
def _add_probe(setup: Setup, memory: Memory, work: Work, lane: int, u: Array) -> None:
    goal, p, dither = setup.goal, len(work.stakes), setup.dither[memory.counts[lane, AGE] % len(setup.dither)]
    for a in range(len(u)):
        planned, amplitude = memory.plan[lane, 0, a], memory.amplitude[lane, a]
        last = memory.origin[lane, p + a] + memory.rows[lane, memory.tally[lane].n_rows - 1, p + a]
        centre = min(max(planned, goal.low[a] + amplitude), goal.high[a] - amplitude)
        u[a] = within_limits(goal, a, centre + amplitude * dither[a], last)
        memory.probe[lane, a] = u[a] - planned
