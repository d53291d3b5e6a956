"""Users' plants, and other packages' environments."""

import control
import gymnasium as gym
import numpy as np
import pytest
from outside import TANK_A, TANK_B
from scipy import signal
from scipy.integrate import solve_ivp
from stable_baselines3.common.env_checker import check_env
from support import LINEAR, ROOT, drive, python, wiggle

from abpc_gym import ABPC, AutoABPC, compare, register_plant, rollout, train
from abpc_gym.plants import ARX, ODE, DifferenceEquation
from abpc_gym.scenarios import SUMMARIES
from abpc_gym.wrappers import MeasurementNoise

TANK = control.ss(TANK_A, TANK_B, np.eye(2, 4), 0, dt=True)


def swing(x, u, gravity):
    return [x[1], -gravity * np.sin(x[0]) + 3 * u[0]]


def narendra(y, u):
    return y[1] / (1 + y[1] ** 2) + u[1] ** 3


def response(plant, u, **settings):
    env = gym.make(register_plant("Own-v0", plant, input_limit=1.0, output_limit=1e9, **settings))
    return drive(env, u)["output"]


@pytest.mark.parametrize("seed", range(5))
def test_a_python_control_system_gives_forced_response(seed):
    np.random.seed(seed)
    rng = np.random.default_rng(seed)
    for system, period in (
        (control.drss(4, 2, 3), None),
        (control.rss(3, 2, 2), 0.1),
        (control.tf([1, 2], [1, 3, 1]), 0.2),
    ):
        start = rng.normal(size=system.nstates) if isinstance(system, control.StateSpace) else None
        u = rng.uniform(-1, 1, (40, system.ninputs))
        sampled = system.sample(period) if period else system
        expected = control.forced_response(sampled, U=u.T, X0=0 if start is None else start, squeeze=False).outputs.T
        np.testing.assert_allclose(response(system, u, sample_time=period, initial_state=start), expected, atol=1e-9)


def test_scipy_systems_and_transfer_matrices():
    u = np.random.default_rng(0).uniform(-1, 1, (30, 2))
    lag = signal.dlti([0.5], [1, -0.8], dt=0.1)
    np.testing.assert_allclose(response(lag, u[:, :1]), signal.dlsim(lag, u[:, 0])[1])
    smooth = signal.ZerosPolesGain([], [-1, -2], 3)
    expected = signal.lsim(smooth, u[:, 0], 0.5 * np.arange(30), interp=False)[1]
    np.testing.assert_allclose(response(smooth, u[:, :1], sample_time=0.5).ravel(), expected, atol=1e-12)
    matrix = control.tf([[[1], [2, 0]], [[0], [1]]], [[[1, -0.5], [1, 0.3]], [[1], [1, 0]]], True)
    first = signal.lfilter([0, 1], [1, -0.5], u[:, 0]) + signal.lfilter([2], [1, 0.3], u[:, 1])
    np.testing.assert_allclose(response(matrix, u), np.column_stack([first, np.r_[0, u[:-1, 1]]]), atol=1e-12)


def test_an_ode_matches_solve_ivp():
    plant = ODE(swing, n_states=2, sample_time=0.05, parameters={"gravity": 15.0})
    exact = solve_ivp(
        lambda t, x: swing(x, [0.5], 15), (0, 2), [0.2, 0], t_eval=0.05 * np.arange(40), rtol=1e-11, atol=1e-12
    )
    np.testing.assert_allclose(response(plant, np.full((40, 1), 0.5), initial_state=[0.2, 0]), exact.y.T, atol=1e-6)


@pytest.mark.parametrize(
    "function",
    [
        lambda y, u: [0.5 * y[1][0] + u[0], y[2][0] * y[1][1] - u[2]],
        lambda y, u: np.array([[0.5, 0], [0.1, 0.2]]) @ y[1] + u[1],
        lambda y, u: (np.sum(y[1]) / 4 + u[0], 0.0),
        lambda y, u: y[1] / 2 + (u[0] if u[0] > 0 else 0),
    ],
    ids=["plain", "matrix", "sums over its argument", "branches"],
)
def test_lanes_equal_the_single_env_whether_or_not_a_function_takes_arrays(function):
    env_id = register_plant("Own-v0", DifferenceEquation(function, n_outputs=2), input_limit=1, spread=0.5)
    envs, u = gym.make_vec(env_id, 2), wiggle(gym.make(env_id), 10, 1.0)
    envs.reset(seed=0)
    lanes = np.array([envs.step([action, -action])[4]["output"][0] for action in u])
    np.testing.assert_allclose(lanes, drive(gym.make(env_id), u)["output"], rtol=1e-12)


@pytest.mark.parametrize(
    ("plant", "settings", "noise"),
    [
        (TANK, {"input_limit": 3, "levels": ([0.65, 0.77], [0.65, 0.77]), "steps": 400}, 0.002),
        (ARX([1.6065, -0.6065], [0, 0.1065, 0.0902]), {"input_limit": 5}, 0),
        (DifferenceEquation(narendra, lag=1), {"input_limit": 2, "levels": (1, 2)}, 0),
        (
            ODE(swing, n_states=2, outputs=[0], sample_time=0.05, parameters={"gravity": 15}),
            {"input_limit": 2, "levels": (0.3, 0.3)},
            0,
        ),
    ],
    ids=["four-tank", "motor", "narendra", "pendulum"],
)
def test_outside_plants_are_built_and_controlled(plant, settings, noise):
    env_id = register_plant("Outside-v0", plant, **settings)
    check_env(gym.make(env_id))
    env = MeasurementNoise(gym.make(env_id), noise / 3**0.5, "uniform")
    run = rollout(env, AutoABPC(env, seed=1000), 1000)
    np.testing.assert_allclose(run.outputs[-20:], run.references[-20:], rtol=0.05)


