"""From the models to the next input: find the doubt, set up the plan by it, make the plan, and add the probe.

The models, and all that is in ``work.plan``, measure each channel from its origin. The reference, the user's ``goal``,
the stored plan and the returned input are in physical units. An input's index is ``a``, and its channel is ``p + a``.
"""

import math
from typing import Any

from abpc_gym._checks import Array
from abpc_gym.control.auto import probing
from abpc_gym.control.auto.constants import TINY, Constants
from abpc_gym.control.auto.doubt import DoubtWork, largest_pole, measure_effects, relative_doubt
from abpc_gym.control.auto.learning import is_any_on_trial, model_in_use
from abpc_gym.control.auto.load import moderate_the_load
from abpc_gym.control.auto.model.curves import straightened
from abpc_gym.control.auto.model.structure import ABSENT, put_model
from abpc_gym.control.auto.planning import hold, plan
from abpc_gym.control.auto.prediction import HIGH, LOW, forecast_disturbance
from abpc_gym.control.auto.state import AutoMemory, AutoSetup, AutoWork
from abpc_gym.control.numerics.linalg import copy
from abpc_gym.control.numerics.riccati import Objective, within_limits
from abpc_gym.control.runtime.jit import jit, jit_out_of_line
from abpc_gym.control.runtime.port import AGE, FAILURES, STEP_INDEX
from abpc_gym.control.supervision.monitor import STALLED

VIOLATION_PRICE = 1000.0
"""A bound's default price is this × Σ Q_oo span_o², divided by the span of its own output."""
_LEAST_MARGIN = 0.015
"""As a share of the output's range or its distance from the bound. A sharper corner would take many iterations."""
_WIDEST_MARGIN = 0.25
"""As a share of the distance between two bounds."""
_LEAST_MOVE_WEIGHT = 1e-12
"""As a share of an input's squared effect. With free moves and no doubt, the plan would be singular."""
_STEPS_BEFORE_PEAK = 2
"""Up to this age, the stake's peak is recorded and does not speed up the probe."""
_DOUBTFUL = 0.1
"""The controller counts as learning until its doubt has first fallen below this."""
_UNTESTED = 0.99
_STEPS_FOR_A_TEST = 5
"""An input has not moved if that share of its untested doubt is left, so many steps after its dead time."""
_RETURN_RATE = 2.0
"""An input with no effect decays to an operator's last value, or else its origin, in ``response_steps`` over this."""


