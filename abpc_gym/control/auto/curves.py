"""The curves of equation (1): an input may reach the plant through some, and an output its sensor.

Each curve is z ↦ z + θ b(z). The slope of b runs from −1 to 1 and |θ| < 1, so a curve always rises. However badly it is
fitted, it cannot turn the sign of the plant's gain, as a polynomial can. A channel's curves act one after the other.
"""

import math

from abpc_gym._checks import Array
from abpc_gym.control.auto.model import KINK, Model, Term, is_curve
from abpc_gym.control.runtime.jit import jit, jit_in_line, jit_out_of_line

NEWTON_STEPS = 40
SOLVED = 1e-9
"""A Newton step of this share of the distance from the centre leaves an error below the rounding."""


@jit
def find_curves(model: Model, output: int) -> None:
    """List the places of the curves among the terms, so that no step has to look through them all."""
    model.n_curves = model.sensor_is_curved = 0
    for index in range(model.n_terms):
        if is_curve(model.terms[index]):
            model.curves[model.n_curves], model.n_curves = index, model.n_curves + 1
            model.sensor_is_curved |= model.terms[index].channel[0] == output


@jit_in_line
def _basis(term: Term, z: float) -> tuple[float, float, float]:
    """Return b(z), and its first and second derivative."""
    offset, width = z - term.centre, term.width
    radius = math.sqrt(width * width + offset * offset)
    inverse = 1.0 / radius
    sine, cosine = offset * inverse, width * inverse
    if term.kind == KINK:
        return radius - width, sine, cosine * cosine * inverse
    cube = cosine * cosine * cosine
    return offset * (2.0 * cosine - 1.0), 2.0 * cube - 1.0, -6.0 * cube * sine * inverse


@jit_out_of_line
def curved(model: Model, channel: int, z: float, before: bool) -> tuple[float, float]:
    """Return z after a channel's curves, and the slope. ``before`` a change of the plant, θ is the inherited one."""
    slope = 1.0
    for i in range(model.n_curves):
        term = model.terms[model.curves[i]]
        weight = term.inherited if before else term.weight
        if term.channel[0] == channel and weight != 0.0:
            value, rise, _ = _basis(term, z)
            z, slope = z + weight * value, slope * (1.0 + weight * rise)
    return z, slope


@jit_out_of_line
def curved_with_partials(model: Model, channel: int, z: float, partials: Array) -> tuple[float, float]:
    """Return what `curved` does. Row i of ``partials`` gets ∂z/∂θ and ∂(log slope)/∂θ for the ith curve."""
    slope = 1.0
    for i in range(model.n_curves):
        term, partials[i, 0], partials[i, 1] = model.terms[model.curves[i]], 0.0, 0.0
        if term.channel[0] == channel:
            value, rise, curvature = _basis(term, z)
            local = 1.0 + term.weight * rise
            for earlier in range(i if term.weight != 0.0 else 0):
                partials[earlier, 1] += term.weight * curvature * partials[earlier, 0] / local
                partials[earlier, 0] *= local
            partials[i, 0], partials[i, 1] = value, rise / local
            z, slope = z + term.weight * value, slope * local
    return z, slope


@jit_out_of_line
def straightened(model: Model, channel: int, value: float, before: bool) -> tuple[float, float]:
    """Return the z that `curved` takes to this value, and the slope of the curves there.

    Newton's method cannot fail from a curve's centre, since on each side of it the curve bends one way only.
    """
    slope = 1.0
    for i in range(model.n_curves - 1, -1, -1):
        term = model.terms[model.curves[i]]
        weight = term.inherited if before else term.weight
        if term.channel[0] == channel and weight != 0.0:
            z, local = term.centre, 1.0
            for _ in range(NEWTON_STEPS):
                basis, rise, _curvature = _basis(term, z)
                local = 1.0 + weight * rise
                step = (value - z - weight * basis) / local
                z += step
                if not abs(step) > SOLVED * abs(z - term.centre):
                    break
            value, slope = z, slope * local
    return value, slope
