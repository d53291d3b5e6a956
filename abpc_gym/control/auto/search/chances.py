"""The chances and the ranges with which the search draws a rival, and its random numbers. Even draws need no entry.

A single number is the probability of what its name says, unless a comment puts it in a formula. A pair is a range, in
which a value is drawn uniformly in its logarithm unless it says otherwise.
"""

import math
from typing import Any, TypeAlias

from abpc_gym.control.auto.constants import MOST_DRIFT
from abpc_gym.control.runtime.jit import jit, jit_out_of_line
from abpc_gym.control.runtime.records import record

UPWARDS = 0.5  # wherever a value may rise or fall

# The centre and the width of a new bend or curve.
CENTRE_AT_ORIGIN = 0.5  # the channel's first value
CENTRE_AT_A_SAMPLE = 0.5  # otherwise between two samples
WIDTH = (0.03, 2.0)  # as a multiple of the channel's level

# Another curve.
ADJUST_A_CURVE = 0.7  # otherwise try a new one
ADJUST_ITS_WIDTH = 0.6  # otherwise its centre
WIDTH_FACTOR = (0.5, 2.0)
CENTRE_BACK_TO_ORIGIN = 0.3  # otherwise move it by up to half the width
CURVE_IN_THE_SENSOR = 0.5  # otherwise in an input
CURVE_IS_A_LIMIT = 0.7  # otherwise a kink

# A higher order.
CANCELLING_POLE = 0.5  # otherwise the new pole begins at zero
POLE = (0.5, 1.0)  # uniform
RAISE_DRIFT_WITH_ORDER = 0.5

# A model built from nothing.
SECOND_ORDER = 0.4  # otherwise any order up to one above the best model's
START_WITH_LARGE_DRIFT = 0.4  # otherwise between LEAST_DRIFT_FOR_AN_ORDER^order and 1
LEAST_DRIFT_FOR_AN_ORDER = 0.03
KEEP_THE_JUMPS = 0.5
KEEP_THE_SINUSOID = 0.5
KEEP_THE_CURVES = 0.7

# Other noises.
LEAST_DECADES = 0.3  # a variance changes by LEAST_DECADES + FURTHER_DECADES × u² decades, for a uniform u
FURTHER_DECADES = 2.5
CHANGE_THE_DRIFT = 0.7  # otherwise the process noise
KEEP_PROCESS_NOISE = 0.5  # otherwise remove it
NEW_PROCESS_NOISE = 0.5  # otherwise turn the drift into process noise
PROCESS_NOISE = (1e-3, 10.0)
PROCESS_NOISE_OVER_DRIFT = (1.0, 100.0)

# Another sinusoid.
REPLACE_THE_SINUSOID = 0.5  # otherwise only remove it
ANOTHER_OUTPUTS_FREQUENCY = 0.7  # if another output has found one
RANDOM_FREQUENCY = 0.3  # otherwise the peak of a periodogram
HIGHEST_FREQUENCY = 2.5  # a random one is HIGHEST_FREQUENCY / FREQUENCY_RATIO^(u^FREQUENCY_SKEW) radians a step
FREQUENCY_RATIO = 40.0
FREQUENCY_SKEW = 1.5
PERIODOGRAM_OF_ERRORS = 0.5  # otherwise of the output's moves
OTHER_ORDER_WITH_SINUSOID = 0.7
OTHER_DRIFT_WITH_SINUSOID = 0.5
DRIFT_WITH_SINUSOID = (0.01, MOST_DRIFT)

# Another jump of the load.
JUMP_AT_LARGEST_ERROR = 0.5  # otherwise some steps before it
STEPS_BEFORE_LARGEST_ERROR = (1.0, 12.0)
LOWER_DRIFT_WITH_JUMP = 0.3
MOVE_THE_JUMP = 0.5  # otherwise remove it
STEPS_MOVED = (1.0, 5.0)
TERMS_IN_PLACE_OF_JUMP = 0.5

# Another change of the plant.
MOVE_THE_CHANGE = 0.3  # by one step

GENERATOR = record(counter=int)
Generator: TypeAlias = Any
_LOW_32_BITS = 0xFFFFFFFF
_HASH_MULTIPLIER = 0x45D9F3B


@jit_out_of_line
def uniform(rng: Generator) -> float:
    """Return the next random number in [0, 1), which is an xorshift-multiply hash of the counter."""
    rng.counter = bits = (rng.counter + 1) & _LOW_32_BITS
    for _ in range(2):
        bits = ((bits >> 16) ^ bits) * _HASH_MULTIPLIER & _LOW_32_BITS
    return ((bits >> 16) ^ bits) / 2.0**32


@jit
def happens(rng: Generator, probability: float) -> bool:
    """Return True with this probability."""
    return uniform(rng) < probability


@jit
def random_sign(rng: Generator) -> int:
    """Return 1 or −1."""
    return 1 if happens(rng, UPWARDS) else -1


@jit_out_of_line
def log_uniform(rng: Generator, ends: tuple[float, float]) -> float:
    """Return a number between the ends, whose logarithm is uniform."""
    low, high = ends
    return low * math.exp(math.log(high / low) * uniform(rng))


@jit
def integer_below(rng: Generator, count: int) -> int:
    """Return one of 0, 1, …, count − 1."""
    return int(uniform(rng) * count)
