"""The model of one output: equations (1) and (2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import MOST_FACTORS
from abpc_gym.control.auto.model.curves import NEWTON_STEPS, SHARPEST, SOLVED
from abpc_gym.control.auto.model.kinds import DIFFERENCE, KINDS, SINUSOID, TAP, Role
from abpc_gym.control.auto.model.terms import DIFFERENCES

_IMAGINARY_STEP = 1e-30


def gradient(function: Callable[[Array], Any], weights: Array) -> Array:
    """Return the slope of a function along each weight, by the complex-step method, which is exact to rounding."""
    stepped = weights + 1j * _IMAGINARY_STEP * np.eye(len(weights))
    return np.array([np.imag(function(each)) for each in stepped]) / _IMAGINARY_STEP


@dataclass(frozen=True)
class Term:
    """One φ of equation (1), with its weight θ and any prior that it has inherited. A factor is a (lag, channel).

    A curve has no factor, and acts on its ``channel``.
    """

    kind: int
    factors: tuple[tuple[int, int], ...]
    weight: float
    centre: float = 0.0
    width: float = 0.0
    inherited: float = 0.0
    inherited_spread: float = 0.0
    channel: int = 0

    @property
    def is_linear(self) -> bool:
        """Whether it is a tap or a difference."""
        return KINDS[self.kind].role is Role.LINEAR

    @property
    def is_nonlinear(self) -> bool:
        """Whether it is a product, or a function of one factor."""
        return KINDS[self.kind].role in (Role.PRODUCT, Role.FUNCTION)

    @property
    def is_curve(self) -> bool:
        """Whether it is a curve."""
        return KINDS[self.kind].role is Role.CURVE

    def _formula(self, z: Any) -> Any:
        formula: Any = KINDS[self.kind].formula
        return formula(z, self.centre, self.width)

    def curved(self, z: Any, weight: Any) -> tuple[Any, Any]:
        """Return z + θ b(z) for a curve, and its slope."""
        b, b_slope, _ = self._formula(z)
        return z + weight * b, 1 + weight * b_slope

    def straightened(self, value: Any, weight: Any) -> Any:
        """Undo `curved`, by Newton's method."""
        z = self.centre
        for _ in range(NEWTON_STEPS):
            found, slope = self.curved(z, weight)
            step = (value - found) / slope
            z = z + step
            if not np.any(np.abs(step) > SOLVED * np.abs(z - self.centre)):
                break
        return z

    @property
    def reads(self) -> tuple[tuple[int, int], ...]:
        """Each (lag, channel) that φ depends on. The factor of a difference holds its power in place of a lag."""
        if self.kind != DIFFERENCE:
            return self.factors
        power, channel = self.factors[0]
        return tuple((lag, channel) for lag in range(1, power + 2))

    def _value_and_slopes(self, past: Array) -> tuple[Any, Any]:
        """Return φ, and its slope along each of `reads`. The sinusoid and the curves act in other ways, and give 0."""
        signals = [past[at] for at in self.reads]
        if self.is_nonlinear:
            return self._formula(signals + [1.0] * (MOST_FACTORS - len(signals)))
        slopes = DIFFERENCES[self.factors[0][0]] if self.kind == DIFFERENCE else [1.0]
        return sum(slope * signal for slope, signal in zip(slopes, signals, strict=False)), slopes

    def value(self, past: Array) -> Any:
        """Return φ."""
        return self._value_and_slopes(past)[0]

    def slopes(self, past: Array) -> list[tuple[tuple[int, int], Any]]:
        """Return each of `reads`, with φ's slope along it."""
        return list(zip(self.reads, self._value_and_slopes(past)[1], strict=False))

    def extended(self, past: Array, trusted: Array) -> Any:
        """Return φ, taken along its tangent from ``trusted``, which is the nearest past that it is believed at."""
        if not self.is_nonlinear:
            return self.value(past)
        return self.value(trusted) + sum(slope * (past[at] - trusted[at]) for at, slope in self.slopes(trusted))


