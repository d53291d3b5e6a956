"""How boldly to act, given the doubt: the caution and the trusted range of (9), and the probe (10)."""

import math

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import KEPT_SAMPLES, TINY, Constants
from abpc_gym.control.runtime.jit import jit

LARGEST_PROBE = 0.25
"""As a share of the input's range."""
_FASTEST_ALARM, _FASTEST_CHASE = 2.0, 2.5
"""The most that a probe may grow in a step for a growing error, and for an unstable pole."""
_CHASE = 4
"""A probe that is to catch up with a runaway grows in one step as much as the runaway does in this many."""
_RUNAWAY_STEPS = 4.0
"""An output whose range is within this many of its typical steps may be moving by noise alone."""
_CONVINCING_SAMPLES = 6.0
_SAFE_SHARE = 0.1
"""A probe that is this share of the range which has been tried needs no time to grow."""


@jit
def relative_doubt(square: float, variance: float) -> float:
    """Return δ of equation (8): 0 for an effect that is known exactly, and 1 for one that has not been seen."""
    return variance / (variance + square) if 0.0 < square < math.inf and variance < math.inf else 1.0


@jit
def doubt_in_structure(spare_samples: int) -> float:
    """Return the least δ of (10). Equation (8) takes the terms to be right, which a few samples cannot show."""
    return math.exp(-max(spare_samples, 0) / _CONVINCING_SAMPLES)


@jit
def stake(reference: Array, x: float, noise: float, age: int, constants: Constants) -> float:
    """Return the mean squared error to come if an output stays at ``x``, beyond what its ``noise`` variance hides.

    A young controller also counts some of that noise, so that it learns while the plant is still at rest.
    """
    errors = 0.0
    for r in reference:
        errors += (r - x) ** 2 / len(reference)
    return max(errors - noise, 0.0) + constants.curiosity * noise * max(1.0 - age / KEPT_SAMPLES, 0.0)


@jit
def trusted_growth(doubt: float, samples: int, constants: Constants) -> float:
    """Return how far an input may leave the range that has been tried, as a multiple of half that range.

    A cubic term that hides in errors of relative variance δN grows to ``trust`` at (trust / δN)^¼ times the range.
    """
    return max(constants.reach, math.sqrt(math.sqrt(constants.trust / max(doubt * samples, TINY))))


@jit
def alarm(at_stake: float, peak: float) -> float:
    """Return the factor by which the error has outgrown its ``peak``. A probe may grow as fast as a plant runs away."""
    return min(max(math.sqrt(at_stake / max(peak, TINY)), 1.0), _FASTEST_ALARM)


@jit
def chase(pole: float, span: float, move: float, constants: Constants) -> float:
    """Return how much faster than usual a probe may grow, for an output whose largest ``pole`` may be unstable."""
    growth = min(pole**_CHASE, _FASTEST_CHASE) if span > _RUNAWAY_STEPS * move else 1.0
    return max(growth / constants.probe_growth, 1.0)


@jit
def probe_size(budget: float, unit_cost: float, last: float, tried: float, span: float, constants: Constants) -> float:
    """Equation (10): the probe that costs the ``budget``, unless it would outgrow the ``last``.

    ``tried`` is the range of the input whose effect has been seen, or zero, and ``span`` is its whole range.
    """
    if not budget > 0.0:
        return 0.0
    first, affordable = constants.first_probe * span, math.sqrt(budget / (unit_cost + TINY))
    allowed = min(max(constants.probe_growth * last, first, _SAFE_SHARE * tried), LARGEST_PROBE * span)
    return min(allowed, affordable if tried else max(affordable, first))