@jit_out_of_line
def act(
    setup: AutoSetup,
    lane: AutoMemory,
    rows: Array,
    reference: Array,
    actuators: Any,
    steps_off_setpoint: int,
    u: Array,
    work: AutoWork,
) -> bool:
    """Leave the next input in ``u``, and say whether the controller is still learning.

    It is if there is no plan, if it is young, or if every output is doubtful. ``rows`` are the stored samples.
    ``actuators`` and ``steps_off_setpoint`` are the supervisor's.
    """
    constants = setup.prior.constants
    goal = setup.goal
    channels = lane.channels
    inputs = lane.inputs
    models = work.models
    outlooks = work.outlooks
    doubt = work.doubt
    problem = work.plan
    table = problem.table
    base_input = problem.base_input
    now = setup.depth  # the present, as a row of the table
    age = lane.counts[AGE]
    newest = rows[len(rows) - 1]
    p = len(models)
    m = len(u)  # any further inputs are measured disturbances

    # Where the plant is, and what is at stake.
    for output in range(p):
        put_model(models, output, model_in_use(lane.estimators[output]))
        moderate_the_load(models[output], channels[output], lane.counts[STEP_INDEX], age)
        forecast_disturbance(models[output], problem.disturbances[output])
    for a in range(len(inputs)):
        was_manual = a < m and actuators[a].command == actuators[a].rest  # ``rest`` is an operator's last input
        if was_manual:  # a probe that was not applied has shown nothing, so it must not grow
            inputs[a].probe = inputs[a].amplitude = 0.0
        base_input[a] = newest[p + a] - inputs[a].probe
    _fill_in_past(table, now, rows, models)
    _find_stakes(outlooks, models, channels, table[now], reference, goal.output_weight, age, constants.curiosity)

    # Equation (8): what each input does from here, and how sure that is.
    copy(doubt.point, table[now, :p])
    copy(doubt.point[p:], base_input)
    dead_time = measure_effects(models, doubt)
    _find_doubts(outlooks, channels, doubt.squares[:m], doubt.variances[:m])
    _widen_tried_ranges(inputs, rows, doubt.dead_times)
    is_on_trial = is_any_on_trial(lane.estimators)
    if not is_on_trial:
        _credit_tests(inputs, rows, lane.is_measured[len(rows) - 1], models, doubt)

    # An input that has shown no effect may act only in another part of its range.
    is_sweeping = steps_off_setpoint > STALLED
    for a in range(m):
        if doubt.dead_times[a] == ABSENT and is_sweeping:
            origin = channels[p + a].origin
            centre = probing.swept(lane.plan[0, a], goal.low[a], goal.high[a], origin, steps_off_setpoint - STALLED)
            base_input[a] = centre - origin

    # How boldly to move. `_set_caution` reads the last step's amplitudes, which `_size_probes` overwrites.
    trusted = problem.predictor.trusted
    _set_caution(problem.goal, trusted, goal, base_input, channels, inputs, doubt, len(rows) - setup.depth, constants)
    extra_growth = _extra_probe_growth(lane.tally, outlooks, models, channels, doubt.linearisations, age, constants)
    steps_unexplained = 0 if is_on_trial else steps_off_setpoint
    _size_probes(inputs[:m], outlooks, models, goal, doubt, extra_growth, age, steps_unexplained, constants)
    for a in range(m):
        if doubt.dead_times[a] == ABSENT and not is_sweeping:  # nothing speaks for staying where probing has left it
            rest = 0.0 if math.isnan(actuators[a].rest) else actuators[a].rest - channels[p + a].origin
            base_input[a] = rest + (base_input[a] - rest) * (1.0 - _RETURN_RATE / constants.response_steps)
    for a in range(m, len(inputs)):
        problem.goal.low[a] = problem.goal.high[a] = base_input[a]

    # Equation (9): the plan. If no input acts yet, or the arithmetic fails, the plan is to stay at ``base_input``.
    is_planned = False
    if dead_time != ABSENT:
        hold(table, now, 0, base_input, problem.goal)
        if lane.tally.planned:
            _shift_last_plan(table, now, dead_time, lane.plan, lane.planned_outputs, channels, problem.goal)
        _set_bounds(problem.bounds, setup.bounds, channels, goal.output_weight)
        _set_reference(problem.reference, reference, dead_time, channels)
        _set_margins(problem.margins, problem.bounds, table, now, dead_time, outlooks, channels, constants.margin)
        is_planned = plan(models, dead_time, problem)
        if not is_planned:
            lane.counts[FAILURES] += 1
    if not is_planned:
        copy(table[now], newest[:p])  # the estimate may be what has overflowed
        hold(table, now, 0, base_input, problem.goal)
    lane.tally.planned = is_planned
    _keep_plan(lane.plan, lane.planned_outputs, table, now, max(dead_time, 0), channels, goal)

    # Equation (10): the probe.
    dither = setup.dither[age % len(setup.dither)]
    for a in range(len(u)):
        planned = lane.plan[0, a]
        amplitude = inputs[a].amplitude
        centre = min(max(planned, goal.low[a] + amplitude), goal.high[a] - amplitude)  # so that no probe is clipped
        u[a] = within_limits(goal, a, centre + amplitude * dither[a], channels[p + a].origin + newest[p + a])
        inputs[a].probe = u[a] - planned

    least_doubt = 1.0
    for output in range(p):
        least_doubt = min(least_doubt, outlooks[output].doubt)
    return not is_planned or max(least_doubt, probing.doubt_in_structure(age)) > _DOUBTFUL


