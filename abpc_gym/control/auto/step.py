"""One step of `AutoController`, compiled: store the sample, learn from it, and act."""

import math
from typing import Any

from abpc_gym._checks import LARGEST, Array
from abpc_gym.control.auto.acting import act
from abpc_gym.control.auto.change import CHANGED, UNCHANGED, has_clearly_changed
from abpc_gym.control.auto.constants import KEPT_SAMPLES, RESOLUTION, Constants
from abpc_gym.control.auto.estimation.evidence import NOTHING_EARLIER, FitProblem, Prior
from abpc_gym.control.auto.estimation.filtering import FilterWork, predict_newest
from abpc_gym.control.auto.estimation.samples import (
    CONTEXT,
    LEAST_SIZE,
    MEASURED,
    PREDICTED,
    START,
    Samples,
    first_since,
    make_room,
    measure_channels,
)
from abpc_gym.control.auto.learning import filter_newest, improve_models, model_in_use, needs_a_fit
from abpc_gym.control.auto.model.curves import straightened
from abpc_gym.control.auto.model.structure import ABSENT, NEVER, Model, put_model, sinusoid_of
from abpc_gym.control.auto.outage import note_an_outage
from abpc_gym.control.auto.search.contest import SearchWork
from abpc_gym.control.auto.search.schedule import FULL_BUDGET
from abpc_gym.control.auto.state import AutoMemory, AutoSetup, AutoWork, Indices
from abpc_gym.control.numerics.linalg import fill
from abpc_gym.control.runtime.jit import Compiled, jit, jit_out_of_line
from abpc_gym.control.runtime.port import AGE, FAILURES, LISTEN, REVIEW, SKIP, STEP_INDEX, UPDATES, Port
from abpc_gym.control.supervision.state import Rules, Watch
from abpc_gym.control.supervision.step import admit, release

_CONFIRMED = 0.5
"""A model from before the episode is confirmed when this share of its untested doubt is left."""


@Compiled
def advance(
    setup: AutoSetup, rules: Rules, memory: AutoMemory, watch: Watch, port: Port, work: AutoWork, first: int, last: int
) -> bool:
    """Take the sample in ``port`` and leave the next input there, for the lanes from ``first`` up to ``last``.

    Returns whether any of them has a request.
    """
    requests = 0
    for index in range(first, last):
        command = port.command[index]
        y = port.y[index]
        applied = port.applied[index]
        lane = AutoMemory(
            memory.counts[index],
            memory.error[index],
            memory.plan[index],
            memory.planned_outputs[index],
            memory.rows[index],
            memory.marks[index],
            memory.times[index],
            memory.is_measured[index],
            memory.misses[index],
            memory.channels[index],
            memory.inputs[index],
            memory.estimators[index],
            memory.tally[index],
        )
        if command == SKIP:
            continue
        is_supervised = command not in (LISTEN, REVIEW)
        if _would_overflow(applied) or (_would_overflow(y) and not (is_supervised and rules.has_tests)):
            lane.counts[FAILURES] += 1
            continue

        if command == REVIEW:
            for output in range(len(y)):
                lane.estimators[output].schedule.budget = FULL_BUDGET
        else:
            is_first = lane.counts[STEP_INDEX] < 0
            fill(work.expected, math.nan)
            if not is_first:
                _add_row(lane, applied, setup.depth, work.needed_since)
                _expect(lane, _samples(lane, setup.depth), work.expected, work.search[0].filtering)
            if is_supervised and not admit(rules, watch, port, index, lane.counts, work.expected)[0]:
                fill(lane.error, math.nan)
                requests |= release(rules, watch, port, index, watch.loop[index].is_learning > 0)
                continue
            if is_supervised and not watch.loop[index].held_for:
                _put_back(lane, watch.sensors[index])
            _store(lane, y, applied, setup.depth, work.needed_since)
            if is_first and is_supervised and lane.counts[AGE] > 0:
                _doubt_what_is_known(lane.estimators, lane.inputs, lane.counts[AGE], setup.prior.constants)
        samples = _samples(lane, setup.depth)
        _measure_spans(lane.channels)
        if is_supervised and rules.has_tests and lane.counts[STEP_INDEX] > 0 and _is_confirmed(lane.inputs, setup):
            commands = work.commands[: port.u.shape[1]]
            note_an_outage(lane.estimators, samples, lane.channels, setup, commands, work.search[0].filtering)
        if command != REVIEW:
            is_at_rest = is_supervised and rules.has_tests and watch.loop[index].excitation_left == 0
            is_idle = is_at_rest and lane.counts[STEP_INDEX] > KEPT_SAMPLES
            _filter(lane, samples, command == LISTEN, is_idle, setup.prior.constants, work.search[0].filtering)
        if lane.counts[UPDATES]:
            lane.counts[FAILURES] += _search(lane, samples, port.u.shape[1], setup.prior, setup.seed[0], work.search[0])
        if is_supervised:
            loop = watch.loop[index]
            steps_off_setpoint = loop.off_setpoint_for if rules.has_tests else 0
            reference = port.reference[index]
            actuators = watch.actuators[index]
            is_learning = act(setup, lane, samples.rows, reference, actuators, steps_off_setpoint, port.u[index], work)
            requests |= release(rules, watch, port, index, is_learning and loop.is_learning > 0)
    return requests != 0


