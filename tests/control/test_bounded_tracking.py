"""The interior-point method, against SciPy's SLSQP on random time-varying linear models."""

import numpy as np
import pytest
from scipy.optimize import minimize

from abpc_gym.control.numerics.bounded_tracking import BoundedTracking, Channels
from abpc_gym.control.numerics.riccati import Stages

HORIZON, STATES, OUTPUTS, PRICE = 6, 3, 2, 4.0


class Case:
    """A random problem about a plan of zeros. A wide ``limit`` on all the signals leaves its optimum free."""

    def __init__(self, seed, limit):
        random = np.random.default_rng(seed)
        self.m, self.limit = 1 + seed % 2, limit
        self.stages = Stages.of_size(HORIZON, STATES, STATES + self.m, self.m)
        self.stages.jacobian[:, :, : self.m + STATES] = 0.5 * random.normal(size=(HORIZON, STATES, self.m + STATES))
        self.stages.defect[:] = 0.3 * random.normal(size=(HORIZON, STATES))
        self.reference, self.held = random.normal(size=(HORIZON, OUTPUTS)), random.uniform(-0.2, 0.2, self.m)
        self.output_weight, self.move_weight = random.uniform(0.5, 2, OUTPUTS), random.uniform(0.1, 1, self.m)
        ones = np.ones(self.m + OUTPUTS)
        channels = Channels(-limit * ones, limit * ones, ones, np.array([np.inf] * self.m + [PRICE] * OUTPUTS))
        self.problem = BoundedTracking(self.output_weight, self.move_weight, channels, HORIZON)

    def step(self):
        plan = np.zeros((HORIZON, STATES)), np.zeros((HORIZON, self.m))
        return self.problem.solve(self.stages, self.reference, self.held, *plan, 1e-4)

    def least_cost(self):
        step = self.step()
        return self.problem.cost(self.reference, self.held, step.states, step.inputs)

    def states(self, inputs):
        states = [np.zeros(STATES)]
        for u, jacobian, defect in zip(inputs, self.stages.jacobian, self.stages.defect, strict=True):
            states.append(jacobian[:, : self.m + STATES] @ np.concatenate([u, states[-1]]) + defect)
        return np.array(states[1:])

    def scipys_inputs(self):
        def parts(variables):
            inputs, violations = np.hsplit(variables.reshape(HORIZON, -1), [self.m])
            return inputs, self.states(inputs)[:, :OUTPUTS], violations

        def cost(variables):
            inputs, outputs, violations = parts(variables)
            moves = np.diff(inputs, axis=0, prepend=[self.held])
            tracking = (outputs - self.reference) ** 2 @ self.output_weight
            return np.sum(tracking + moves**2 @ self.move_weight) + PRICE * violations.sum()

        def clearances(variables):
            _, outputs, violations = parts(variables)
            return (self.limit + violations + np.array([outputs, -outputs])).ravel()

        bounds = HORIZON * ([(-self.limit, self.limit)] * self.m + [(0, None)] * OUTPUTS)
        constraints = {"type": "ineq", "fun": clearances}
        found = minimize(cost, np.zeros(len(bounds)), method="SLSQP", bounds=bounds, constraints=constraints, tol=1e-12)
        return parts(found.x)[0]


@pytest.mark.parametrize("limit", [0.4, 100.0])
@pytest.mark.parametrize("seed", range(4))
def test_the_step_is_the_optimum_and_follows_the_model(seed, limit):
    case = Case(seed, limit)
    expected = case.scipys_inputs()
    for _ in ("cold", "from the last multipliers"):
        step = case.step()
        np.testing.assert_allclose(step.inputs, expected, atol=1e-4)
        np.testing.assert_allclose(step.states, case.states(step.inputs), atol=1e-7)


@pytest.mark.parametrize(("limit", "error"), [(0.4, 0.1), (100.0, 1e-6)])
@pytest.mark.parametrize("seed", range(4))
def test_a_costate_is_the_slope_of_the_least_cost_along_a_defect(seed, limit, error):
    """On a bound they are rough. The line search, which alone uses them, allows for a factor of two."""
    case = Case(seed, limit)
    costates = case.step().costates
    change = 1e-4 * np.random.default_rng(seed).normal(size=costates.shape)
    case.stages.defect[:] += change
    above = case.least_cost()
    case.stages.defect[:] -= 2 * change
    assert np.sum(costates * change) == pytest.approx((above - case.least_cost()) / 2, rel=error)


def test_a_model_that_has_overflowed_gives_no_step_and_does_not_spoil_the_next():
    case = Case(0, 0.4)
    expected, slope = case.step(), case.stages.jacobian[2, 0, 0]
    case.stages.jacobian[2, 0, 0] = np.nan
    assert case.step() is None
    case.stages.jacobian[2, 0, 0] = slope
    np.testing.assert_allclose(case.step().inputs, expected.inputs, atol=1e-6)
