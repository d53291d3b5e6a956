"""What the samples say of a model: the filter (3) and (4), the prior (5), and the evidence (6)."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import LAG_PRICE, UNKNOWN, Constants
from abpc_gym.control.auto.evidence import UNPREDICTED_WIDTH
from abpc_gym.control.auto.filtering import LONGEST_JUMP
from abpc_gym.control.auto.model import BEND, DIFFERENCE, NEVER, PRODUCT, SINUSOID, TAP
from abpc_gym.control.auto.plain.equation import Equation, Term, gradient
from abpc_gym.control.auto.store import CONTEXT, MEASURED, START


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
            price += constants.term_price * (term.factors[0][1] != equation.output)
        elif term.kind == SINUSOID:
            price += 2 * LAG_PRICE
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
