"""The rivals that explain the samples by another plant: other lags, terms, curves or orders."""

import math

from abpc_gym.control.auto.constants import LEAST_DRIFT, MOST_CANDIDATES, MOST_CURVES, MOST_DRIFT, MOST_TAPS
from abpc_gym.control.auto.contest import (
    BEST,
    FIT_STEPS,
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
    BEND,
    DIFFERENCE,
    KINK,
    LIMIT,
    PRODUCT,
    SINUSOID,
    TAP,
    Model,
    Term,
    admit,
    clear,
    draft,
    is_nonlinear,
    lags_of,
    remove,
    set_order,
    sinusoid_of,
    times,
)
from abpc_gym.control.auto.selection import choose_taps, choose_terms, keep_chosen, regress
from abpc_gym.control.runtime.jit import jit, jit_out_of_line

_FURTHER_TERMS = 44
_FEW_SAMPLES = 60
"""With more than these, the taps of one input are chosen at a time."""
_WITNESSES, _SHORT_LAGS = 4, 3
"""But for the shortest, a lag is offered once it has so many samples. With one, its tap would fit any error."""
_PRIME = 7919
"""A stride that visits every pair of channels."""


@jit_out_of_line
def reselect_taps(of_every_input: bool, problem: Problem, work: SearchWork) -> None:
    """Offer the rival every lag of the inputs, or of one of them, and choose again."""
    model, p, store = work.models[RIVAL], problem.n_outputs, problem.store
    m, n_held, few = len(problem.levels) - p, model.n_terms, problem.n_rows - store.depth <= _FEW_SAMPLES
    age = store.times[problem.n_rows - 1]
    n_lags = min(store.depth - 1, age + 2, max(age - _WITNESSES, _SHORT_LAGS))
    room = MOST_CANDIDATES - 1 - n_held
    n_inputs = max(min(m, room // n_lags), 1) if few or of_every_input else 1
    first_input, first_lag = below(work, m), below(work, 2) * max(n_lags - room, 0)
    for i in range(n_inputs):
        for lag in range(first_lag, n_lags):
            admit(model, draft(model, TAP, p + (first_input + i) % m, lag))
    freedom = regress(model, n_held, problem, work.filtering, work.regression)
    for i in range(2 * n_inputs if n_inputs > 1 else 1):
        freedom = choose_taps(model, p + (first_input + i % n_inputs) % m, freedom, problem, work.regression)
    keep_chosen(model, work.regression)


@jit_out_of_line
def reselect_terms(problem: Problem, work: SearchWork) -> None:
    """Offer the rival the other outputs, and functions of as many channels as fit, and choose again."""
    model, width = work.models[RIVAL], len(problem.levels)
    n_held, start = model.n_terms, below(work, width * width)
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
    one, other = rows[below(work, n_rows), channel], rows[below(work, n_rows), channel]
    centre = 0.0 if chance(work, 0.5) else one if chance(work, 0.5) else one + uniform(work) * (other - one)
    return centre, problem.levels[channel] * log_uniform(work, 0.03, 2.0)


@jit
def _may_be_curved(model: Model, channel: int, problem: Problem) -> bool:
    """Say whether the channel is the model's own output, or an input that acts on it."""
    return model.n_curves < MOST_CURVES and (
        channel == problem.output or (channel >= problem.n_outputs and lags_of(model, channel)[0] >= 0)
    )


@jit_out_of_line
def _draw_curve(model: Model, kind: int, channel: int, problem: Problem, work: SearchWork) -> Term:
    """Give a channel a random curve, which is straight until it is fitted."""
    term = draft(model, kind, channel, 0)
    term.centre, term.width = _draw_corner(channel, problem, work)
    return admit(model, term)


@jit
def change_curve(model: Model, problem: Problem, work: SearchWork) -> bool:
    """Move or widen a curve, or try a new one in place of the nonlinear terms. Return whether there is a rival."""
    if model.n_curves and chance(work, 0.7):
        term = model.terms[model.curves[below(work, model.n_curves)]]
        if chance(work, 0.6):
            term.width *= log_uniform(work, 0.5, 2.0)
        else:
            term.centre = 0.0 if term.centre and chance(work, 0.3) else term.centre + (uniform(work) - 0.5) * term.width
        return True
    n_terms, m = model.n_terms, len(problem.levels) - problem.n_outputs
    for index in range(n_terms - 1, -1, -1):
        if is_nonlinear(model.terms[index]):
            remove(model, index)
    channel = problem.output if chance(work, 0.5) else problem.n_outputs + below(work, m)
    if (model.n_terms == n_terms and model.drift < 1.0) or not _may_be_curved(model, channel, problem):
        return False
    _draw_curve(model, LIMIT if chance(work, 0.7) else KINK, channel, problem, work)
    refit(RIVAL, FIT_STEPS, IMPOSSIBLE, problem, work)
    reselect_taps(False, problem, work)
    calm(problem, work)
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
def refine(problem: Problem, work: SearchWork) -> None:
    """Choose the rival's terms once more, if after a fit it is within reach of the best model."""
    if calm(problem, work) < 0.5 * (problem.n_rows - problem.store.depth) + 10.0:
        reselect_terms(problem, work)
        reselect_taps(False, problem, work)


@jit
def raise_order(model: Model, problem: Problem, work: SearchWork) -> None:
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
def start_afresh(model: Model, problem: Problem, work: SearchWork) -> None:
    """Build a model of low order from nothing. A drifting load makes its first regression nearly least squares."""
    best = work.models[BEST]
    order = min(2 if chance(work, 0.4) else 1 + below(work, min(best.order + 1, 4)), problem.highest_order)
    clear(model, problem.output, order)
    model.drift = 100.0 if chance(work, 0.4) else log_uniform(work, 0.03**order, 1.0)
    model.terms[min(order - 1, 1)].weight = uniform(work) * (order > 1)
    model.n_jumps = best.n_jumps * chance(work, 0.5)
    if sinusoid_of(best) >= 0 and chance(work, 0.5):
        admit(model, draft(model, SINUSOID, 0, 0)).weight = best.terms[sinusoid_of(best)].weight
    elif work.known_frequency and chance(work, 0.7):
        admit(model, draft(model, SINUSOID, 0, 0)).weight = 2.0 * math.cos(work.known_frequency)
    for i in range(best.n_curves * chance(work, 0.7)):
        model.terms[model.n_terms] = best.terms[best.curves[i]]
        model.terms[model.n_terms].inherited = model.terms[model.n_terms].inherited_spread = 0.0
        model.n_terms += 1
    reselect_taps(True, problem, work)
    reselect_terms(problem, work)
    reselect_taps(False, problem, work)
    refine(problem, work)
