"""Models from logs, against plants that SciPy simulates."""

import pickle

import control
import gymnasium as gym
import numpy as np
import pytest
import random_logs
from scipy.signal import dlsim, lfilter

from abpc_gym import AutoController, Controller, identify, register_plant
from abpc_gym.control.auto.offline.rests import rest_warning
from abpc_gym.control.logs import feedback_warning, resolutions
from abpc_gym.identification.linear_system import state_space

pytestmark = pytest.mark.filterwarnings("error::abpc_gym.control.logs.ModelWarning")

A, B = [1, -1.5, 0.56], [0, 0, 0, 0.1]  # poles at 0.7 and 0.8, a gain of 5/3, and three steps of dead time


def steps(seed, count=30, dwell=15, width=None):
    levels = np.random.default_rng(seed).uniform(-1, 1, count if width is None else (count, width))
    levels[0] = 0.0
    return np.repeat(levels, dwell, axis=0)


def noisy(y, size, seed=0):
    return y + np.random.default_rng(seed).normal(0, size, np.shape(y))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.fixture(scope="module")
def model():
    u = steps(1000)
    return identify(40 + u, noisy(300 + lfilter(B, A, u), 0.01), sample_time=0.5)


def test_a_linear_plant_is_found(model):
    assert (model.is_linear, model.stride, model.dead_time.item(), model.warnings) == (True, 1, 1.5, ())
    assert abs(model.gain.item() - 5 / 3) < model.gain_margin_of_error.item() < 0.01
    assert model.held_out.rmse == pytest.approx(0.01, rel=0.2)
    u = steps(1001) + 0.5
    expected = 300 + 0.5 * 5 / 3 + lfilter(B, A, u - 0.5)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).simulate(40 + u)[:, 0], expected, atol=0.02)


def test_python_control_finds_the_poles_and_the_step_response(model):
    linear = model.linearize(40.0)
    system = control.ss(linear.A, linear.B, linear.C, linear.D, linear.dt)
    assert system.dt == 0.5
    assert np.sort(np.abs(system.poles()))[-2:] == pytest.approx([0.7, 0.8], abs=0.02)
    response = model.step_response()
    np.testing.assert_allclose(response.outputs[:, 0, 0], control.step_response(system, response.times).outputs)
    true = lfilter(B, A, np.ones(len(response.times)))
    assert np.mean((response.low[:, 0, 0] <= true) & (true <= response.high[:, 0, 0])) > 0.8


def test_the_observer_form_simulates_a_coupled_difference_equation():
    random = np.random.default_rng(0)
    slopes = 0.2 * random.normal(size=(2, 4, 5))
    slopes[:, 0, :2] = slopes[1, 3] = 0.0
    table = np.hstack([np.zeros((33, 2)), np.vstack([np.zeros((3, 3)), random.normal(size=(30, 3))])])
    for k in range(3, 33):
        table[k, :2] = np.einsum("olc,lc->o", slopes, table[k - 3 : k + 1][::-1])
    np.testing.assert_allclose(dlsim((*state_space(slopes), 1.0), table[3:, 2:])[1], table[3:, :2], atol=1e-12)


def test_validate_needs_no_rest_and_shows_another_plant(model):
    u = steps(1002)
    y = 300 + lfilter(B, A, u)
    same = model.validate(40 + u[50:], y[50:])
    assert same.fit > 97
    assert same.rmse == pytest.approx(rms(same.residuals))
    assert len(same.plot().axes) == 3
    assert model.validate(40 + u, 300 + 2 * (y - 300)).fit < 55
    with pytest.raises(ValueError, match="as many inputs as outputs"):
        model.validate(40 + u[1:], y)
    with pytest.warns(UserWarning, match="the model is a guess"):
        model.simulate(u)


