"""The oracle and DeePC with soft output bounds, against outside solvers."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from classic_plants import pendulum, reactor, servo, tanks
from scipy.optimize import minimize
from support import LINEAR, MIMO, drive

from abpc_gym import register_plant
from abpc_gym.agents.baselines.deepc import DeePC
from abpc_gym.agents.baselines.oracle import Oracle
from abpc_gym.plants import ARX, DifferenceEquation

HORIZON = 12


def random_problem(seed):
    """A linear plant, which may be unstable, with uneven limits and weights, and bounds that its levels pass."""
    rng = np.random.default_rng(seed)
    p, m = rng.integers(1, 4), rng.integers(1, 3)
    a = rng.normal(size=(p, p))
    a *= rng.uniform(0.5, 1.15) / np.abs(np.linalg.eigvals(a)).max()
    high = rng.uniform(0.1, 0.6, p)
    env_id = register_plant(
        "RandomBounded-v0",
        ARX([a, 0.05 * rng.normal(size=(p, p))], rng.normal(size=(3, p, m))),
        input_limits=(-rng.uniform(0.2, 1, m), rng.uniform(0.2, 1, m)),
        output_bounds=(np.where(rng.random(p) < 0.5, -rng.uniform(0.1, 0.6, p), -np.inf), high),
        output_weight=np.r_[1.0, rng.choice([0.0, 0.3, 3.0], p - 1)],
        move_weight=10 ** rng.uniform(-2, 0, m),
        initial_state=rng.uniform(-1, 1, p) * (3 if seed % 2 else 0.1),
        levels=(-np.ones(p), np.ones(p)),
        steps=HORIZON,
    )
    return gym.make(env_id, reference=rng.uniform(-1, 1.5, (HORIZON, p)))


def outputs_of(env, inputs):
    face = env.unwrapped.interface
    return drive(env, face.action_for(inputs.reshape(-1, face.layout.n_inputs)))["output"].ravel()


def cost_of(env, inputs):
    return drive(env, env.unwrapped.interface.action_for(inputs))["cost"].sum()


def best_inputs(env):
    """Solve the whole episode as one QP with qpOASES, on responses measured from the environment itself."""
    casadi = pytest.importorskip("casadi")
    face = env.unwrapped.interface
    m, n = face.layout.n_inputs, face.steps
    free = outputs_of(env, np.zeros(n * m))
    forced = np.column_stack([(outputs_of(env, 0.1 * pulse) - free) / 0.1 for pulse in np.eye(n * m)])
    reference = drive(env, np.zeros((n, m)))["reference"].ravel()
    u, s = casadi.SX.sym("u", n * m), casadi.SX.sym("s", len(free))
    y, moves = casadi.DM(forced) @ u + free, casadi.DM(np.eye(n * m) - np.eye(n * m, k=-m)) @ u
    terms = (face.output_weight, (y - reference) ** 2), (face.move_weight, moves**2), (face.violation_weight, s)
    cost = sum(casadi.dot(casadi.DM(np.tile(weight, n)), term) for weight, term in terms)
    problem = {"x": casadi.vertcat(u, s), "f": cost, "g": casadi.vertcat(y + s, y - s)}
    solver, none = casadi.qpsol("best", "qpoases", problem, {"printLevel": "none"}), np.full(len(free), np.inf)
    found = solver(
        lbx=np.r_[np.tile(face.input_limits.low, n), np.zeros(len(free))],
        ubx=np.r_[np.tile(face.input_limits.high, n), none],
        lbg=np.r_[np.tile(face.output_bounds.low, n), -none],
        ubg=np.r_[none, np.tile(face.output_bounds.high, n)],
    )
    return np.array(found["x"])[: n * m].reshape(n, m)


def first_plan(env):
    oracle = Oracle(env, horizon=env.unwrapped.steps)
    oracle.predict(env.reset(seed=0)[0])
    assert oracle.failures == 0
    return oracle._planners[0]._plan


def run(env, agent):
    """Return the episode's cost, and the violation and the output at each step."""
    observation, infos = env.reset(seed=0)[0], []
    for _ in range(env.unwrapped.steps):
        observation, *_, info = env.step(agent.predict(observation)[0])
        infos.append(info)
    cost, violation, output = (np.array([info[name] for info in infos]) for name in ("cost", "violation", "output"))
    return cost.sum(), violation, output


@pytest.mark.parametrize("seed", range(20))
def test_on_a_linear_plant_both_plan_what_an_outside_solver_does(seed):
    env = random_problem(seed)
    expected = best_inputs(env)
    np.testing.assert_allclose(first_plan(env), expected, atol=1e-5)
    agent = DeePC(env, past=2, horizon=HORIZON, slack=1e12, projection=0.0, ridge=0.0)
    action = agent.predict(env.reset(seed=0)[0])[0]
    np.testing.assert_allclose(env.step(action)[-1]["input"], expected[0], atol=1e-4)
    assert agent.failures == 0


