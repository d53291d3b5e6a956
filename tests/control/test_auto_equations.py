"""The compiled `AutoController` against its plain NumPy form, and that form against outside answers."""

import tracemalloc
from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import outside
import pytest
from scipy.optimize import approx_fprime, minimize
from scipy.signal import dstep, lfilter
from scipy.stats import multivariate_normal

from abpc_gym import AutoABPC, AutoController
from abpc_gym.control.auto import plain
from abpc_gym.control.auto.change import UNCHANGED
from abpc_gym.control.auto.constants import RESOLUTION, Constants
from abpc_gym.control.auto.estimation.samples import CONTEXT, MEASURED, PREDICTED, START, Samples
from abpc_gym.control.auto.model.curves import SHARPEST
from abpc_gym.control.auto.model.kinds import BEND, DIFFERENCE, KINDS, KINK, LIMIT, PRODUCT, TAP, Role
from abpc_gym.control.auto.model.structure import MODEL, NEVER
from abpc_gym.control.auto.model.terms import kinds_with
from abpc_gym.scenarios import built_in
from abpc_gym.wrappers import MeasurementNoise

RUNS = {
    "a sinusoid": ("LinearSISO", "sine", 120),
    "a load": ("QuadraticNARX", "step", 260),
    "a jump": ("LinearSISO", "step", 160),
    "a change on trial": ("LinearSISO", "fault", 135),
    "a change that is accepted": ("LinearSISO", "fault", 230),
    "kinks and bends": ("PH", "nominal", 120),
    "limits, and a change on trial": ("PH", "noise", 150),
    "bends": ("CSTR", "nominal", 200),
    "coupled outputs": ("CartPole", "nominal", 18),
    "three outputs": ("LinearMIMO", "nominal", 60),
    "a full store": ("Hammerstein", "nominal", 1400),
}


def run(name, scenario, steps):
    """Return a controller that has run under a little noise, and has just fitted its models to all the samples."""
    spec = gym.spec(f"ABPC-{name}-v0")
    env = MeasurementNoise(built_in(scenario, spec).make(spec), 1e-5 if name == "CartPole" else 2e-3)
    agent, (observation, _) = AutoABPC(env, seed=0), env.reset(seed=0)
    for k in range(steps):
        if k == steps - 1:
            agent.controller._memory.estimators["schedule"]["budget"] = 3
        observation = env.step(agent.predict(observation)[0])[0]
    return agent.controller


@pytest.fixture(scope="module")
def controllers():
    found = {name: run(*arguments) for name, arguments in RUNS.items()}
    found["lost samples"], plant, y = AutoController(1, 1, (-5, 5), seed=0), outside.motor(), np.zeros(1)
    for k, noise in enumerate(0.01 * np.random.default_rng(0).normal(size=80)):
        y = plant(found["lost samples"].step(None if k % 7 == 5 else y + noise, 1.0))
    return found


def test_the_runs_hold_every_part_of_the_model(controllers):
    knowledge = [controller._knowledge() for controller in controllers.values()]
    equations = [equation for each in knowledge for equation in each.equations]
    assert {term.kind for each in equations for term in each.terms} == set(range(len(KINDS)))
    assert {mark for each in knowledge for mark in each.samples.marks} == {CONTEXT, START, MEASURED, PREDICTED}
    assert all(any(getattr(each, name) for each in equations) for name in ("jumps", "since"))
    assert any(each._memory.estimators["detector"]["trial"]["began"].max() != NEVER for each in controllers.values())


@pytest.mark.parametrize("name", [*RUNS, "lost samples"])
def test_the_filter_and_the_evidence(name, controllers):
    controller, constants = controllers[name], Constants()
    knowledge, p, memory = controller._knowledge(), controller.n_outputs, controller._memory
    samples, spans = knowledge.samples, np.ptp(knowledge.seen, axis=0)
    for output, model in enumerate(memory.estimators[0]["models"][:, UNCHANGED].view(MODEL)):
        equation = plain.Equation.of(model, output)
        misses = memory.misses[0, samples.depth : len(samples.rows), equation.output]
        misses = misses[samples.times[samples.depth :] >= equation.since]
        floor = (RESOLUTION * spans[equation.output]) ** 2 + constants.misfit_share**2 * misses.mean()
        found = plain.posterior(equation, samples, floor)
        price = plain.structure_price(equation, range(p, len(spans)), 2, constants)
        assert model.evidence == pytest.approx(found.log_evidence - price, abs=1e-3)
        assert model.variance == pytest.approx(found.variance, rel=1e-5)
        spreads = np.sqrt(np.diag(found.covariance))
        np.testing.assert_allclose(model.step[: len(spreads)] / spreads, found.step / spreads, atol=1e-3)
        state = plain.kalman_filter(equation, samples).state
        np.testing.assert_allclose(model.state[: len(state)], state, atol=1e-3 * np.sqrt(found.variance))


