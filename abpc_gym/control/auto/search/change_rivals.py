"""The rivals that explain the latest samples by a change of the plant: equation (7).

A model that supposes a change explains only the samples since then, and inherits its terms from the model of the
earlier ones. A change has parts, such as another gain or a longer dead time, and each part has a price.
"""

import math
from typing import Any, NamedTuple, TypeAlias

from abpc_gym._checks import Array
from abpc_gym.control.auto.constants import LEAST_DRIFT, TINY, Constants
from abpc_gym.control.auto.estimation.evidence import IMPOSSIBLE, Earlier, FitProblem, structure_price
from abpc_gym.control.auto.estimation.filtering import FilterWork, run_filter
from abpc_gym.control.auto.estimation.samples import Samples, first_since
from abpc_gym.control.auto.model.kinds import SINUSOID
from abpc_gym.control.auto.model.structure import ABSENT, NEVER, Model, include, put_model, sinusoid_of
from abpc_gym.control.auto.model.terms import Term, is_own_difference
from abpc_gym.control.auto.search import chances
from abpc_gym.control.auto.search.chances import happens, integer_below, random_sign
from abpc_gym.control.auto.search.contest import (
    BEFORE_CHANGE,
    BEST,
    FULL_FIT,
    RIVAL,
    ROUGH_FIT,
    SearchWork,
    keep_the_better,
    refit,
)
from abpc_gym.control.auto.search.disturbance_rivals import draw_frequency
from abpc_gym.control.auto.search.turns import ROUND, try_rival
from abpc_gym.control.numerics.linalg import dot, fill, forward_substitute
from abpc_gym.control.runtime.jit import jit, jit_out_of_line
from abpc_gym.control.runtime.records import record

SAME_NOISE, MORE_SENSOR_NOISE, MORE_DRIFT = range(3)


class Hypothesis(NamedTuple):
    """What may have happened to the plant.

    Attributes
    ----------
    time
        κ.
    share
        The share of itself by which each weight may have moved.
    has_other_gain
        Whether the weights of the inputs have been multiplied by a common factor.
    delay
        The steps that have been added to the dead time.
    noise
        `SAME_NOISE`, `MORE_SENSOR_NOISE` or `MORE_DRIFT`.
    frequency
        That of a sinusoid which has begun, or zero.
    """

    time: int
    share: float
    has_other_gain: int
    delay: int
    noise: int
    frequency: float


TRIAL = record(
    began=int,  # the time of the alarm, or NEVER if there is no trial
    onset=int,  # when the errors that raised it began
    episode=int,  # when the episode began, or NEVER if nothing was known before it
    price=float,  # of the best change, less what the inherited structure had already paid
    **Hypothesis.__annotations__,  # the best change
)
Trial: TypeAlias = Any

WEIGHTS, LARGER, GAIN, SENSOR_NOISE, DRIFT, LATER, TWO_LATER, MUCH_LATER, SOONER, OSCILLATION, N_PARTS = range(11)
SMALLER, N_VARIANTS = range(N_PARTS, N_PARTS + 2)
"""The ways in which one change may differ from another."""

_THOROUGH_STEPS = 16
"""In so many first steps of a trial, every part is tried alone, and every variant of the best change."""
_VARIANTS_IN_A_STEP = 4
_RIVALS_IN_A_STEP = 2
"""A later step tries so many variants. Each step tries so many other structures with the best change."""
_SAMPLES_FOR_A_STRUCTURE = 8
"""Another structure, or a sinusoid, would fit any errors in fewer samples since the change."""
_SAMPLES_FOR_A_RARE_CHANGE = 12
"""So would more noise or another dead time. In the middle of an episode they would hide a change of the weights."""
_SHARE_FACTOR = 3.0
"""A variant makes the change of the weights this many times as large, or as small."""
_MUCH_LATER = 3
"""The least steps of a much longer dead time. The most are twice as many."""
_LEAST_GAIN = 0.2
"""In the middle of an episode a gain keeps this share at least. An input that has failed is for the supervisor."""
_LARGE_DRIFT = 10.0
_SLOW_POLE = 0.01
"""The weight of x may change as if its size were greater by this, so that an integrator may become a lag."""
_DAMPING = 0.2
"""The weight of a difference of x may change as if it were of this size."""


