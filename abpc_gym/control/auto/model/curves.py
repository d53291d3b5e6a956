"""The curves of equation (1): an input may reach the plant through some, and an output its sensor.

Each curve is z ↦ z + θ b(z). The slope of b runs from −1 to 1 and |θ| < 1, so a curve always rises. However badly it is
fitted, it cannot turn the sign of the plant's gain, as a polynomial can. A channel's curves act one after the other.
"""

from typing import Any

from abpc_gym.control.auto.model.structure import Model
from abpc_gym.control.auto.model.terms import curve_basis, is_curve
from abpc_gym.control.runtime.jit import jit, jit_out_of_line
from abpc_gym.control.runtime.records import record

SHARPEST = 0.98
"""The largest θ of a curve, at which its slope changes by a factor of 99."""
NEWTON_STEPS = 40
SOLVED = 1e-9
"""A Newton step of this share of the distance from the centre leaves an error below the rounding."""

PARTIAL = record(value=float, log_slope=float)
"""The derivatives, with respect to one curve's θ, of a channel's curved value and of the logarithm of its slope."""


@jit
def find_curves(model: Model, output: int) -> None:
    """List the places of the curves among the terms, so that no step has to look through them all."""
    model.n_curves = 0
    model.sensor_is_curved = False
    for index in range(model.n_terms):
        term = model.terms[index]
        if is_curve(term):
            model.curves[model.n_curves] = index
            model.n_curves += 1
            model.sensor_is_curved |= term.channel[0] == output


@jit_out_of_line
def curved(model: Model, channel: int, z: float) -> tuple[float, float]:
    """Return z after a channel's curves, and the slope."""
    slope = 1.0
    for i in range(model.n_curves):
        curve = model.terms[model.curves[i]]
        theta = curve.weight
        if curve.channel[0] == channel and theta != 0.0:
            b, b_slope, _ = curve_basis(curve, z)
            z += theta * b
            slope *= 1.0 + theta * b_slope
    return z, slope


@jit_out_of_line
def curved_with_partials(model: Model, channel: int, z: float, partials: Any) -> tuple[float, float]:
    """Return what `curved` does, and leave a `PARTIAL` for each of the model's curves in ``partials``."""
    slope = 1.0
    for i in range(model.n_curves):
        curve = model.terms[model.curves[i]]
        own = partials[i]
        own.value = own.log_slope = 0.0
        if curve.channel[0] != channel:
            continue
        theta = curve.weight
        b, b_slope, b_curvature = curve_basis(curve, z)
        own_slope = 1.0 + theta * b_slope
        if theta != 0.0:
            for j in range(i):  # the chain rule, for the curves that z has passed already
                earlier = partials[j]
                earlier.log_slope += theta * b_curvature * earlier.value / own_slope
                earlier.value *= own_slope
        own.value = b
        own.log_slope = b_slope / own_slope
        z += theta * b
        slope *= own_slope
    return z, slope


@jit_out_of_line
def straightened(model: Model, channel: int, value: float) -> tuple[float, float]:
    """Return the z that `curved` takes to this value, and the slope of the curves there.

    Newton's method cannot fail from a curve's centre, since on each side of it the curve bends one way only.
    """
    slope = 1.0
    for i in range(model.n_curves - 1, -1, -1):
        curve = model.terms[model.curves[i]]
        theta = curve.weight
        if curve.channel[0] != channel or theta == 0.0:
            continue
        z = curve.centre
        own_slope = 1.0
        for _ in range(NEWTON_STEPS):
            b, b_slope, _curvature = curve_basis(curve, z)
            own_slope = 1.0 + theta * b_slope
            step = (value - z - theta * b) / own_slope
            z += step
            if not abs(step) > SOLVED * abs(z - curve.centre):
                break
        value = z
        slope *= own_slope
    return value, slope
