from itertools import combinations_with_replacement

import numpy as np
import pytest
from literal import LiteralController
from scipy.optimize import lsq_linear

from abpc_gym import Controller
from abpc_gym.kernels import RBF, Custom, Polynomial


def kernels(size, rng):
    centres = rng.normal(size=(3, size))

    def rbf(s):
        return np.exp(-((s - centres) ** 2).sum(1) / (2 * 3.0**2))

    def crossed(s):
        return np.array([1, *s, *(a * b for a, b in combinations_with_replacement(s, 2))])

    return {
        "unitary": ("unitary", lambda s: np.ones(1), 1),
        "linear": ("linear", lambda s: np.r_[1, s], 1),
        "polynomial": ("polynomial", lambda s: np.r_[1, s, s**2], 1),
        "cubic": (Polynomial(3), lambda s: np.r_[1, s, s**2, s**3], 1),
        "crossed": (Polynomial(2, cross_terms=True), crossed, 1),
        "rbf": (RBF(centres, 3.0), rbf, 0),
        "function": (np.sin, lambda s: np.r_[1, np.sin(s)], 1),
        "joined": ("linear" + RBF(centres, 3.0) + Custom(np.tanh), lambda s: np.r_[1, s, rbf(s), np.tanh(s)], 1),
    }


def random_case(seed, name, lost=(), **settings):
    """Feed both controllers the same random MIMO data."""
    rng = np.random.default_rng(seed)
    p, m, lag = (int(n) for n in rng.integers(1, 3 if name == "crossed" else 4, 3))
    horizon, forgetting = int(rng.integers(1, 12)), float(rng.choice([1.0, 0.98]))
    q, r = (x @ x.T + 0.1 * np.eye(len(x)) for x in (rng.normal(size=(p, p)), rng.normal(size=(m, m))))
    kernel, dictionary, constant = kernels(p * lag + m * (lag + 1), rng)[name]
    ours = Controller(
        p, m, kernel=kernel, lag=lag, horizon=horizon, output_weight=q, move_weight=r, forgetting=forgetting,
        ridge=0.1, warmup=0, **settings,
    )  # fmt: skip
    theirs = LiteralController(p, m, dictionary, constant, lag, q, r, forgetting, 0.1)
    y, a, b = np.zeros(p), 0.3 * rng.normal(size=(p, p)) / p, rng.normal(size=(p, m))
    for k in range(30):
        u, reference = 0.5 * rng.normal(size=m), rng.normal(size=(horizon, p))
        y = a @ y + np.tanh(b @ u) + 0.1
        answer = ours.step(None if k in lost else y, reference, applied=u)
        theirs.learn(None if k in lost else y, u)
        if theirs.theta is not None:
            yield ours, theirs, answer, theirs.cost(reference)