@jit
def improve_change(trial: Trial, earlier: Any, problem: FitProblem, work: SearchWork) -> None:
    """Improve ``work.models[BEST]``, which supposes a trial's change, and that change with it.

    ``earlier`` holds one model, from before the alarm. If that is older than the episode, it may be of another plant.
    """
    now = problem.samples.times[len(problem.samples.times) - 1]
    age = now - trial.began
    if age == 0:
        work.models[BEST].evidence = IMPOSSIBLE
    else:
        _improve_the_best(trial, earlier, now, problem, work)
    if age >= _THOROUGH_STEPS:
        return
    may_be_another_plant = trial.episode != NEVER and earlier[0].since <= trial.episode < trial.onset
    for is_at_the_start in range(1 + may_be_another_plant):
        time = trial.episode if is_at_the_start else trial.onset
        _explain_samples_before(time, earlier, problem, work)
        simplest = Hypothesis(time, 0.0, 0, 0, SAME_NOISE, 0.0)
        if age % 2 and trial.noise != SAME_NOISE:  # under noise, one part may not help until the gain is right too
            simplest = Hypothesis(time, 0.0, 1, 0, trial.noise, 0.0)
        for part in range(N_PARTS):
            _try_change(_varied(simplest, part, problem, work), trial, problem, work)


@jit
def _improve_the_best(trial: Trial, earlier: Any, now: int, problem: FitProblem, work: SearchWork) -> None:
    """Fit the best model to the new sample, and set other structures and other changes against it."""
    rng = work.rng
    _explain_samples_before(trial.time, earlier, problem, work)
    since_change = _since_change(trial.price, trial.noise, problem, work)
    refit(BEST, FULL_FIT, since_change, work)
    if now - trial.time >= _SAMPLES_FOR_A_STRUCTURE:
        for turn in range(_RIVALS_IN_A_STEP):
            try_rival(ROUND[(_RIVALS_IN_A_STEP * now + turn) % len(ROUND)], since_change, work)
    place = sinusoid_of(work.models[BEST])
    if trial.frequency and place != ABSENT:
        trial.frequency = math.acos(0.5 * work.models[BEST].terms[place].weight)

    is_thorough = now - trial.began < _THOROUGH_STEPS
    for turn in range(N_VARIANTS if is_thorough else _VARIANTS_IN_A_STEP):
        variant = turn if is_thorough else integer_below(rng, N_VARIANTS)
        _try_change(_varied(_best_change(trial, trial.time), variant, problem, work), trial, problem, work)
    time = trial.time + random_sign(rng)
    if happens(rng, chances.MOVE_THE_CHANGE) and max(earlier[0].since, trial.episode) <= time <= now:
        _explain_samples_before(time, earlier, problem, work)
        _try_change(_best_change(trial, time), trial, problem, work)


@jit
def _best_change(trial: Trial, time: int) -> Hypothesis:
    return Hypothesis(time, trial.share, trial.has_other_gain, trial.delay, trial.noise, trial.frequency)


@jit_out_of_line
def _varied(change: Hypothesis, variant: int, problem: FitProblem, work: SearchWork) -> Hypothesis:
    """Return a change with one part added, or taken away if it has that part."""
    time, share, has_other_gain, delay, noise, frequency = change
    usual_share = problem.prior.constants.change_size
    if variant == WEIGHTS:
        share = 0.0 if share else usual_share
    elif variant == LARGER:
        share = (share if share else usual_share) * _SHARE_FACTOR
    elif variant == SMALLER:
        share = (share if share else usual_share) / _SHARE_FACTOR
    elif variant == GAIN:
        has_other_gain = 1 - has_other_gain
    elif variant == SENSOR_NOISE:
        noise = SAME_NOISE if noise == MORE_SENSOR_NOISE else MORE_SENSOR_NOISE
    elif variant == DRIFT:
        noise = SAME_NOISE if noise == MORE_DRIFT else MORE_DRIFT
    elif variant == LATER:
        delay += 1
    elif variant == TWO_LATER:
        delay += 2
    elif variant == MUCH_LATER:
        delay += _MUCH_LATER + integer_below(work.rng, _MUCH_LATER + 1)
    elif variant == SOONER:
        delay -= 1
    elif variant == OSCILLATION:
        frequency = 0.0 if frequency else draw_frequency(work.models[BEFORE_CHANGE], problem, work)
    return Hypothesis(time, share, has_other_gain, delay, noise, frequency)


