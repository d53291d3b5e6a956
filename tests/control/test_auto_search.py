"""The parts of `AutoController`'s search and probing, each on a problem whose answer is known."""

import itertools
import math

import numpy as np
import pytest
from scipy import signal, stats

from abpc_gym import AutoController
from abpc_gym.control.auto import change, probing
from abpc_gym.control.auto.constants import Constants
from abpc_gym.control.auto.doubt import LINEARISATION, largest_pole
from abpc_gym.control.auto.estimation.evidence import NOTHING_EARLIER, FitProblem, Prior
from abpc_gym.control.auto.estimation.samples import CHANNEL, CONTEXT, MEASURED, START, Samples, measure_channels
from abpc_gym.control.auto.model.kinds import DIFFERENCE, PRODUCT, SINUSOID, TAP
from abpc_gym.control.auto.model.structure import NEVER
from abpc_gym.control.auto.search import chances, change_rivals, schedule, selection, turns
from abpc_gym.control.auto.search.contest import BEST, FULL_FIT, SEARCH_WORK, refit
from abpc_gym.control.auto.search.disturbance_rivals import strongest_frequency
from abpc_gym.control.runtime.jit import Compiled

CONSTANTS, DEPTH, N = Constants(), 21, 200
U = np.random.default_rng(0).uniform(-1, 1, N) * (np.arange(N) > 0)
NOISE = 1e-3 * np.random.default_rng(1).normal(size=N)


def python_of(function):
    return getattr(function, "py_func", function)


@Compiled
def fit_and_try(kinds, seed, problem, work):
    measure_channels(problem.samples, problem.channels)
    work[0].rng.counter = seed
    refit(BEST, 10 * FULL_FIT, problem, work[0])
    for kind in kinds:
        turns.try_rival(kind, problem, work[0])


@Compiled
def select(n_held, of_taps, problem, work):
    model, regression = work[0].models[BEST], work[0].regression
    measure_channels(problem.samples, problem.channels)
    freedom = selection.regress(model, n_held, problem, work[0].filtering, regression)
    if of_taps:
        selection.choose_taps(model, 1, freedom, problem, regression)
    else:
        selection.choose_terms(model, freedom, problem, regression)
    selection.keep_chosen(model, regression)


@Compiled
def random_numbers(generator, found):
    for i in range(len(found)):
        found[i] = chances.uniform(generator[0])


def problem_of(y, u=U):
    marks = np.array([CONTEXT] * DEPTH + [START] + [MEASURED] * (N - 1))
    times = np.concatenate([np.zeros(DEPTH, np.int64), np.arange(N)])
    samples = Samples(
        np.pad(np.column_stack([y, u]), ((DEPTH, 0), (0, 0)), "edge"),
        marks,
        times,
        DEPTH,
        np.zeros((len(marks), 1), bool),
    )
    return FitProblem(samples, np.zeros(2, CHANNEL), 0, 1, 1, 1e-12, Prior(CONSTANTS, 1, 5, 0.0), NOTHING_EARLIER)


def work_with(*terms, drift=1e-4):
    """Return scratch space whose best model has these terms, each a kind, a weight, and (lag, channel) factors."""
    work = np.zeros(1, SEARCH_WORK)
    model = work[0].models[BEST]
    model.n_terms, model.drift = len(terms), drift
    model.order = sum(term[0] == DIFFERENCE for term in terms)
    for own, (kind, weight, *factors) in zip(model.terms, terms, strict=False):
        own.kind, own.weight, own.n_factors = kind, weight, len(factors)
        own.lag[: len(factors)], own.channel[: len(factors)] = zip(*factors, strict=True)
    return work


def terms_of(work):
    model = work[0].models[BEST]
    return {
        (int(term.kind), *zip(term.lag.tolist()[: term.n_factors], term.channel.tolist(), strict=False)): term.weight
        for term in model.terms[: model.n_terms]
    }


def lag(drive):
    """y_k = 0.8 y_{k−1} + drive_k, as a sensor with a little noise shows it."""
    return signal.lfilter([1], [1, -0.8], drive) + NOISE


def late(values, steps):
    return np.concatenate([np.zeros(steps), values[: len(values) - steps]])


POLE, GAIN = (DIFFERENCE, -0.2, (0, 0)), (TAP, 0.5, (1, 1))
LINEAR = {(DIFFERENCE, (0, 0)): -0.2, (TAP, (1, 1)): 0.5}