@pytest.mark.parametrize("name", kernels(1, np.random.default_rng(0)))
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("lost", [(), (2, 12, 13, 14, 20, 22)], ids=["whole", "lossy"])
def test_the_compiled_step_matches_the_literal_equations(lost, seed, name):
    for ours, theirs, u, (hessian, gradient) in random_case(seed, name, lost):
        plan = np.linalg.solve(hessian, -gradient)
        np.testing.assert_allclose(ours.plan.ravel(), plan, rtol=1e-6, atol=1e-7)
        np.testing.assert_array_equal(u, ours.plan[0])
        np.testing.assert_allclose(ours.parameters, theirs.theta, atol=1e-9)
        np.testing.assert_allclose(ours.prediction_error, theirs.error, atol=1e-9)
        for found, expected in zip(ours.coefficients, (theirs.a, theirs.b, theirs.c), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-9)
    assert ours.condition_number == pytest.approx(np.linalg.cond(hessian), rel=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_the_box_solution_matches_scipy(seed):
    at_a_bound = 0
    for ours, _, _, (hessian, gradient) in random_case(seed, "linear", input_limits=(-0.1, 0.25)):
        upper = np.linalg.cholesky(hessian).T
        best = lsq_linear(
            upper, -np.linalg.solve(upper.T, gradient), (-0.1, 0.25), method="bvls", tol=1e-14, max_iter=999
        )
        np.testing.assert_allclose(ours.plan.ravel(), best.x, atol=1e-7)
        at_a_bound += np.count_nonzero(best.active_mask)
    assert at_a_bound
    assert ours.failures == 0


def run(controller, steps, y=0.0, reference=1.0):
    inputs = []
    for _ in range(steps):
        inputs.append(controller.step([y], reference)[0])
        y = 0.8 * y + 0.5 * inputs[-1]
    return np.array(inputs), y


def test_warm_ups():
    assert set(run(Controller(1, 1, excitation="prbs", warmup=20, amplitude=0.3, seed=0), 20)[0]) == {-0.3, 0.3}
    assert len(set(np.abs(run(Controller(1, 1, warmup=20, seed=0), 20)[0]))) > 5
    assert not run(Controller(1, 1, excitation="zero", warmup=20), 20)[0].any()
    assert run(Controller(1, 1, lag=3, excitation=[1, 2, 3]), 4)[0].tolist() == [1, 2, 3, 0]
    assert np.ptp(run(Controller(1, 1, warmup=20, input_limits=(2, 5), seed=0), 20)[0]) > 0.1
    first, again, other = (Controller(1, 2, seed=seed).excitation for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_weights_may_be_scalars_vectors_or_matrices():
    def plan(weight):
        controller = Controller(2, 2, move_weight=weight, output_weight=weight, warmup=0)
        for y, u in np.random.default_rng(0).normal(size=(30, 2, 2)):
            controller.step(y, [1, 2], u)
        return controller.plan.tolist()

    assert plan(2.0) == plan([2, 2]) == plan(2 * np.eye(2)) != plan([2, 3])


def test_a_long_quiet_spell_with_forgetting_stays_finite():
    controller = Controller(1, 1, forgetting=0.9, input_limits=(-5, 5), seed=0)
    inputs, _ = run(controller, 20_000)
    assert np.isfinite(inputs).all()
    assert np.isfinite(controller.parameters).all()


def test_a_failed_factorisation_holds_the_input_and_is_counted():
    controller = Controller(1, 1, lag=1, horizon=400, warmup=0)
    rng, y = np.random.default_rng(0), 0.0
    for _ in range(8):
        u = rng.normal()
        y = 10 * y + u  # 10^400 overflows the prediction
        answer = controller.step(y, 0.0, applied=u)
    assert answer == u
    assert controller.failures > 0
    assert np.isfinite(controller.step(1e300, 0.0)).all()


def test_an_overflowed_cost_is_counted_when_the_whole_plan_is_at_a_limit():
    controller = Controller(1, 1, input_limits=(-1, 1), output_weight=1e10, seed=0)
    _, y = run(controller, 60, reference=100.0)
    assert (controller.plan == 1).all()
    assert controller.failures == 0
    controller.step(y, 1e300)
    assert controller.failures == 1


@pytest.mark.parametrize(
    "sample",
    [([np.nan], 1.0, None), ([1, 2], 1.0, None), (1.0, np.ones((3, 2)), None), (1.0, np.inf, None),
     (1.0, 1.0, [np.nan]),
     ("one", 1.0, None), (1.0, [], None), (1.0, 1.0, 77.0)],
)  # fmt: skip
def test_a_refused_sample_changes_nothing(sample):
    def kernel(s):
        return np.where(s == 77.0, np.nan, s)

    touched, untouched = (Controller(1, 1, kernel=kernel, seed=0) for _ in range(2))
    _, y = run(touched, 20)
    run(untouched, 20)
    with pytest.raises((ValueError, TypeError), match="must"):
        touched.step(*sample)
    np.testing.assert_array_equal(run(touched, 20, y)[0], run(untouched, 20, y)[0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kernel": "polynomal"}, "Did you mean 'polynomial'"),
        ({"horizon": -1}, "horizon must be at least 1"),
        ({"horizon": 2.5}, "whole number"),
        ({"forgetting": 1.5}, "at most 1"),
        ({"ridge": 0}, "above 0"),
        ({"move_weight": [1, 2, 3]}, "or 2"),
        ({"move_weight": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"input_limits": (1, -1)}, "low below high"),
        ({"input_limits": 1}, "a pair"),
        ({"excitation": np.zeros((5, 3))}, r"\(n, 2\)"),
        ({"kernel": RBF(np.zeros((2, 3)))}, r"\(n, 8\)"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Controller(1, 2, **settings)
