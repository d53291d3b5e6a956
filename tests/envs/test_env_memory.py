"""The environments, plants and wrappers refuse before they take the memory."""

import tracemalloc

import control
import gymnasium as gym
import numpy as np
import pytest
from scipy import signal
from support import LINEAR, MIMO

from abpc_gym import register_plant, wrappers
from abpc_gym.envs import vector
from abpc_gym.plants import ARX, DifferenceEquation

LONG = {"task": "random", "steps": 10**7}
LONG_DENOMINATOR = np.r_[1.0, np.zeros(30_000)]


def long_delays():
    envs = gym.make_vec(MIMO, 20_000, steps=1, preview=1)
    wrappers.vector.Actuator(wrappers.vector.Actuator(envs, 2000), 2000).reset()


def large_parameters():
    plant = DifferenceEquation(lambda y, u, table: table[0] * u[0], parameters={"table": np.ones(10**5)})
    gym.make_vec(register_plant("Table-v0", plant, input_limit=1), 10**4)


def wide_reference():
    plant = ARX(np.zeros((1, 20, 20)), np.ones((1, 20, 1)))
    gym.make_vec(register_plant("Wide-v0", plant, input_limit=1), 2, steps=10**7)


@pytest.mark.parametrize(
    "build",
    [
        lambda: wrappers.PlantChange(gym.make(MIMO, **LONG), "drift", spread=0.1).reset(),
        lambda: wrappers.vector.PlantChange(gym.make_vec(MIMO, 8, task="random", steps=10**6), spread=0.1).reset(),
        lambda: gym.make(LINEAR, reference=range(10**9)),
        lambda: gym.make(LINEAR, reference=np.broadcast_to(0.0, 10**9)),
        lambda: wrappers.Disturbance(gym.make(LINEAR), "sequence", values=np.broadcast_to(0.0, 10**9)),
        lambda: gym.make_vec(LINEAR, 2).reset(seed=range(10**9)),
        lambda: register_plant("Long-v0", control.tf([1], LONG_DENOMINATOR, 1), input_limit=1),
        lambda: register_plant("Long-v0", signal.dlti([1], LONG_DENOMINATOR), input_limit=1),
        long_delays,
        large_parameters,
        wide_reference,
    ],
)
def test_the_refusal_comes_first(build):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="the limit is|a list of 2"):
            build()
        assert tracemalloc.get_traced_memory()[1] < 2**28
    finally:
        tracemalloc.stop()


def test_drawing_a_few_lanes_at_a_time_changes_nothing(monkeypatch):
    def run():
        envs = wrappers.vector.MeasurementNoise(gym.make_vec(MIMO, 5, task="random", steps=3), 0.1)
        return [envs.reset(seed=0)[0], *(envs.step(np.zeros((5, 2)))[0] for _ in range(6))]

    at_once = run()
    monkeypatch.setattr(vector, "_DRAW_FLOATS", 1)
    np.testing.assert_array_equal(run(), at_once)
