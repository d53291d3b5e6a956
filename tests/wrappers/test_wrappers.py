from itertools import permutations

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from scipy import signal, stats
from stable_baselines3.common.vec_env import DummyVecEnv
from support import ATTITUDE, HAMMERSTEIN, LINEAR, MIMO, drive, wiggle

from abpc_gym.wrappers import Actuator, Disturbance, MeasurementNoise, PlantChange

STACK = [
    lambda env: Disturbance(env, "colored", np.float64(0.01)),
    lambda env: MeasurementNoise(env, np.full(env.unwrapped.layout.n_outputs, 0.01), quantization=1e-3),
    lambda env: Actuator(env, 1, rate_limit=0.01),
    lambda env: PlantChange(env, "drift", spread=0.05, stop=10),
]


def wrapped(env, stack=STACK):
    for wrap in stack:
        env = wrap(env)
    return env


def wire(steps=20_000):
    """A plant whose output is its input."""
    return gym.make(LINEAR, task="paper", a=[0.0], b=[1.0], steps=steps)


def response(env, steps=20_000):
    return drive(env, np.zeros((steps, 1)))


def test_any_order_gives_the_same_episode(env_id):
    actions = wiggle(gym.make(env_id), 30 if "Random" in env_id else 15)  # longer than any dead time

    def signals(stack):
        run = drive(wrapped(gym.make(env_id), stack), actions)
        return np.append(run["observation"], run["output"])  # a slow plant's change can hide in the sensor's rounding

    runs = [signals(order) for order in permutations(STACK)]
    assert all((run == runs[0]).all() for run in runs)
    for left_out in STACK:
        assert (signals([wrap for wrap in STACK if wrap is not left_out]) != runs[0]).any()


def test_a_used_env_equals_a_fresh_one_and_is_rebuilt_from_json(env_id):
    base = gym.make(env_id, input_limit=np.ones(gym.make(env_id).action_space.shape))
    env = wrapped(base)
    assert (env.observation_space, env.action_space) == (base.observation_space, base.action_space)
    drive(env, wiggle(env, 9, seed=1), seed=1)
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_array_equal(*(drive(each, wiggle(env, 15))["observation"] for each in (env, rebuilt)))


def test_each_signal_is_unmoved_by_the_other_wrappers():
    def white(env, size):
        return Disturbance(env, "white", size)

    a, b = (response(white(wire(), size), 50)["output"] for size in (1.0, 2.0))
    both = response(MeasurementNoise(white(white(wire(), 2.0), 1.0), 1.0), 50)["output"]
    np.testing.assert_allclose(both, a + b)
    twice = response(white(white(wire(), 1.0), 1.0))["output"]
    assert twice.std() == pytest.approx(2**0.5, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"kind": "sine", "frequency": 0.3, "phase": 1.0}, 2 * np.cos(0.3 * np.arange(1, 6) + 1)),
        ({"kind": "step", "start": 2, "stop": 4}, [0, 2, 2, 2, 0]),
        ({"kind": "impulse", "start": 3}, [0, 0, 2, 0, 0]),
        ({"kind": "ramp", "start": 2}, [0, 0, 2, 4, 6]),
        ({"kind": "sequence", "values": [1, -1, 3]}, [2, -2, 6, 0, 0]),
    ],
)
def test_disturbance_shapes(arguments, expected):
    np.testing.assert_allclose(response(Disturbance(wire(), amplitude=2, **arguments), 5)["output"].ravel(), expected)


@pytest.mark.parametrize(
    ("at", "numerator", "denominator"),
    [("process", [1], [1, -1.5, 0.7]), ("input", [0.5, 0.3], [1, -1.5, 0.7]), ("output", [1], [1])],
)
def test_where_a_disturbance_enters(at, numerator, denominator):
    run = response(Disturbance(gym.make(LINEAR, task="paper"), "step", at=at), 30)
    np.testing.assert_allclose(run["output"].ravel(), signal.lfilter(numerator, denominator, np.ones(30)))
    assert not run["input"].any()


def test_on_the_attitude_a_disturbance_is_a_torque():
    pushed = drive(Disturbance(gym.make(ATTITUDE, task="paper"), "step", [0.1, 0.2, 0.3]), np.zeros((9, 3)))
    np.testing.assert_array_equal(
        pushed["output"], drive(gym.make(ATTITUDE, task="paper"), [[0.1, 0.2, 0.3]] * 9)["output"]
    )


def test_a_sine_with_a_random_phase_has_one_spectral_line():
    y = response(Disturbance(wire(), "sine", frequency=np.pi / 8, phase="random"), 256)["output"].ravel()
    assert np.flatnonzero(np.abs(np.fft.rfft(y)) > 1e-6).tolist() == [16]