@pytest.mark.parametrize("name", RUNS)
def test_the_step_response_and_its_variance(name, controllers):
    controller = controllers[name]
    knowledge, work, p = controller._knowledge(), controller._work[0].doubt, controller.n_outputs
    covariances = []
    for model in knowledge.models:
        factor = model.factor[: model.n_terms, : model.n_terms]
        inverse = np.linalg.inv(np.tril(factor, -1) + np.diag(1 / np.diag(factor)))
        covariances.append(model.variance * inverse.T @ inverse)
    rest = np.tile(work.point, (knowledge.samples.depth + 1, 1))
    for a in range(controller.n_inputs):
        responses, variances = plain.step_response(
            knowledge.equations, covariances, rest, p + a, round(Constants().response_steps)
        )
        np.testing.assert_allclose(work.squares[a], np.mean(responses**2, axis=0), rtol=1e-8)
        variances *= np.cumsum(responses**2, axis=0) > 0  # an output that does not respond is in no doubt
        np.testing.assert_allclose(work.variances[a], variances.mean(axis=0), rtol=1e-5)


@pytest.mark.parametrize("name", ["a sinusoid", "a load"])
def test_the_plan_minimises_its_cost(name, controllers):
    """SciPy starts from the held input, and runs until it has converged. All its differences are simulated at once."""
    knowledge, problem = controllers[name]._knowledge(), controllers[name]._work[0].plan
    goal, (equation,), horizon = problem.goal, knowledge.equations, len(problem.reference)
    assert min(equation.lags(1)) == 0

    def costs(plans):
        past, outputs = np.repeat(problem.table[problem.depth :: -1, :, None], plans.shape[1], axis=2), []
        for u, disturbance in zip(plans, problem.disturbances.T, strict=False):
            past = np.concatenate([past[:1], past[:-1]])
            past[0, 1] = u
            trusted = tuple(problem.predictor.trusted)
            past[0, :1] = plain.next_outputs([equation], [equation.weights], past, disturbance, trusted)
            outputs.append(past[0, 0])
        moves = np.diff(plans, axis=0, prepend=problem.base_input[0])
        return np.sum((outputs - problem.reference) ** 2 + goal.move_weight[0, 0] * moves**2, axis=0)

    def cost_and_gradient(inputs, nudge=1e-6):
        found = costs(inputs[:, None] + nudge * np.hstack([np.zeros((horizon, 1)), np.eye(horizon), -np.eye(horizon)]))
        return found[0], (found[1 : horizon + 1] - found[horizon + 1 :]) / (2 * nudge)

    held, bounds = np.full(horizon, problem.base_input[0]), [(goal.low[0], goal.high[0])] * horizon
    best = minimize(cost_and_gradient, held, jac=True, bounds=bounds, options={"ftol": 1e-9, "gtol": 1e-9})
    ours = costs(controllers[name].plan - knowledge.origin[1])[0]
    assert best.success
    assert ours == pytest.approx(best.fun, rel=0.01)
    assert cost_and_gradient(held)[0] > 1.1 * ours


def linear_equation(drift=0.01, process_noise=0.5):
    """x_k = 1.5 x_{k−1} − 0.7 x_{k−2} + 0.5 u_{k−1}."""
    terms = (
        plain.Term(DIFFERENCE, ((0, 0),), -0.2),
        plain.Term(DIFFERENCE, ((1, 0),), 0.7),
        plain.Term(TAP, ((1, 1),), 0.5),
    )
    return plain.Equation(0, terms, 2, drift, process_noise, (), 0, 0.0)


def samples_of(y, u, depth=4):
    marks = np.array([CONTEXT] * depth + [START] + [MEASURED] * (len(y) - 1))
    return Samples(
        np.pad(np.column_stack([y, u]), ((depth, 0), (0, 0)), "edge"),
        marks,
        np.zeros(len(marks)),
        depth,
        np.zeros((len(marks), 1), bool),
    )


def test_the_filters_likelihood_is_that_of_the_differenced_equation_errors():
    """ΔA y − ΔB u = ΔA v + Δw + η holds no unknown state, and is normal with a banded covariance."""
    rng, n = np.random.default_rng(0), 40
    y, u = rng.normal(size=(2, n))
    filtered = plain.kalman_filter(linear_equation(), samples_of(y, u))
    both = np.convolve([1, -1], [1, -1.5, 0.7])
    of_v, of_w, of_u = (lfilter(taps, 1, np.eye(n), axis=0)[3:] for taps in (both, [1, -1], [0, 0.5, -0.5]))
    covariance = of_v @ of_v.T + 0.5 * of_w @ of_w.T + 0.01 * np.eye(n - 3)
    expected = multivariate_normal(cov=covariance).logpdf(of_v @ y - of_u @ u)
    found = -0.5 * np.sum(filtered.errors**2 / filtered.variances + np.log(2 * np.pi * filtered.variances))
    assert (filtered.n_unpredicted, found) == (3, pytest.approx(expected, abs=1e-4))