@jit
def _fill_in_past(table: Array, now: int, rows: Array, models: Any) -> None:
    """Copy the last samples into the table, with the filters' estimates in place of the newest outputs."""
    for lag in range(now + 1):
        copy(table[now - lag], rows[len(rows) - 1 - lag])
    for output in range(len(models)):
        model = models[output]
        for lag in range(model.order):
            table[now - lag, output] = straightened(model, output, model.state[lag])[0]


@jit
def _find_stakes(
    outlooks: Any, models: Any, channels: Any, present: Array, reference: Array, Q: Array, age: int, curiosity: float
) -> None:
    """Find each output's noise and its stake. Q is the weight of the outputs."""
    for output in range(len(models)):
        model = models[output]
        channel = channels[output]
        outlook = outlooks[output]
        outlook.noise = min(model.variance * model.innovation_variance, channel.rms_change**2)
        y = channel.origin + present[output]
        outlook.stake = Q[output, output] * probing.stake(reference[:, output], y, outlook.noise, age, curiosity)


@jit
def _find_doubts(outlooks: Any, channels: Any, squares: Array, variances: Array) -> None:
    """Find each output's doubt, for a step in each input that is as large as the range that this input has covered."""
    m, p = squares.shape
    for output in range(p):
        square = variance = 0.0
        for a in range(m):
            square += squares[a, output] * channels[p + a].span ** 2
            variance += variances[a, output] * channels[p + a].span ** 2
        outlooks[output].doubt = relative_doubt(square, variance)


@jit
def _widen_tried_ranges(inputs: Any, rows: Array, dead_times: Any) -> None:
    """An input counts as tried once its dead time has passed."""
    p = rows.shape[1] - len(inputs)
    for a in range(len(inputs)):
        value = rows[len(rows) - 1 - max(dead_times[a], 0), p + a]
        tried = inputs[a].tried
        tried[LOW] = min(tried[LOW], value)
        tried[HIGH] = max(tried[HIGH], value)


@jit
def _credit_tests(inputs: Any, rows: Array, is_measured: Any, models: Any, doubt: DoubtWork) -> None:
    """A move Δu whose effect has been seen adds G Δu² / σ²S to the precision of an input's untested gain."""
    p = len(models)
    for a in range(len(inputs)):
        row = len(rows) - 2 - max(doubt.dead_times[a], 0)
        move = rows[row, p + a] - rows[row - 1, p + a]
        information = 0.0
        for output in range(p):
            noise = models[output].variance * models[output].innovation_variance
            information += is_measured[output] * doubt.squares[a, output] * move * move / noise
        if information < math.inf:
            inputs[a].untested /= 1.0 + inputs[a].untested * information


@jit_out_of_line
def _weighted(Q: Array, values: Array) -> float:
    """Return Σ Q_oo values_o. Of an input's squares that is G of equation (8), and of its variances it is V."""
    total = 0.0
    for output in range(len(values)):
        total += Q[output, output] * values[output]
    return total


@jit
def _whole_range(goal: Objective, a: int) -> float:
    """Return an input's range, or zero for a measured disturbance, which has no limits."""
    return goal.high[a] - goal.low[a] if goal.high[a] < math.inf else 0.0


