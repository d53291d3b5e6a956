"""What a controller knows before an episode, and what it does when that is wrong."""

import copy

import control
import gymnasium as gym
import mismatch
import numpy as np
import pytest
from scipy import signal

import abpc_gym
from abpc_gym import AutoABPC, AutoController, Controller, identify, rollout
from abpc_gym.control import rehearsal
from abpc_gym.plants import ARX, ODE

KINDS = pytest.mark.parametrize("kind", [Controller, AutoController])
LIMITS = (-5, 5)
UNSTABLE = ARX(a=[1.3], b=[0.5])
LAG = ARX(a=[1.5, -0.56], b=[0.1, 0.05])


def loop(controller, a, b, references, start=0.0, ambient=0.0, noise=0.0):
    """Run y_k = Σ a_i y_{k−1−i} + Σ b_i u_{k−i}. Each of a, b and the noise may be a function of the step."""
    random = np.random.default_rng(0)
    outputs, inputs = [start] * 10, [0.0] * 10
    for k, reference in enumerate(references):
        a_k, b_k, noise_k = (each(k) if callable(each) else each for each in (a, b, noise))
        inputs.append(controller.step(ambient + outputs[-1] + noise_k * random.normal(), ambient + reference)[0])
        outputs.append(np.dot(a_k, outputs[: -len(a_k) - 1 : -1]) + np.dot(b_k, inputs[: -len(b_k) - 1 : -1]))
    return np.array(outputs[10:]), np.array(inputs[10:])


@pytest.fixture(scope="module")
def knows_the_lag():
    return AutoController(1, 1, LIMITS, move_weight=0.1, seed=0, prior=LAG)


@KINDS
def test_a_right_prior_holds_an_unstable_plant_from_the_first_step(kind):
    controller = kind(1, 1, input_limits=LIMITS, move_weight=0.01, seed=0, prior=UNSTABLE)
    y, _ = loop(controller, [1.3], [0.5], np.zeros(30), start=1.0)
    assert np.abs(y).max() < 1.0
    assert np.abs(y[15:]).max() < 1e-2
    assert controller.status.mode == "controlling"


@KINDS
@pytest.mark.parametrize("system", [control.tf([0.2], [1, -0.9], 1.0), signal.dlti([0.2], [1, -0.9], dt=1.0)])
def test_a_linear_system_rests_at_the_first_sample_and_is_not_probed(kind, system):
    controller = kind(1, 1, input_limits=LIMITS, move_weight=0.01, seed=0, prior=system)
    y, u = loop(controller, [0.9], [0.0, 0.2], np.repeat([0.0, 1.0], 30), ambient=20.0)
    assert np.abs(u[:30]).max() < 1e-3
    assert np.abs(y[40:] - 1.0).max() < 0.02


def test_a_right_prior_gives_the_input_of_the_linear_quadratic_regulator(knows_the_lag):
    """The state is (y_k, y_{k−1}, u_k) less its rest, and the input is Δu."""
    y, u = loop(copy.deepcopy(knows_the_lag), [1.5, -0.56], [0.1, 0.05], np.repeat([1.0, -1.0], 60))
    A, B = np.array([[1.5, -0.56, 0.15], [1, 0, 0], [0, 0, 1]]), np.array([[0.1], [0], [1]])
    K = control.dlqr(A, B, np.diag([1.0, 0, 0]), 0.1)[0]
    states = np.column_stack([y[59:80] + 1, y[58:79] + 1, u[59:80] + 0.4])
    np.testing.assert_allclose(np.diff(u)[59:80], -states @ K[0], atol=5e-3)


@pytest.mark.parametrize(
    ("b", "noise"),
    [([0, 0, 0.1, 0.05], 0.0), ([0.2, 0.1], 0.0), ([0.1, 0.05], 0.02), ([0, 0.2, 0.1], 0.02)],
)
def test_a_wrong_prior_is_overruled(knows_the_lag, b, noise):
    controller = copy.deepcopy(knows_the_lag)
    references = np.repeat([1.0, -1.0, 0.5], 50)
    y, _ = loop(controller, [1.5, -0.56], b, references, noise=noise)
    from_nothing, _ = loop(
        AutoController(1, 1, LIMITS, move_weight=0.1, seed=0), [1.5, -0.56], b, references, noise=noise
    )
    assert np.sum((y - references) ** 2) < 1.5 * np.sum((from_nothing - references) ** 2)
    assert controller.dead_time.item() == np.flatnonzero(b)[0]
    assert controller.noise_level.item() == pytest.approx(noise, abs=0.005)


def test_a_prior_of_the_wrong_sign_is_overruled(knows_the_lag):
    y, _ = loop(copy.deepcopy(knows_the_lag), [1.5, -0.56], [-0.1, -0.05], np.ones(40))
    assert np.abs(y[30:] - 1).max() < 0.01


def test_a_prior_that_would_leave_the_input_at_its_limit_is_tested():
    controller = AutoController(1, 1, (0, 5), move_weight=0.1, seed=0, prior=ARX(a=[0.8], b=[-0.2]))
    y, _ = loop(controller, [0.8], [0.2], np.ones(40))
    assert y[-1] == pytest.approx(1.0, abs=0.02)


