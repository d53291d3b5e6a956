"""The equations of docs/auto-method.md in plain NumPy. The tests hold the compiled modules to these.

``past[i, c]`` is channel c at step k − i, measured from its first value, and may have further axes. Channels are the
outputs and then the inputs. The search for the best model has no twin here, since (6) alone decides what it keeps.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import LAG_PRICE, UNKNOWN, Constants
from abpc_gym.control.auto.curves import NEWTON_STEPS, SOLVED
from abpc_gym.control.auto.evidence import SHARPEST, UNPREDICTED_WIDTH
from abpc_gym.control.auto.filtering import LONGEST_JUMP
from abpc_gym.control.auto.model import BEND, DIFFERENCE, DIFFERENCES, KINK, LIMIT, NEVER, PRODUCT, SINUSOID, TAP
from abpc_gym.control.auto.store import CONTEXT, MEASURED, START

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
    def is_curve(self) -> bool:
        """Whether it is a kink or a limit."""
        return self.kind in (KINK, LIMIT)

    def curved(self, z: Any, weight: Any) -> tuple[Any, Any]:
        """Return z + θ b(z) for a curve, and its slope."""
        offset = z - self.centre
        radius = np.sqrt(self.width**2 + offset**2)
        if self.kind == KINK:
            return z + weight * (radius - self.width), 1 + weight * offset / radius
        cosine = self.width / radius
        return z + weight * offset * (2 * cosine - 1), 1 + weight * (2 * cosine**3 - 1)

    def straightened(self, value: Any, weight: Any) -> Any:
        """Undo `curved`, by Newton's method."""
        z = self.centre
        for _ in range(NEWTON_STEPS):
            found, slope = self.curved(z, weight)
            z = z + (step := (value - found) / slope)
            if not np.any(np.abs(step) > SOLVED * np.abs(z - self.centre)):
                break
        return z

    @property
    def is_nonlinear(self) -> bool:
        """Whether it is a product or a bend."""
        return self.kind in (PRODUCT, BEND)

    @property
    def reads(self) -> tuple[tuple[int, int], ...]:
        """Each (lag, channel) that φ depends on. The factor of a difference holds its power in place of a lag."""
        if self.kind != DIFFERENCE:
            return self.factors
        power, channel = self.factors[0]
        return tuple((lag, channel) for lag in range(1, power + 2))

    def value(self, past: Array) -> Any:
        """Return φ. The sinusoid and the curves act in other ways, and have no value here."""
        if self.kind == PRODUCT:
            return math.prod(past[factor] for factor in self.factors)
        if self.kind == BEND:
            return np.hypot(self.width, past[self.factors[0]] - self.centre)
        return sum(slope * past[factor] for factor, slope in self.slopes(past))

    def slopes(self, past: Array) -> list[tuple[tuple[int, int], Any]]:
        """Return each of `reads`, with φ's slope along it."""
        if self.kind == DIFFERENCE:
            return list(zip(self.reads, DIFFERENCES[self.factors[0][0]], strict=False))
        if self.kind == BEND:
            return [(self.factors[0], (past[self.factors[0]] - self.centre) / self.value(past))]
        values = [past[factor] for factor in self.factors]
        return [(factor, math.prod(values[:i] + values[i + 1 :])) for i, factor in enumerate(self.factors)]

    def extended(self, past: Array, trusted: Array) -> Any:
        """Return φ, taken along its tangent from ``trusted``, which is the nearest past that it is believed at."""
        if not self.is_nonlinear:
            return self.value(past)
        return self.value(trusted) + sum(slope * (past[at] - trusted[at]) for at, slope in self.slopes(trusted))