@jit
def _set_caution(
    cautious: Objective,
    trusted: Array,
    goal: Objective,
    base_input: Array,
    channels: Any,
    inputs: Any,
    doubt: DoubtWork,
    n_samples: int,
    constants: Constants,
) -> None:
    """Make the plan's goal from the user's, with costlier moves and narrower limits, and set the trusted ranges."""
    p = len(goal.output_weight)
    least_growth = math.inf
    for a in range(len(inputs)):
        G = _weighted(goal.output_weight, doubt.squares[a])
        V = _weighted(goal.output_weight, doubt.variances[a])
        caution = constants.caution * (V + inputs[a].untested * G)
        cautious.move_weight[a, a] = goal.move_weight[a, a] + caution + _LEAST_MOVE_WEIGHT * G + TINY

        growth = constants.reach
        if G > 0.0:
            growth = probing.trusted_growth(relative_doubt(G, V), n_samples, constants)
            least_growth = min(least_growth, growth)
        low = min(inputs[a].tried[LOW], -inputs[a].amplitude)
        high = max(inputs[a].tried[HIGH], inputs[a].amplitude)
        extension = max(0.5 * (high - low) * growth, constants.first_probe * _whole_range(goal, a))
        low = min(low - extension, base_input[a])  # the plan may always stay where it is
        high = max(high + extension, base_input[a])

        lower_limit = goal.low[a] - channels[p + a].origin
        upper_limit = goal.high[a] - channels[p + a].origin
        low = min(max(low, lower_limit), upper_limit)
        high = max(min(high, upper_limit), low)
        trusted[LOW, p + a] = cautious.low[a] = low
        trusted[HIGH, p + a] = cautious.high[a] = high

    if least_growth == math.inf:  # no input acts
        least_growth = 0.0
    for output in range(p):  # an output's range may grow as much as that of the most doubtful input
        channel = channels[output]
        extension = 0.5 * channel.span * least_growth
        trusted[LOW, output] = channel.least - extension
        trusted[HIGH, output] = channel.most + extension


@jit
def _extra_probe_growth(
    tally: Any, outlooks: Any, models: Any, channels: Any, linearisations: Any, age: int, constants: Constants
) -> float:
    """Return how much faster than usual the probes may grow, since the error or the plant is running away.

    This also raises the peak of the stake. A stake is a squared error, so it rises by the square of that growth.
    """
    total_stake = 0.0
    for output in range(len(outlooks)):
        total_stake += outlooks[output].stake
    if age > _STEPS_BEFORE_PEAK:
        growth = probing.growth_for_error(total_stake, tally.peak_stake)
        peak = tally.peak_stake * growth * growth
    else:
        growth = 1.0
        peak = max(tally.peak_stake, total_stake)
    if total_stake < math.inf:
        tally.peak_stake = peak
    for output in range(len(outlooks)):
        pole = largest_pole(models[output].order, linearisations[output])
        channel = channels[output]
        growth = max(growth, probing.growth_for_pole(pole, channel.span, channel.rms_change, constants.probe_growth))
    return growth


@jit
def _size_probes(
    inputs: Any,
    outlooks: Any,
    models: Any,
    goal: Objective,
    doubt: DoubtWork,
    extra_growth: float,
    age: int,
    steps_off_setpoint: int,
    constants: Constants,
) -> None:
    """Equation (10): set the amplitude of each input's probe."""
    for a in range(len(inputs)):
        own = inputs[a]
        G = _weighted(goal.output_weight, doubt.squares[a])
        V = _weighted(goal.output_weight, doubt.variances[a])
        # A model from before the episode may leave an error and never be tested, as when its gain has the wrong sign.
        is_untested = own.untested > _UNTESTED * constants.untested_doubt
        is_held_back = is_untested and steps_off_setpoint > doubt.dead_times[a] + _STEPS_FOR_A_TEST
        in_doubt = 0.0  # Σ stake × max(δ − enough, 0)
        for output in range(len(outlooks)):
            outlook = outlooks[output]
            spare_samples = age - models[output].n_terms - models[output].order - max(doubt.dead_times[a], 0)
            delta = max(relative_doubt(G, V), max(outlook.doubt, probing.doubt_in_structure(spare_samples)))
            delta = max(delta, _DOUBTFUL if is_held_back else 0.0)
            in_doubt += outlook.stake * max(delta - constants.enough, 0.0)
        budget = constants.probe_share * in_doubt
        unit_cost = goal.move_weight[a, a] + G / constants.response_steps
        tried = own.tried[HIGH] - own.tried[LOW] if G > 0.0 else 0.0
        last = extra_growth * own.amplitude
        own.amplitude = probing.probe_size(budget, unit_cost, last, tried, _whole_range(goal, a), constants)