@pytest.mark.parametrize("change", ["delay", "noise"])
def test_a_delay_or_a_noise_that_changes_in_mid_run_is_a_change_of_the_plant(change):
    controller = AutoController(1, 1, LIMITS, move_weight=0.1, seed=0)
    references = np.repeat([1.0, -1.0, 0.5, -0.5, 1.0, 0.0], 50)
    b = [0.0, 0.0, 0.1, 0.05] if change == "delay" else [0.1, 0.05]
    noise = 0.03 if change == "noise" else 0.001
    y, _ = loop(
        controller,
        [1.5, -0.56],
        lambda k: b if k > 140 else [0.1, 0.05],
        references,
        noise=lambda k: noise if k > 140 else 0.001,
    )
    assert controller.dead_time.item() == np.flatnonzero(b)[0]
    assert controller.noise_level.item() == pytest.approx(noise, rel=0.3, abs=0.01)
    assert np.abs(y[-30:]).max() < 0.05


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_kept_model_of_another_process_costs_little_more_than_none(seed):
    assert max(mismatch.cost_ratios(AutoController, "kept", seed, ["delay", "gain"])) < 1.5


@KINDS
def test_a_model_of_a_log_is_a_prior(kind):
    u = np.repeat(np.random.default_rng(0).uniform(0, 100, 30), 10)
    y = 20 + signal.lfilter([0.05], [1, -0.9], u) + np.random.default_rng(1).normal(0, 0.05, len(u))
    controller = kind(1, 1, input_limits=(0, 100), move_weight=0.01, seed=0, prior=identify(u, y))
    y, _ = loop(controller, [0.9], [0.05], np.full(40, 25.0), ambient=20.0)
    assert np.abs(y[15:] - 25).max() < 0.5


def test_a_nonlinear_prior_keeps_a_pendulum_upright():
    pendulum = ODE(lambda x, u: [x[1], 10 * np.sin(x[0]) + u[0]], n_states=2, sample_time=0.05, outputs=[0])
    env = gym.make(abpc_gym.register_plant("Upright-v0", pendulum, input_limit=8.0, levels=(-0.3, 0.3), steps=120))
    run = rollout(env, AutoABPC(env, seed=0, move_weight=1e-3, prior=pendulum), seed=0)
    assert np.abs(run.outputs).max() < 0.45
    assert np.abs(run.outputs[-1] - 0.3).max() < 0.01


@KINDS
@pytest.mark.parametrize("settings", [{"output_bounds": (40, 60)}, {"input_limits": (20, 80)}, {"rate_limit": 20}])
def test_a_prior_goes_with_other_settings(kind, settings):
    heater = ARX(a=[0.9], b=[0.1])
    controller = kind(1, 1, **{"input_limits": (0, 100)} | settings, move_weight=0.01, seed=0, prior=heater)
    y, _ = loop(controller, [0.9], [0.1], np.full(40, 50.0))
    assert np.abs(y[25:] - 50).max() < 0.5


@KINDS
def test_a_long_dead_time_raises_the_lag(kind):
    controller = kind(1, 1, input_limits=LIMITS, seed=0, prior=ARX(a=[0.7], b=[0.0] * 17 + [0.3]))
    assert controller.lag >= 17


@KINDS
def test_a_file_keeps_the_prior(kind, tmp_path):
    controller = kind(1, 1, input_limits=LIMITS, seed=0, prior=control.tf([0.2], [1, -0.9], 1.0))
    controller.save(tmp_path / "saved.npz")
    runs = [
        loop(each, [0.9], [0.0, 0.2], np.ones(20), ambient=20.0)
        for each in (controller, kind.load(tmp_path / "saved.npz"))
    ]
    np.testing.assert_array_equal(*runs)


@KINDS
@pytest.mark.parametrize(
    ("prior", "error", "text"),
    [
        (control.tf([1], [5, 1]), ValueError, "Sample it first"),
        (signal.lti([1], [5, 1]), ValueError, "Sample it first"),
        ("heater", TypeError, "prior must be"),
        (control.ss(0.5 * np.eye(2), np.eye(2), np.eye(2), 0, 1.0), ValueError, "2 output"),
        (ARX(a=[0.5], b=[0.0]), ValueError, "nothing to teach"),
    ],
)
def test_a_bad_prior_is_refused(kind, prior, error, text):
    with pytest.raises(error, match=text):
        kind(1, 1, input_limits=LIMITS, prior=prior)


def test_a_model_that_cannot_express_its_prior_says_so():
    with pytest.warns(UserWarning, match="does not reproduce the prior"):
        Controller(1, 1, input_limits=LIMITS, lag=1, seed=0, prior=ARX(a=[0.2, -0.9], b=[1.0]))


def test_the_agent_is_told_the_nominal_model_and_copes_with_a_delay():
    results = abpc_gym.compare(
        "ABPC-LinearSISO-v0", ["auto-abpc-prior", "oracle"], scenarios=["nominal", "delay"], episodes=2, seed=0
    )
    costs = {(each.scenario, each.agent): each.median.value for each in results.leaderboard}
    assert costs["nominal", "auto-abpc-prior"] < 1.02 * costs["nominal", "oracle"]
    assert costs["delay", "auto-abpc-prior"] < 1.1 * costs["delay", "oracle"]


@pytest.mark.slow
def test_a_model_that_a_lost_run_has_spoilt_does_not_lose_the_rest_of_the_rehearsal(monkeypatch):
    """On WingRock the first run is lost late, and its model then loses twenty or more within a few steps."""
    run, costs = rehearsal._run, []

    def recorded(*arguments, **keywords):
        costs.append((found := run(*arguments, **keywords)).cost)
        return found

    monkeypatch.setattr(rehearsal, "_run", recorded)
    abpc_gym.make_agent("auto-abpc-prior", gym.make("ABPC-WingRock-v0"))
    assert np.isinf(costs).sum() < 10
