"""The ten classic plants against their sources' figures, SciPy, python-control, PC-Gym and the tclab package.

The equations are written out again here, in the sources' own symbols.
"""

import control
import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar
from support import drive

import abpc_gym
from abpc_gym.scenarios import SUMMARIES, Scenario, built_in
from abpc_gym.wrappers import Disturbance


def make(name, **arguments):
    return gym.make(f"ABPC-{name}-v0", **arguments)


def hold(name, u, steps, **arguments):
    """Return the outputs under a constant input, in physical units and from the nominal start."""
    return drive(make(name, task="paper", steps=steps, **arguments), np.tile(u, (steps, 1)).astype(float))["output"]


def state_of(env):
    plant = env.unwrapped.definition.plant
    return np.array(env.unwrapped.truth.state[plant.n_outputs :])


def settled_state(name, u, steps, **arguments):
    env = make(name, task="paper", steps=steps, **arguments)
    drive(env, np.tile(u, (steps, 1)).astype(float))
    return state_of(env)


def linearised(name, at=None, **arguments):
    """Return A and B of the environment's equation, about its nominal start or another state."""
    task = make(name, **arguments).unwrapped.definition
    plant, n = task.plant, task.plant.n_start

    def slope(point):
        return np.array(plant._dynamics(point[:n], [*point[n:], *[0.0] * plant.n_process], **plant.coefficients))

    centre = np.concatenate([np.full(n, task.problem.start if at is None else at, float), task.interface.initial_input])
    return np.hsplit(
        np.column_stack([slope(centre + d) - slope(centre - d) for d in 1e-6 * np.eye(len(centre))]) / 2e-6, [n]
    )


def cstr(x, u, d):
    c, t = x
    k = 7.2e10 * np.exp(-8750 / t)
    return [1 - c - k * c, 350 + d[0] - t + 5e4 * k * c / 239 + 5e4 * (u[0] - t) / 23900]


def van_de_vusse(x, u, d):
    (a, b, t, tk), (f, q), rho_c, kwa = x, u, 0.9342 * 3.01, 4032 * 0.215
    k1, k2, k3 = np.array([1.287e12, 1.287e12, 9.043e9]) * np.exp(-np.array([9758.3, 9758.3, 8560]) / (t + 273.15))
    heat = k1 * a * 4.2 - k2 * b * 11 - k3 * a * a * 41.85
    return [
        f * (5.1 + d[0] - a) - k1 * a - k3 * a * a,
        -f * b + k1 * a - k2 * b,
        f * (104.9 + d[1] - t) - heat / rho_c + kwa * (tk - t) / (rho_c * 10),
        (q + kwa * (t - tk)) / 10,
    ]


def ph_tank(x, u, d):
    q = np.array([16.6, 0.55 + d[0], u[0]])
    feeds = np.array([[3e-3, -3e-2, -3.05e-3], [0, 3e-2, 5e-5]])
    return [(q.sum() - 4.586 * (x[0] + 11.5) ** 0.607) / 207, *((feeds - x[1:, None]) @ q / (207 * x[0]))]


def ph_of(x, u=None, d=None):
    def balance(ph):
        ionised = (1 + 2 * 10 ** (ph - 10.25)) / (1 + 10 ** (6.35 - ph) + 10 ** (ph - 10.25))
        return x[1] + 10 ** (ph - 14) - 10**-ph + x[2] * ionised

    return [brentq(balance, -1, 15, xtol=1e-14)]


def tanks(h, v, d, gamma=(0.7, 0.6), k=(3.33, 3.35)):
    o = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(2 * 981 * np.maximum(h, 0))
    flows = [
        o[2] - o[0] + gamma[0] * k[0] * v[0] + d[0],
        o[3] - o[1] + gamma[1] * k[1] * v[1] + d[1],
        (1 - gamma[1]) * k[1] * v[1] - o[2],
        (1 - gamma[0]) * k[0] * v[0] - o[3],
    ]
    return np.array(flows) / [28, 32, 28, 32]


def board(x, q, d):
    h, t = x[:2], x[2:]
    return [*(np.array([200, 100]) * q / 5720 + (21 + d[0] - h) / 20 + (h[::-1] - h) / 100), *((h - t) / 140)]


