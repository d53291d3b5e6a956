"""Which readings may be used: the valid range, test (1) for a spike, and test (2) for a frozen sensor."""

import math
from typing import Any

from abpc_gym._checks import LARGEST, Array
from abpc_gym.control.runtime.jit import jit, jit_out_of_line
from abpc_gym.control.supervision.state import CONFIRMATIONS, HIGH, LOW, SUSPECT, WARN, Loop, Rules, Sensor

# Test (1).
_DEVIATIONS = 6.0
_MOVE_SHARE = 0.5
"""A load or a change of the plant may move an output by this share of its largest move so far."""
_ERROR_SHARE = 0.25
"""A model that is asked to go far may be wrong by this share of the way."""
_GROSS = 3.0
"""A jump of this many times the output's whole range is impossible, even with no model."""
_FIRST_MOVES = 30.0
_FIRST_SAMPLES = 6
"""In so many first samples, an output may move by this multiple of its range so far."""
_EARLY_MOVES = 10.0
"""After those, and until there is a variance, it may move by this multiple of its largest move."""
_GROWTH = 1.3
"""A second impossible reading confirms the first if it is this many times as far off. A load does that."""
_CONFIRMATIONS_OF_A_REPEAT = 10
"""So many impossible readings are withheld if they are all equal, as a device's error code is."""
_ERRORS_FOR_A_VARIANCE = 20
"""The variance is a mean over about so many prediction errors, and is not relied on before."""
_NOISE_RISE = 1.01

# Test (2).
_FROZEN_NATS = -math.log(1e-6)
_UNLIKELY_NATS = 2.0
"""If one repeat is less likely than this, repeats are withheld even before the test has decided."""
_LEAST_RESOLUTION = 1e-5
"""As a share of the output's size. It keeps a simulation that has converged from looking frozen."""
_REPEATS_MEMORY = 0.99

_MOST_SURPRISES = 4.0
_FADING = 0.5
"""A prediction error beyond the noise and the tolerance counts as one surprise, and any other takes this much off."""
LONG_LOSS = 10
"""A sensor that has given nothing of use for so many samples has failed."""


@jit
def span(ends: Array) -> float:
    """Return the distance between the least and the most value so far."""
    return max(ends[HIGH] - ends[LOW], 0.0)


@jit
def widen(ends: Array, value: float) -> None:
    """Take a value into the least and the most so far."""
    ends[LOW] = min(ends[LOW], value)
    ends[HIGH] = max(ends[HIGH], value)


@jit
def _is_farthest(sensor: Sensor) -> bool:
    """Say whether the last reading is the farthest yet from the set point, where the sensor or the plant may end."""
    if sensor.reading < sensor.reference - sensor.tolerance:
        return sensor.reading <= sensor.seen[LOW]
    return sensor.reading >= max(sensor.seen[HIGH], sensor.reference + sensor.tolerance)


@jit_out_of_line
def screen(rules: Rules, sensors: Any, loop: Loop, y: Array, predicted: Array, reference: Array) -> int:
    """Replace each reading that is not to be used by NaN, and return how many are left.

    ``predicted`` is NaN where the controller has no prediction.
    """
    n_used = 0
    is_surprised = False
    for output in range(len(y)):
        sensor = sensors[output]
        valid = rules.outputs[output].valid
        reading = y[output]
        sensor.n_confirmed = 0
        expected = predicted[output]
        if loop.held_for or not abs(expected) < LARGEST:
            expected = sensor.value
        is_used = valid[LOW] <= reading <= valid[HIGH]  # false for NaN too
        is_saturated = rules.outputs[output].is_tracked > 0 and _is_farthest(sensor)
        if is_used:
            _count_repeats(sensor, reading)
            if rules.has_tests and not math.isnan(sensor.value):
                is_used = _is_possible(sensor, reading, expected, reference[output], loop.finding == SUSPECT)
                is_used = is_used and _is_live(sensor, loop, is_saturated)
            if is_used:
                is_surprised |= abs(reading - expected) > max(_DEVIATIONS * math.sqrt(sensor.noise), sensor.tolerance)
                _accept(sensor, reading, expected, loop.finding == SUSPECT)
            sensor.reading = reading
        sensor.is_used = is_used
        sensor.may_be_frozen = is_used and sensor.repeats > 0 and not is_saturated
        sensor.missing = 0 if is_used else sensor.missing + 1
        if sensor.missing == LONG_LOSS and not sensor.is_frozen and not math.isnan(reading):
            loop.requests |= WARN
        y[output] = reading if is_used else math.nan
        n_used += is_used
    loop.surprises = min(loop.surprises + 1.0, _MOST_SURPRISES) if is_surprised else max(loop.surprises - _FADING, 0.0)
    return n_used


