"""From an experiment to the gains of a PID, by way of a model of second order with a dead time. Time is in steps.

    G(s) = K e^(−θs) / (T²s² + 2ζTs + 1)

The gains are those of the SIMC rule (Skogestad, Journal of Process Control 13, 2003). With the model's poles −p₁ and
−p₂, and the wanted time constant τ of the closed loop, that rule is

    C(s) = T² (s + z₁)(s + z₂) / (K (τ + θ) s),    z_i = max(p_i, 1 / (4 (τ + θ))).

That paper has no rule for complex poles. The IMC rule (Rivera, Morari and Skogestad, 1986) cancels them, with
z_i = p_i. We do too, unless they swing so slowly that they act as two integrators. The bound then applies to their
real part.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from abpc_gym._checks import Array

_TIME_CONSTANTS = np.geomspace(0.3, 100.0, 16)
_DAMPINGS = np.geomspace(0.05, 2.5, 9)
"""The grid from whose best point the fit starts. At a higher damping the second lag would be too short to be found."""
_LOG_BOUNDS = np.log([0.1, 0.02]), np.log([300.0, 30.0])
"""Of T and ζ."""
_LONGEST_DEAD_TIME = 40
_HOLD_DELAY = 0.5
"""An input that is held for a step acts on average this much later."""
_LEAST_RESPONSE_TIME = 4.0
_MOST_SPEED_UP = 4.0
"""τ is θ, as the rule advises, but at least so many steps, and at least T over this. That limits the gain on noise."""
_SLOW_SWING = 0.7
"""Complex poles count as integrators if they turn by less than this angle in τ + θ."""
_FILTER_SHARE = 0.2
"""The time constant of the derivative's filter, as a share of τ."""


class FittedModel(NamedTuple):
    """K, T, ζ and θ. ``explained`` is the share of the output's squares, beyond its free response, that K explains."""

    gain: float
    time_constant: float
    damping: float
    dead_time: float
    explained: float


class Gains(NamedTuple):
    """Those of one loop of `PID`."""

    kp: float
    ki: float
    kd: float
    smoothing: float


def _poles(time_constant: float, damping: float) -> Array:
    """Return p₁ and p₂."""
    return (damping + np.array([-1, 1]) * np.sqrt(complex(damping**2 - 1))) / time_constant


def _residuals(
    u: Array, y: Array, time_constant: float, damping: float, dead_times: Array
) -> tuple[Array, Array, Array]:
    """Fit K, an offset and a free response. Return y without the last two; and the residuals and K of each θ."""
    from scipy.signal import lfilter

    denominator = np.poly(np.exp(-_poles(time_constant, damping))).real
    steps = np.arange(len(y))
    free = lfilter([1.0], denominator, np.eye(2, len(y)))
    basis = np.linalg.qr(np.vstack([np.ones(len(y)), free]).T)[0]
    response = lfilter([denominator.sum()], denominator, u)
    forced = np.interp(steps - dead_times[:, None], np.arange(-1, len(y)), np.append(0.0, response))
    forced -= forced @ basis @ basis.T
    y = y - basis @ (y @ basis)
    squares = np.sum(forced**2, axis=1)
    gains = np.divide(forced @ y, squares, out=np.zeros(len(squares)), where=squares > 0)
    return y, y - gains[:, None] * forced, gains


def fit(u: Array, y: Array) -> FittedModel:
    """Return the model whose simulation is nearest to y. The input was zero before u begins."""
    from scipy.optimize import least_squares

    scale = np.ptp(y)
    y = y / scale
    dead_times = np.arange(min(_LONGEST_DEAD_TIME, len(y) // 2) + 1.0)
    grid = list(product(_TIME_CONSTANTS, _DAMPINGS))
    squares = np.array([np.sum(_residuals(u, y, *point, dead_times)[1] ** 2, axis=1) for point in grid])
    best, dead_time = np.unravel_index(squares.argmin(), squares.shape)
    bounds = [np.append(ends, end) for ends, end in zip(_LOG_BOUNDS, (0.0, len(dead_times)), strict=True)]
    found = least_squares(
        lambda x: _residuals(u, y, np.exp(x[0]), np.exp(x[1]), x[2:])[1][0],
        [*np.log(grid[best]), dead_time + 0.01],  # just inside its bounds, and off the corner of the interpolation
        bounds=bounds,
        ftol=1e-4,
    ).x
    time_constant, damping = np.exp(found[:2])
    unexplained, (residuals,), (gain,) = _residuals(u, y, time_constant, damping, found[2:])
    explained = 1.0 - (residuals @ residuals) / (unexplained @ unexplained)
    return FittedModel(scale * gain, time_constant, damping, found[2] + _HOLD_DELAY, explained)


def simc(model: FittedModel) -> Gains:
    """Return the gains of C(s) = kd s + kp + ki / s."""
    response_time = max(model.dead_time, _LEAST_RESPONSE_TIME, model.time_constant / _MOST_SPEED_UP)
    delay = response_time + model.dead_time
    poles = _poles(model.time_constant, model.damping)
    least = 1.0 / (4.0 * delay) if abs(poles[0].imag) * delay < _SLOW_SWING else 0.0
    zeros = np.maximum(poles.real, least) + 1j * poles.imag
    kd, kp, ki = model.time_constant**2 / (model.gain * delay) * np.poly(-zeros).real
    return Gains(kp, ki, kd, smoothing=np.exp(-1.0 / (_FILTER_SHARE * response_time)))
