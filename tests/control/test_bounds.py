"""Soft output bounds, against outside solvers and in closed loop."""

import daqp
import gymnasium as gym
import numpy as np
import outside
import pytest
from literal import stacked_cost, stacked_prediction
from outside import close_loop
from scipy.optimize import nnls
from support import LINEAR

from abpc_gym import ABPC, Controller, rollout
from abpc_gym.control.numerics.soft import Constraints, SoftWork, solve_soft
from abpc_gym.control.runtime.jit import Compiled


def with_slacks(hessian, gradient, g, low, high, weight):
    """Return the QP in the plan and one slack for each row of ``g``: ½zᵀHz + hᵀz with Az ≤ b."""
    n, eye = len(gradient), np.eye(len(g))
    big = np.zeros((n + len(g),) * 2)
    big[:n, :n] = hessian
    a, b = np.block([[g, -eye], [-g, -eye]]), np.r_[high, -low]
    return big, np.r_[gradient, weight], a[np.isfinite(b)], b[np.isfinite(b)]


def by_daqp(hessian, gradient, a, b, low, high):
    upper, lower = np.r_[high, b], np.r_[low, np.full(len(b), -np.inf)]
    z, _, flag, _ = daqp.solve(hessian, gradient, a, upper, lower, eps_prox=1e-2, eta_prox=1e-11, primal_tol=1e-11)
    assert flag > 0
    return z


def by_scipy(hessian, gradient, a, b, low, high):
    """Give the slacks a proximal term, and solve each such QP as a least-distance problem by ``nnls``."""
    proximal, z, eye = 0.1 * (hessian.diagonal() == 0), np.zeros(len(low)), np.eye(len(low))
    t = np.linalg.inv(np.linalg.cholesky(hessian + np.diag(proximal))).T
    a, b = np.vstack([a, eye, -eye]), np.r_[b, high, -low]
    a, b = a[np.isfinite(b)], b[np.isfinite(b)]
    for _ in range(30):
        free = -t @ t.T @ (gradient - proximal * z)
        size = 1 + np.linalg.norm(free)
        matrix, target = np.vstack([-(a @ t).T, (a @ free - b) / size]), np.r_[np.zeros(len(z)), 1]
        residual = matrix @ nnls(matrix, target)[0] - target
        z = free - size * t @ residual[:-1] / residual[-1]
    return z


def random_problems(seed):
    """Yield a controller's plans on random data, each with its QP and the QP's limits."""
    rng = np.random.default_rng(seed)
    (p, m), horizon = rng.integers(1, 4, 2), int(rng.integers(1, 7))
    q, r, weight = np.diag(rng.choice([0.0, 1.0, 3.0], p)), np.diag(rng.uniform(0.1, 1, m)), 10 ** rng.uniform(-1, 2, p)
    low, high = np.where(rng.random(p) < 0.3, -np.inf, -0.3), rng.uniform(-0.1, 0.4, p)
    controller = Controller(
        p, m, horizon=horizon, output_weight=q, move_weight=r, ridge=0.1, warmup=0, input_limits=(-0.5, 0.4),
        output_bounds=(low, high), violation_weight=weight,
    )  # fmt: skip
    a, b = 0.5 * rng.normal(size=(p, p)) / p, rng.normal(size=(p, m))
    ys, us, n = [np.zeros(p)], [], horizon * m
    for k in range(20):
        us.append(0.5 * rng.normal(size=m))
        ys.append(a @ ys[-1] + b @ us[-1] + 0.1)
        reference = rng.normal(size=(horizon, p))
        controller.step(ys[-1], reference, applied=us[-1])
        if k < 8:
            continue
        s, g = stacked_prediction(*controller.coefficients, ys, us, horizon)
        hessian, gradient = stacked_cost(*controller.coefficients, ys, us, reference, q, r)
        ends = (np.tile(end, horizon) - s for end in (low, high))
        problem = with_slacks(2 * hessian, 2 * gradient, g, *ends, np.tile(weight, horizon))
        limits = np.r_[np.full(n, -0.5), np.zeros(len(s))], np.r_[np.full(n, 0.4), np.full(len(s), np.inf)]
        yield controller.plan.ravel(), problem, limits
    assert controller.failures == 0


@pytest.mark.parametrize("solver", [by_daqp, by_scipy])
def test_the_plan_equals_an_outside_solvers(solver):
    met, passed = 0, 0
    for seed in range(12):
        for plan, (hessian, gradient, a, b), limits in random_problems(seed):
            theirs = solver(hessian, gradient, a, b, *limits)
            np.testing.assert_allclose(plan, theirs[: len(plan)], atol=1e-7)
            beyond = a[:, : len(plan)] @ plan - b
            met, passed = met + (np.abs(beyond) < 1e-9).any(), passed + (beyond > 1e-3).any()
    assert min(met, passed) > 30


@Compiled
def solve(hessian, gradient, bounds, x, status, work):
    return solve_soft(hessian, gradient, bounds, x, status, work)