@jit
def _shift_last_plan(
    table: Array, now: int, dead_time: int, last_plan: Array, last_outputs: Array, channels: Any, cautious: Objective
) -> None:
    """Make the last plan, moved on by a step, the first guess of the new one."""
    horizon, m = last_plan.shape
    p = last_outputs.shape[1]
    for step in range(horizon + dead_time):
        row = table[now + 1 + step]
        for output in range(p):
            row[output] = last_outputs[min(step + 1, len(last_outputs) - 1), output] - channels[output].origin
        for a in range(m):
            wanted = last_plan[min(step + 1, horizon - 1), a] - channels[p + a].origin
            row[p + a] = min(max(wanted, cautious.low[a]), cautious.high[a])


@jit
def _set_bounds(bounds: Any, given: Any, channels: Any, Q: Array) -> None:
    """Measure the user's bounds from the origin, and give a price to those that have none."""
    cost_of_ranges = 0.0
    for output in range(len(bounds)):
        cost_of_ranges += Q[output, output] * channels[output].span ** 2
    for output in range(len(bounds)):
        bound = bounds[output]
        channel = channels[output]
        bound.low = given[output].low - channel.origin
        bound.high = given[output].high - channel.origin
        bound.price = given[output].price
        if math.isnan(bound.price):
            bound.price = VIOLATION_PRICE * cost_of_ranges / channel.span


@jit
def _set_reference(staged: Array, reference: Array, dead_time: int, channels: Any) -> None:
    """Give each stage the reference of the first output that its input can move."""
    horizon, p = reference.shape
    for stage in range(horizon):
        for output in range(p):
            staged[stage, output] = reference[min(stage + dead_time, horizon - 1), output] - channels[output].origin


@jit
def _set_margins(
    margins: Array, bounds: Any, table: Array, now: int, dead_time: int, outlooks: Any, channels: Any, deviations: float
) -> None:
    """Keep each stage so many standard deviations of its prediction away from the bounds."""
    horizon, p = margins.shape
    for output in range(p):
        bound = bounds[output]
        outlook = outlooks[output]
        span = channels[output].span
        to_nearer_bound = min(abs(bound.low), abs(bound.high))
        least = _LEAST_MARGIN * max(span, to_nearer_bound)
        widest = _WIDEST_MARGIN * (bound.high - bound.low)
        for stage in range(horizon):
            margin = 0.0
            if to_nearer_bound < math.inf:
                move = min(abs(table[now + 1 + stage + dead_time, output] - table[now, output]), span)
                deviation = math.sqrt(outlook.noise + outlook.doubt * move * move)
                margin = min(deviations * deviation + least, widest)
            margins[stage, output] = margin


@jit
def _keep_plan(
    kept_inputs: Array, kept_outputs: Array, table: Array, now: int, dead_time: int, channels: Any, goal: Objective
) -> None:
    """Store the table's plan in physical units. Its last outputs are held to the end."""
    horizon, m = kept_inputs.shape
    p = kept_outputs.shape[1]
    last_row = now + horizon + dead_time
    for step in range(len(kept_outputs)):
        for output in range(p):
            kept_outputs[step, output] = channels[output].origin + table[min(now + 1 + step, last_row), output]
    for step in range(horizon):
        for a in range(m):
            u = channels[p + a].origin + table[now + 1 + step, p + a]
            kept_inputs[step, a] = min(max(u, goal.low[a]), goal.high[a])
