"""The rivals that explain the samples by another disturbance: other noises, a sinusoid, or a jump of the load."""

import math

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import LEAST_DRIFT, MOST_DRIFT
from abpc_gym.control.auto.estimation.evidence import FitProblem
from abpc_gym.control.auto.model.kinds import SINUSOID
from abpc_gym.control.auto.model.structure import ABSENT, Model, include, remove, set_order, sinusoid_of
from abpc_gym.control.auto.model.terms import factors_at, is_nonlinear, linear_value, value_and_slopes
from abpc_gym.control.auto.search import chances
from abpc_gym.control.auto.search.chances import Generator, happens, integer_below, log_uniform, random_sign, uniform
from abpc_gym.control.auto.search.contest import (
    PERIODOGRAM_SAMPLES,
    RIVAL,
    ROUGH_FIT,
    SearchWork,
    fit_with_less_drift,
    n_samples,
    refit,
)
from abpc_gym.control.auto.search.structure_rivals import reselect_taps, reselect_terms
from abpc_gym.control.runtime.jit import jit, jit_out_of_line

_REMAINING_DRIFT = 0.01
"""The share of the drift that is left once something else explains what it did."""
_HIGHEST_ORDER_WITH_SINUSOID = 3
_FEWEST_FOR_A_PERIODOGRAM = 16
_PERIODOGRAM_RANGE = 3.0
"""The periodogram goes up to this frequency, in radians a step."""


@jit
def change_noise(model: Model, rng: Generator) -> None:
    """Scale the drift, or scale, remove or introduce process noise."""
    decades = chances.LEAST_DECADES + chances.FURTHER_DECADES * uniform(rng) ** 2
    factor = 10.0 ** (decades * random_sign(rng))
    if happens(rng, chances.CHANGE_THE_DRIFT):
        model.drift = min(max(model.drift * factor, LEAST_DRIFT), MOST_DRIFT)
    elif model.process_noise:
        scaled = min(model.process_noise * factor, MOST_DRIFT)
        model.process_noise = scaled if happens(rng, chances.KEEP_PROCESS_NOISE) else 0.0
    elif happens(rng, chances.NEW_PROCESS_NOISE):
        model.process_noise = log_uniform(rng, chances.PROCESS_NOISE)
    else:  # what passed for a drifting load may be white
        model.process_noise = min(model.drift * log_uniform(rng, chances.PROCESS_NOISE_OVER_DRIFT), MOST_DRIFT)
        model.drift = max(_REMAINING_DRIFT * model.drift, LEAST_DRIFT)


@jit
def change_sinusoid(problem: FitProblem, work: SearchWork) -> None:
    """Take the sinusoid out, or put one in. It may have passed for two poles, so try a lower order with it."""
    model = work.models[RIVAL]
    rng = work.rng
    place = sinusoid_of(model)
    if place != ABSENT:
        remove(model, place)
    if place == ABSENT or happens(rng, chances.REPLACE_THE_SINUSOID):
        frequency = draw_frequency(model, problem, work)
        include(model, SINUSOID, 0, 0).weight = 2.0 * math.cos(frequency)
        if happens(rng, chances.OTHER_ORDER_WITH_SINUSOID):
            order = 1 + integer_below(rng, min(model.order + 1, _HIGHEST_ORDER_WITH_SINUSOID))
            set_order(model, problem.output, order)
        if happens(rng, chances.OTHER_DRIFT_WITH_SINUSOID):
            model.drift = log_uniform(rng, chances.DRIFT_WITH_SINUSOID)
        refit(RIVAL, ROUGH_FIT, problem, work)
    reselect_taps(False, problem, work)
    fit_with_less_drift(problem, work)


@jit_out_of_line
def draw_frequency(model: Model, problem: FitProblem, work: SearchWork) -> float:
    """Return another output's frequency, a random one, or the strongest in the recent moves or equation errors."""
    rng = work.rng
    n = min(n_samples(problem) - 1, PERIODOGRAM_SAMPLES)
    if work.known_frequency and happens(rng, chances.ANOTHER_OUTPUTS_FREQUENCY):
        return work.known_frequency
    if n < _FEWEST_FOR_A_PERIODOGRAM or happens(rng, chances.RANDOM_FREQUENCY):
        return chances.HIGHEST_FREQUENCY * chances.FREQUENCY_RATIO ** -(uniform(rng) ** chances.FREQUENCY_SKEW)
    rows = problem.samples.rows
    n_terms = model.n_terms if happens(rng, chances.PERIODOGRAM_OF_ERRORS) else 0
    for i in range(n):
        row = len(rows) - n + i
        residual = rows[row, problem.output] - rows[row - 1, problem.output]
        for index in range(n_terms):
            term = model.terms[index]
            if is_nonlinear(term):
                residual -= term.weight * value_and_slopes(term, factors_at(term, rows, row))[0]
            else:
                residual -= term.weight * linear_value(term, rows, row)
        work.residuals[i] = residual
    return strongest_frequency(work.residuals[:n], uniform(rng))


@jit
def strongest_frequency(signal: Array, shift: float) -> float:
    """Return the peak of a signal's periodogram, on a grid that is moved up by the share ``shift`` of its spacing."""
    n = len(signal)
    mean = 0.0
    for i in range(n):
        mean += signal[i] / n
    strongest = 1.0
    highest_power = -1.0
    for line in range(1, n):
        frequency = (line + shift) * _PERIODOGRAM_RANGE / n
        twice_cosine = 2.0 * math.cos(frequency)
        new = old = 0.0
        for i in range(n):  # Goertzel's recursion
            new, old = signal[i] - mean + twice_cosine * new - old, new
        power = new * new + old * old - twice_cosine * new * old
        if power > highest_power:
            strongest = frequency
            highest_power = power
    return strongest


@jit
def add_jump(model: Model, rng: Generator) -> None:
    """Let the load jump at the largest error, or a little before it."""
    time = model.worst
    if not happens(rng, chances.JUMP_AT_LARGEST_ERROR):
        time -= int(log_uniform(rng, chances.STEPS_BEFORE_LARGEST_ERROR))
    model.jumps[model.n_jumps] = time
    model.n_jumps += 1
    if happens(rng, chances.LOWER_DRIFT_WITH_JUMP):
        model.drift = max(_REMAINING_DRIFT * model.drift, LEAST_DRIFT)


@jit
def change_jump(problem: FitProblem, work: SearchWork) -> None:
    """Move a jump, or take it out and perhaps see whether a term explains the same."""
    model = work.models[RIVAL]
    rng = work.rng
    index = integer_below(rng, model.n_jumps)
    if happens(rng, chances.MOVE_THE_JUMP):
        steps = int(log_uniform(rng, chances.STEPS_MOVED))
        model.jumps[index] += steps * random_sign(rng)
        return
    model.n_jumps -= 1
    model.jumps[index] = model.jumps[model.n_jumps]
    if happens(rng, chances.TERMS_IN_PLACE_OF_JUMP):
        reselect_terms(problem, work)