def test_degenerate_problems_meet_the_optimality_conditions_from_any_guess():
    """Small whole numbers give rows of zeros, repeated rows, contradictory bounds and ties."""
    rng = np.random.default_rng(0)
    for _ in range(3000):
        n, soft = rng.integers(1, 7), rng.integers(1, 14)
        root, rows = rng.integers(-1, 2, (n, n)), np.vstack([np.eye(n), rng.integers(-1, 2, (soft, n))])
        hessian, gradient = root @ root.T + rng.choice([1.0, 1e-3]) * np.eye(n), 1.0 * rng.integers(-3, 4, n)
        low = 1.0 * rng.integers(-2, 2, n + soft)
        high = low + rng.choice([1, 2, np.inf], n + soft)
        weight = np.r_[np.full(n, np.inf), rng.choice([1.0, 2.0, 1e4], soft)]
        x, work = np.zeros(n), SoftWork.of_size(n, n + soft)
        assert solve.run(
            hessian, gradient, Constraints(rows, low, high, weight), x, rng.integers(-2, 3, n + soft), work
        )
        values, found = rows @ x, work.multipliers
        np.testing.assert_allclose(hessian @ x + gradient + found @ rows, 0, atol=1e-7)
        least = np.where(values > high + 1e-7, weight, np.where(values > low + 1e-7, 0, -weight))
        most = np.where(values < low - 1e-7, -weight, np.where(values < high - 1e-7, 0, weight))
        assert ((least - 1e-7 <= found) & (found <= most + 1e-7))[rows.any(axis=1)].all()


def test_the_servos_torque_stays_within_its_bounds():
    def torque_and_angle(**bounds):
        controller = Controller(
            2, 1, lag=4, horizon=20, output_weight=[1, 0], move_weight=1e-7, input_limits=(-220, 220), input_scale=220,
            output_scale=[1, 78.54], seed=0, **bounds,
        )  # fmt: skip
        y, _ = close_loop(controller, outside.servo(), np.repeat([[0, 0], [2, 0], [-1, 0]], 80, axis=0))
        assert controller.failures == 0
        return np.abs(y[:, 1]).max(), y[[159, -1], 0]

    assert torque_and_angle()[0] > 150
    torque, angles = torque_and_angle(output_bounds=([None, -78.54], [None, 78.54]))
    assert torque == pytest.approx(78.54, rel=1e-4)
    np.testing.assert_allclose(angles, [2, -1], atol=1e-3)


@pytest.mark.parametrize(
    ("bounds", "reference", "settles"),
    [((None, 1), 1, 1), ((None, 1), 3, 1), ((0, None), 0, 0), ((0, None), -1, 0), ((7, 8), 0, 5), ((1, 2), -1, 1)],
    ids=["on", "beyond", "at rest on", "at rest beyond", "out of reach", "starting outside"],
)
def test_a_delayed_plant_settles_as_near_as_the_bounds_allow(bounds, reference, settles):
    plant = outside.difference(lambda y1, y2, u1, u2: 0.8 * y1 + u2)
    controller = Controller(1, 1, input_limits=(-1, 1), output_bounds=bounds, seed=0)
    y, _ = close_loop(controller, plant, np.full(120, reference))
    assert y[-1, 0] == pytest.approx(settles, abs=1e-5)
    assert controller.failures == 0


@pytest.mark.parametrize("seed", [1000, 1001, 1002])
def test_the_default_weight_leaves_a_nonlinear_plant_its_move_weight(seed):
    env = gym.make("ABPC-Hammerstein-v0")
    outputs = rollout(env, ABPC(env, seed=seed, output_bounds=(-1.5, 1.5)), seed).outputs
    assert 1.49 < np.abs(outputs).max() < 1.6


def test_a_failed_plan_is_counted_and_holds_the_input():
    controller = Controller(1, 1, output_bounds=(None, 0.5), output_weight=1e10, seed=0)
    y, u = close_loop(controller, outside.motor(), np.ones(40))
    assert controller.step(y[-1], 1e300) == u[-1]
    assert controller.failures == 1
    controller.step(y[-1], 1.0)
    assert controller.failures == 1


def test_the_solvers_space_is_limited():
    with pytest.raises(ValueError, match="A plan within output_bounds would take"):
        Controller(50, 2, horizon=2000, output_bounds=(-1, 1))


def test_lanes_and_threads_plan_as_one_controller_does():
    def actions(env, seed, **settings):
        agent, observation, found = ABPC(env, seed=0, **settings), env.reset(seed=seed)[0], []
        for _ in range(60):
            found.append(agent.predict(observation)[0])
            observation = env.step(found[-1])[0]
        return np.array(found)

    batch = actions(gym.make_vec(LINEAR, 40), 0, threads=2, output_bounds=(-0.3, 0.3))
    for lane in (0, 39):
        np.testing.assert_allclose(
            batch[:, lane], actions(gym.make(LINEAR), lane, output_bounds=(-0.3, 0.3)), atol=1e-6
        )
    assert np.abs(batch[:, 0] - actions(gym.make(LINEAR), 0)).max() > 1e-3