def servo(x, u, d):
    torque = 1280.2 * (x[0] - x[2] / 20)
    return [x[1], (d[0] - torque - 25 * x[1]) / 25, x[3], (torque / 20 - (0.1 + 100 / 20) * x[3] + u[0] / 2) / 0.5]


def wing(x, u, d):
    phi, p = x
    w = np.array([-0.01859521, 0.015162375, -0.06245153, 0.00954708, 0.02145291])
    return [p, u[0] + d[0] + w @ [phi, p, abs(phi) * p, abs(p) * p, phi**3]]


def cart_pole(x, u, d):
    (_, v, theta, w), force, (big, m, length, b, f, g) = x, u[0] + d[0], (0.5, 0.2, 0.3, 0.1, 0.1, 9.81)
    s, c = np.sin(theta), np.cos(theta)
    mass = big + m * s * s
    return [
        v,
        (force - b * v + m * length * s * w * w - m * g * s * c + m * f * c * w) / mass,
        w,
        ((big + m) * (g * s - f * w) - m * length * s * c * w * w - (force - b * v) * c) / (length * mass),
    ]


def boiler(x, u, d):
    (p, e, _), (u1, u2, u3) = x, u + [d[0], 0, 0]
    return [
        -0.0018 * u2 * p ** (9 / 8) + 0.9 * u1 - 0.15 * u3,
        (0.073 * u2 - 0.016) * p ** (9 / 8) - 0.1 * e,
        (141 * u3 - (1.1 * u2 - 0.19) * p) / 85,
    ]


def boiler_outputs(x, u, d):
    (p, power, rho), (u1, u2, u3) = x, u + [d[0], 0, 0]
    a = (1 - 0.001538 * rho) * (0.8 * p - 25.6) / (rho * (1.0394 - 0.0012304 * p))
    e = (0.854 * u2 - 0.147) * p + 45.59 * u1 - 2.514 * u3 - 2.096
    return [p, power, 0.05 * (0.13073 * rho + 100 * a + e / 9 - 67.975)]


EQUATIONS = {
    "CSTR": (26 / 120, cstr, lambda x, u, d: x),
    "VanDeVusse": (20 / 3600, van_de_vusse, lambda x, u, d: x[1:3]),
    "PH": (10, ph_tank, ph_of),
    "QuadrupleTank": (10, tanks, lambda x, u, d: x[:2]),
    "TCLab": (5, board, lambda x, u, d: x[2:]),
    "Servo": (0.1, servo, lambda x, u, d: [x[0], 1280.2 * (x[0] - x[2] / 20)]),
    "WingRock": (0.5, wing, lambda x, u, d: x),
    "CartPole": (0.05, cart_pole, lambda x, u, d: x[::2]),
    "Boiler": (10, boiler, boiler_outputs),
}


@pytest.mark.parametrize("size", [0.02, 1.0])
@pytest.mark.parametrize("name", EQUATIONS)
def test_each_equation_matches_solve_ivp_under_random_inputs_and_its_load(name, size):
    sample_time, slope, outputs = EQUATIONS[name]
    env = make(name, task="random")
    face, problem = env.unwrapped.interface, env.unwrapped.definition.problem
    load = np.full(problem.plant.n_process, problem.sizes.load, float)
    env = Disturbance(env, "step", load)
    env.reset(seed=0)
    x, rest = state_of(env), face.action_for(face.initial_input)
    run = drive(env, (1 - size) * rest + size * np.random.default_rng(0).uniform(-1, 1, (40, len(rest))))
    expected = []
    for u in run["input"]:
        x = solve_ivp(lambda _, x, u=u: slope(x, u, load), (0, sample_time), x, "DOP853", rtol=1e-10, atol=1e-13).y[
            :, -1
        ]
        expected.append(outputs(x, u, load))
    assert len(expected) >= 4
    assert (np.abs(run["output"] - expected).max(axis=0) < 1e-4 * np.ptp(expected, axis=0)).all()