def test_a_curved_input_is_found_and_its_plant_simulates_alike():
    def respond(u):
        return lfilter(B, A, np.tanh(2 * u))

    u, other = steps(1000, 20), 0.9 * steps(1001, 8)
    model = identify(u, noisy(respond(u), 0.01))
    simulated = model.simulate(other)[:, 0]
    assert not model.is_linear
    assert rms(simulated - respond(other)) < 0.03 * respond(other).std()
    gains = [dlsim(model.linearize(level), np.ones(80))[1][-1, 0] for level in (0.0, 0.7)]
    assert gains == pytest.approx(10 / 3 / np.cosh([0.0, 1.4]) ** 2, rel=0.2)
    env = gym.make(register_plant("Identified-v0", model.as_plant(), input_limits=(-1, 1), initial_input=0.0))
    env.reset(seed=0, options={"initial_state": simulated[:1]})
    np.testing.assert_allclose([env.step(np.array([each]))[4]["output"][0] for each in other], simulated, atol=1e-5)


def test_a_long_fast_log_of_a_rounded_sensor_is_thinned():
    def respond(u):
        return 21 + lfilter(np.append(np.zeros(100), 0.6 * 0.001), [1, -0.999], u)

    u, other = (50 * steps(seed, 12, 2500) for seed in (1000, 1001))
    model = identify(u, np.round(noisy(respond(u), 0.1) / 0.5) * 0.5, sample_time=0.1)
    assert 20 <= model.stride <= 40
    assert model.linearize().dt == pytest.approx(0.1 * model.stride)
    assert model.dead_time.item() == pytest.approx(10, abs=model.sample_time)
    assert model.gain.item() == pytest.approx(0.6, rel=0.01)
    assert rms(model.simulate(0.5 * other)[:, 0] - respond(0.5 * other)) < 0.15


def test_all_of_a_long_log_counts():
    """Four times the rows halve the margin of error."""
    u = steps(1000, 3200, 5)
    y = noisy(lfilter([0, 0.5], [1, -0.5], u), 0.05)
    short, long = (identify(u[:n], y[:n]).gain_margin_of_error.item() for n in (4000, 16000))
    assert long / short == pytest.approx(0.5, rel=0.15)


def test_two_inputs_have_their_own_dead_times_and_one_may_have_no_effect():
    u = steps(1000, width=2)
    first = lfilter([0, 0.2], [1, -0.8], u[:, 0]) + lfilter([0] * 7 + [-0.1], [1, -0.8], u[:, 1])
    model = identify(u, noisy(np.column_stack([first, lfilter(B, A, u[:, 1])]), 0.01))
    np.testing.assert_array_equal(model.dead_time, [[1, 7], [np.nan, 3]])
    np.testing.assert_allclose(model.gain, [[1, -0.5], [0, 5 / 3]], atol=0.02)


def pi_loop(set_points, is_same_row):
    random, y, integral, load, rows = np.random.default_rng(0), 0.0, 0.0, 0.0, []
    for reference in set_points:
        reading = y + random.normal(0, 0.02)
        integral += 0.1 * (reference - reading)
        rows.append((integral + 2 * (reference - reading), reading))
        load = 0.98 * load + random.normal(0, 0.02)
        y += 0.1 * (rows[-1][0] + load - y)
    u, y = np.transpose(rows)[..., None]
    return (u, y) if is_same_row else (u[:-1], y[1:])


@pytest.mark.parametrize("is_same_row", [True, False])
def test_a_log_that_only_shows_the_controller_is_recognised(is_same_row):
    log = pi_loop(np.zeros(400), is_same_row)
    for kind in (Controller, AutoController):
        with pytest.warns(UserWarning, match="inverse of that controller"):
            kind(1, 1, input_limits=(-5, 5)).warm_start(*log)
    assert feedback_warning(*pi_loop(steps(0, 10, 40), is_same_row)) is None


@pytest.mark.parametrize("seed", range(10))
def test_a_noiseless_plant_with_no_dead_time_is_not_taken_for_a_controller(seed):
    random = np.random.default_rng(seed)
    u = steps(seed, 200, int(random.integers(1, 5)))
    y = lfilter([random.normal()], np.poly(random.uniform(0.2, 0.95, 2)), u)
    assert feedback_warning(u[:, None], y[:, None]) is None