@pytest.mark.parametrize("start", [(0.8, 325), (0.8, 331)])
def test_scipy_finds_no_better_plan_for_the_reactor(start):
    env = gym.make(reactor(steps=8), reference=(0.8, 325), initial_state=start)
    face, plan = env.unwrapped.interface, first_plan(env)

    def smooth_cost(x):  # x has the actions, then the violations
        steps = drive(env, x[:8, None])
        return (steps["cost"] - face.violation_cost * steps["violation"]).sum() / face.violation_cost + x[8:].sum()

    def room(x):
        temperature = drive(env, x[:8, None])["output"][:, 1]
        return np.r_[x[8:] - (temperature - 327) / 6, x[8:] - (321 - temperature) / 6]

    options = {"bounds": [(-1, 1)] * 8 + [(0, None)] * 8, "constraints": {"type": "ineq", "fun": room}, "tol": 1e-10}
    found = minimize(smooth_cost, np.r_[np.full(8, -0.5), np.ones(8)], method="SLSQP", **options).x
    theirs = drive(env, found[:8, None])
    assert theirs["output"][:, 1].max() > 326.99
    assert cost_of(env, plan) <= (1 + 1e-6) * theirs["cost"].sum() < 1.001 * cost_of(env, plan)


@pytest.mark.parametrize(
    ("build", "channel", "bound"),
    [
        (lambda: reactor(steps=60), 1, 327.0),
        (lambda: reactor(steps=30, dead_time=0.5), 1, 327.0),
        (lambda: servo(steps=45), 1, 78.54),
        (lambda: pendulum(steps=60, levels=((0.3, 0), (0.3, 0))), 0, 0.3),
        (lambda: tanks(steps=45, output_bounds=(0, (14, 20, 20, 20))), 0, 14.0),
    ],
    ids=["reactor", "dead time", "servo", "pendulum", "tanks"],
)
def test_the_oracle_rides_a_bound_without_passing_it(build, channel, bound):
    env = gym.make(build())
    oracle = Oracle(env)
    _, violation, outputs = run(env, oracle)
    assert violation.sum() < 1e-4
    assert outputs[:, channel].max() == pytest.approx(bound, abs=1e-4)
    assert oracle.failures == 0


def test_the_oracle_returns_from_beyond_a_bound():
    env = gym.make(pendulum(steps=30), initial_state=(0.5, 0, 0.3, 0), reference=(0.0, 0.0))
    oracle = Oracle(env)
    violation = run(env, oracle)[1]
    assert violation[0] > 0.5
    assert violation[15:].sum() < 1e-4
    assert oracle.failures == 0


def test_the_oracle_brings_back_a_reactor_that_it_cannot_keep_from_igniting():
    env = gym.make(reactor(steps=20), initial_state=(0.9, 345))
    cost, violation, outputs = run(env, Oracle(env))
    assert outputs[:, 1].max() > 400
    assert violation[-3:].sum() < 1e-4
    assert cost < cost_of(env, np.full((20, 1), 290.0))


@pytest.mark.parametrize("agent", [Oracle, DeePC])
def test_a_bound_out_of_reach_is_approached_as_far_as_the_input_allows(agent):
    lag = register_plant("Lag-v0", ARX([0.5], [0.5]), input_limits=(0, 1), output_bounds=(2, None), steps=30)
    env = gym.make(lag, reference=0.0)
    np.testing.assert_allclose(run(env, agent(env))[2][:, 0], 1 - 0.5 ** np.arange(1, 31), atol=1e-6)


@pytest.mark.parametrize("agent", [Oracle, DeePC])
def test_bounds_that_are_never_met_change_nothing(agent):
    envs = [gym.make(MIMO, steps=20, output_bounds=bounds) for bounds in (None, (-30, 30))]
    without, within = (run(env, agent(env))[0] for env in envs)
    assert within == pytest.approx(without, rel=1e-6)


def test_deepc_keeps_the_bounds_of_a_scenario_and_costs_no_less_than_the_oracle():
    env = gym.make(servo(steps=60))
    agent = DeePC(gym.make(servo(steps=60), output_bounds=(None, None))).for_env(env)
    cost, violation, _ = run(env, agent)
    assert violation.sum() < 1e-3
    assert agent.failures == 0
    assert 0.999 < cost / run(env, Oracle(env))[0] < 1.05


def test_a_model_that_fails_is_counted_and_the_input_is_held():
    plant = DifferenceEquation(lambda y, u: np.where(y[1] < 2, 0.5 * y[1] + u[0], np.inf))
    env = gym.make(register_plant("Cliff-v0", plant, input_limit=1, output_bounds=(-1, 1)), initial_state=3.0)
    oracle = Oracle(env)
    assert oracle.predict(env.reset(seed=0)[0])[0] == 0
    assert oracle.failures == 1


def test_a_pickled_oracle_goes_on_alike():
    env = gym.make(LINEAR, reference=1.0, output_bounds=(None, 0.5), task="paper")
    oracle = Oracle(env)
    observation = env.step(oracle.predict(env.reset(seed=0)[0])[0])[0]
    twin = pickle.loads(pickle.dumps(oracle))
    assert twin.predict(observation)[0] == oracle.predict(observation)[0]
