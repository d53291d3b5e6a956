"""Both controllers through the faults of a real loop."""

import gymnasium as gym
import numpy as np
import processes
import pytest
from heater import Loop, both, gain_of, may_warn, settled
from scipy import signal
from simple_pid import PID
from support import LINEAR

from abpc_gym import ABPC, AutoABPC, AutoController, Controller, compare, rollout
from abpc_gym.control.supervision import diagnosis
from abpc_gym.wrappers import Actuator, SensorFault, vector

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def off(command):
    return 0.0 * command


@both
@pytest.mark.parametrize("spike", [-127.0, 85.0, 0.0, 9.9e37])
def test_a_spike_is_treated_exactly_as_a_lost_sample(kind, spike):
    spiked, lost = settled(kind), settled(kind)
    spiked.run(1, sensor=lambda _: spike)
    assert "impossible reading" in spiked.controller.status.reason
    lost.run(1, sensor=lambda _: None)
    np.testing.assert_array_equal(spiked.run(60, 40.0), lost.run(60, 40.0))


@both
@pytest.mark.parametrize("step", [3, 9, 15])
def test_a_spike_before_there_is_a_model_does_no_harm(kind, step):
    loop = Loop(kind)
    loop.run(step)
    loop.run(1, sensor=lambda _: -127.0)
    assert loop.run(150)[-30:] == pytest.approx(50, abs=0.3)


@both
def test_an_error_code_that_lasts_is_never_believed(kind):
    loop = settled(kind)
    with pytest.warns(RuntimeWarning, match="no sensor gives|No sensor gives"):
        assert loop.run(100, sensor=lambda _: -127.0) == pytest.approx(50, abs=1.5)
    assert loop.modes[-1] == "fallback"
    assert loop.run(80, 40.0)[-1] == pytest.approx(40, abs=0.3)


@both
def test_a_jump_that_lasts_is_believed_by_its_third_reading(kind):
    loop = settled(kind)
    loop.heat += 20
    loop.run(3)
    assert "impossible" not in loop.controller.status.reason
    assert loop.commands[-1] < 20
    assert loop.run(150)[-1] == pytest.approx(50, abs=0.5)


@both
@pytest.mark.parametrize(("noise", "resolution"), [(0.05, 1e-9), (0.04, 0.32), (0.0, 1e-9)])
def test_a_frozen_sensor_is_recognised_and_leaves_the_model_alone(kind, noise, resolution):
    def rounded(reading):
        return np.round(reading / resolution) * resolution

    loop = Loop(kind, noise=noise)
    for reference in (50.0, 40.0, 45.0):
        loop.run(150, reference, sensor=rounded)
    gain, last = gain_of(loop.controller), rounded(loop.heat)
    with pytest.warns(RuntimeWarning, match="is frozen"):
        assert loop.run(100, 50.0, sensor=lambda _: last).max() < 54
    assert loop.modes[-80:] == ["fallback"] * 80
    assert loop.run(100, 50.0, sensor=rounded)[-20:] == pytest.approx(50, abs=0.5)
    assert gain_of(loop.controller) == pytest.approx(gain, rel=0.25)


@both
def test_a_slow_sensor_and_a_clipped_one_are_not_frozen(kind):
    loop, readings = Loop(kind), []

    def every_third(reading):
        readings.append(readings[-1] if len(readings) % 3 else reading)
        return readings[-1]

    loop.run(400, sensor=every_third)
    assert "fallback" not in loop.modes
    loop = settled(kind)
    loop.heat[:] = 5.0
    assert loop.run(150, sensor=lambda reading: np.maximum(reading, 15.0))[-1] == pytest.approx(50, abs=1)


@both
@pytest.mark.parametrize("steps", [30, 100, 700])
def test_an_outage_is_recognised_and_the_trusted_model_comes_back(kind, steps):
    loop = settled(kind)
    gain = gain_of(loop.controller)
    with pytest.warns(RuntimeWarning, match="no effect"):
        loop.run(steps, actuator=off)
        is_held = np.array(loop.modes[-steps:]) == "fallback"
        moves = loop.moves(steps)
        loop.run(3)  # the readings do not show the return at once
    assert is_held.mean() > 0.3
    assert moves[is_held].max() < 1
    heats = loop.run(120)
    assert heats.max() < 53
    assert heats[-30:] == pytest.approx(50, abs=0.3)
    assert gain_of(loop.controller) == pytest.approx(gain, rel=0.15)