def test_the_stirred_tank_rests_on_its_cool_branch_until_that_ends_and_then_ignites():
    np.testing.assert_allclose(hold("CSTR", 300, 240)[-1], (0.877253, 324.47544), atol=5e-6)
    near_the_end = {"initial_state": (0.76, 334.8)}
    assert (
        hold("CSTR", 303.2, 2000, **near_the_end)[:, 1].max()
        < 336
        < 360
        < hold("CSTR", 303.26, 2000, **near_the_end)[:, 1].max()
    )
    start = np.array([0.877253, 324.47544])
    exact = solve_ivp(lambda _, x: cstr(x, [305], [0]), (0, 6.5), start, "Radau", dense_output=True, rtol=1e-10)
    assert exact.y[1].max() == pytest.approx(476, abs=1)  # the peak lies between two samples
    samples = exact.sol(26 / 120 * np.arange(1, 31)).T
    np.testing.assert_allclose(hold("CSTR", 305, 30, initial_state=start), samples, rtol=2e-4)


def test_the_least_steady_concentration_within_the_stirred_tanks_bound():
    coolant = brentq(lambda u: hold("CSTR", u, 200)[-1, 1] - 327, 300, 302.5)
    assert hold("CSTR", coolant, 200)[-1, 0] == pytest.approx(0.853, abs=5e-4)


def test_the_stirred_tank_matches_pc_gym():
    from pcgym import make_env

    box = {"low": np.array([0.0, 200.0, 0.0]), "high": np.array([2.0, 700.0, 2.0])}
    limits = {"low": np.array([290.0]), "high": np.array([310.0])}
    settings = {"model": "cstr", "N": 120, "tsim": 26, "SP": {"Ca": [0.85] * 120}, "x0": np.array([0.8, 325, 0.85])}
    theirs = make_env(settings | {"o_space": box, "a_space": limits, "normalise_a": True, "normalise_o": False})
    theirs.reset()
    actions = np.random.default_rng(0).uniform(-1, 0.3, (118, 1))
    expected = np.array([theirs.step(action)[0][:2].copy() for action in actions])
    np.testing.assert_allclose(drive(make("CSTR", initial_state=(0.8, 325)), actions)["output"], expected, rtol=2e-5)


def test_van_de_vusses_steady_state_and_its_peak():
    elsewhere = {"initial_state": (1.0, 0.5, 100.0, 100.0)}
    steady = settled_state("VanDeVusse", (14.19, -1113.5), 600, **elsewhere)
    np.testing.assert_allclose(steady, (2.14021, 1.09030, 114.191, 112.907), rtol=5e-6)
    peak = minimize_scalar(lambda f: -hold("VanDeVusse", (f, -1113.5), 400)[-1, 0], bounds=(10, 20))
    assert (peak.x, -peak.fun) == (pytest.approx(14.74, abs=5e-3), pytest.approx(1.09065, abs=5e-6))


def test_the_titration_curve():
    assert make("PH", initial_state=(14, -4.32e-4, 5.28e-4)).reset()[1]["output"] == pytest.approx(7.0, abs=0.01)
    settled = [hold("PH", flow, 400)[-1, 0] for flow in (10, 14, 16.5, 18, 25)]
    np.testing.assert_allclose(settled, (3.976, 6.432, 7.957, 9.558, 10.513), atol=5e-4)


def test_the_ph_is_the_root_for_any_mixture():
    env, random = make("PH"), np.random.default_rng(0)
    for _ in range(200):
        start = (14.0, random.choice([-1, 1]) * 10 ** random.uniform(-7, -1), 10 ** random.uniform(-8, -1))
        assert env.reset(options={"initial_state": start})[1]["output"] == pytest.approx(ph_of(start), abs=1e-9)


@pytest.mark.filterwarnings("error")
def test_with_no_base_the_tank_turns_acidic_and_does_not_run_dry():
    env = make("PH")
    run = drive(env, np.full((240, 1), -1.0))
    mixed = np.array([0, 16.6 * 3e-3 - 0.55 * 3e-2, 0.55 * 3e-2]) / 17.15
    assert run["truncated"] and 0 < state_of(env)[0] < 1
    assert run["output"][-1] == pytest.approx(ph_of(mixed), abs=1e-6)


MEASURED_LEVELS = {"minimum": (12.4, 12.7, 1.8, 1.4), "non-minimum": (12.6, 13.0, 4.8, 4.9)}
"""Johansson linearises about these, and not about the model's own equilibrium."""


