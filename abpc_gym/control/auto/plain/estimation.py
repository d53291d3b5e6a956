"""What the samples say of a model: the filter (3) and (4), the prior (5), and the evidence (6)."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import COUPLED_DIFFERENCE_PRICE, LAG_PRICE, UNKNOWN, Constants
from abpc_gym.control.auto.estimation.evidence import SINUSOID_PRICE, UNPREDICTED_WIDTH
from abpc_gym.control.auto.estimation.filtering import LONGEST_JUMP
from abpc_gym.control.auto.estimation.samples import CONTEXT, MEASURED, START, Samples
from abpc_gym.control.auto.model.kinds import DIFFERENCE, SINUSOID, TAP
from abpc_gym.control.auto.plain.equation import Equation, Term, gradient


def levels_and_moves(samples: Samples) -> tuple[Array, Array]:
    """Return the root mean square of each channel, and that of its change in a step."""
    values = samples.rows[samples.marks != CONTEXT]
    moves = np.diff(samples.rows, axis=0)[~np.isin(samples.marks[1:], (CONTEXT, START))]
    return np.sqrt(np.mean(values**2, axis=0)), np.sqrt(np.mean(moves**2, axis=0))


class Filtered(NamedTuple):
    """For each sample that could be predicted: the error e, its variance S over σ², and the prediction's slope ψ."""

    errors: Array
    variances: Array
    slopes: Array
    n_unpredicted: int
    state: Array


def _jump_times(equation: Equation, has_changed: bool) -> set[int]:
    """Return the times at which the load is unknown. A jump lasts as many steps as an input has taps."""
    taps = [term.factors[0][1] for term in equation.terms if term.kind == TAP and term.weight]
    steps = min(max(map(taps.count, taps), default=1), LONGEST_JUMP)
    onsets = [*equation.jumps, *([equation.since] if has_changed else [])]
    return {onset + step for onset in onsets for step in range(steps)}


def kalman_filter(equation: Equation, samples: Samples) -> Filtered:
    """Equations (3) and (4). The state x is x_k, …, x_{k−n+1}, ℓ_k and, if there is a sinusoid, s_k and s_{k−1}."""
    n = equation.order
    output = equation.output
    disturbance_step = block_diag(np.eye(n), equation.disturbance_matrix)
    size = len(disturbance_step)
    first, load, sinusoid = np.eye(size + 1, size)[[0, n, n + 1]]  # they pick x_k, ℓ_k and s_k
    disturbance = load + sinusoid
    unknown = UNKNOWN * (1 + equation.drift + equation.process_noise)
    is_frequency = [term.kind == SINUSOID for term in equation.terms]
    weights = equation.weights
    explained = np.flatnonzero((samples.marks != CONTEXT) & (samples.times >= equation.since))
    has_changed = samples.marks[explained[0]] != START  # in the middle of an episode
    jump_times = _jump_times(equation, has_changed)

    def start(k: int, n_known: int) -> tuple[Array, Array, Array]:
        """Return x, P and Ψ, when nothing is known but so many measurements up to the row k."""
        x = load * equation.first_load
        P = unknown * np.eye(size)
        Psi = np.zeros((size, len(weights)))
        for i in range(n):
            sensor = partial(equation.curved, output, samples.rows[k - i, output])
            x[i], slope = sensor(weights)
            if i < n_known:
                P[i, i] = slope**2
                Psi[i] = gradient(sensor, weights)[:, 0]
        return x, P, Psi

    x, P, Psi = start(explained[0] - 1, n)
    n_unknown = size - n - 1  # the jump adds the load
    found = []
    n_unpredicted = 0
    for k in explained.tolist():
        if samples.marks[k] == START:
            x, P, Psi = start(k, 1)
            n_unknown = size - 1
            n_unpredicted += 1
            continue
        past = samples.rows[k - samples.depth : k + 1][::-1].copy()
        sensor = partial(equation.curved, output, past[0, output])
        measured, sensor_slope = sensor(weights)
        d_measured, d_sensor_slope = gradient(sensor, weights).T

        # The load and the sinusoid move on.
        jumps = samples.times[k] in jump_times
        W = np.diag(equation.drift * disturbance + jumps * unknown * load)
        P = disturbance_step @ P @ disturbance_step.T + W
        Psi = disturbance_step @ Psi + np.outer(sinusoid, is_frequency) * (sinusoid @ x)
        x = disturbance_step @ x
        n_unknown = min(n_unknown + jumps, size)

        # The plant moves on.
        past[1 : n + 1, output] = x[:n]
        next_state = partial(equation.next_state, past, trusted=past)
        F = block_diag(np.eye(n, k=-1), np.eye(size - n))
        x = F @ x + first * (next_state(weights) + disturbance @ x)
        F[0] = np.concatenate([equation.slopes(past, weights)[1 : n + 1, output], disturbance[n:]])
        P = F @ P @ F.T + np.diag(equation.process_noise * first)
        Psi = F @ Psi + np.outer(first, gradient(next_state, weights))
        if samples.marks[k] != MEASURED and not samples.is_measured[k, output]:
            continue

        # The measurement corrects both.
        R = equation.curved(output, equation.sensed(x[0], weights), weights)[1] ** 2
        e = measured - x[0]
        S = P[0, 0] + R
        psi = Psi[0] - d_measured
        K = P[:, 0] / S
        x = x + K * e
        Psi = Psi - np.outer(K, psi)
        P = P - np.outer(K, P[0])
        if n_unknown:
            n_unknown -= 1
            n_unpredicted += 1
        else:  # in the sensor's own units
            psi = psi + e * d_sensor_slope / sensor_slope
            found.append([e / sensor_slope, S / sensor_slope**2, *psi / sensor_slope])
    table = np.reshape(found, (len(found), 2 + len(equation.terms)))
    return Filtered(table[:, 0], table[:, 1], table[:, 2:], n_unpredicted, x)


