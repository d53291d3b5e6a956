"""Equation (1) as the plan uses it: the next output in the sensor's units, and its slopes along the past."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import HIGHEST_ORDER
from abpc_gym.control.auto.model.curves import curved, straightened
from abpc_gym.control.auto.model.kinds import DIFFERENCE, TAP
from abpc_gym.control.auto.model.structure import ABSENT, Model, sinusoid_of
from abpc_gym.control.auto.model.terms import (
    DIFFERENCES,
    Term,
    Triple,
    factors_at,
    is_nonlinear,
    linear_value,
    value_and_slopes,
)
from abpc_gym.control.runtime.jit import jit, jit_in_line, jit_out_of_line
from abpc_gym.control.runtime.records import record

LOW, HIGH = range(2)
_SENSED = record(y=float, slope=float)
"""An entry of the table, and the slope of the sensor's curves there."""


class Predictor(NamedTuple):
    """What a prediction needs beside the model and the table of signals.

    Attributes
    ----------
    trusted
        The `LOW` and the `HIGH` end of each channel's trusted range. Beyond it, a nonlinear term follows its tangent.
    slot
        Where the slope along each lag of each channel goes, with shape (lags, channels).
    sensed
        Scratch space.
    """

    trusted: Array
    slot: NDArray[np.int64]
    sensed: NDArray[np.void]

    @classmethod
    def of_size(cls, n_channels: int, depth: int) -> "Predictor":
        """Return one for models that read up to ``depth`` steps back."""
        return cls(
            trusted=np.zeros((2, n_channels)),
            slot=np.zeros((depth + 1, n_channels), np.int64),
            sensed=np.zeros(HIGHEST_ORDER, _SENSED),
        )


@jit
def forecast_disturbance(model: Model, disturbances: Array) -> None:
    """Equation (2) with no noise: fill in ℓ + s for the coming steps. The load stays, and the sinusoid goes on."""
    load = model.state[model.order]
    place = sinusoid_of(model)
    new = old = twice_cosine = 0.0
    if place != ABSENT:
        new = model.state[model.order + 1]
        old = model.state[model.order + 2]
        twice_cosine = model.terms[place].weight
    for step in range(len(disturbances)):
        new, old = twice_cosine * new - old, new
        disturbances[step] = load + new


@jit_out_of_line
def predict(
    model: Model, output: int, table: Array, now: int, disturbance: float, predictor: Predictor, slopes: Array
) -> float:
    """Return the output at the row ``now``, and add its slopes to ``slopes``, which must be zero or empty.

    The table and the trusted range hold y, but the terms read x = h(y). So with a curved sensor, x stands in both while
    the terms are summed.
    """
    trusted, slot, sensed = predictor
    low = trusted[LOW, output]
    high = trusted[HIGH, output]
    if model.sensor_is_curved:
        trusted[LOW, output] = curved(model, output, low)[0]
        trusted[HIGH, output] = curved(model, output, high)[0]
        for i in range(model.order):
            sensed[i].y = table[now - 1 - i, output]
            table[now - 1 - i, output], sensed[i].slope = curved(model, output, sensed[i].y)
    x = _sum_terms(model, output, table, now, trusted, slot, slopes) + disturbance
    if not model.sensor_is_curved:
        return x

    trusted[LOW, output] = low
    trusted[HIGH, output] = high
    for i in range(model.order):
        table[now - 1 - i, output] = sensed[i].y
        if len(slopes):
            slopes[slot[i + 1, output]] *= sensed[i].slope
    y, sensor_slope = straightened(model, output, x)
    for i in range(len(slopes)):
        slopes[i] /= sensor_slope
    return y


@jit_in_line
def _nearest_trusted(term: Term, i: int, factors: Triple, trusted: Array) -> float:
    if i >= term.n_factors:
        return factors[i]
    return min(max(factors[i], trusted[LOW, term.channel[i]]), trusted[HIGH, term.channel[i]])


@jit_in_line
def _sum_terms(
    model: Model, output: int, table: Array, now: int, trusted: Array, slot: NDArray[np.int64], slopes: Array
) -> float:
    """Return x_{k−1} + θᵀφ, and add its slopes."""
    with_slopes = len(slopes) > 0
    total = table[now - 1, output]
    if with_slopes:
        slopes[slot[1, output]] += 1.0
    for index in range(model.n_terms):
        term = model.terms[index]
        theta = term.weight
        if is_nonlinear(term):
            z = factors_at(term, table, now)
            nearest = (
                _nearest_trusted(term, 0, z, trusted),
                _nearest_trusted(term, 1, z, trusted),
                _nearest_trusted(term, 2, z, trusted),
            )
            value, tangent = value_and_slopes(term, nearest)
            for i in range(term.n_factors):
                value += tangent[i] * (z[i] - nearest[i])
                if with_slopes:
                    slopes[slot[term.lag[i], term.channel[i]]] += theta * tangent[i]
        else:
            value = linear_value(term, table, now)
            lag = term.lag[0]
            channel = term.channel[0]
            if term.kind == TAP:
                slope = 1.0
                if model.n_curves:
                    value, slope = curved(model, channel, value)
                if with_slopes:
                    slopes[slot[lag, channel]] += theta * slope
            elif with_slopes and term.kind == DIFFERENCE:
                for i in range(lag + 1):
                    slopes[slot[i + 1, channel]] += theta * DIFFERENCES[lag, i]
        total += theta * value
    return total
