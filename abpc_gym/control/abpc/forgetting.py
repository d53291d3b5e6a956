"""Forgetting at a rate that follows the prediction error, as in predictive cost adaptive control.

The rule is that of Nguyen, Islam, Bernstein and Kolmanovsky (IEEE Control Systems 41(6), 2021), with a threshold:

    g_k = RMS(e_{k−τn}, …, e_k) / RMS(e_{k−τd}, …, e_k) − 1,        λ_k = λ / (1 + η max(g_k − threshold, 0)).

With no threshold, white noise alone makes it forget on nearly half of the steps. The windows are nested, so g cannot
pass √((τd + 1) / (τn + 1)) − 1.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control.numerics.linalg import dot
from abpc_gym.control.runtime.jit import jit

_LONGEST_WINDOW = 100_000


class VariableRate(NamedTuple):
    """τn, τd, η and the threshold."""

    short: int
    long: int
    gain: float
    threshold: float


def largest_rise(short: int, long: int) -> float:
    """Return the g of errors that all lie in the short window."""
    return math.sqrt((long + 1) / (short + 1)) - 1.0


def read_variable_rate(value: Sequence[float] | None) -> VariableRate | None:
    """Return the checked ``variable_forgetting`` of a controller."""
    if value is None:
        return None
    if not isinstance(value, list | tuple) or len(value) not in (3, 4):
        raise ValueError(
            "variable_forgetting must be (short window, long window, gain), with a threshold if you wish, "
            f"such as (5, 20, 0.9); got {value!r}."
        )
    short = _checks.integer("variable_forgetting's short window", value[0], 0, _LONGEST_WINDOW - 1)
    long = _checks.integer("variable_forgetting's long window", value[1], short + 1, _LONGEST_WINDOW)
    gain = _checks.number("variable_forgetting's gain", value[2], 0.0)
    threshold = _checks.number("variable_forgetting's threshold", value[3], 0.0) if len(value) == 4 else 0.0
    if threshold >= (most := largest_rise(short, long)):
        raise ValueError(
            f"With windows of {short} and {long}, the error cannot rise by more than {most:.3g}, so a threshold of "
            f"{threshold:g} would never forget. Lower it, or lengthen the long window."
        )
    return VariableRate(short, long, gain, threshold)


@jit
def record_error(z: Array, y: Array, theta: Array, squared_errors: Array) -> None:
    """Put ‖y − Θz‖² first in ``squared_errors``, and move the older ones down."""
    for age in range(len(squared_errors) - 1, 0, -1):
        squared_errors[age] = squared_errors[age - 1]
    squared_errors[0] = 0.0
    for output in range(len(theta)):
        error = y[output] - dot(theta[output], z)
        squared_errors[0] += error * error


@jit
def variable_factor(rate: VariableRate, squared_errors: Array) -> float:
    """Return λ_k / λ from the last τd + 1 squared errors, newest first."""
    recent = whole = 0.0
    for age in range(len(squared_errors)):
        whole += squared_errors[age]
        if age == rate.short:
            recent = whole
    if not 0.0 < whole < math.inf:
        return 1.0
    rise = math.sqrt((recent / whole) * (rate.long + 1) / (rate.short + 1)) - 1.0
    return 1.0 / (1.0 + rate.gain * max(rise - rate.threshold, 0.0))