@dataclass(frozen=True)
class Equation:
    """One output's model, equations (1) and (2). `abpc_gym.control.auto.model.MODEL` describes the fields."""

    output: int
    terms: tuple[Term, ...]
    order: int
    drift: float
    process_noise: float
    jumps: tuple[int, ...]
    since: int
    change: int
    first_load: float
    earlier_occam: float

    @classmethod
    def of(cls, model: Any, output: int) -> "Equation":
        """Read a compiled model."""
        terms = tuple(
            Term(
                int(term.kind),
                tuple(zip(term.lag.tolist(), term.channel.tolist(), strict=True))[: term.n_factors],
                *(float(term[name]) for name in ("weight", "centre", "width", "inherited", "inherited_spread")),
                int(term.channel[0]),
            )
            for term in model.terms[: model.n_terms]
        )
        scalars = "order", "drift", "process_noise", "since", "change", "first_load", "earlier_occam"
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
                total[factor] += weight * (self.curved(factor[1], past[factor], weights)[1] if term.kind == TAP else slope)
        return total

    def gains(self, rest: Array, weights: Array) -> Array:
        """Return ∂y_k/∂past, for a past in which every channel is at rest."""
        slopes, own = self.slopes(self.inner(rest, weights.real), weights), np.arange(rest.shape[1]) == self.output
        return np.where(own, slopes, slopes / self.curved(self.output, rest[0, self.output], weights)[1])


class Samples(NamedTuple):
    """The rows of a `Store` that are in use."""

    rows: Array
    marks: NDArray[np.int64]
    times: NDArray[np.int64]
    depth: int

    def sizes(self) -> tuple[Array, Array]:
        """Return the root mean square of each channel, and that of its change in a step."""
        moves = np.diff(self.rows, axis=0)[self.marks[1:] > START]
        return np.sqrt(np.mean(self.rows[self.marks != CONTEXT] ** 2, axis=0)), np.sqrt(np.mean(moves**2, axis=0))


class Filtered(NamedTuple):
    """For each sample that could be predicted: the error e, its variance S over σ², and the prediction's slope ψ."""

    errors: Array
    variances: Array
    slopes: Array
    n_unpredicted: int
    state: Array


def kalman_filter(equation: Equation, samples: Samples) -> Filtered:
    """Equations (3) and (4). The state is x_k, …, x_{k−n+1}, ℓ_k and, if there is a sinusoid, s_k and s_{k−1}."""
    n, terms, output = equation.order, equation.terms, equation.output
    turn = block_diag(np.eye(n), equation.disturbance_matrix)
    size, unknown = len(turn), UNKNOWN * (1 + equation.drift + equation.process_noise)
    first, load, wave = np.eye(size + 1, size)[[0, n, n + 1]]  # they pick x_k, ℓ_k and s_k
    drifting, is_frequency = load + wave, [term.kind == SINUSOID for term in terms]
    taps = [term.factors[0][1] for term in terms if term.kind == TAP and term.weight]
    jump_steps = min(max(map(taps.count, taps), default=1), LONGEST_JUMP)
    onsets = [*equation.jumps, *([] if equation.change == NEVER else [equation.change])]
    found, n_unpredicted = [], 0
    for place, k in enumerate(np.flatnonzero((samples.marks != CONTEXT) & (samples.times >= equation.since))):
        past, time = samples.rows[k - samples.depth : k + 1][::-1].copy(), samples.times[k]
        before = time < equation.change  # the weights are then the inherited ones, and nothing has a slope along θ
        weights = np.array([term.inherited for term in terms]) if before else equation.weights
        sensor = partial(equation.curved, output, past[0, output])
        measured, slope = sensor(weights)
        of_measured, of_slope = gradient(sensor, weights).T * (not before)
        if place == 0 or samples.marks[k] == START:
            lags = equation.inner(past, weights)[:n, output]
            state = np.concatenate([lags, [equation.first_load], np.zeros(size - n - 1)])
            covariance, psi = np.diag([slope**2] + [unknown] * (size - 1)), np.outer(first, of_measured)
            n_unknown, n_unpredicted = size - 1, n_unpredicted + 1
            continue
        # The load and the sinusoid move on.
        jumps = any(0 <= time - onset < jump_steps for onset in onsets)
        covariance = turn @ covariance @ turn.T + np.diag(equation.drift * drifting + jumps * unknown * load)
        psi = turn @ psi + np.outer(wave, is_frequency) * (wave @ state)
        state, n_unknown = turn @ state, min(n_unknown + jumps, size)
        # The plant moves on.
        past[1 : n + 1, output] = state[:n]
        next_state = partial(equation.next_state, past, trusted=past)
        transition = block_diag(np.eye(n, k=-1), np.eye(size - n))
        state = transition @ state + first * (next_state(weights) + drifting @ state)
        transition[0] = np.concatenate([equation.slopes(past, weights)[1 : n + 1, output], drifting[n:]])
        covariance = transition @ covariance @ transition.T + np.diag(equation.process_noise * first)
        psi = transition @ psi + np.outer(first, gradient(next_state, weights) * (not before))
        if samples.marks[k] != MEASURED:
            continue
        # The measurement corrects both.
        noise = equation.curved(output, equation.sensed(state[0], weights), weights)[1] ** 2
        miss, variance, of_miss = measured - state[0], covariance[0, 0] + noise, psi[0] - of_measured
        if n_unknown:
            n_unknown, n_unpredicted = n_unknown - 1, n_unpredicted + 1
        else:  # in the sensor's own units
            found.append([miss / slope, variance / slope**2, *(of_miss + miss * of_slope / slope) / slope])
        gain = covariance[:, 0] / variance
        state, psi = state + gain * miss, psi - np.outer(gain, of_miss)
        covariance = covariance - np.outer(gain, covariance[0])
    table = np.reshape(found, (len(found), 2 + len(terms)))
    return Filtered(table[:, 0], table[:, 1], table[:, 2:], n_unpredicted, state)