@pytest.mark.parametrize(("dead_time", "taps"), [(0, [0.5]), (4, [0.5, -0.3]), (12, [0.2, 0.4, 0.3])])
def test_the_selection_finds_the_dead_time_and_the_taps(dead_time, taps):
    work = work_with(POLE, *((TAP, 0.0, (each, 1)) for each in range(DEPTH - 1)), drift=1e4)
    select.run(1, True, problem_of(lag(signal.lfilter(taps, 1, late(U, dead_time)))), work)
    found = {key: weight for key, weight in terms_of(work).items() if key[0] == TAP}
    assert found == pytest.approx({(TAP, (dead_time + i, 1)): tap for i, tap in enumerate(taps)}, abs=0.01)


def test_the_selection_gives_no_tap_to_an_input_that_has_no_effect():
    work = work_with(POLE, *((TAP, 0.0, (each, 1)) for each in range(DEPTH - 1)), drift=1.0)
    select.run(1, True, problem_of(lag(np.random.default_rng(2).normal(size=N))), work)
    assert list(terms_of(work)) == [(DIFFERENCE, (0, 0))]


@pytest.mark.parametrize("true", [{}, {((1, 1), (1, 1)): 0.3}, {((1, 1), (1, 1)): 0.3, ((2, 1), (2, 1)): -0.3}])
def test_the_selection_takes_the_true_products_and_no_others(true):
    drive = 0.5 * late(U, 1) + sum(weight * late(U, factors[0][0]) ** 2 for factors, weight in true.items())
    pairs = itertools.combinations_with_replacement([(0, 1), (1, 1), (2, 1), (3, 1)], 2)
    work = work_with(POLE, GAIN, *((PRODUCT, 0.0, *pair) for pair in pairs), drift=1.0)
    select.run(2, False, problem_of(lag(drive)), work)
    right = LINEAR | {(PRODUCT, *factors): weight for factors, weight in true.items()}
    assert terms_of(work) == pytest.approx(right, abs=0.02)


def test_the_sweep_gives_the_weights_of_least_squares():
    rng = np.random.default_rng(0)
    table, regression = rng.normal(size=(30, 5)), np.zeros(1, selection.REGRESSION)
    regression[0].swept[:5, :5] = table.T @ table
    sweep = Compiled(lambda regression, index: selection._sweep(regression[0], 4, index))
    for index in (0, 1, 3, 1, 2):  # the second enters and leaves
        sweep.run(regression, index)
    weights, (squares,), *_ = np.linalg.lstsq(table[:, [0, 2, 3]], table[:, 4], rcond=None)
    np.testing.assert_allclose(regression[0].swept[[0, 2, 3, 4], 4], [*weights, squares])


def after(kind, y, work, turns_taken=6):
    fit_and_try.run(np.full(turns_taken, kind), 1000, problem_of(y), work)
    return work[0].models[BEST]


def test_the_rival_for_taps_corrects_a_wrong_dead_time():
    work = work_with(POLE, (TAP, 0.5, (5, 1)), drift=1.0)
    after(turns.OTHER_TAPS, lag(0.5 * late(U, 1)), work)
    assert terms_of(work) == pytest.approx(LINEAR, abs=0.01)


def test_the_rival_for_a_higher_order_finds_a_second_pole():
    work = work_with(POLE, GAIN, drift=1.0)
    model = after(turns.HIGHER_ORDER, signal.lfilter([0, 0.5], [1, -1.5, 0.7], U) + NOISE, work)
    assert model.order == 2
    assert terms_of(work) == pytest.approx(LINEAR | {(DIFFERENCE, (1, 0)): 0.7}, abs=0.01)


def test_the_rival_for_a_lower_order_drops_a_needless_pole():
    assert after(turns.LOWER_ORDER, lag(0.5 * late(U, 1)), work_with(POLE, (DIFFERENCE, 0.0, (1, 0)), GAIN)).order == 1


def test_the_rival_for_a_sinusoid_finds_its_frequency():
    work = work_with(POLE, GAIN, drift=1.0)
    after(turns.OTHER_SINUSOID, lag(0.5 * late(U, 1) + 0.1 * np.sin(0.7 * np.arange(N))), work, 12)
    assert terms_of(work)[(SINUSOID,)] == pytest.approx(2 * math.cos(0.7), abs=1e-3)


def test_the_rival_for_a_jump_finds_its_time():
    model = after(
        turns.NEW_JUMP, lag(0.5 * late(U, 1) + 0.05 * (np.arange(N) >= 120)), work_with(POLE, GAIN, drift=1.0)
    )
    assert 120 in model.jumps[: model.n_jumps]


