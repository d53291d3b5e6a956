"""How probable a model is, given the samples: the prior (5), the evidence (6), and the steps that raise it."""

import math
from typing import Any, NamedTuple

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import LAG_PRICE, MOST_TERMS, Constants
from abpc_gym.control.auto.filtering import FilterWork, run_filter
from abpc_gym.control.auto.model import (
    BEND,
    DIFFERENCE,
    NEVER,
    PRODUCT,
    SINUSOID,
    TAP,
    Model,
    Term,
    is_curve,
    is_nonlinear,
    lags_of,
    same_function,
)
from abpc_gym.control.auto.store import Store
from abpc_gym.control.numerics.linalg import back_substitute, cholesky, copy, dot, forward_substitute
from abpc_gym.control.runtime.jit import jit, jit_in_line, jit_out_of_line

IMPOSSIBLE = -1e300
ROUNDING = 1e-13
"""Of a sum of squares. This share is added to the diagonal, so that terms that are alike can still be factorised."""
UNPREDICTED_WIDTH = 4.0
"""A sample that the filter cannot predict yet is uniform over this many typical moves of its output."""
_NEGLIGIBLE_GAIN, _RETREAT = 0.05, 0.3
SHARPEST = 0.98
"""The largest θ of a curve, at which its slope changes by a factor of 99."""
_SLOWEST, _FASTEST = 1.9999, -1.99
"""The range of 2 cos ω."""


class Problem(NamedTuple):
    """What one output's model is judged on.

    Attributes
    ----------
    levels, moves
        For each channel, the root mean square of its value and of its change in a step.
    floor
        The variance below which no fit counts as better.
    simplest_order, highest_order
        A lower order than the first has a price, and none is higher than the second.
    redundancy
        Zero, unless the model is to simulate the plant. It then runs free, with no drift, so its errors are
        correlated, and this many samples count as one.
    """

    store: Store
    n_rows: int
    output: int
    n_outputs: int
    levels: Array
    moves: Array
    floor: float
    simplest_order: int
    highest_order: int
    redundancy: float
    constants: Constants


@jit_in_line
def prior_precision(term: Term, problem: Problem) -> float:
    """Equation (5): a priori, a term is about as large as a typical move of the output, or near an inherited value."""
    if term.inherited_spread > 0.0:
        return 1.0 / (term.inherited_spread * term.inherited_spread)
    if term.kind >= SINUSOID or (term.kind == DIFFERENCE and term.channel[0] == problem.output):
        return 1.0
    size = 1.0 / problem.moves[problem.output]
    for i in range(term.n_factors):
        size *= (problem.moves if term.kind == DIFFERENCE and term.lag[0] else problem.levels)[term.channel[i]]
    return min(max(size * size, 1e-200), 1e200)


@jit
def prior_distance(term: Term) -> float:
    """Return how far a weight is from the middle of its prior. The frequency's prior is flat."""
    return 0.0 if term.kind == SINUSOID else term.weight - term.inherited


@jit_out_of_line
def function_price(term: Term, output: int, constants: Constants) -> float:
    """Return the price of a term whose function is new to the model. At each further lag it costs `LAG_PRICE`."""
    if term.kind == PRODUCT:
        mixed = term.channel[0] != term.channel[1] or term.lag[0] != term.lag[1]
        return constants.term_price + LAG_PRICE * (mixed + term.n_factors - 2)
    if term.kind == DIFFERENCE:
        return 0.0 if term.channel[0] == output else constants.term_price
    if term.kind == SINUSOID:
        return 2.0 * LAG_PRICE
    return LAG_PRICE if term.kind == TAP else constants.term_price + LAG_PRICE * (term.kind == BEND)


@jit
def dead_time_price(steps: int) -> float:
    """A priori, a dead time of d steps is 1 + d times less likely than none."""
    return math.log(1.0 + steps)