@jit_out_of_line
def _explain_samples_before(time: int, earlier: Any, problem: FitProblem, work: SearchWork) -> None:
    """Fit a copy of the earlier model, ``work.models[BEFORE_CHANGE]``, to the samples before a time."""
    samples, channels, output, n_outputs, n_inputs, floor, prior, nothing = problem
    n = first_since(samples, time)
    before = Samples(samples.rows[:n], samples.marks[:n], samples.times[:n], samples.depth, samples.is_measured[:n])
    put_model(work.models, BEFORE_CHANGE, earlier[0])
    before_change = FitProblem(before, channels, output, n_outputs, n_inputs, floor, prior, nothing)
    refit(BEFORE_CHANGE, ROUGH_FIT, before_change, work)


@jit
def _since_change(price: float, noise: int, problem: FitProblem, work: SearchWork) -> FitProblem:
    """Return the problem of the samples since a change, with what ``work.models[BEFORE_CHANGE]`` adds to it."""
    samples, channels, output, n_outputs, n_inputs, floor, prior, _ = problem
    before = work.models[BEFORE_CHANGE]
    freedom = max(before.freedom, 0.0)
    variance = before.variance if freedom else 0.0
    earlier = Earlier(before.evidence - price, variance, freedom if noise == SAME_NOISE else 0.0)
    return FitProblem(samples, channels, output, n_outputs, n_inputs, floor, prior, earlier)


@jit
def _change_price(change: Hypothesis, episode: int, constants: Constants) -> float:
    """A change in the middle of an episode also costs what a jump of the load does."""
    n_parts = (change.share > 0.0) + change.has_other_gain + (change.delay != 0) + (change.noise != SAME_NOISE)
    n_parts += change.frequency > 0.0
    price = constants.term_price * max(n_parts, 1) + math.log(max(abs(change.delay), 1))
    return price if change.time == episode else price + constants.jump_price


@jit
def _samples_needed(change: Hypothesis, episode: int) -> int:
    """Return how many samples must follow a change before it is considered."""
    if change.time != episode and (change.noise != SAME_NOISE or change.delay != 0):
        return _SAMPLES_FOR_A_RARE_CHANGE
    return _SAMPLES_FOR_A_STRUCTURE if change.frequency else 0


@jit_out_of_line
def _try_change(change: Hypothesis, trial: Trial, problem: FitProblem, work: SearchWork) -> None:
    """Set a model that has undergone this change against the best one. If it wins, the change becomes the trial's."""
    before = work.models[BEFORE_CHANGE]
    rival = work.models[RIVAL]
    put_model(work.models, RIVAL, before)
    if problem.samples.times[len(problem.samples.times) - 1] - change.time < _samples_needed(change, trial.episode):
        return
    if before.evidence == IMPOSSIBLE or not _delay_inputs(rival, change.delay, problem):
        return
    _inherit(rival, change, problem.output, work.filtering.psi)
    price = _change_price(change, trial.episode, problem.prior.constants) - structure_price(rival, problem)
    if change.frequency:
        include(rival, SINUSOID, 0, 0).weight = 2.0 * math.cos(change.frequency)
    if change.noise == MORE_DRIFT:
        rival.drift = _LARGE_DRIFT
    if change.noise == MORE_SENSOR_NOISE:  # the other variances are multiples of σ², and should not rise with it
        refit(RIVAL, 0, _since_change(price, change.noise, problem, work), work)
        ratio = min(before.variance / rival.variance, 1.0)
        rival.drift = max(ratio * rival.drift, LEAST_DRIFT)
        rival.process_noise *= ratio
    if change.has_other_gain:
        least_variance = before.variance if before.freedom > 0.0 else problem.floor
        least_gain = -math.inf if change.time == trial.episode else _LEAST_GAIN
        price += _scale_gain(rival, least_gain, least_variance, change.noise != SAME_NOISE, problem, work.filtering)
    if keep_the_better(_since_change(price, change.noise, problem, work), work):
        trial.time, trial.share, trial.has_other_gain, trial.delay, trial.noise, trial.frequency = change
        trial.price = price