@pytest.mark.parametrize(
    ("phase", "levels", "time_constants", "zeros"),
    [
        ("minimum", (12.263, 12.783, 1.634, 1.409), (62, 90, 23, 30), (-0.0580, -0.0172)),
        ("non-minimum", (12.442, 13.167, 4.730, 4.986), (63, 91, 39, 56), (-0.0562, 0.0128)),
    ],
)
def test_the_four_tanks_equilibrium_time_constants_and_zeros(phase, levels, time_constants, zeros):
    env = make("QuadrupleTank", phase=phase)
    np.testing.assert_allclose(
        settled_state("QuadrupleTank", env.unwrapped.initial_input, 300, phase=phase, initial_state=[8.0] * 4),
        levels,
        atol=5e-4,
    )
    np.testing.assert_allclose(env.unwrapped.operating_point, levels[:2], atol=5e-4)
    a, b = linearised("QuadrupleTank", MEASURED_LEVELS[phase], phase=phase)
    np.testing.assert_allclose(-1 / np.diag(a), time_constants, atol=1)  # the published ones are whole seconds
    np.testing.assert_allclose(sorted(control.ss(a, b, np.eye(2, 4), 0).zeros().real), zeros, atol=5e-5)


@pytest.mark.parametrize("volts", [(0, 0), (0.5, 0.5), (1, 1), (1.25, 1.25), (3, 1), (1, 3), (5, 5)])
def test_the_four_tanks_start_where_another_initial_input_leaves_them(volts):
    (env := make("QuadrupleTank", task="paper", initial_input=volts)).reset()
    first, second = 3.33 * volts[0], 3.35 * volts[1]
    outflows = np.array([0.7 * first + 0.4 * second, 0.6 * second + 0.3 * first, 0.4 * second, 0.3 * first])
    np.testing.assert_allclose(state_of(env), (outflows / [0.071, 0.057, 0.071, 0.057]) ** 2 / 1962, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "u"),
    [
        ("CSTR", 295),
        ("CSTR", 305),
        ("CSTR", 308),
        ("PH", 1),
        ("PH", 30),
        ("TCLab", (50, 0)),
        ("VanDeVusse", (30, -8000)),
    ],
)
def test_a_plant_starts_at_rest_under_another_initial_input(name, u):
    env = make(name, task="paper", initial_input=u)
    at_first = env.reset()[1]["output"]
    np.testing.assert_allclose(env.step(np.atleast_1d(u))[4]["output"], at_first, rtol=1e-7)


def test_an_agent_is_built_for_the_phase_of_its_scenario():
    spec = gym.spec("ABPC-QuadrupleTank-v0")
    assert Scenario({"phase": "non-minimum"}).make_blind(spec).unwrapped.initial_input.tolist() == [3.15, 3.15]
    with pytest.raises(ValueError, match="Did you mean 'non-minimum'"):
        make("QuadrupleTank", phase="nonminimum")


def test_wood_and_berrys_gains():
    gains = np.column_stack([hold("WoodBerry", u, 600)[-1] for u in np.eye(2)])
    assert (gains * np.linalg.inv(gains).T)[0, 0] == pytest.approx(2.01, abs=5e-3)
    np.testing.assert_allclose(np.linalg.solve(gains, [1, 0]), (0.1570, 0.0534), atol=5e-5)


def test_wood_and_berrys_step_responses_are_exact():
    paths = [
        [(12.8, 16.7, 1), (6.6, 10.9, 7)],
        [(-18.9, 21, 3), (-19.4, 14.4, 3)],
        [(3.8, 14.9, 8.1), (4.9, 13.2, 3.4)],
    ]
    fed = drive(Disturbance(make("WoodBerry", task="paper"), "step", 1.0), np.zeros((60, 2)))["output"]
    for found, column in zip([*(hold("WoodBerry", u, 60) for u in np.eye(2)), fed], paths, strict=True):
        gain, time_constant, dead_time = np.transpose(column)
        since = np.maximum(np.arange(1, 61)[:, None] - dead_time, 0)
        np.testing.assert_allclose(found, gain * (1 - np.exp(-since / time_constant)), atol=1e-12)


def test_the_column_has_rested_at_another_initial_input():
    run = drive(
        env := make("WoodBerry", initial_input=(0.157, 0.0534), task="paper"),
        np.tile(env.unwrapped.initial_input, (20, 1)),
    )
    np.testing.assert_allclose(run["output"], np.tile([1.0, 0.0], (20, 1)), atol=1e-3)