@jit
def _would_overflow(values: Array) -> bool:
    """Say whether the sixth power of a value would overflow the sums."""
    total = 0.0
    for value in values:
        total += 0.0 if math.isnan(value) else value * value
    return not total < LARGEST * LARGEST


@jit
def _samples(lane: AutoMemory, depth: int) -> Samples:
    n = lane.tally.n_rows
    return Samples(lane.rows[:n], lane.marks[:n], lane.times[:n], depth, lane.is_measured[:n])


@jit_out_of_line
def _measure_spans(channels: Any) -> None:
    for c in range(len(channels)):
        channel = channels[c]
        channel.span = max(channel.most - channel.least, LEAST_SIZE)


@jit_out_of_line
def _add_row(lane: AutoMemory, applied: Array, depth: int, needed_since: Indices) -> None:
    """Store the inputs in a new row, whose outputs are for now those of the row before."""
    _measure_spans(lane.channels)
    if lane.tally.n_rows == len(lane.rows):
        _find_needed_times(lane.estimators, needed_since)
        lane.tally.n_rows = make_room(_samples(lane, depth), lane.misses, lane.channels, needed_since)
    row = lane.tally.n_rows
    lane.tally.n_rows += 1
    p = len(lane.estimators)
    for c in range(len(lane.channels)):
        lane.rows[row, c] = lane.rows[max(row - 1, 0), c] if c < p else applied[c - p] - lane.channels[c].origin
    fill(lane.misses[row], 0.0)


@jit
def _expect(lane: AutoMemory, samples: Samples, expected: Array, work: FilterWork) -> None:
    """Predict the new row's outputs in physical units, once there is a model that plans."""
    if lane.tally.planned:
        for output in range(len(expected)):
            model = model_in_use(lane.estimators[output])
            expected[output] = lane.channels[output].origin + predict_newest(model, samples, output, work)


@jit
def _put_back(lane: AutoMemory, sensors: Any) -> None:
    """Store the withheld readings that have turned out to be real, and have the models fitted to them."""
    for output in range(len(sensors)):
        sensor = sensors[output]
        for age in range(min(sensor.n_confirmed, lane.counts[STEP_INDEX])):
            row = lane.tally.n_rows - 2 - age
            lane.rows[row, output] = sensor.doubted[age] - lane.channels[output].origin
            lane.is_measured[row, output] = True
            lane.estimators[output].schedule.budget = FULL_BUDGET
            detector = lane.estimators[output].detector
            detector.onset = min(detector.onset, lane.times[row])
            detector.cusum = math.inf  # the filter has passed them by, so its next error may not raise the alarm


@jit
def _store(lane: AutoMemory, y: Array, applied: Array, depth: int, needed_since: Indices) -> None:
    """Complete the new row. In place of a lost output the last one stays, until `_filter` predicts it.

    The plant is taken to have rested at an episode's first sample, which so fills ``depth`` rows of context too.
    """
    p = len(y)
    lane.counts[STEP_INDEX] += 1
    lane.counts[AGE] += 1
    if lane.counts[AGE] == 0 or lane.tally.is_relative:
        lane.tally.is_relative = False
        for c in range(len(lane.channels)):
            lane.channels[c].origin = y[c] if c < p else applied[c - p]
    if lane.counts[STEP_INDEX]:
        _complete_row(lane, y, MEASURED)
        return
    _begin_episode(lane.estimators, lane.inputs, lane.tally)
    for i in range(depth + 1):
        _add_row(lane, applied, depth, needed_since)
        _complete_row(lane, y, CONTEXT if i < depth else START)


@jit_out_of_line
def _complete_row(lane: AutoMemory, y: Array, mark: int) -> None:
    row = lane.tally.n_rows - 1
    lane.marks[row] = mark
    lane.times[row] = lane.counts[AGE]
    for output in range(len(y)):
        lane.is_measured[row, output] = not math.isnan(y[output])
        if lane.is_measured[row, output]:
            lane.rows[row, output] = y[output] - lane.channels[output].origin
        else:
            lane.marks[row] = PREDICTED
    for c in range(len(lane.channels)):
        channel = lane.channels[c]
        channel.least = min(channel.least, lane.rows[row, c])
        channel.most = max(channel.most, lane.rows[row, c])


