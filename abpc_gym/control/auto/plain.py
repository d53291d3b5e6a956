"""The equations of docs/auto-method.md in plain NumPy. The tests hold the compiled modules to these.

``past[i, c]`` is channel c at step k − i, measured from its first value, and may have further axes. Channels are the
outputs and then the inputs. The search for the best model has no twin here, since (6) alone decides what it keeps.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import LAG_PRICE, UNKNOWN, Constants
from abpc_gym.control.auto.evidence import UNPREDICTED_WIDTH
from abpc_gym.control.auto.filtering import LONGEST_JUMP
from abpc_gym.control.auto.model import BEND, DIFFERENCE, DIFFERENCES, NEVER, PRODUCT, SINUSOID, TAP
from abpc_gym.control.auto.store import CONTEXT, MEASURED, START


@dataclass(frozen=True)
class Term:
    """One φ of equation (1), with its weight θ and any prior that it has inherited. A factor is a (lag, channel)."""

    kind: int
    factors: tuple[tuple[int, int], ...]
    weight: float
    centre: float = 0.0
    width: float = 0.0
    inherited: float = 0.0
    inherited_spread: float = 0.0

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
        """Return φ. The sinusoid is a state of the filter, and has no value here."""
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

    def slopes(self, past: Array, weights: Array) -> Array:
        """Return ∂x_k/∂past."""
        total = np.zeros(past.shape)
        total[1, self.output] = 1.0
        for term, weight in zip(self.terms, weights, strict=True):
            for factor, slope in term.slopes(past):
                total[factor] += weight * slope
        return total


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
        if place == 0 or samples.marks[k] == START:
            state = np.concatenate([past[:n, output], [equation.first_load], np.zeros(size - n - 1)])
            covariance, psi = np.diag([1.0] + [unknown] * (size - 1)), np.zeros((size, len(terms)))
            n_unknown, n_unpredicted = size - 1, n_unpredicted + 1
            continue
        # The load and the sinusoid move on.
        jumps, before = any(0 <= time - onset < jump_steps for onset in onsets), time < equation.change
        covariance = turn @ covariance @ turn.T + np.diag(equation.drift * drifting + jumps * unknown * load)
        psi = turn @ psi + np.outer(wave, is_frequency) * (wave @ state)
        state, n_unknown = turn @ state, min(n_unknown + jumps, size)
        # The plant moves on.
        past[1 : n + 1, output] = state[:n]
        weights = np.array([term.inherited for term in terms]) if before else equation.weights
        features = np.array([term.value(past) for term in terms], float)
        transition = block_diag(np.eye(n, k=-1), np.eye(size - n))
        state = transition @ state + first * (state[0] + weights @ features + drifting @ state)
        transition[0] = np.concatenate([equation.slopes(past, weights)[1 : n + 1, output], drifting[n:]])
        covariance = transition @ covariance @ transition.T + np.diag(equation.process_noise * first)
        psi = transition @ psi + np.outer(first, features * (not before))
        if samples.marks[k] != MEASURED:
            continue
        # The measurement corrects both.
        error, variance = past[0, output] - state[0], covariance[0, 0] + 1.0
        if n_unknown:
            n_unknown, n_unpredicted = n_unknown - 1, n_unpredicted + 1
        else:
            found.append([error, variance, *psi[0]])
        gain = covariance[:, 0] / variance
        state, psi = state + gain * error, psi - np.outer(gain, psi[0])
        covariance = covariance - np.outer(gain, covariance[0])
    table = np.reshape(found, (len(found), 2 + len(terms)))
    return Filtered(table[:, 0], table[:, 1], table[:, 2:], n_unpredicted, state)


def prior_spreads(equation: Equation, samples: Samples) -> Array:
    """Equation (5): the standard deviation of each weight, before any sample."""
    levels, moves = samples.sizes()

    def spread(term: Term) -> float:
        if term.kind == SINUSOID or (term.kind == DIFFERENCE and term.factors[0][1] == equation.output):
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
            slopes = equation.slopes(rest, equation.weights)
            changes = [sum(slope * past[at] for at, slope in term.slopes(rest)) for term in equation.terms]
            newest = changes + slopes[1 : equation.order + 1, i] @ sensitivities[i]
            sensitivities[i] = np.vstack([newest, sensitivities[i][:-1]])
            past[0, i] = responses[h, i] = np.sum(slopes * past)
            variances[h, i] = newest @ covariances[i] @ newest
    return responses, variances


def next_outputs(equations: list[Equation], weights: list[Array], past: Array, trusted: tuple[Array, Array]) -> Array:
    """Equation (1) with no disturbance. Nonlinear terms are believed between the ``trusted`` ends of each channel."""
    nearest = np.clip(past, *(end.reshape(-1, *[1] * (past.ndim - 2)) for end in trusted))
    return np.array(
        [
            past[1, equation.output]
            + sum(theta * term.extended(past, nearest) for term, theta in zip(equation.terms, thetas, strict=True))
            for equation, thetas in zip(equations, weights, strict=True)
        ]
    )


def simulate(
    equations: list[Equation],
    weights: list[Array],
    past: Array,
    inputs: Array,
    disturbances: Iterable[Array],
    trusted: tuple[Array, Array],
) -> Array:
    """Return the x_{k+1}, x_{k+2}, … that the plan (9) is judged by, for these inputs and these values of ℓ + s + w."""
    p, outputs = len(equations), []
    for u, disturbance in zip(inputs, disturbances, strict=True):
        past = np.concatenate([past[:1], past[:-1]])
        past[0, p:] = u.reshape(-1, *[1] * (past.ndim - 2))
        past[0, :p] = next_outputs(equations, weights, past, trusted) + disturbance
        outputs.append(past[0, :p])
    return np.array(outputs)