def test_the_board_matches_the_tclab_package():
    from tclab import TCLabModel

    np.testing.assert_allclose(hold("TCLab", (50, 0), 600)[-1], (50.97, 26.00), atol=5e-3)
    powers = np.repeat(np.random.default_rng(0).uniform(0, 100, (12, 2)), 10, axis=0)
    theirs, expected = TCLabModel(synced=False), []
    theirs.maxstep = 0.005  # it integrates by Euler's method
    theirs.update(0.0)
    for k, (first, second) in enumerate(powers, 1):
        theirs.Q1(first), theirs.Q2(second)
        theirs.update(5.0 * k)
        expected.append((theirs._T1, theirs._T2))
    np.testing.assert_allclose(drive(make("TCLab", task="paper"), powers)["output"], expected, atol=1e-3)


def test_the_boards_noise_is_that_of_its_sensors():
    spec = gym.spec("ABPC-TCLab-v0")
    run = drive(built_in("noise", spec).make(spec), np.zeros((240, 2)))
    measured = run["observation"][1:, 1:3]
    np.testing.assert_allclose(measured / 0.3223, np.round(measured / 0.3223), atol=1e-9)
    assert (measured - run["output"]).std() == pytest.approx(np.hypot(0.043, 0.3223 / 12**0.5), rel=0.15)


def test_the_servos_poles_and_its_peak_torque():
    poles = np.sort_complex(np.linalg.eigvals(linearised("Servo")[0]))
    np.testing.assert_allclose(poles, [-9.790, -0.705 - 7.315j, -0.705 + 7.315j, 0], atol=1e-3)
    assert np.abs(hold("Servo", 220, 30)[:, 1]).max() == pytest.approx(162, abs=1)


def test_the_wings_limit_cycle():
    roll = hold("WingRock", 0, 8000)[-3000:, 0]
    rises = np.flatnonzero((roll[:-1] < 0) & (roll[1:] >= 0))
    assert roll.max() == pytest.approx(0.6076, abs=5e-5)
    assert 0.5 * np.diff(rises).mean() == pytest.approx(56.1, abs=0.05)


def test_the_cart_poles_poles():
    np.testing.assert_allclose(
        np.sort(np.linalg.eigvals(linearised("CartPole")[0])), [-7.034, -0.143, 0, 6.510], atol=1e-3
    )


def test_the_boiler_rests_at_its_published_operating_point():
    np.testing.assert_allclose(hold("Boiler", (0.34, 0.69, 0.436), 1)[0], (108, 66.65, 0), atol=0.01)
    np.testing.assert_allclose(settled_state("Boiler", (0.34, 0.69, 0.436), 10), (108, 66.65, 428), atol=0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", abpc_gym.env_ids("classic"))
def test_no_scenario_and_no_corner_of_the_limits_leaves_the_equations_domain(env_id):
    spec = gym.spec(env_id)
    for name in SUMMARIES.keys() - {"unseen"}:
        envs = built_in(name, spec).make_vec(spec, 16)
        envs.reset(seed=0)
        corners = 2.0 * (np.arange(16)[:, None] >> np.arange(envs.single_action_space.shape[0]) & 1) - 1
        for _ in range(240 if name in ("nominal", "stress") else 5):
            assert np.abs(envs.step(corners)[4]["output"]).max() < 1e4


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("CSTR", {"volume": 0}, "volume must be .*above 0"),
        ("CSTR", {"volume": [1, 2]}, r"shape \(\)"),
        ("CSTR", {"initial_state": (0.8, -5)}, "initial temperature"),
        ("PH", {"initial_state": (14, 0)}, r"\(level, Wa, Wb\)"),
        ("PH", {"buffer_flow": -1}, "at least 0"),
        ("QuadrupleTank", {"valve_1": 1.5}, "valve_1"),
        ("QuadrupleTank", {"initial_state": (-5, 1, 1, 1)}, "initial h1"),
        ("CartPole", {"lenght": 1}, "Did you mean 'length'"),
        ("WoodBerry", {"gains": [[1, 2], [3, 4]]}, r"shape \(2, 3\)"),
        ("WoodBerry", {"time_constants": np.zeros((2, 3))}, "above 0"),
    ],
)
def test_bad_arguments(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(name, **arguments)