def prior_spreads(equation: Equation, samples: Samples) -> Array:
    """Equation (5): the standard deviation of each weight, before any sample."""
    levels, moves = samples.sizes()

    def spread(term: Term) -> float:
        if not term.factors or (term.kind == DIFFERENCE and term.factors[0][1] == equation.output):
            return 1.0
        sizes = [(moves if term.kind == DIFFERENCE and lag else levels)[channel] for lag, channel in term.factors]
        return moves[equation.output] / np.prod(sizes)

    return np.array([term.inherited_spread or spread(term) for term in equation.terms])


def structure_price(equation: Equation, inputs: range, simplest_order: int, constants: Constants) -> float:
    """The table beside equation (5): the negative logarithm of the prior of all that is not a weight."""
    on_trial = equation.change != NEVER
    price = np.log1p(equation.drift / constants.usual_drift) + np.log1p(equation.process_noise)
    price += constants.jump_price * len(equation.jumps) + constants.term_price * (equation.order < simplest_order)
    price += on_trial * (constants.jump_price + constants.term_price + equation.earlier_occam)
    price += sum(np.log1p(min(equation.lags(channel), default=0)) for channel in inputs)
    known = set()
    for term in equation.terms:
        function = (*((lag - term.factors[0][0], channel) for lag, channel in term.factors), term.centre, term.width)
        if term.inherited_spread and not on_trial:
            price -= constants.term_price
        elif term.kind == TAP or (term.is_nonlinear and function in known):
            price += LAG_PRICE
        elif term.kind == DIFFERENCE:
            price += 2 * LAG_PRICE * (term.factors[0][1] != equation.output)
        elif term.kind == PRODUCT:
            price += constants.term_price + LAG_PRICE * ((term.factors[0] != term.factors[1]) + len(term.factors) - 2)
        else:
            price += constants.term_price + LAG_PRICE * (term.kind == BEND)
        known |= {function} if term.is_nonlinear else set()
    return float(price)


class Posterior(NamedTuple):
    """The logarithm of the evidence but for the structure's price; σ²; and the weights' covariance Σ and next step."""

    log_evidence: float
    variance: float
    covariance: Array
    step: Array


