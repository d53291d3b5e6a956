"""The physics, against SciPy and the printed equations."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support import ATTITUDE, HAMMERSTEIN, LINEAR, MIMO, UNSTABLE, drive, wiggle


@pytest.mark.parametrize(
    ("env_id", "arguments", "numerator", "denominator"),
    [
        (LINEAR, {}, [0.5, 0.3], [1, -1.5, 0.7]),
        (UNSTABLE, {}, [0, 0.5, -0.65], [1, -2, 1.01]),
        (LINEAR, {"a": [0.2, 0.1, -0.3], "b": [2.0]}, [2.0], [1, -0.2, -0.1, 0.3]),
    ],
)
def test_linear_plants_match_scipy(env_id, arguments, numerator, denominator):
    env = gym.make(env_id, task="paper", **arguments)
    u = wiggle(env, 250, 1.0)
    expected = signal.lfilter(numerator, denominator, u, axis=0)
    np.testing.assert_allclose(drive(env, u)["output"], expected, rtol=1e-10, atol=1e-11)


def test_mimo_plant_matches_scipy():
    numerators = [[[0.4, 0.1, 0], [-0.1, 0, 0.05]], [[0.2, -0.05, 0], [0.3, 0.2, 0]], [[-0.1, 0, 0.08], [0.5, -0.1, 0]]]
    denominators = [[1, -1.7, 0.6], [1, -1.473, 0.7225], [1, -1.8, 0.81]]
    env = gym.make(MIMO, task="paper")
    u = wiggle(env, 60, 1.0)
    expected = [sum(signal.lfilter(numerators[i][j], denominators[i], u[:, j]) for j in range(2)) for i in range(3)]
    np.testing.assert_allclose(drive(env, u)["output"].T, expected, rtol=1e-9, atol=1e-12)


def test_hammerstein_is_a_cubic_before_a_filter():
    env = gym.make(HAMMERSTEIN, task="paper", alpha=0.7)
    u = wiggle(env, 200, 0.5)
    expected = signal.lfilter([0, 0.5, -0.65], [1, -2, 1.01], u + 0.7 * u**2 + 1.1 * u**3, axis=0)
    np.testing.assert_allclose(drive(env, u)["output"], expected, rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("QuadraticNARX", lambda y1, y2, u0, u1, u2: -0.1 * y1**2 - 0.05 * y2**2 + 0.2 * u0**2 + 0.1 * u1**2),
        ("CubicNARX", lambda y1, y2, u0, u1, u2: 6.5 * y1 * u1**2 - 3.85 * y2 * u2**2),
    ],
)
def test_narx_plants_satisfy_the_printed_equations(name, extra):
    env = gym.make(f"ABPC-{name}-v0", task="paper")
    run = drive(env, wiggle(env, 100, 0.2))
    y, u = run["output"], run["input"]
    y1, y2, u0, u1, u2 = y[1:-1], y[:-2], u[2:], u[1:-1], u[:-2]
    np.testing.assert_allclose(y[2:], 1.5 * y1 - 0.7 * y2 + 0.5 * u0 + 0.3 * u1 + extra(y1, y2, u0, u1, u2), atol=1e-14)


def test_attitude_starts_at_the_papers_angles_and_reads_before_the_torque():
    y = drive(gym.make(ATTITUDE, task="paper"), np.ones((2, 3)))["output"]
    np.testing.assert_allclose(y[0], [*Rotation.from_euler("ZYX", [30, 20, 0], degrees=True).as_quat()[:3], 0, 0, 0])
    np.testing.assert_allclose(y[1, 3:], 0.05 / np.array([0.5, 1.5, 1.0]))


@pytest.mark.parametrize("kinematics", ["paper", "body"])
def test_attitude_turns_as_scipy_does(kinematics):
    env = gym.make(ATTITUDE, task="paper", kinematics=kinematics)
    y = drive(env, wiggle(env, 120, 0.3) + 0.2)["output"]
    attitude = Rotation.from_euler("ZYX", [30, 20, 0], degrees=True)
    for row in y:
        np.testing.assert_allclose(row[:3], attitude.as_quat(canonical=True)[:3], atol=1e-12)
        turn = Rotation.from_rotvec(0.05 * row[3:])
        attitude = turn * attitude if kinematics == "paper" else attitude * turn


def test_body_kinematics_converge_to_the_ode():
    inertia, torque = np.array([0.5, 1.5, 1.0]), np.array([0.2, -0.3, 0.25])

    def ode(_, x):
        eta, eps, w = x[0], x[1:4], x[4:]
        return [-w @ eps / 2, *((eta * w - np.cross(w, eps)) / 2), *((torque - np.cross(w, inertia * w)) / inertia)]

    start = np.array([0.8, 0.36, 0.48, 0, 0, 0, 0])
    exact = solve_ivp(ode, (0, 2), start, rtol=1e-11, atol=1e-12).y[1:, -1]

    def error(n, kinematics="body"):
        env = gym.make(
            ATTITUDE, task="paper", kinematics=kinematics, sample_time=2 / n, steps=n + 1, initial_state=start
        )
        return np.abs(drive(env, [torque] * (n + 1))["output"][-1] - exact).max()

    assert error(100) / error(1000) == pytest.approx(10, rel=0.1)
    assert error(1000) < 1e-3 < 0.05 < error(1000, "paper")