def test_no_rival_beats_the_true_model():
    work = work_with(POLE, GAIN, drift=1e-8)
    fit_and_try.run(np.tile(turns.ROUND, 5), 1000, problem_of(lag(0.5 * late(U, 1))), work)
    assert terms_of(work) == pytest.approx(LINEAR, abs=0.01)


def test_a_longer_dead_time_leaves_a_measured_disturbance_as_it_was():
    @Compiled
    def delay(steps, problem, work):
        change_rivals._delay_inputs(work[0].models[BEST], steps, problem)

    work = work_with(POLE, GAIN, (TAP, 0.3, (0, 2)))
    delay.run(2, problem_of(U)._replace(channels=np.zeros(3, CHANNEL)), work)
    assert terms_of(work) == {(DIFFERENCE, (0, 0)): -0.2, (TAP, (3, 1)): 0.5, (TAP, (0, 2)): 0.3}


def test_the_periodogram_peaks_within_half_a_line_of_the_frequency():
    for frequency in (0.2, 1.1, 2.6):
        found = python_of(strongest_frequency)(5 + np.cos(frequency * np.arange(96) + 1), 0.3)
        assert abs(found - frequency) <= 0.5 * 3 / 96


def test_the_random_numbers_are_uniform_and_independent():
    found = np.empty(20_000)
    random_numbers.run(np.zeros(1, chances.GENERATOR), found)
    assert stats.kstest(found, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(found[1:], found[:-1])[0, 1]) < 0.02


@pytest.mark.parametrize(
    ("samples", "losses", "alarm", "budget"),
    [(20, 0, False, 18), (90, 0, False, 2), (90, 60, False, 1), (90, 10**6, False, 0.4), (90, 60, True, 15)],
)
def test_the_budget_of_rivals(samples, losses, alarm, budget):
    own = np.zeros(1, schedule.SCHEDULE)[0]
    own.failed_turns = losses
    python_of(schedule.earn_budget)(own, samples, alarm, False)
    assert own.budget == pytest.approx(budget)


def test_the_cusum_names_the_step_at_which_the_errors_grew():
    """From step 50 on, each error adds 5 to the sum, which passes 14 with the third."""
    detector = np.zeros(1, change.DETECTOR)[0]
    found = [python_of(change.detect)(detector, 1.0 if k < 50 else 7.5, k, CONSTANTS.jump_price) for k in range(53)]
    assert found == [NEVER] * 52 + [50]


@pytest.mark.parametrize(
    ("budget", "last", "tried", "size"),
    [
        (0.0, 1.0, 1.0, 0.0),  # nothing is at stake
        (1e-12, 0.0, 0.0, 0.015),  # the first probe, whatever it may cost
        (1e9, 0.1, 0.0, 0.117),  # it grows by 17 %
        (1e9, 0.1, 4.0, 0.4),  # or at once to a tenth of what has been tried
        (1e9, 9.0, 4.0, 2.5),  # up to a quarter of the range
        (0.08, 1.0, 4.0, 0.2),  # equation (10): 2 a² = 0.08
    ],
)
def test_the_size_of_a_probe(budget, last, tried, size):
    assert python_of(probing.probe_size)(budget, 2.0, last, tried, 10.0, CONSTANTS) == pytest.approx(size)


def test_the_stake_is_the_squared_error_beyond_the_noise():
    stake = python_of(probing.stake)
    assert stake(np.array([1.0, 3.0]), 0.0, 0.5, 5000, 30.0) == pytest.approx(4.5)
    assert stake(np.zeros(2), 0.0, 0.5, 512, 30.0) == pytest.approx(7.5)  # curiosity, at half its age


@pytest.mark.parametrize(("poles", "largest"), [([1.2, 0.5], 1.2), ([-1.1, 0.3], 1.1), ([0.9, 0.5], 1.0)])
def test_the_largest_pole(poles, largest):
    linear = np.zeros(1, LINEARISATION)[0]
    linear.a[:2] = -np.poly(poles)[1:]
    assert python_of(largest_pole)(2, linear) == pytest.approx(largest, rel=0.01)


def test_probing_begins_small_grows_by_its_factor_and_ends_once_the_plant_is_known():
    controller, y, amplitudes = AutoController(1, 1, (-5, 5), seed=0), 0.0, []
    for noise in NOISE:
        y = 0.8 * y + 0.5 * controller.step(y + noise, 1.0)[0]
        amplitudes.append(controller._memory.inputs["amplitude"][0, 0])
    assert amplitudes[:3] == pytest.approx(0.015 * 1.17 ** np.arange(3))
    assert max(amplitudes[100:]) == 0