@jit
def _count_repeats(sensor: Sensor, reading: float) -> None:
    if reading == sensor.reading:
        sensor.repeats += 1
        return
    sensor.usual_repeats *= _REPEATS_MEMORY
    if not sensor.is_frozen and not sensor.withheld:
        sensor.usual_repeats = max(sensor.usual_repeats, sensor.repeats)
    if sensor.repeats:  # a reading that follows a frozen one is judged as one that follows a gap
        sensor.withheld = 0
    sensor.repeats = 0
    sensor.is_frozen = False


@jit
def _is_possible(sensor: Sensor, reading: float, expected: float, reference: float, is_suspect: bool) -> bool:
    """Test (1). Say whether a reading is near enough to the prediction or to the last one, or has been confirmed."""
    to_go = abs(reference - sensor.value)
    gross = _GROSS * max(span(sensor.seen), span(sensor.task), to_go)
    if not sensor.n_errors:
        allowance = _FIRST_MOVES * gross
    elif sensor.n_errors < _FIRST_SAMPLES:
        allowance = max(gross, _FIRST_MOVES * span(sensor.seen))
    elif sensor.n_errors < _ERRORS_FOR_A_VARIANCE or is_suspect:  # the plant has yet to show how far it can move
        allowance = max(span(sensor.task), to_go, _EARLY_MOVES * sensor.largest_move)
    else:
        allowance = max(_MOVE_SHARE * sensor.largest_move, _ERROR_SHARE * to_go, abs(expected - sensor.value))
    allowance = min(allowance * (1 + sensor.missing - min(sensor.withheld, sensor.missing)), max(allowance, gross))
    noise = _DEVIATIONS * math.sqrt(sensor.variance) + 2.0 * sensor.resolution
    miss = min(abs(reading - expected), abs(reading - sensor.value))
    if miss <= noise + allowance or not noise + allowance:
        sensor.withheld = 0
        return True

    side = 1.0 if reading > expected else -1.0
    sensor.withheld = sensor.withheld + 1 if side == sensor.side else 1
    sensor.side = side
    if sensor.repeats:
        is_confirmed = sensor.withheld > _CONFIRMATIONS_OF_A_REPEAT and miss <= noise + gross
    elif sensor.withheld > CONFIRMATIONS:
        is_confirmed = abs(reading - sensor.reading) < miss or miss > abs(sensor.reading - sensor.value)
    else:
        growth = (reading - sensor.value) / (sensor.reading - sensor.value)
        is_confirmed = sensor.withheld > 1 and growth > _GROWTH and miss <= noise + gross
    if not is_confirmed:
        sensor.doubted[1] = sensor.doubted[0]
        sensor.doubted[0] = reading
        return False
    if sensor.missing == sensor.withheld - 1:  # no other sample was lost in between
        sensor.n_confirmed = min(sensor.missing, CONFIRMATIONS)
    sensor.withheld = 0
    sensor.repeats = 0
    return True


@jit
def _is_live(sensor: Sensor, loop: Loop, is_saturated: bool) -> bool:
    """Test (2). Say whether the reading has changed as lately as its noise would have it."""
    if sensor.is_frozen:
        return False
    unusual = sensor.repeats - 2.0 * sensor.usual_repeats
    if unusual <= 0.0 or sensor.repeat_surprise < _UNLIKELY_NATS or is_saturated:
        return True
    if unusual * sensor.repeat_surprise > _FROZEN_NATS:
        sensor.is_frozen = True
        loop.requests |= WARN
    return False


@jit
def _accept(sensor: Sensor, reading: float, expected: float, is_suspect: bool) -> None:
    """Take a reading into the statistics that the tests rest on. The errors of a suspect input are not noise."""
    if math.isnan(sensor.value):
        widen(sensor.task, reading)
        sensor.fast_mean = sensor.slow_mean = reading
    elif sensor.missing:  # only a move from the sample before is one step's
        sensor.largest_move = max(sensor.largest_move, min(abs(reading - sensor.reading), abs(reading - sensor.value)))
    else:
        sensor.n_errors += 1
        square = min(abs(reading - expected), LARGEST) ** 2
        sensor.variance += (square - sensor.variance) / min(sensor.n_errors, _ERRORS_FOR_A_VARIANCE)
        is_new = sensor.n_errors <= _ERRORS_FOR_A_VARIANCE
        rise = 1.0 if is_suspect else _NOISE_RISE
        sensor.noise = sensor.variance if is_new else min(sensor.variance, rise * sensor.noise)
        move = abs(reading - sensor.value)
        if move:
            sensor.resolution = min(sensor.resolution, move) if sensor.resolution else move
            sensor.largest_move = max(sensor.largest_move, move)
            sensor.recent_move = 0.5 * (sensor.recent_move + move)

            # Noise of size σ repeats a reading of resolution q with a probability of at most q / (σ √(2π)).
            sigma = min(math.sqrt(sensor.noise), sensor.recent_move)
            q = max(sensor.resolution, _LEAST_RESOLUTION * max(span(sensor.seen), abs(reading)))
            sensor.repeat_surprise = 0.0 if is_new else math.log(max(math.sqrt(2.0 * math.pi) * sigma / q, 1.0))
    widen(sensor.seen, reading)
    sensor.value = reading