def doubtful_logs():
    u = steps(1000, 20)
    y = lfilter(B, A, u)
    wave = np.sin(0.1 * np.arange(300))
    step = np.repeat([0.0, 1.0], [20, 180])
    return {
        "is only": (u, np.where(np.arange(300) < 230, y, -y)),
        "No input has been seen": (u, noisy(0 * y, 1.0)),
        "does not come to rest": (u, np.cumsum(u)),
        "hardly moves": (step, lfilter(B, A, step)),
        "is a sinusoid": (wave, lfilter(B, A, wave)),
        "Input 2 never moves": (np.column_stack([u, 0 * u]), y),
        "move together": (np.column_stack([u, -u]), y),
        "is rounded to 1,": (u, np.round(y)),
        "inverse of that controller": pi_loop(np.zeros(200), True),
    }


@pytest.mark.parametrize("words", doubtful_logs())
def test_it_says_what_it_cannot_vouch_for(words):
    with pytest.warns(UserWarning) as said:
        model = identify(*doubtful_logs()[words])
    assert [str(each.message) for each in said] == list(model.warnings)
    assert any(words in text for text in model.warnings)


def test_a_rest_far_beyond_the_log_is_reported(model):
    narrow = model._run._replace(trusted=model._run.trusted * [0.2, 1.0])
    assert "but the samples only show it" in rest_warning(narrow, model._origin)


@pytest.mark.parametrize(
    ("inputs", "outputs", "words"),
    [
        (np.arange(10.0), np.arange(10.0), "30 or more"),
        (np.arange(40.0), np.arange(41.0), "as many rows"),
        (np.ones(40), np.arange(40.0), "No input moves"),
        (np.arange(40.0), np.ones(40), "never moves"),
        (np.arange(40.0), np.full(40, np.nan), "outputs"),
        (np.ones((40, 2, 2)), np.arange(40.0), "inputs must have shape"),
    ],
)
def test_a_bad_log_is_refused(inputs, outputs, words):
    with pytest.raises(ValueError, match=words):
        identify(inputs, outputs)


def test_the_step_of_a_sensor_is_found_even_if_it_was_printed_short():
    y = noisy(20 + 10 * steps(0), 0.3)
    found = resolutions(np.column_stack([y, (np.round(y / 0.3223) * 0.3223).round(2)]))
    assert found == pytest.approx([0, 0.3223], abs=0.005)


def test_a_learnt_plant_has_the_coefficients_of_an_arx_plant():
    u = steps(1000)
    controller = AutoController(1, 1, (-1, 1), seed=0)
    controller.warm_start(u, noisy(lfilter(B, A, u), 1e-4))
    found = controller.as_plant().coefficients
    assert found["a"] == pytest.approx(np.negative(A[1:]), abs=1e-3)
    assert found["b"] == pytest.approx(B, abs=1e-3)


def test_the_command_writes_a_page_in_the_logs_own_names_and_times(cli, tmp_path):
    u = steps(1000)
    rows = zip(range(len(u)), u, noisy(lfilter(B, A, u), 0.01), strict=True)
    lines = [f"08:{k // 30:02}:{2 * k % 60:02},{power},{level}" for k, power, level in rows]
    (tmp_path / "log.csv").write_text("\n".join(["Time,<b>Power</b>,$Level$", *lines]))
    status, said, *_ = cli("identify", "log.csv", "--inputs", "1", "--outputs", "$Level$")
    page = (tmp_path / "results" / "identify-log" / "model.html").read_text("utf-8")
    assert (status, "sample time of 2" in said) == (0, True)
    assert "passed every check" in page
    assert "&lt;b&gt;Power&lt;/b&gt;</td>" in page
    assert "<td>1.67</td>" in page
    assert "<td>6</td>" in page


@pytest.mark.slow
def test_a_model_of_a_random_plant_is_good_or_says_that_it_may_not_be():
    outcomes = [random_logs.run(seed) for seed in range(20)]
    assert all(each.fit > 50 or each.has_warned for each in outcomes)
    assert sum(each.fit > 80 for each in outcomes) >= 15
