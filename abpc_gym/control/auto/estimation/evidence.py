"""How probable a model is, given the samples: the prior (5), the evidence (6), and the steps that raise it."""

import math
from typing import Any, NamedTuple

from abpc_gym.control.auto.constants import COUPLED_DIFFERENCE_PRICE, LAG_PRICE, MOST_TERMS, Constants
from abpc_gym.control.auto.estimation.filtering import FilterWork, run_filter
from abpc_gym.control.auto.estimation.samples import Samples
from abpc_gym.control.auto.model.curves import SHARPEST
from abpc_gym.control.auto.model.kinds import DIFFERENCE, SINUSOID, TAP
from abpc_gym.control.auto.model.structure import Model, lags_of, n_inherited, put_model
from abpc_gym.control.auto.model.terms import (
    Term,
    is_coupling,
    is_curve,
    is_nonlinear,
    is_own_difference,
    same_function,
)
from abpc_gym.control.numerics.linalg import back_substitute, cholesky, copy, dot, forward_substitute
from abpc_gym.control.runtime.jit import jit, jit_out_of_line

IMPOSSIBLE = -1e300
"""The evidence of a model whose arithmetic has failed."""
OVERFLOW = 1e300
"""A larger number counts as having overflowed."""
ROUNDING = 1e-13
"""Of a sum of squares. This share is added to the diagonal, so that terms that are alike can still be factorised."""
UNPREDICTED_WIDTH = 4.0
"""A sample that the filter cannot predict yet is uniform over this many typical moves of its output."""
SINUSOID_PRICE = 2.0 * LAG_PRICE

_LEAST_PRECISION = 1e-200
_GREATEST_PRECISION = 1e200
_SLOWEST_SINUSOID = 1.9999
_FASTEST_SINUSOID = -1.99
"""The range of 2 cos ω."""
_NEGLIGIBLE_GAIN = 0.05
"""A fit ends when its next step promises fewer nats than this."""
_BACKTRACKING = 0.3
"""A step that lowers the evidence is shortened by this factor."""
_OPTIMISM = 2.0
"""A fit may gain up to this many times what its next step promises."""


class Prior(NamedTuple):
    """What a controller assumes of every model.

    Attributes
    ----------
    simplest_order, highest_order
        A lower order than the first has a price, and none is higher than the second.
    redundancy
        Zero, unless the model is to simulate the plant. It then runs free, with no drift, so its errors are
        correlated, and this many samples count as one.
    """

    constants: Constants
    simplest_order: int
    highest_order: int
    redundancy: float


class Earlier(NamedTuple):
    """What the samples before a supposed change of the plant add to the judgement of a model of the later ones.

    Attributes
    ----------
    evidence
        Their own, less the price of the change.
    variance
        Their σ². That of the later samples is no less.
    freedom
        The degrees of freedom with which that σ² is known, or zero if the noise has changed too.
    """

    evidence: float = 0.0
    variance: float = 0.0
    freedom: float = 0.0


NOTHING_EARLIER = Earlier()


class FitProblem(NamedTuple):
    """What one output's model is judged on.

    Attributes
    ----------
    channels
        A `CHANNEL` for each of ``n_outputs``, then for each of ``n_inputs``, and then for any measured disturbances.
    floor
        f of equation (6): the variance below which no fit counts as better.
    """

    samples: Samples
    channels: Any
    output: int
    n_outputs: int
    n_inputs: int
    floor: float
    prior: Prior
    earlier: Earlier


@jit_out_of_line
def prior_precision(term: Term, output: int, channels: Any) -> float:
    """Return 1/τ² of equation (5): a term is about as large as a typical move of the output, or near what it was."""
    if term.inherited_spread > 0.0:
        return 1.0 / (term.inherited_spread * term.inherited_spread)
    if term.kind == SINUSOID or is_curve(term) or is_own_difference(term, output):
        return 1.0
    is_a_change = term.kind == DIFFERENCE and term.lag[0] != 0
    size = 1.0 / channels[output].rms_change
    for i in range(term.n_factors):
        channel = channels[term.channel[i]]
        size *= channel.rms_change if is_a_change else channel.rms
    return min(max(size * size, _LEAST_PRECISION), _GREATEST_PRECISION)


@jit_out_of_line
def function_price(term: Term, output: int, term_price: float) -> float:
    """Return the price of a term whose function is new to the model. At each further lag it costs `LAG_PRICE`."""
    if term.kind == TAP:
        return LAG_PRICE
    if term.kind == SINUSOID:
        return SINUSOID_PRICE
    if is_own_difference(term, output):
        return 0.0
    if is_coupling(term, output) and term.lag[0]:
        return COUPLED_DIFFERENCE_PRICE * term_price
    if not is_nonlinear(term):  # a curve, or another output
        return term_price
    if term.n_factors == 1:  # a function with a centre and a width
        return term_price + LAG_PRICE
    factors_differ = term.channel[0] != term.channel[1] or term.lag[0] != term.lag[1]
    has_a_third = term.n_factors - 2
    return term_price + LAG_PRICE * (factors_differ + has_a_third)


@jit
def dead_time_price(steps: int) -> float:
    """A priori, a dead time of d steps is 1 + d times less likely than none."""
    return math.log(1.0 + steps)


@jit
def price_factor(prior: Prior) -> float:
    """Return by how much every price is multiplied. Where several samples count as one, that is their number."""
    return max(prior.redundancy, 1.0)


@jit
def _repeats_a_function(model: Model, index: int) -> bool:
    """Say whether a nonlinear term is an earlier one at another lag."""
    term = model.terms[index]
    if is_nonlinear(term):
        for earlier in range(index):
            if same_function(term, model.terms[earlier]):
                return True
    return False