@jit
def _is_an_input(channel: int, problem: FitProblem) -> bool:
    """A measured disturbance is none: it does not pass through the actuator, whose gain or delay may have changed."""
    return problem.n_outputs <= channel < problem.n_outputs + problem.n_inputs


@jit
def _reads_an_input(term: Term, problem: FitProblem) -> bool:
    n_inputs = 0
    for i in range(term.n_factors):
        n_inputs += _is_an_input(term.channel[i], problem)
    return n_inputs > 0


@jit
def _delay_inputs(model: Model, steps: int, problem: FitProblem) -> bool:
    """Make every input act so many steps later, and say whether a model can have those lags."""
    longest_lag = problem.samples.depth - 2
    for index in range(model.n_terms):
        term = model.terms[index]
        for i in range(term.n_factors):
            if _is_an_input(term.channel[i], problem):
                term.lag[i] += steps
                if not 0 <= term.lag[i] <= longest_lag:
                    return False
    return True


@jit
def _inherit(model: Model, change: Hypothesis, output: int, column: Array) -> None:
    """Equation (7): from the change on, each weight's prior is about its old value. ``column`` is scratch space."""
    n = model.n_terms
    model.since = change.time
    model.n_jumps = 0
    model.first_load = model.state[model.order]
    for i in range(n):
        # Σ_ii = σ² ‖L⁻¹ e_i‖², where L is the model's factor.
        fill(column[:n], 0.0)
        column[i] = 1.0
        forward_substitute(model.factor, column, n)
        old_variance = model.variance * dot(column[:n], column)

        term = model.terms[i]
        size = abs(term.weight)
        if is_own_difference(term, output):
            size = _DAMPING if term.lag[0] else size + _SLOW_POLE
        spread = math.sqrt((change.share * size) ** 2 + old_variance + TINY)
        term.inherited = term.weight
        term.inherited_spread = 0.0 if term.kind == SINUSOID else spread


@jit
def _scale_gain(
    model: Model, least_gain: float, variance: float, is_noisier: bool, problem: FitProblem, work: FilterWork
) -> float:
    """Multiply the weights of the inputs by 1 + γ, for the most probable γ, and return what that costs in nats.

    A priori γ ~ N(0, 1). With w for those weights, γ = wᵀg / (wᵀHw + σ²), where g = Σ ψe/S and H = Σ ψψᵀ/S.
    """
    sums = run_filter(model, problem.samples, problem.output, False, work)
    w = work.phi
    for i in range(model.n_terms):
        term = model.terms[i]
        w[i] = term.weight if _reads_an_input(term, problem) else 0.0
    slope = dot(w[: model.n_terms], work.gradient)
    curvature = 0.0
    for i in range(model.n_terms):
        curvature += w[i] * (2.0 * dot(w[:i], work.gram[i]) + w[i] * work.gram[i, i])
    if is_noisier:
        variance = max(variance, (sums.squares - slope * slope / (curvature + variance)) / max(sums.n_predicted - 1, 1))
    gamma = max(slope / (curvature + variance), least_gain - 1.0)
    gamma_variance = variance / (curvature + variance)
    for i in range(model.n_terms):
        term = model.terms[i]
        if w[i]:
            term.inherited = term.weight = (1.0 + gamma) * w[i]
            term.inherited_spread = math.sqrt(term.inherited_spread**2 + gamma_variance * w[i] * w[i])
    return 0.5 * (gamma * gamma - math.log(gamma_variance))