@dataclass(frozen=True)
class Equation:
    """One output's model, equations (1) and (2). `abpc_gym.control.auto.model.structure.MODEL` describes the fields."""

    output: int
    terms: tuple[Term, ...]
    order: int
    drift: float
    process_noise: float
    jumps: tuple[int, ...]
    since: int
    first_load: float

    @classmethod
    def of(cls, model: Any, output: int) -> "Equation":
        """Read a compiled model."""
        terms = tuple(
            Term(
                int(term.kind),
                tuple(zip(term.lag.tolist(), term.channel.tolist(), strict=True))[: term.n_factors],
                channel=int(term.channel[0]),
                **{name: float(term[name]) for name in ("weight", "centre", "width", "inherited", "inherited_spread")},
            )
            for term in model.terms[: model.n_terms]
        )
        scalars = "order", "drift", "process_noise", "since", "first_load"
        jumps = tuple(model.jumps[: model.n_jumps].tolist())
        return cls(output, terms, jumps=jumps, **{name: model[name].item() for name in scalars})

    @property
    def weights(self) -> Array:
        """θ."""
        return np.array([term.weight for term in self.terms])

    @property
    def disturbance_matrix(self) -> Array:
        """Equation (2): what a step does to ℓ_k and, if there is a sinusoid, to s_k and s_{k−1}."""
        return block_diag(1.0, *([[term.weight, -1.0], [1.0, 0.0]] for term in self.terms if term.kind == SINUSOID))

    def lags(self, channel: int) -> list[int]:
        """Return the lags at which a channel acts."""
        return sorted({lag for term in self.terms for lag, read in term.reads if read == channel})

    def curved(self, channel: int, z: Any, weights: Any) -> tuple[Any, Any]:
        """Return f(z) for an input, or h(z) for the output, and its slope."""
        slope = 1.0
        for term, weight in zip(self.terms, weights, strict=True):
            if term.is_curve and term.channel == channel:
                z, local = term.curved(z, weight)
                slope = slope * local
        return z, slope

    def rising(self, weights: Any) -> list[Any]:
        """Return weights that were drawn or changed, with each curve's held to where the curve rises."""
        pairs = zip(self.terms, weights, strict=True)
        return [np.clip(weight, -SHARPEST, SHARPEST) if term.is_curve else weight for term, weight in pairs]

    def sensed(self, x: Any, weights: Any) -> Any:
        """Return the y for which h(y) is x."""
        for term, weight in reversed(list(zip(self.terms, weights, strict=True))):
            if term.is_curve and term.channel == self.output:
                x = term.straightened(x, weight)
        return x

    def inner(self, past: Array, weights: Any) -> Array:
        """Return the past with x = h(y) in place of the output."""
        past = past.copy()
        past[:, self.output] = self.curved(self.output, past[:, self.output], weights)[0]
        return past

    def next_state(self, past: Array, weights: Any, trusted: Array) -> Any:
        """Return x_{k−1} + θᵀφ from an `inner` past. ``trusted`` is as in `Term.extended`."""
        total = past[1, self.output]
        for term, weight in zip(self.terms, weights, strict=True):
            value = term.extended(past, trusted)
            total = total + weight * (self.curved(term.factors[0][1], value, weights)[0] if term.kind == TAP else value)
        return total

    def slopes(self, past: Array, weights: Array) -> Array:
        """Return ∂x_k/∂past, for an `inner` past."""
        total = np.zeros(past.shape, weights.dtype)
        total[1, self.output] = 1.0
        for term, weight in zip(self.terms, weights, strict=True):
            for factor, slope in term.slopes(past):
                total[factor] += weight * (
                    self.curved(factor[1], past[factor], weights)[1] if term.kind == TAP else slope
                )
        return total

    def gains(self, rest: Array, weights: Array) -> Array:
        """Return ∂y_k/∂past, for a past in which every channel is at rest."""
        slopes = self.slopes(self.inner(rest, weights.real), weights)
        own = np.arange(rest.shape[1]) == self.output
        return np.where(own, slopes, slopes / self.curved(self.output, rest[0, self.output], weights)[1])