def posterior(equation: Equation, samples: Samples, floor: float) -> Posterior:
    """Equation (6), by Laplace's method about the present weights."""
    errors, variances, psi, n_unpredicted, _ = kalman_filter(equation, samples)
    move, spreads = samples.sizes()[1][equation.output], prior_spreads(equation, samples)
    squares, freedom, largest = np.sum(errors**2 / variances), len(errors) - len(spreads), max(move**2, floor)
    variance = largest * ((squares / max(freedom, 1) + floor) / largest) ** np.clip(freedom / 2, 0, 1)
    distance = np.array([(term.weight - term.inherited) * (term.kind != SINUSOID) for term in equation.terms]) / spreads
    scaled = psi * spreads / np.sqrt(variance * variances)[:, None]
    precision = np.eye(len(spreads)) + scaled.T @ scaled
    misfit = (squares + len(errors) * floor) / variance + np.sum(np.log(variance * variances))
    unpredicted = n_unpredicted * np.log(UNPREDICTED_WIDTH * np.sqrt(largest))
    evidence = -0.5 * (misfit + distance @ distance + np.linalg.slogdet(precision)[1]) - unpredicted
    step = spreads * np.linalg.solve(precision, scaled.T @ (errors / np.sqrt(variance * variances)) - distance)
    return Posterior(float(evidence), variance, np.linalg.inv(precision) * np.outer(spreads, spreads), step)


def step_response(
    equations: list[Equation], covariances: list[Array], rest: Array, channel: int, steps: int
) -> tuple[Array, Array]:
    """Equation (8): each output's response to a unit step in one input, from its dead time on, and its variance.

    The models are linearised about the past ``rest``. Each result has shape (steps, p).
    """
    delay = min(lag for equation in equations for lag in equation.lags(channel))
    past, responses, variances = (
        np.zeros(rest.shape),
        np.zeros((steps, len(equations))),
        np.zeros((steps, len(equations))),
    )
    past[:delay, channel] = 1.0
    sensitivities = [np.zeros((equation.order, len(equation.terms))) for equation in equations]
    for h in range(steps):
        past = np.roll(past, 1, axis=0)
        past[0] = np.arange(len(rest[0])) == channel
        for i, equation in enumerate(equations):
            slopes = equation.gains(rest, equation.weights)
            changes = np.sum(gradient(partial(equation.gains, rest), equation.weights) * past, axis=(1, 2))
            newest = changes + slopes[1 : equation.order + 1, i] @ sensitivities[i]
            sensitivities[i] = np.vstack([newest, sensitivities[i][:-1]])
            past[0, i] = responses[h, i] = np.sum(slopes * past)
            variances[h, i] = newest @ covariances[i] @ newest
    return responses, variances


def next_outputs(
    equations: list[Equation], weights: list[Any], past: Array, disturbances: Array, trusted: tuple[Array, Array]
) -> Array:
    """Equation (1), given ℓ + s + w. Nonlinear terms are believed between the ``trusted`` ends of each channel."""
    nearest, outputs = np.clip(past, *(end.reshape(-1, *[1] * (past.ndim - 2)) for end in trusted)), []
    for equation, given, disturbance in zip(equations, weights, disturbances, strict=True):
        thetas = equation.rising(given)
        x = equation.next_state(equation.inner(past, thetas), thetas, equation.inner(nearest, thetas))
        outputs.append(equation.sensed(x + disturbance, thetas))
    return np.array(outputs)


def simulate(
    equations: list[Equation],
    weights: list[Array],
    past: Array,
    inputs: Array,
    disturbances: Iterable[Array],
    trusted: tuple[Array, Array],
) -> Array:
    """Return the outputs that the plan (9) is judged by, for these inputs and these values of ℓ + s + w."""
    p, outputs = len(equations), []
    for u, disturbance in zip(inputs, disturbances, strict=True):
        past = np.concatenate([past[:1], past[:-1]])
        past[0, p:] = u.reshape(-1, *[1] * (past.ndim - 2))
        past[0, :p] = next_outputs(equations, weights, past, disturbance, trusted)
        outputs.append(past[0, :p])
    return np.array(outputs)