@pytest.mark.parametrize("supervised", [True, False])
def test_a_short_outage_of_a_fast_plant_is_seen_in_its_first_sample(supervised):
    """Three samples are too few for test (5). Unsupervised, the model learns from commands that never acted."""
    random = np.random.default_rng(1000)
    controller = AutoController(1, 1, input_limits=(-5, 5), seed=1000, supervised=supervised)
    outputs, errors = [0.0], []
    for k in range(120):
        u = controller.step(outputs[-1] + random.normal(0, 1e-3), 1.0 if k // 30 % 2 else 4.0)[0]
        errors.append(abs(controller.prediction_error[0]))
        outputs.append(0.5 * outputs[-1] + (0.0 if 110 <= k < 113 else u))
    assert (max(errors[110:]) < 0.01) == supervised
    assert (max(outputs[110:]) < 1.05) == supervised


@may_warn
def test_an_unstable_plant_is_not_held_after_an_outage():
    results = compare("ABPC-LinearMIMO-v0", "auto-abpc", scenarios=["outage"], episodes=4)
    assert not any(episode["diverged"] for episode in results.episodes)


@both
def test_one_dead_heater_of_two_is_named(kind):
    loop = settled(kind, n=2)
    loop.run(100, [45.0, 52.0])
    with pytest.warns(RuntimeWarning) as seen:
        loop.run(80, [45.0, 52.0], actuator=lambda command: command * [1, 0])
        assert any("no effect" in str(each.message) for each in seen)
        heats = loop.run(150, [45.0, 52.0])  # it warns again if it has been off its set point for 100 samples
    assert not any("nput 1" in str(each.message) for each in seen)
    assert heats[-1] == pytest.approx([45, 52], abs=0.5)


@both
@may_warn
@pytest.mark.parametrize("actuator", [lambda u: 0.3 * u + 30, lambda u: 100 - u, lambda u: 2.5 * u])
def test_a_plant_that_has_really_changed_is_learnt_again(kind, actuator):
    loop = settled(kind)
    for reference in (45.0, 52.0):
        assert loop.run(300, reference, actuator=actuator)[-1] == pytest.approx(reference, abs=0.5)


@both
def test_a_fallback_takes_over_without_a_bump_and_hands_back(kind):
    calls = []
    loop = settled(kind, fallback=lambda y, reference: calls.append((y, reference)) or 20.0)
    assert not calls
    last = loop.heat
    with pytest.warns(RuntimeWarning, match="the fallback runs"):
        loop.run(40, sensor=lambda _: last)
    assert loop.commands[-1] == 20
    assert loop.moves(40).max() < 4
    assert calls[-1][0] == pytest.approx(loop.heat, abs=2)  # the model's estimate, and not the frozen reading
    assert calls[-1][1] == 50
    loop.run(1)
    assert loop.moves(1) < 12
    assert loop.run(120)[-1] == pytest.approx(50, abs=0.3)


@both
def test_a_pid_fits_as_a_fallback_in_one_line(kind):
    pid = PID(3.0, 0.15, output_limits=(0, 100), sample_time=None)
    loop = settled(kind, fallback=lambda y, reference: pid(y[0] - reference[0], dt=1))
    with pytest.warns(RuntimeWarning, match="the fallback runs"):
        loop.run(100, actuator=off)
        loop.run(3)  # the readings do not show the return at once
    assert loop.run(150)[-1] == pytest.approx(50, abs=0.3)


@both
def test_a_set_point_out_of_reach_is_reported_and_the_input_stays_at_its_limit(kind):
    loop = settled(kind)
    with pytest.warns(RuntimeWarning, match="not reaching its set point: the input is at its limit"):
        loop.run(300, 95.0)
    assert np.min(loop.commands[-250:]) > 90
    assert "fallback" not in loop.modes


@both
def test_a_saved_controller_goes_on_exactly_from_the_middle_of_a_fault(kind, tmp_path):
    loop, twin = settled(kind), settled(kind)
    with pytest.warns(RuntimeWarning):
        for each in (loop, twin):
            each.run(35, actuator=off)
    loop.controller.save(tmp_path / "saved.npz")
    twin.controller = kind.load(tmp_path / "saved.npz")
    assert twin.controller.status == loop.controller.status
    np.testing.assert_array_equal(loop.run(80), twin.run(80))


@both
def test_a_file_cannot_hold_a_fallback_and_says_so(kind, tmp_path):
    Loop(kind, fallback=lambda y, r: 0.0).controller.save(tmp_path / "saved.npz")
    with pytest.warns(RuntimeWarning, match="Pass fallback= to load"):
        kind.load(tmp_path / "saved.npz")
    kind.load(tmp_path / "saved.npz", fallback=lambda y, r: 0.0)


@both
def test_without_the_supervisor_a_spike_is_learnt(kind):
    loop = settled(kind, supervised=False)
    loop.run(1, sensor=lambda _: -127.0)
    assert loop.controller.prediction_error == pytest.approx(-177, abs=1)


@pytest.mark.parametrize("agent", [ABPC, AutoABPC])
@may_warn
def test_each_lane_has_its_own_supervisor(agent):
    def faulty(env, kinds):
        return kinds[1](kinds[0](env, probability=0.03, start=30), outage=(120, 150))

    envs = faulty(gym.make_vec(LINEAR, 3), (vector.SensorFault, vector.Actuator))
    batch, (observations, _), inputs = agent(envs, seed=0), envs.reset(seed=1000), []
    for _ in range(200):
        observations, *_, info = envs.step(batch.predict(observations)[0])
        inputs.append(info["input"][2])
    env = faulty(gym.make(LINEAR), (SensorFault, Actuator))
    np.testing.assert_allclose(rollout(env, agent(env, seed=0), 1002).inputs[-250:-50], inputs, atol=1e-6)


def test_a_comparison_does_not_warn_of_its_own_faults():
    assert not compare(LINEAR, "abpc", scenarios=["frozen"], episodes=1).episodes[0]["error"]


@pytest.mark.parametrize("gamma", [0.0, 0.5, 1.0, -1.0])
def test_the_interval_for_an_inputs_effect_holds_the_truth(gamma):
    """The plant is SciPy's, and at row 15 its input's effect changes and it gains a load."""
    a, b = [1.0, -1.3, 0.4], [0.0, 0.0, 0.06, 0.04]
    slopes = np.column_stack([[0.0, 1.3, -0.4, 0.0], b])[None]
    n_held, widths = 0, []
    for seed in range(100):
        random = np.random.default_rng(seed)
        u = np.repeat(random.uniform(-1, 1, 12), 5)
        effective = np.where(np.arange(60) < 25, u, gamma * u - 0.5)
        y = signal.lfilter(b, a, effective) + random.normal(0, 0.01, 60)
        with np.errstate(over="ignore"):  # as in the supervisor: an onset with no later move has an endless interval
            least, most, _ = diagnosis.effects(slopes, np.column_stack([y, u]), 50, 1, np.array([0.02]))
        n_held += least[0] < gamma < most[0]
        widths.append(most[0] - least[0])
    assert n_held >= 97
    assert np.median(widths) < 0.15


@pytest.mark.slow
@both
def test_random_processes_come_back_from_six_faults_or_say_that_they_have_not(kind):
    seeds = range(1000, 1100 if kind is Controller else 1040)
    outcomes = [processes.run(kind, seed, fault) for seed in seeds for fault in processes.FAULTS]
    lost = [each for each in outcomes if not each.error < processes.TOLERANCE]
    assert len(lost) <= 0.01 * len(outcomes)
    assert all(each.is_told for each in lost)


@both
@may_warn
def test_a_model_that_is_kept_after_a_runaway_is_the_last_trusted_one(kind):
    loop = settled(kind)
    for reading in 50.0 + 0.02 * (-1.3) ** np.arange(25) + 0.02 * 1.35 ** np.arange(25):
        loop.controller.step(reading, 50.0)
    loop.controller.reset(keep_model=True)
    loop.heat[:] = 21.0
    assert loop.run(60)[40:] == pytest.approx(50, abs=0.3)
    assert gain_of(loop.controller) == pytest.approx(0.6, rel=0.1)
