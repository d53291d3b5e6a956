"""Sensors that fail, actuators that stick or are off, and the scenarios that are made of them."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from scipy import signal
from scipy.stats import binomtest
from support import LINEAR, MIMO, drive, wiggle

import abpc_gym
from abpc_gym.scenarios import FIELD_SCENARIOS, built_in
from abpc_gym.wrappers import Actuator, MeasurementNoise, SensorFault, vector

RAMP = np.arange(1.0, 21.0)[:, None]
WIRE = {"task": "paper", "a": [0.0], "b": [1.0], "steps": len(RAMP)}
"""A plant whose output is its input."""


def readings(env, run):
    return run["observation"][1:, env.unwrapped.layout.outputs][:, : run["output"].shape[1]]


def test_a_frozen_sensor_repeats_its_last_noisy_reading_and_the_plant_goes_on():
    sound = MeasurementNoise(gym.make(LINEAR, **WIRE), 0.1)
    frozen = SensorFault(MeasurementNoise(gym.make(LINEAR, **WIRE), 0.1), "frozen", start=5, stop=9)
    expected, run = readings(sound, drive(sound, RAMP)), drive(frozen, RAMP)
    expected[4:9] = expected[3]
    np.testing.assert_array_equal(readings(frozen, run), expected)
    np.testing.assert_array_equal(run["output"], RAMP)


@pytest.mark.parametrize("kind", ["spikes", "frozen"])
def test_only_the_chosen_sensors_fail(kind):
    env = SensorFault(gym.make(MIMO), kind, outputs=[1], probability=0.5)
    run = drive(env, wiggle(env, 15))
    assert (readings(env, run) != run["output"]).any(axis=0).tolist() == [False, True, False]


def test_spikes_have_their_size_their_chance_and_both_signs():
    env = SensorFault(gym.make(LINEAR, **WIRE | {"steps": 4000}), size=7.0, probability=0.05)
    errors = readings(env, drive(env, np.zeros((4000, 1))))
    assert set(errors.ravel()) == {-7.0, 0.0, 7.0}
    for side in (-7.0, 7.0):
        assert binomtest(int((errors == side).sum()), 4000, 0.025).pvalue > 0.01


def test_a_sticking_actuator_stays_until_it_is_asked_to_move_far_enough():
    run = drive(Actuator(gym.make(LINEAR, **WIRE), stiction=2.5), RAMP)
    np.testing.assert_array_equal(run["output"], 3 * (RAMP // 3))
    np.testing.assert_array_equal(run["input"], RAMP)


def test_an_outage_comes_after_a_delay_whichever_wrapper_is_outermost():
    k = RAMP[:, 0]
    expected = np.where((k >= 5) & (k <= 9), -1.0, np.maximum(k - 2, 0))
    faults = {"outage": (5, 9), "off": -1.0}
    for inner, outer in (({"delay": 2}, faults), (faults, {"delay": 2})):
        env = Actuator(Actuator(gym.make(LINEAR, **WIRE), **inner), **outer)
        np.testing.assert_array_equal(drive(env, RAMP)["output"][:, 0], expected)


def test_an_outage_of_one_input_is_that_input_at_zero():
    env = Actuator(gym.make(MIMO), outage=(3, 8), outage_inputs=1)
    commands = wiggle(env, 12)
    applied = commands.copy()
    applied[2:8, 1] = 0.0
    np.testing.assert_allclose(drive(env, commands)["output"], drive(gym.make(MIMO), applied)["output"], atol=1e-12)


@pytest.mark.parametrize(
    ("wrapper", "arguments", "message"),
    [
        (SensorFault, {"kind": "stuck"}, "kind of fault"),
        (SensorFault, {"outputs": [1]}, "outputs"),
        (SensorFault, {"outputs": []}, "is empty"),
        (SensorFault, {"probability": 2}, "probability"),
        (Actuator, {"stiction": -1}, "stiction"),
        (Actuator, {"outage": 5}, "first and its last"),
        (Actuator, {"outage": (9, 5)}, "last step of outage"),
        (Actuator, {"off": 0.0}, "Give outage"),
    ],
)
def test_bad_arguments_are_refused(wrapper, arguments, message):
    with pytest.raises(ValueError, match=message):
        wrapper(gym.make(LINEAR), **arguments)


def with_every_fault(env, sensor_fault=SensorFault, actuator=Actuator):
    env = sensor_fault(sensor_fault(env, probability=0.2), "frozen", start=10, stop=14, outputs=0)
    return actuator(env, stiction=0.01, outage=(4, 7), outage_inputs=[0])


def test_each_lane_is_the_single_environment_of_its_seed(env_id):
    envs = with_every_fault(gym.make_vec(env_id, 2), vector.SensorFault, vector.Actuator)
    env = with_every_fault(gym.make(env_id))
    actions = wiggle(env, 18)
    expected = drive(env, actions, seed=6)["observation"]
    envs.reset(seed=5)
    found = [envs.step([action, action])[0][1] for action in actions[: len(expected) - 1]]
    np.testing.assert_allclose(found, expected[1:], rtol=1e-6, atol=1e-9)


def test_the_faults_are_in_the_spec_and_in_the_hash():
    env = with_every_fault(gym.make(MIMO))
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    actions = wiggle(env, 18)
    np.testing.assert_array_equal(drive(twin, actions)["observation"], drive(env, actions)["observation"])
    hashes = set()
    for scenario in ("nominal", *FIELD_SCENARIOS):
        each = built_in(scenario, gym.spec(LINEAR)).make(gym.spec(LINEAR))
        each.reset(seed=0)
        hashes.add(each.unwrapped.signals)
    assert len(hashes) == 1 + len(FIELD_SCENARIOS)


def test_the_field_scenarios_run_on_a_users_plant_and_every_agent_meets_the_same_faults():
    abpc_gym.register_plant("FieldLag-v0", signal.dlti([0.1], [1, -0.9], dt=1), input_limits=(-3, 3))
    rows = abpc_gym.compare("FieldLag-v0", ["abpc", "zero"], scenarios=list(FIELD_SCENARIOS), episodes=1).episodes
    for scenario in FIELD_SCENARIOS:
        adaptive, idle = (row for row in rows if row["scenario"] == scenario)
        assert adaptive["signals"] == idle["signals"]
        assert adaptive["cost"] < idle["cost"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("env_id", [*abpc_gym.env_ids("paper"), *abpc_gym.env_ids("classic")])
def test_each_plant_can_survive_the_field_scenarios(env_id):
    rows = abpc_gym.compare(env_id, ["oracle"], scenarios=list(FIELD_SCENARIOS), episodes=1).episodes
    assert not [row["scenario"] for row in rows if row["diverged"]]


def test_stiction_holds_only_from_its_start_to_its_stop():
    def outputs(**window):
        return np.ravel(drive(Actuator(gym.make(LINEAR, **WIRE), stiction=100.0, **window), RAMP)["output"])

    free, stuck = outputs(start=10_000), outputs(start=3, stop=5)
    assert np.flatnonzero(stuck != free).size == 3
    assert set(stuck[stuck != free]) == {free[np.argmax(stuck != free) - 1]}