@jit
def structure_price(model: Model, problem: Problem) -> float:
    """Return the negative logarithm of the prior of all that is not a weight."""
    constants, on_trial = problem.constants, model.change != NEVER
    price = math.log(1.0 + model.drift / constants.usual_drift) + math.log(1.0 + model.process_noise)
    price += constants.jump_price * model.n_jumps + constants.term_price * (model.order < problem.simplest_order)
    price += on_trial * (constants.jump_price + constants.term_price + model.earlier_occam)
    for index in range(model.n_terms):
        term, known = model.terms[index], False
        for other in model.terms[: index if is_nonlinear(term) else 0]:
            known = known or same_function(term, other)
        if term.inherited_spread > 0.0 and not on_trial:
            price -= constants.term_price  # what the plant had before, it probably has still
        else:
            price += LAG_PRICE if known else function_price(term, problem.output, constants)
    for channel in range(problem.n_outputs, len(problem.levels)):
        price += dead_time_price(max(lags_of(model, channel)[0], 0))
    return price


@jit
def noise_variance(squares: float, freedom: float, typical_move: float, floor: float) -> float:
    """Return σ². With under two samples to spare, its posterior mean lies far above their mean square."""
    largest = max(typical_move * typical_move, floor)
    if freedom <= 0:
        return largest
    estimate = squares / freedom + floor
    return estimate if freedom >= 2 else math.sqrt(largest * estimate)


@jit_out_of_line
def weigh(model: Model, problem: Problem, work: FilterWork) -> float:
    """Return the logarithm of the evidence (6) at the present weights, and find the Gauss-Newton step from them."""
    n, factor, step, move = model.n_terms, model.factor, model.step, problem.moves[problem.output]
    model.evidence, model.gain = IMPOSSIBLE, 0.0
    if n > MOST_TERMS:
        return IMPOSSIBLE
    sums = run_filter(model, problem.store, problem.n_rows, problem.output, False, work)
    model.freedom = sums.n_predicted - n
    model.variance = variance = noise_variance(sums.squares, model.freedom, move, problem.floor)
    distance = log_determinant = 0.0
    for i in range(n):
        precision, offset = prior_precision(model.terms[i], problem), prior_distance(model.terms[i])
        copy(factor[i], work.gram[i, : i + 1])
        factor[i, i] += variance * precision + ROUNDING * factor[i, i]
        step[i], work.features[i] = work.gram[n, i] - variance * precision * offset, variance * precision
        distance += precision * offset * offset
    if not cholesky(factor, n):
        return IMPOSSIBLE
    for i in range(n):
        log_determinant -= math.log(factor[i, i] * factor[i, i] * work.features[i])
    forward_substitute(factor, step, n)
    gain = 0.5 * dot(step[:n], step) / variance
    back_substitute(factor, step, n)
    model.occam = 0.5 * (log_determinant + distance)
    misfit = (sums.squares + sums.n_predicted * problem.floor) / variance + sums.n_predicted * math.log(variance)
    unpredicted = sums.n_unpredicted * math.log(UNPREDICTED_WIDTH * max(move, math.sqrt(problem.floor)))
    complexity = max(problem.redundancy, 1.0) * (model.occam + structure_price(model, problem))
    evidence = -0.5 * (misfit + sums.log_variances) - unpredicted - complexity
    if abs(evidence) < -IMPOSSIBLE and gain < -IMPOSSIBLE:
        model.evidence, model.gain = evidence, gain
    return model.evidence


@jit
def moved_weight(term: Term, change: float) -> float:
    """Return a weight after a change, which cannot take a frequency out of its range, nor let a curve fall."""
    weight = term.weight + change
    if is_curve(term):
        return min(max(weight, -SHARPEST), SHARPEST)
    return min(max(weight, _FASTEST), _SLOWEST) if term.kind == SINUSOID else weight


@jit_out_of_line
def fit(models: Any, index: int, spare: int, steps: int, rival: float, problem: Problem, work: FilterWork) -> float:
    """Raise the evidence of ``models[index]`` by Gauss-Newton steps, and return it. ``models[spare]`` is overwritten.

    It gives up when even twice the promised gain would leave it well behind the ``rival``'s evidence.
    """
    model, trial, length = models[index], models[spare], 1.0
    weigh(model, problem, work)
    for _ in range(steps):
        hopeless = model.evidence + 2.0 * model.gain + problem.constants.term_price < rival
        if hopeless or length * model.gain < _NEGLIGIBLE_GAIN:
            break
        models[spare] = model
        for i in range(model.n_terms):
            trial.terms[i].weight = moved_weight(model.terms[i], length * model.step[i])
        if weigh(trial, problem, work) > model.evidence:
            models[index], length = trial, 1.0
        else:
            length *= _RETREAT
    return model.evidence