@jit
def _is_too_simple(model: Model, problem: FitProblem) -> bool:
    """Say whether the order is lower than expected. Another output in the equation may be the missing state."""
    for index in range(model.n_terms):
        if is_coupling(model.terms[index], problem.output):
            return False
    return model.order < problem.prior.simplest_order


@jit_out_of_line
def structure_price(model: Model, problem: FitProblem) -> float:
    """Return the negative logarithm of the prior of all that is not a weight."""
    constants = problem.prior.constants
    term_price = constants.term_price
    price = math.log(1.0 + model.drift / constants.usual_drift) + math.log(1.0 + model.process_noise)
    price += constants.jump_price * model.n_jumps + (term_price if _is_too_simple(model, problem) else 0.0)
    for index in range(model.n_terms):
        term = model.terms[index]
        if term.inherited_spread > 0.0:
            price -= term_price  # what the plant had before, it probably has still
        elif _repeats_a_function(model, index):
            price += LAG_PRICE
        else:
            price += function_price(term, problem.output, term_price)
    for channel in range(problem.n_outputs, len(problem.channels)):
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
def find_evidence(model: Model, problem: FitProblem, work: FilterWork) -> float:
    """Return E of equation (6) at the present weights, and find the Gauss-Newton step from them."""
    n = model.n_terms
    model.evidence = IMPOSSIBLE
    model.expected_rise = 0.0
    if n > MOST_TERMS:
        return IMPOSSIBLE
    sums = run_filter(model, problem.samples, problem.output, False, work)
    move = problem.channels[problem.output].rms_change
    earlier = problem.earlier
    earlier_squares = earlier.freedom * max(earlier.variance - problem.floor, 0.0)
    model.freedom = earlier.freedom + sums.n_predicted - (n - n_inherited(model))
    variance = noise_variance(earlier_squares + sums.squares, model.freedom, move, problem.floor)
    model.variance = variance = max(variance, earlier.variance)

    # σ² Σ⁻¹ = Σ ψψᵀ/S + σ² T⁻², and σ² times the slope of E along θ is Σ ψe/S − σ² T⁻² (θ − μ).
    factor = model.factor
    step = model.step
    distance = 0.0  # ‖T⁻¹(θ − μ)‖²
    for i in range(n):
        term = model.terms[i]
        precision = prior_precision(term, problem.output, problem.channels)
        offset = 0.0 if term.kind == SINUSOID else term.weight - term.inherited  # the frequency's prior is flat
        copy(factor[i], work.gram[i, : i + 1])
        factor[i, i] += variance * precision + ROUNDING * factor[i, i]
        step[i] = work.gradient[i] - variance * precision * offset
        distance += precision * offset * offset
    if not cholesky(factor, n):
        return IMPOSSIBLE
    forward_substitute(factor, step, n)
    expected_rise = 0.5 * dot(step[:n], step) / variance
    back_substitute(factor, step, n)

    log_determinant = 0.0  # of T Σ⁻¹ T; the factor's diagonal is inverted
    for i in range(n):
        precision = prior_precision(model.terms[i], problem.output, problem.channels)
        log_determinant -= math.log(factor[i, i] * factor[i, i] * (variance * precision))
    occam = 0.5 * (log_determinant + distance)
    misfit = (sums.squares + sums.n_predicted * problem.floor) / variance + sums.n_predicted * math.log(variance)
    if earlier.freedom:  # the earlier samples are less likely under this σ² than under their own
        ratio = earlier.variance / variance
        misfit += earlier.freedom * (ratio - 1.0 - math.log(ratio))
    unpredicted = sums.n_unpredicted * math.log(UNPREDICTED_WIDTH * max(move, math.sqrt(problem.floor)))
    complexity = price_factor(problem.prior) * (occam + structure_price(model, problem))
    evidence = earlier.evidence - 0.5 * (misfit + sums.log_variances) - unpredicted - complexity
    if abs(evidence) < OVERFLOW and expected_rise < OVERFLOW:
        model.evidence = evidence
        model.expected_rise = expected_rise
    return model.evidence


@jit
def allowed_weight(term: Term, weight: float) -> float:
    """Return the nearest weight that keeps a frequency in its range, and a curve rising."""
    if is_curve(term):
        return min(max(weight, -SHARPEST), SHARPEST)
    if term.kind == SINUSOID:
        return min(max(weight, _FASTEST_SINUSOID), _SLOWEST_SINUSOID)
    return weight


@jit_out_of_line
def fit(
    models: Any, index: int, spare: int, steps: int, to_beat: float, problem: FitProblem, work: FilterWork
) -> float:
    """Raise the evidence of ``models[index]`` by Gauss-Newton steps, and return it. ``models[spare]`` is overwritten.

    It gives up once the evidence ``to_beat`` is out of reach by more than the price of a term.
    """
    model = models[index]
    stepped = models[spare]
    length = 1.0
    find_evidence(model, problem, work)
    for _ in range(steps):
        is_out_of_reach = (
            model.evidence + _OPTIMISM * model.expected_rise + problem.prior.constants.term_price < to_beat
        )
        if is_out_of_reach or length * model.expected_rise < _NEGLIGIBLE_GAIN:
            break
        put_model(models, spare, model)
        for i in range(model.n_terms):
            term = stepped.terms[i]
            term.weight = allowed_weight(term, term.weight + length * model.step[i])
        if find_evidence(stepped, problem, work) > model.evidence:
            put_model(models, index, stepped)
            length = 1.0
        else:
            length *= _BACKTRACKING
    return model.evidence


@jit
def is_for_simulation(prior: Prior) -> bool:
    """Say whether the model is fitted to run free. It then has no drift, process noise, sinusoid or jump."""
    return prior.redundancy > 0.0