def test_the_four_tanks_published_steady_state():
    np.testing.assert_allclose(response(TANK, np.ones((300, 2)))[-1], [0.6444, 0.7526], atol=1e-4)


@pytest.mark.slow
def test_every_agent_scenario_and_training_work_on_it_in_workers_too():
    plant = DifferenceEquation(lambda y, u, gain: 0.8 * y[1] + gain * u[1], lag=1, parameters={"gain": 0.5})
    env_id = register_plant("Lambda-v0", plant, input_limit=2, steps=90)
    agents = ["oracle", "abpc", "auto-abpc", "pcac", "deepc", "pid", "zero", train(env_id, steps=8000)]
    results = compare(env_id, agents, scenarios=list(SUMMARIES), episodes=1, jobs=2)
    assert {row["error"] for row in results.episodes} == {""}
    nominal = [each.agent for each in results.leaderboard if each.scenario == "nominal"]
    assert (nominal[0] in ("oracle", "deepc"), nominal[-1]) == (True, "zero")
    with pytest.raises(ValueError, match="abpc-gym train"):
        compare(env_id, "ppo")


def test_the_command_finds_a_plant_by_its_module(tmp_path):
    code = f"from abpc_gym.cli import main; main(['run', 'own_plant:Motor-v0', '--out', {str(tmp_path)!r}])"
    assert "own_plant:Motor-v0, seed 1000" in python(code, cwd=ROOT / "examples")


@pytest.mark.parametrize("kind", [ABPC, AutoABPC])
def test_gymnasiums_pendulum_over_two_episodes_and_in_a_batch(kind):
    def angle(observation):
        return np.arctan2(-observation[1], -observation[0])

    envs = gym.make_vec("Pendulum-v1", 2, vectorization_mode="sync")
    agent, finals = kind(envs, seed=0, outputs=angle, reference=0.3), []
    for _ in range(2):
        envs.reset(seed=0)
        for env in envs.envs:
            env.unwrapped.state = np.array([np.pi, 0.0])
        observation = envs.step(np.zeros((2, 1)))[0]
        for k in range(190):
            action, _ = agent.predict(observation, episode_start=np.full(2, k == 0))
            assert action in envs.action_space
            observation = envs.step(action)[0]
        finals += map(angle, observation)
    assert len(set(finals)) == 1
    assert finals[0] == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: ABPC(gym.make("Pendulum-v1")), "say what to control"),
        (lambda: ABPC(gym.make("CartPole-v1"), outputs=[0], reference=0), "must be a Box"),
        (lambda: ABPC(gym.make("Pendulum-v1"), outputs=[3], reference=0), "limit is 2"),
        (lambda: ABPC(gym.make(LINEAR), reference=1), "to gym.make"),
        (lambda: register_plant("Own-v0", control.tf([1], [1, 1]), input_limit=1), "Give a sample_time"),
        (lambda: register_plant("Own-v0", control.tf([1, 0, 0], [1, 1], 1), input_limit=1), "improper"),
        (lambda: register_plant("Own-v0", narendra, input_limit=1), "DifferenceEquation"),
        (lambda: register_plant(LINEAR, TANK, input_limit=1), "already another"),
        (lambda: DifferenceEquation(lambda y, u: y[0]), r"y\[1\] to y\[2\]"),
        (lambda: ODE(lambda x, u: [x[0]], n_states=2, sample_time=1), "1 values in place of 2"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()


def test_a_nonlinear_system_and_an_ode_take_timing_and_dead_time():
    system = control.nlsys(lambda t, x, u, params: -x + u, lambda t, x, u, params: 2 * x, inputs=1, states=1, outputs=1)
    lag = ODE(lambda x, u: [u[0] - x[0]], n_states=1, sample_time=0.5, outputs=lambda x, u: [2 * x[0]])
    exact = 2 * (1 - np.exp(-np.maximum(0.5 * np.arange(1, 9) - 0.7, 0)))
    for plant, settings in ((system, {"sample_time": 0.5}), (lag, {})):
        found = response(plant, np.ones((8, 1)), timing="end", dead_time=0.7, **settings)
        np.testing.assert_allclose(found[:, 0], exact, atol=1e-6)


@pytest.mark.filterwarnings("error")
def test_the_step_that_a_diverged_lane_throws_away_says_nothing():
    plant = DifferenceEquation(lambda y, u: 2 * y[1] + u[0] + 0 * np.sqrt(8 - y[1]), lag=1)
    envs = gym.make_vec(register_plant("Own-v0", plant, input_limit=1.0, output_limit=8), 2)
    envs.reset(seed=0)
    assert [envs.step([[1.0], [0.0]])[2].tolist() for _ in range(5)][3:] == [[True, False], [False, False]]