def prior_spreads(equation: Equation, samples: Samples) -> Array:
    """Equation (5): the standard deviation of each weight, before any sample."""
    levels, moves = levels_and_moves(samples)

    def spread(term: Term) -> float:
        if not term.factors or (term.kind == DIFFERENCE and term.factors[0][1] == equation.output):
            return 1.0
        sizes = [(moves if term.kind == DIFFERENCE and lag else levels)[channel] for lag, channel in term.factors]
        return moves[equation.output] / np.prod(sizes)

    return np.array([term.inherited_spread or spread(term) for term in equation.terms])


def structure_price(equation: Equation, inputs: range, simplest_order: int, constants: Constants) -> float:
    """The table beside equation (5): the negative logarithm of the prior of all that is not a weight."""
    price = np.log1p(equation.drift / constants.usual_drift) + np.log1p(equation.process_noise)
    couplings = [term for term in equation.terms if term.kind == DIFFERENCE and term.factors[0][1] != equation.output]
    is_too_simple = equation.order < simplest_order and not couplings
    price += constants.jump_price * len(equation.jumps) + constants.term_price * is_too_simple
    price += sum(np.log1p(min(equation.lags(channel), default=0)) for channel in inputs)
    known = set()
    for term in equation.terms:
        factors = tuple((lag - term.factors[0][0], channel) for lag, channel in term.factors)
        function = (term.kind, factors, term.centre, term.width)
        if term.inherited_spread:
            price -= constants.term_price
        elif term.kind == TAP or (term.is_nonlinear and function in known):
            price += LAG_PRICE
        elif term.kind == DIFFERENCE:
            power, channel = term.factors[0]
            price += constants.term_price * (channel != equation.output) * (COUPLED_DIFFERENCE_PRICE if power else 1)
        elif term.kind == SINUSOID:
            price += SINUSOID_PRICE
        elif len(term.factors) > 1:
            price += constants.term_price + LAG_PRICE * ((term.factors[0] != term.factors[1]) + len(term.factors) - 2)
        else:
            price += constants.term_price + LAG_PRICE * term.is_nonlinear
        known.add(function)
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
    spreads = prior_spreads(equation, samples)
    squares = np.sum(errors**2 / variances)
    freedom = len(errors) - sum(not term.inherited_spread for term in equation.terms)
    largest = max(levels_and_moves(samples)[1][equation.output] ** 2, floor)
    variance = largest * ((squares / max(freedom, 1) + floor) / largest) ** np.clip(freedom / 2, 0, 1)
    distance = np.array([(term.weight - term.inherited) * (term.kind != SINUSOID) for term in equation.terms]) / spreads
    scaled = psi * spreads / np.sqrt(variance * variances)[:, None]
    precision = np.eye(len(spreads)) + scaled.T @ scaled
    misfit = (squares + len(errors) * floor) / variance + np.sum(np.log(variance * variances))
    unpredicted = n_unpredicted * np.log(UNPREDICTED_WIDTH * np.sqrt(largest))
    evidence = -0.5 * (misfit + distance @ distance + np.linalg.slogdet(precision)[1]) - unpredicted
    step = spreads * np.linalg.solve(precision, scaled.T @ (errors / np.sqrt(variance * variances)) - distance)
    return Posterior(float(evidence), variance, np.linalg.inv(precision) * np.outer(spreads, spreads), step)
