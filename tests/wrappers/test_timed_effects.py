"""Noise and a delay that act for a part of the episode."""

import gymnasium as gym
import numpy as np
import pytest
from support import LINEAR, MIMO, drive

from abpc_gym.wrappers import Actuator, MeasurementNoise, RandomConditions, vector

RAMP = np.arange(1.0, 21.0)[:, None]
WIRE = {"task": "paper", "a": [0.0], "b": [1.0], "steps": len(RAMP)}
"""A plant whose output is its input."""


def measured(env):
    return drive(env, RAMP)["observation"][1:, env.unwrapped.layout.outputs][:, 0]


def test_noise_acts_from_its_start_to_its_stop_with_the_numbers_of_lasting_noise():
    lasting = measured(MeasurementNoise(gym.make(LINEAR, **WIRE), 0.1))
    timed = measured(MeasurementNoise(gym.make(LINEAR, **WIRE), 0.1, start=5, stop=9))
    k = RAMP[:, 0]
    assert (lasting != k).all()
    assert timed.tolist() == np.where((k >= 5) & (k <= 9), lasting, k).tolist()


def test_timed_delays_act_within_their_steps_and_add_up():
    env = Actuator(Actuator(gym.make(LINEAR, **WIRE), 2, start=5, stop=9), 1, start=8)
    k = RAMP[:, 0]
    expected = k - 2 * ((k >= 5) & (k <= 9)) - (k >= 8)
    assert measured(env).tolist() == expected.tolist()

    envs = vector.Actuator(vector.Actuator(gym.make_vec(LINEAR, 2, **WIRE), 2, start=5, stop=9), 1, start=8)
    envs.reset(seed=0)
    assert [envs.step([u, u])[4]["output"][1, 0] for u in RAMP] == expected.tolist()


@pytest.mark.parametrize("delay", [0, [1, 2]])
def test_a_timed_delay_must_be_one_for_all_inputs(delay):
    with pytest.raises(ValueError, match="one delay for all inputs"):
        Actuator(gym.make(MIMO), delay, start=5)


def test_a_timed_delay_goes_with_random_conditions():
    for seed in range(10):
        plain, delayed = (RandomConditions(gym.make(LINEAR), "mixed") for _ in range(2))
        runs = [drive(env, 0.01 * RAMP, seed)["output"] for env in (plain, Actuator(delayed, 3, start=11))]
        assert (runs[0][:10] == runs[1][:10]).all()
        assert (runs[0][10:] != runs[1][10:]).all()
