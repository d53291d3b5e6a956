"""The search for a more probable model: change the best one in one way, fit the result, and keep it if it wins.

Only the evidence decides what is kept. The numbers here say which rivals are tried first, and are no part of the model.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from abpc_gym.control.auto.constants import LEAST_DRIFT, MOST_CANDIDATES, MOST_CURVES, MOST_DRIFT, MOST_JUMPS, MOST_TAPS
from abpc_gym.control.auto.evidence import IMPOSSIBLE, Problem, fit
from abpc_gym.control.auto.filtering import FILTER_WORK
from abpc_gym.control.auto.model import (
    BEND,
    DIFFERENCE,
    KINK,
    LIMIT,
    MODEL,
    Term,
    is_curve,
    is_nonlinear,
    PRODUCT,
    SINUSOID,
    TAP,
    Model,
    admit,
    clear,
    draft,
    lags_of,
    record,
    remove,
    set_order,
    sinusoid_of,
    term_value,
    times,
)
from abpc_gym.control.auto.selection import REGRESSION, choose_taps, choose_terms, keep_chosen, regress
from abpc_gym.control.runtime.jit import jit, jit_out_of_line

BEST, RIVAL, STEPPED, CALMER, N_MODELS = range(5)
"""The models of a search: the best so far, its rival, and two copies on which a fit and a calmer load are tried."""
TAPS, TERMS, NOISE, HIGHER, LOWER, AFRESH, WAVE, NEW_JUMP, OLD_JUMP, CURVE = range(10)
ROUND = np.array([TAPS, TERMS, NOISE, HIGHER, CURVE, LOWER, AFRESH, WAVE, NOISE, NEW_JUMP, OLD_JUMP, CURVE])
"""The kinds of rival, in the order in which they take turns."""
FIT_STEPS = 3
_CLEAR_WIN = 1e-3
"""In nats. A tie is not left to rounding, which depends on the units."""
_FURTHER_TERMS = 44
_FEW_SAMPLES = 60
"""With more than these, the taps of one input are chosen at a time."""
_PERIODOGRAM_SAMPLES = 96
_PRIME = 7919


SEARCH_WORK = record(
    "counter",
    "known_frequency",
    ("models", MODEL, N_MODELS),
    ("filtering", FILTER_WORK),
    ("regression", REGRESSION),
    ("residuals", np.float64, _PERIODOGRAM_SAMPLES),
)
"""Scratch space. ``counter`` is the state of the random numbers."""
SearchWork: TypeAlias = Any


@jit_out_of_line
def uniform(work: SearchWork) -> float:
    """Return the next random number in [0, 1), which is a hash of the counter."""
    work.counter = bits = (work.counter + 1) & 0xFFFFFFFF
    for _ in range(2):
        bits = ((bits >> 16) ^ bits) * 0x45D9F3B & 0xFFFFFFFF
    return ((bits >> 16) ^ bits) / 2.0**32


@jit
def chance(work: SearchWork, probability: float) -> bool:
    """Return True with this probability."""
    return uniform(work) < probability


@jit_out_of_line
def _log_uniform(work: SearchWork, low: float, high: float) -> float:
    return low * math.exp(math.log(high / low) * uniform(work))


@jit
def _below(work: SearchWork, count: int) -> int:
    return int(uniform(work) * count)


@jit_out_of_line
def refit(index: int, steps: int, rival: float, problem: Problem, work: SearchWork) -> float:
    """Fit one of the search's models, and return its evidence."""
    return fit(work.models, index, STEPPED, steps, rival, problem, work.filtering)


@jit_out_of_line
def keep_the_better(problem: Problem, work: SearchWork) -> None:
    """Fit the rival, and make it the best model if it wins."""
    best = work.models[BEST].evidence
    if refit(RIVAL, FIT_STEPS, best, problem, work) > best + _CLEAR_WIN:
        work.models[BEST] = work.models[RIVAL]


@jit
def try_rival(kind: int, problem: Problem, work: SearchWork) -> None:
    """Set one rival of this kind against the best model."""
    work.models[RIVAL] = work.models[BEST]
    model, output = work.models[RIVAL], problem.output
    if kind == TAPS:
        _reselect_taps(False, problem, work)
    elif kind == TERMS:
        _reselect_terms(problem, work)
    elif kind == HIGHER and model.order < problem.highest_order:
        _raise_order(model, problem, work)
        _reselect_taps(False, problem, work)
        _refine(problem, work)
    elif kind == LOWER and model.order > 1:
        set_order(model, output, model.order - 1)
        refit(RIVAL, 1, IMPOSSIBLE, problem, work)
        _reselect_taps(False, problem, work)
    elif kind == AFRESH:
        _start_afresh(model, problem, work)
    elif kind == CURVE:
        if not _change_curve(model, problem, work):
            return
    elif problem.redundancy:  # a simulation has no disturbance
        return
    elif kind == WAVE:
        _change_sinusoid(model, problem, work)
    elif kind == NEW_JUMP and model.n_jumps < MOST_JUMPS:
        _add_jump(model, work)
    elif kind == OLD_JUMP and model.n_jumps:
        _change_jump(model, problem, work)
    elif kind == NOISE:
        _change_noise(model, work)
    else:
        return
    if problem.redundancy:
        model.drift = model.process_noise = 0.0
    keep_the_better(problem, work)