@jit
def _begin_episode(estimators: Any, inputs: Any, tally: Any) -> None:
    """Drop the last plan and probe. The load that a model ended with is its guess for the new episode."""
    tally.planned = False
    for a in range(len(inputs)):
        inputs[a].probe = 0.0
    for output in range(len(estimators)):
        _keep_the_load(estimators[output].models[UNCHANGED])


@jit
def _keep_the_load(model: Model) -> None:
    load = model.state[model.order]
    if abs(load) < LARGEST:
        model.first_load = load


@jit
def _doubt_what_is_known(estimators: Any, inputs: Any, time: int, constants: Constants) -> None:
    """Allow that an episode's plant is not the one on which the models were learnt."""
    for a in range(len(inputs)):
        inputs[a].untested = constants.untested_doubt
    for output in range(len(estimators)):
        estimator = estimators[output]
        detector = estimator.detector
        if detector.trial.began != NEVER and has_clearly_changed(estimator.models, constants):
            put_model(estimator.models, UNCHANGED, estimator.models[CHANGED])
            _keep_the_load(estimator.models[UNCHANGED])
        detector.trial.began = NEVER
        detector.trial.episode = detector.onset = time
        detector.cusum = 0.0


@jit
def _is_confirmed(inputs: Any, setup: AutoSetup) -> bool:
    """Say whether some move has had the effect that the models expect. Until then, a delay would pass for an outage."""
    least = math.inf
    for a in range(len(inputs)):
        least = min(least, inputs[a].untested)
    return least <= _CONFIRMED * setup.prior.constants.untested_doubt


@jit
def _find_needed_times(estimators: Any, needed_since: Indices) -> None:
    """An output's samples are needed since its model begins, and an input's since the earliest model does."""
    earliest = estimators[0].models[UNCHANGED].since
    for output in range(len(estimators)):
        needed_since[output] = estimators[output].models[UNCHANGED].since
        earliest = min(earliest, needed_since[output])
    for channel in range(len(estimators), len(needed_since)):
        needed_since[channel] = earliest


@jit
def _filter(
    lane: AutoMemory, samples: Samples, is_a_log: bool, is_idle: bool, constants: Constants, work: FilterWork
) -> None:
    """Filter the newest sample. A log is taken to be of one plant, and all its inputs count as tried."""
    p = len(lane.estimators)
    newest = len(samples.rows) - 1
    mark = samples.marks[newest]
    has_news = False
    for output in range(p):
        estimator = lane.estimators[output]
        error, lane.misses[newest, output] = filter_newest(
            estimator, samples, output, not is_a_log, is_idle, constants, work
        )
        is_measured = samples.is_measured[newest, output]
        lane.error[output] = error if is_measured and mark != START else math.nan
        has_news |= is_measured and mark != START
        if not is_measured:
            model = model_in_use(estimator)
            prediction = straightened(model, output, model.state[0])[0]
            if abs(prediction) < LARGEST:
                samples.rows[newest, output] = prediction
    if has_news:
        lane.counts[UPDATES] += 1
    if is_a_log:
        for a in range(len(lane.inputs)):
            tried = lane.inputs[a].tried
            tried[0] = lane.channels[p + a].least
            tried[1] = lane.channels[p + a].most


@jit
def _search(lane: AutoMemory, samples: Samples, n_inputs: int, prior: Prior, seed: int, work: SearchWork) -> int:
    """Improve the models of each output whose turn it is. Return for how many the arithmetic had failed."""
    estimators = lane.estimators
    channels = lane.channels
    failures = 0
    is_measured = False
    for output in range(len(estimators)):
        estimator = estimators[output]
        if not needs_a_fit(estimator, samples):
            continue
        if not is_measured:
            measure_channels(samples, channels)
            is_measured = True
        mean_miss = _mean_miss(samples, lane.misses, output, estimator.models[UNCHANGED].since)
        floor = (RESOLUTION * channels[output].span) ** 2 + prior.constants.misfit_share**2 * mean_miss  # of (6)
        work.known_frequency = _frequency_elsewhere(estimators, output)
        problem = FitProblem(samples, channels, output, len(estimators), n_inputs, floor, prior, NOTHING_EARLIER)
        failures += not improve_models(estimator, seed, problem, work)
    return failures


@jit
def _mean_miss(samples: Samples, misses: Array, output: int, since: int) -> float:
    """Return the mean squared error with which an output's samples were predicted when they came."""
    first = first_since(samples, since)
    total = 0.0
    for row in range(first, len(samples.rows)):
        total += misses[row, output]
    return total / max(len(samples.rows) - first, 1)


@jit
def _frequency_elsewhere(estimators: Any, output: int) -> float:
    """Return the frequency of a sinusoid that another output has found, or zero. This one tries it first."""
    frequency = 0.0
    for other in range(len(estimators)):
        model = estimators[other].models[UNCHANGED]
        place = sinusoid_of(model)
        if other != output and place != ABSENT:
            frequency = math.acos(0.5 * model.terms[place].weight)
    return frequency