def test_where_the_model_is_exact_the_filters_slopes_are_those_of_its_errors():
    u = np.random.default_rng(0).normal(size=40) * (np.arange(40) > 0)
    equation, samples = linear_equation(), samples_of(lfilter([0, 0.5], [1, -1.5, 0.7], u), u)
    for i, slopes in enumerate(plain.kalman_filter(equation, samples).slopes.T):
        terms = [replace(term, weight=term.weight + 1e-6 * (i == j)) for j, term in enumerate(equation.terms)]
        errors = plain.kalman_filter(replace(equation, terms=tuple(terms)), samples).errors
        np.testing.assert_allclose(slopes, -errors / 1e-6, atol=1e-4)


def test_the_step_response_is_scipys_and_its_variance_that_of_drawn_plants():
    def response(level, difference, gain):
        return dstep(([gain, 0], [1, -1 - level - difference, difference], 1), n=11)[1][0][1:, 0]

    equation, spreads = linear_equation(), np.array([1e-3, 2e-3, 3e-3])
    responses, variances = plain.step_response([equation], [np.diag(spreads**2)], np.zeros((5, 2)), 1, 10)
    np.testing.assert_allclose(responses[:, 0], response(*equation.weights))
    drawn = [response(*weights) for weights in np.random.default_rng(0).normal(equation.weights, spreads, (500, 3))]
    np.testing.assert_allclose(variances[:, 0], np.var(drawn, axis=0), rtol=0.2)


def test_each_kind_has_the_value_that_the_manual_gives():
    """At z = 5, with the centre at 2 and a width of 4, r is 5."""
    formulas = [KINDS[kind].formula for kind in (PRODUCT, BEND, KINK, LIMIT)]
    values = [formula(z, 2.0, 4.0)[0] for formula, z in zip(formulas, [(5, 2, 3), (5, 1, 1), 5, 5], strict=True)]
    assert values == pytest.approx([30, 5, 5 - 4, 3 * (2 * 4 / 5 - 1)])


@pytest.mark.parametrize("kind", kinds_with(Role.PRODUCT, Role.FUNCTION))
def test_a_nonlinear_kinds_slopes_are_those_of_its_value(kind):
    formula = partial(KINDS[kind].formula, centre=0.3, width=0.2)
    for z in np.random.default_rng(0).normal(size=(20, 3)):
        np.testing.assert_allclose(formula(z)[1], approx_fprime(z, lambda z: formula(z)[0]), atol=1e-5)


@pytest.mark.parametrize("kind", kinds_with(Role.CURVE))
def test_a_curves_second_derivative_is_that_of_its_slope(kind):
    z = np.linspace(-3, 3, 6001)
    _, slope, curvature = KINDS[kind].formula(z, 0.3, 0.2)
    np.testing.assert_allclose(curvature, np.gradient(slope, z), atol=2e-3)


@pytest.mark.parametrize("kind", kinds_with(Role.CURVE))
@pytest.mark.parametrize("weight", [-SHARPEST, -0.4, 0.7, SHARPEST])
def test_a_curve_rises_at_its_slope_and_can_be_undone(kind, weight):
    curve, z = plain.Term(kind, (), weight, centre=0.3, width=0.2), np.linspace(-3, 3, 6001)
    values, slopes = curve.curved(z, weight)
    assert slopes.min() > 0
    np.testing.assert_allclose(slopes, np.gradient(values, z), atol=1e-3)
    np.testing.assert_allclose(curve.straightened(values, weight), z, atol=1e-9)


@pytest.mark.parametrize("name", ["kinks and bends", "limits, and a change on trial", "three outputs"])
def test_the_free_run(name, controllers):
    knowledge = controllers[name]._knowledge()
    free, samples, p = knowledge.free_run(), knowledge.samples, len(knowledge.models)
    past, rows = samples.rows[samples.depth :: -1], samples.rows[samples.depth + 1 :][:15]
    weights = [equation.weights for equation in free.equations]
    outputs = plain.simulate(free.equations, weights, past, rows[:, p:], [free.loads] * len(rows), free.trusted)
    table = np.vstack([past[::-1], rows])
    free.run(table, np.arange(len(past), len(table)))
    np.testing.assert_allclose(table[len(past) :, :p], outputs, rtol=1e-7, atol=1e-9)


def test_memory_does_not_grow_and_the_store_keeps_what_happened_before_a_long_rest():
    controller, plant, y = AutoController(1, 1, (-5, 5), seed=0), outside.motor(), np.zeros(1)
    reference = np.repeat([1.0, -1.0, 0.5], [40, 40, 4000])
    for k, noise in enumerate(0.01 * np.random.default_rng(0).normal(size=len(reference))):
        if k == 1000:
            tracemalloc.start()
        y = plant(controller.step(y + noise, reference[k]))
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert grown < 3000 * 4  # less than half a float for each step
    samples = controller._knowledge().samples
    assert set(range(10, 90)) <= set(samples.times[samples.marks != CONTEXT])
    filtered = np.flatnonzero(samples.marks != CONTEXT)
    assert (samples.times[filtered] - samples.times[filtered - samples.depth] <= samples.depth).all()