@jit_out_of_line
def _reselect_taps(of_every_input: bool, problem: Problem, work: SearchWork) -> None:
    """Offer the rival every lag of the inputs, or of one of them, and choose again."""
    model, p, store = work.models[RIVAL], problem.n_outputs, problem.store
    m, n_held, few = len(problem.levels) - p, model.n_terms, problem.n_rows - store.depth <= _FEW_SAMPLES
    n_lags = min(store.depth - 1, store.times[problem.n_rows - 1] + 2)
    room = MOST_CANDIDATES - 1 - n_held
    n_inputs = max(min(m, room // n_lags), 1) if few or of_every_input else 1
    first_input, first_lag = _below(work, m), _below(work, 2) * max(n_lags - room, 0)
    for i in range(n_inputs):
        for lag in range(first_lag, n_lags):
            admit(model, draft(model, TAP, p + (first_input + i) % m, lag))
    freedom = regress(model, n_held, problem, work.filtering, work.regression)
    for i in range(2 * n_inputs if n_inputs > 1 else 1):
        freedom = choose_taps(model, p + (first_input + i % n_inputs) % m, freedom, problem, work.regression)
    keep_chosen(model, work.regression)


@jit_out_of_line
def _reselect_terms(problem: Problem, work: SearchWork) -> None:
    """Offer the rival the other outputs, and functions of as many channels as fit, and choose again."""
    model, width = work.models[RIVAL], len(problem.levels)
    n_held, start = model.n_terms, _below(work, width * width)
    for i in range(min(problem.n_outputs, _FURTHER_TERMS // 2)):
        channel = (start + i) % problem.n_outputs
        for power in range(2 if channel != problem.output else 0):
            admit(model, draft(model, DIFFERENCE, channel, power))
    enough = model.n_terms + _FURTHER_TERMS
    for i in range(width * width):
        first, second = divmod((start + i * _PRIME) % (width * width), width)
        if first <= second and model.n_terms < enough:
            _offer_functions(model, first, second, problem, work)
    choose_terms(model, regress(model, n_held, problem, work.filtering, work.regression), problem, work.regression)
    keep_chosen(model, work.regression)


@jit_out_of_line
def _offered_lags(channel: int, problem: Problem, work: SearchWork) -> tuple[int, int]:
    """Return the range of lags at which a channel may be a factor: about those at which it acts linearly."""
    model = work.models[RIVAL]
    if channel < problem.n_outputs:
        return 1, 1 + (min(model.order, 2) if channel == problem.output else 1)
    first, last = problem.store.depth, -1
    for term in model.terms[: model.n_terms]:
        if term.kind == TAP and term.channel[0] == channel:
            first, last = min(first, term.lag[0]), max(last, term.lag[0])
    if last < 0:
        return 0, 3 * (len(problem.levels) == problem.n_outputs + 1)
    return first, min(last + 2, first + 4, problem.store.depth - 1)


@jit_out_of_line
def _draw_corner(channel: int, problem: Problem, work: SearchWork) -> tuple[float, float]:
    """Return a centre, which is the channel's first value or lies among its samples, and a width."""
    rows, n_rows = problem.store.rows, problem.n_rows
    one, other = rows[_below(work, n_rows), channel], rows[_below(work, n_rows), channel]
    centre = 0.0 if chance(work, 0.5) else one if chance(work, 0.5) else one + uniform(work) * (other - one)
    return centre, problem.levels[channel] * _log_uniform(work, 0.03, 2.0)


@jit
def _may_be_curved(model: Model, channel: int, problem: Problem) -> bool:
    """Say whether the channel is the model's own output, or an input that acts on it."""
    return model.n_curves < MOST_CURVES and (channel == problem.output or (channel >= problem.n_outputs and lags_of(model, channel)[0] >= 0))


@jit_out_of_line
def _draw_curve(model: Model, kind: int, channel: int, problem: Problem, work: SearchWork) -> Term:
    """Give a channel a random curve, which is straight until it is fitted."""
    term = draft(model, kind, channel, 0)
    term.centre, term.width = _draw_corner(channel, problem, work)
    return admit(model, term)


@jit
def _change_curve(model: Model, problem: Problem, work: SearchWork) -> bool:
    """Move or widen a curve, or try a new one in place of the other nonlinear terms. Return whether there is a rival."""
    if model.n_curves and chance(work, 0.7):
        term = model.terms[model.curves[_below(work, model.n_curves)]]
        if chance(work, 0.6):
            term.width *= _log_uniform(work, 0.5, 2.0)
        else:
            term.centre = 0.0 if term.centre and chance(work, 0.3) else term.centre + (uniform(work) - 0.5) * term.width
        return True
    n_terms, m = model.n_terms, len(problem.levels) - problem.n_outputs
    for index in range(n_terms - 1, -1, -1):
        if is_nonlinear(model.terms[index]):
            remove(model, index)
    channel = problem.output if chance(work, 0.5) else problem.n_outputs + _below(work, m)
    if (model.n_terms == n_terms and model.drift < 1.0) or not _may_be_curved(model, channel, problem):
        return False
    _draw_curve(model, LIMIT if chance(work, 0.7) else KINK, channel, problem, work)
    refit(RIVAL, FIT_STEPS, IMPOSSIBLE, problem, work)
    _reselect_taps(False, problem, work)
    _calm(problem, work)
    return True


@jit
def _offer_functions(model: Model, first: int, second: int, problem: Problem, work: SearchWork) -> None:
    """Offer the square, the cube and a bend of one channel, or the products of two."""
    low, high = _offered_lags(first, problem, work)
    other_low, other_high = _offered_lags(second, problem, work)
    for i in range(3 if first == second and _may_be_curved(model, first, problem) else 0):
        _draw_curve(model, LIMIT if i else KINK, first, problem, work)
    centre, width = _draw_corner(first, problem, work)
    for lag in range(low, high):
        if first == second:
            term = draft(model, BEND, first, lag)
            term.centre, term.width = centre, width
            admit(model, term)
        for other in range(other_low, other_high):
            cubic = first == second or problem.n_outputs == 1
            if first != second or other == lag:
                admit(model, times(draft(model, PRODUCT, first, lag), second, other))
                if cubic:
                    admit(model, times(times(draft(model, PRODUCT, first, lag), second, other), second, other))
                if cubic and other == lag:
                    admit(model, times(times(draft(model, PRODUCT, first, lag), first, lag), second, other))


@jit_out_of_line
def _calm(problem: Problem, work: SearchWork) -> float:
    """Fit the rival, and lower its drift for as long as that helps. Return by how much it is behind."""
    models, best, samples = work.models, work.models[BEST].evidence, problem.n_rows - problem.store.depth
    evidence = refit(RIVAL, 2, IMPOSSIBLE, problem, work)
    for _ in range(4):
        if models[RIVAL].drift < 30.0 * LEAST_DRIFT or (evidence + samples + 15.0 < best and not problem.redundancy):
            break
        models[CALMER] = models[RIVAL]
        models[CALMER].drift /= 50.0
        if refit(CALMER, 1, IMPOSSIBLE, problem, work) <= evidence and not problem.redundancy:
            break
        models[RIVAL] = models[CALMER]
        evidence = models[RIVAL].evidence
    return best - evidence


@jit_out_of_line
def _refine(problem: Problem, work: SearchWork) -> None:
    """Choose the rival's terms once more, if after a fit it is within reach of the best model."""
    if _calm(problem, work) < 0.5 * (problem.n_rows - problem.store.depth) + 10.0:
        _reselect_terms(problem, work)
        _reselect_taps(False, problem, work)


@jit
def _raise_order(model: Model, problem: Problem, work: SearchWork) -> None:
    """Multiply both sides of the equation by 1 − z q⁻¹. It predicts as before, and a fit may part pole and zero."""
    zero, n = 0.5 + 0.5 * uniform(work) if chance(work, 0.5) else 0.0, model.n_terms
    set_order(model, problem.output, model.order + 1)
    for i in range(min(n, model.n_terms) if zero else 0):
        term = work.models[BEST].terms[i]
        if term.kind >= SINUSOID or lags_of(model, term.channel[0])[1] >= problem.store.depth - MOST_TAPS:
            continue
        if term.kind == DIFFERENCE and term.channel[0] != problem.output and term.lag[0]:
            continue
        older = draft(model, term.kind, term.channel[0], term.lag[0] + 1)
        older.centre, older.width = term.centre, term.width
        for factor in range(1, term.n_factors):
            times(older, term.channel[factor], min(term.lag[factor] + 1, problem.store.depth - 2))
        admit(model, older).weight += zero * term.weight if term.kind == DIFFERENCE else -zero * term.weight
        model.terms[i].weight -= zero * term.weight * (term.kind == DIFFERENCE)
    admit(model, draft(model, DIFFERENCE, problem.output, 1)).weight += zero
    model.drift = min(
        max(model.drift * (1.0 - zero) ** 2 * (100.0 if chance(work, 0.5) else 1.0), LEAST_DRIFT), MOST_DRIFT
    )


@jit
def _start_afresh(model: Model, problem: Problem, work: SearchWork) -> None:
    """Build a model of low order from nothing. A drifting load makes its first regression nearly least squares."""
    best = work.models[BEST]
    order = min(2 if chance(work, 0.4) else 1 + _below(work, min(best.order + 1, 4)), problem.highest_order)
    clear(model, problem.output, order)
    model.drift = 100.0 if chance(work, 0.4) else _log_uniform(work, 0.03**order, 1.0)
    model.terms[min(order - 1, 1)].weight = uniform(work) * (order > 1)
    model.n_jumps = best.n_jumps * chance(work, 0.5)
    if sinusoid_of(best) >= 0 and chance(work, 0.5):
        admit(model, draft(model, SINUSOID, 0, 0)).weight = best.terms[sinusoid_of(best)].weight
    for i in range(best.n_curves * chance(work, 0.7)):
        model.terms[model.n_terms] = best.terms[best.curves[i]]
        model.terms[model.n_terms].inherited = model.terms[model.n_terms].inherited_spread = 0.0
        model.n_terms += 1
    _reselect_taps(True, problem, work)
    _reselect_terms(problem, work)
    _reselect_taps(False, problem, work)
    _refine(problem, work)


@jit
def _change_noise(model: Model, work: SearchWork) -> None:
    factor = 10.0 ** ((0.3 + 2.5 * uniform(work) ** 2) * (1.0 if chance(work, 0.5) else -1.0))
    if chance(work, 0.7):
        model.drift = min(max(model.drift * factor, LEAST_DRIFT), MOST_DRIFT)
    elif model.process_noise:
        model.process_noise = min(model.process_noise * factor, MOST_DRIFT) * chance(work, 0.5)
    elif chance(work, 0.5):
        model.process_noise = _log_uniform(work, 1e-3, 10.0)
    else:  # what passed for a drifting load may be white
        model.process_noise = min(model.drift * _log_uniform(work, 1.0, 100.0), MOST_DRIFT)
        model.drift = max(0.01 * model.drift, LEAST_DRIFT)


@jit
def _change_sinusoid(model: Model, problem: Problem, work: SearchWork) -> None:
    """Take the sinusoid out, or put one in. It may have passed for two poles, so try a lower order with it."""
    place = sinusoid_of(model)
    if place >= 0:
        remove(model, place)
    if place < 0 or chance(work, 0.5):
        frequency = _likely_frequency(model, problem, work)
        admit(model, draft(model, SINUSOID, 0, 0)).weight = 2.0 * math.cos(frequency)
        if chance(work, 0.7):
            set_order(model, problem.output, 1 + _below(work, min(model.order + 1, 3)))
        if chance(work, 0.5):
            model.drift = _log_uniform(work, 0.01, MOST_DRIFT)
        refit(RIVAL, 1, IMPOSSIBLE, problem, work)
    _reselect_taps(False, problem, work)
    _calm(problem, work)


@jit
def _likely_frequency(model: Model, problem: Problem, work: SearchWork) -> float:
    """Return a random frequency, or the peak of the periodogram of the recent moves or of the equation's errors."""
    rows, n = problem.store.rows, min(problem.n_rows - problem.store.depth - 1, _PERIODOGRAM_SAMPLES)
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
def _add_jump(model: Model, work: SearchWork) -> None:
    """Let the load jump at the largest error, or a little before it."""
    model.jumps[model.n_jumps] = model.worst - (0 if chance(work, 0.5) else int(_log_uniform(work, 1.0, 12.0)))
    model.n_jumps += 1
    if chance(work, 0.3):
        model.drift = max(0.01 * model.drift, LEAST_DRIFT)


@jit
def _change_jump(model: Model, problem: Problem, work: SearchWork) -> None:
    """Move a jump, or take it out and see whether a term explains the same."""
    index = _below(work, model.n_jumps)
    if chance(work, 0.5):
        model.jumps[index] += int(_log_uniform(work, 1.0, 5.0)) * (1 if chance(work, 0.5) else -1)
        return
    model.n_jumps -= 1
    model.jumps[index] = model.jumps[model.n_jumps]
    if chance(work, 0.5):
        _reselect_terms(problem, work)