@pytest.mark.parametrize(("kind", "correlation"), [("gaussian", 0), ("uniform", 0), ("colored", 0.6)])
def test_noise_has_its_size_colour_and_distribution(kind, correlation):
    run = response(MeasurementNoise(wire(), 0.1, kind, correlation=0.6))
    noise = run["observation"][:, 1]
    assert noise.std() == pytest.approx(0.1, rel=0.03)
    np.testing.assert_allclose(
        [np.corrcoef(noise[n:], noise[:-n])[0, 1] for n in (1, 2)], [correlation, correlation**2], atol=0.03
    )
    law = stats.uniform(-(0.03**0.5), 2 * 0.03**0.5) if kind == "uniform" else stats.norm(0, 0.1)
    assert stats.kstest(noise[::10], law.cdf).pvalue > 0.01
    np.testing.assert_array_equal(run["observation"][1:, 2], noise[:-1])
    assert not run["output"].any()


def test_coloured_disturbance_has_its_autocorrelation():
    y = response(Disturbance(wire(), "colored", 1, correlation=0.8))["output"].ravel()
    assert np.corrcoef(y[1:], y[:-1])[0, 1] == pytest.approx(0.8, abs=0.02)


def test_outliers_and_quantisation():
    noise = response(MeasurementNoise(wire(), 0.1, outlier_probability=0.05, outlier_size=9, quantization=0.25))
    measured = noise["observation"][:, 1]
    assert np.mean(np.abs(measured) > 5) == pytest.approx(0.05, abs=0.01)
    assert not (measured % 0.25).any()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"delay": 2}, [0, 0, 1, 1, -1]),
        ({"rate_limit": 0.75}, [0.75, 1, 0.25, 0.125, 0]),
        ({"dead_zone": 0.25}, [0.75, 0.75, -0.75, 0, 0]),
    ],
)
def test_actuator(arguments, expected):
    commands = [1, 1, -1, 0.125, 0]
    run = drive(Actuator(wire(), **arguments), np.reshape(commands, (5, 1)))
    assert (run["output"].ravel().tolist(), run["input"].ravel().tolist()) == (expected, commands)


def test_delays_stack_and_differ_by_channel():
    u = wiggle(gym.make(MIMO), 12)
    late = np.column_stack([np.pad(u[:, 0], (1, 0))[:12], np.pad(u[:, 1], (3, 0))[:12]])
    delayed = Actuator(Actuator(gym.make(MIMO), [0, 2]), 1)
    np.testing.assert_array_equal(drive(delayed, u)["output"], drive(gym.make(MIMO), late)["output"])


def test_plant_changes():
    def gains(seed=0, **arguments):
        return drive(PlantChange(wire(4), **arguments), np.ones((4, 1)), seed)["output"].ravel().tolist()

    assert gains(kind="jump", coefficients={"b": [3]}, start=3) == [1, 1, 3, 3]
    assert gains(kind="drift", scale={"b": 3}) == [1.5, 2, 2.5, 3]
    drawn = np.array([gains(seed, spread={"b": 0.2}) for seed in range(100)])
    assert (drawn == drawn[:, :1]).all()
    assert 0.8 < drawn.min() < 0.83 < 1.17 < drawn.max() < 1.2


def test_a_setting_is_changed_through_a_method():
    envs = DummyVecEnv([lambda: MeasurementNoise(Disturbance(wire(9), "step", 1.0), 0.0)])
    envs.envs[0].env.configure(amplitude=3.0)
    envs.env_method("configure", quantization=2.5)
    envs.reset()
    observation, _, _, (info,) = envs.step(np.zeros((1, 1)))
    assert (info["output"], observation[0, 1]) == (3.0, 2.5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Disturbance(gym.make(MIMO), "step", [1, 2]), "or 3"),
        (lambda: Disturbance(gym.make(MIMO), "step", [1, 2, 3], at="input"), "or 2"),
        (lambda: Disturbance(gym.make(MIMO), "sin"), "Did you mean 'sine'"),
        (lambda: MeasurementNoise(gym.make(MIMO), -1), "at least 0"),
        (lambda: Actuator(gym.make(MIMO), 0.5), "whole number"),
        (lambda: PlantChange(gym.make(HAMMERSTEIN), scale={"alfa": 2}), "Did you mean 'alpha'"),
        (lambda: PlantChange(gym.make(ATTITUDE), spread=1.5), "inertia must be above 0"),
        (lambda: MeasurementNoise(gym.make("Pendulum-v1"), 1), "abpc-gym environment"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
