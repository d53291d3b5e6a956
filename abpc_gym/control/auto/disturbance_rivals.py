"""The rivals that explain the samples by another disturbance: other noises, a sinusoid, or a jump of the load."""

import math

from abpc_gym.control.auto.constants import LEAST_DRIFT, MOST_DRIFT
from abpc_gym.control.auto.contest import (
    PERIODOGRAM_SAMPLES,
    RIVAL,
    SearchWork,
    below,
    calm,
    chance,
    log_uniform,
    refit,
    uniform,
)
from abpc_gym.control.auto.evidence import IMPOSSIBLE, Problem
from abpc_gym.control.auto.model import (
    SINUSOID,
    Model,
    admit,
    draft,
    remove,
    set_order,
    sinusoid_of,
    term_value,
)
from abpc_gym.control.auto.structure_rivals import (
    reselect_taps,
    reselect_terms,
)
from abpc_gym.control.runtime.jit import jit


@jit
def change_noise(model: Model, work: SearchWork) -> None:
    factor = 10.0 ** ((0.3 + 2.5 * uniform(work) ** 2) * (1.0 if chance(work, 0.5) else -1.0))
    if chance(work, 0.7):
        model.drift = min(max(model.drift * factor, LEAST_DRIFT), MOST_DRIFT)
    elif model.process_noise:
        model.process_noise = min(model.process_noise * factor, MOST_DRIFT) * chance(work, 0.5)
    elif chance(work, 0.5):
        model.process_noise = log_uniform(work, 1e-3, 10.0)
    else:  # what passed for a drifting load may be white
        model.process_noise = min(model.drift * log_uniform(work, 1.0, 100.0), MOST_DRIFT)
        model.drift = max(0.01 * model.drift, LEAST_DRIFT)


@jit
def change_sinusoid(model: Model, problem: Problem, work: SearchWork) -> None:
    """Take the sinusoid out, or put one in. It may have passed for two poles, so try a lower order with it."""
    place = sinusoid_of(model)
    if place >= 0:
        remove(model, place)
    if place < 0 or chance(work, 0.5):
        frequency = _likely_frequency(model, problem, work)
        admit(model, draft(model, SINUSOID, 0, 0)).weight = 2.0 * math.cos(frequency)
        if chance(work, 0.7):
            set_order(model, problem.output, 1 + below(work, min(model.order + 1, 3)))
        if chance(work, 0.5):
            model.drift = log_uniform(work, 0.01, MOST_DRIFT)
        refit(RIVAL, 1, IMPOSSIBLE, problem, work)
    reselect_taps(False, problem, work)
    calm(problem, work)


@jit
def _likely_frequency(model: Model, problem: Problem, work: SearchWork) -> float:
    """Return a random frequency, or the peak of the periodogram of the recent moves or of the equation's errors."""
    rows, n = problem.store.rows, min(problem.n_rows - problem.store.depth - 1, PERIODOGRAM_SAMPLES)
    if work.known_frequency and chance(work, 0.7):
        return work.known_frequency
    if n < 16 or chance(work, 0.3):
        return 2.5 * 40.0 ** -(uniform(work) ** 1.5)
    n_terms, mean = model.n_terms * chance(work, 0.5), 0.0
    for i in range(n):
        row = problem.n_rows - n + i
        work.residuals[i] = rows[row, problem.output] - rows[row - 1, problem.output]
        for term in model.terms[:n_terms]:
            work.residuals[i] -= term.weight * term_value(term, rows, row)
        mean += work.residuals[i] / n
    peak, highest, shift = 1.0, -1.0, uniform(work)
    for line in range(1, n):  # Goertzel's recursion
        frequency, new, old = (line + shift) * 3.0 / n, 0.0, 0.0
        twice_cosine = 2.0 * math.cos(frequency)
        for i in range(n):
            new, old = work.residuals[i] - mean + twice_cosine * new - old, new
        power = new * new + old * old - twice_cosine * new * old
        if power > highest:
            peak, highest = frequency, power
    return peak


@jit
def add_jump(model: Model, work: SearchWork) -> None:
    """Let the load jump at the largest error, or a little before it."""
    model.jumps[model.n_jumps] = model.worst - (0 if chance(work, 0.5) else int(log_uniform(work, 1.0, 12.0)))
    model.n_jumps += 1
    if chance(work, 0.3):
        model.drift = max(0.01 * model.drift, LEAST_DRIFT)


@jit
def change_jump(model: Model, problem: Problem, work: SearchWork) -> None:
    """Move a jump, or take it out and see whether a term explains the same."""
    index = below(work, model.n_jumps)
    if chance(work, 0.5):
        model.jumps[index] += int(log_uniform(work, 1.0, 5.0)) * (1 if chance(work, 0.5) else -1)
        return
    model.n_jumps -= 1
    model.jumps[index] = model.jumps[model.n_jumps]
    if chance(work, 0.5):
        reselect_terms(problem, work)
