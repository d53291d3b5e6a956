"""The model-based baseline against the oracle and against SciPy's Kalman filter."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from support import HAMMERSTEIN, LINEAR, MIMO, UNSTABLE

from abpc_gym import compare, rollout
from abpc_gym.agents.baselines.kalman import KalmanFilter, Uncertainty
from abpc_gym.agents.baselines.mpc import MPC
from abpc_gym.agents.rl.policy import Policy, shipped
from abpc_gym.agents.scoring import run_lanes
from abpc_gym.envs.attributes import task_of
from abpc_gym.wrappers import Disturbance


@pytest.mark.parametrize("env_id", [LINEAR, UNSTABLE, MIMO])
def test_it_equals_the_oracle_on_the_clean_linear_plants(env_id):
    ours, oracle = compare(env_id, ["mpc", "oracle"], episodes=1).episodes
    assert ours["cost"] == pytest.approx(oracle["cost"], rel=1e-4)


@pytest.mark.parametrize(
    ("env_id", "reference"),
    [(LINEAR, 0.5), (UNSTABLE, 0.0), (MIMO, 0.0), ("ABPC-CubicNARX-v0", 0.5), (HAMMERSTEIN, 0.5)],
)
def test_it_leaves_no_offset_under_a_load(env_id, reference):
    env = Disturbance(gym.make(env_id, reference=reference, steps=900), "step", 0.05, start=20, at="input")
    run = rollout(env, MPC(env), 1000)
    errors = np.abs(run.outputs - run.references).max(axis=1)
    assert errors[20:60].max() > 1e-3
    assert errors[-20:].max() < 1e-5


def test_the_filter_settles_at_the_gain_of_the_riccati_equation():
    plant = task_of(gym.spec(LINEAR)).plant
    c, n = plant.flat().tolist(), len(plant.rest([0.0], [0.0]))
    columns = np.array([plant.step(x[:n], x[n : n + 1], x[n + 1 :], c) for x in np.eye(n + 2).tolist()]).T
    f, g = np.vstack([columns[:, : n + 1], np.eye(1, n + 1, n)]), np.append(columns[:, -1], 0.0)
    h, q = np.eye(1, n + 1), 0.05**2 * np.outer(g, g) + np.diag([0.0] * n + [0.02**2])
    p = solve_discrete_are(f.T, h.T, q, [[0.01**2]])

    sizes = Uncertainty(*np.array([[1.0], [0.1], [0.05], [0.02], [0.01]]))
    kalman = KalmanFilter(plant, np.zeros(1), np.zeros(1), sizes, np.full(n + 1, 1e-6))
    for y in [0.0] * 300 + [1.0]:
        kalman.predict(np.zeros(1))
        kalman.correct(np.array([y]))
    np.testing.assert_allclose(np.append(kalman.state, kalman.loads["input"]), p[0] / (p[0, 0] + 0.01**2), atol=1e-8)


def test_it_knows_only_the_nominal_plant():
    weaker = {"b": 0.6 * task_of(gym.spec(LINEAR)).plant.coefficients["b"], "steps": 30}
    env = gym.make(LINEAR, **weaker)
    built_there, built_on_nominal = (rollout(env, MPC(each), 0) for each in (env, gym.make(LINEAR, steps=30)))
    np.testing.assert_array_equal(built_there.inputs, built_on_nominal.inputs)


def test_lanes_are_independent_and_a_skipped_step_is_refused():
    envs, env = gym.make_vec(UNSTABLE, 2, steps=20), gym.make(UNSTABLE, steps=20)
    agent = MPC(env)
    singly = [rollout(env, agent, seed).cost for seed in (4, 5)]
    np.testing.assert_allclose(run_lanes(envs, MPC(envs), 4).costs, singly, rtol=1e-9)
    action, _ = agent.predict(env.reset(seed=0)[0])
    env.step(action)
    with pytest.raises(ValueError, match="skipped"):
        agent.predict(env.step(action)[0])


def test_a_users_folder_of_that_name_is_still_their_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mpc").mkdir()
    Policy.load(shipped("LinearSISO", "ppo")[0]).save(tmp_path / "mpc" / "policy.npz")
    with pytest.warns(UserWarning, match="your folder"):
        assert compare(LINEAR, "mpc", episodes=1).run["agents"]["mpc"][LINEAR][0]["kind"] == "policy"
