"""What a controller shows of what it knows: its forecast, and its model as a plant."""

import pickle

import gymnasium as gym
import numpy as np
import outside
import pytest
from outside import close_loop
from scipy.signal import lfilter

from abpc_gym import AutoController, Controller, compare, register_plant
from abpc_gym.kernels import RBF


def steps_of(rng, count, dwell, size=1):
    return np.repeat(rng.uniform(-1, 1, (count, size)), dwell, axis=0)


def free_run(plant, inputs, start, rested):
    env = gym.make(
        register_plant(
            "Learnt-v0",
            plant,
            input_limits=(-100, 100),
            initial_input=rested,
            initial_state=start,
            steps=len(inputs),
            output_limit=1e4,
        )
    )
    env.reset(seed=0)
    return np.array([env.step(u / 100)[4]["output"] for u in inputs])


def test_the_band_holds_about_its_share_of_the_measurements():
    inside, widths = [], []
    for seed in range(1000, 1030):
        controller, plant, rng = AutoController(1, 1, (-5, 5), seed=seed), outside.motor(), np.random.default_rng(seed)
        y = np.zeros(1)
        for k in range(100):
            y = plant(u := controller.step(y + 0.02 * rng.normal(), 1.0 if k < 60 else -1.0))
        inputs = np.vstack([controller.step(y + 0.02 * rng.normal(), -1.0, u), steps_of(rng, 2, 7)])
        forecast = controller.forecast(inputs, level=0.9)
        measured = np.array([plant(u) for u in inputs]) + 0.02 * rng.normal(size=(15, 1))
        inside.append((forecast.low < measured) & (measured < forecast.high))
        widths.append(forecast.high - forecast.low)
    assert 0.8 < np.mean(inside) < 0.97
    assert 2 * 1.645 * 0.02 * 0.9 < np.median(widths, axis=0)[0] < np.median(widths, axis=0)[-1]  # the noise, and more


def test_the_forecast_of_the_plan_is_what_was_planned():
    controller = AutoController(2, 2, (-3, 3), seed=0)
    close_loop(controller, outside.four_tank(), [[0.65, 0.77]] * 30)
    np.testing.assert_allclose(controller.forecast().outputs, controller.planned_outputs, atol=1e-8)
    assert controller.dead_time[[0, 1], [0, 1]].tolist() == [1, 1]


def test_a_controller_that_knows_nothing_says_so():
    controller = AutoController(1, 1, (-1, 1))
    assert np.isnan([controller.noise_level[0], controller.dead_time[0, 0]]).all()
    with pytest.raises(ValueError, match="not known yet"):
        controller.forecast()
    controller.warm_start(np.zeros(50), np.random.default_rng(0).normal(size=50))
    for each in (controller, Controller(1, 1)):
        with pytest.raises(ValueError, match="no plant to make"):
            each.as_plant()


def test_a_noisy_log_far_from_zero_gives_its_plant():
    def respond(u):
        return 300 + lfilter([0, 0, 0, 0.02, 0.01], [1, -1.7, 0.72], u - 40, axis=0)

    rng, controller = np.random.default_rng(0), AutoController(1, 1, (0, 100), seed=0)
    u, held_out = (np.vstack([[40.0], 40 + 10 * steps_of(rng, 15, 20)]) for _ in range(2))
    controller.warm_start(u, respond(u) + 0.3 * rng.normal(size=u.shape))
    plant = pickle.loads(pickle.dumps(controller.as_plant()))
    assert np.sqrt(np.mean((free_run(plant, held_out, 300.0, 40.0) - respond(held_out)) ** 2)) < 0.15
    name = register_plant("Logged-v0", plant, input_limits=(20, 60), initial_input=40, levels=(295, 305), steps=90)
    costs = {
        row["agent"]: row["cost"] for row in compare(name, ["oracle", "zero"], scenarios="shift", episodes=1).episodes
    }
    assert costs["oracle"] < 0.5 * costs["zero"]


def test_a_plant_outside_the_model_is_fitted_to_its_free_run():
    def tank(inputs):
        levels = [1.0]
        for u in inputs[:, 0]:
            levels.append(min(levels[-1] + 0.1 * (u - np.sqrt(levels[-1])), 2.0))
        return np.array(levels[1:])[:, None]

    rng, controller = np.random.default_rng(0), AutoController(1, 1, (0, 2), seed=0)
    u, held_out = (np.vstack([[1.0], 1 + 0.6 * steps_of(rng, 12, 25)]) for _ in range(2))
    controller.warm_start(u, tank(u) + 0.005 * rng.normal(size=u.shape))
    before = controller.model
    error = free_run(controller.as_plant(), held_out, 1.0, 1.0) - tank(held_out)
    assert np.sqrt(np.mean(error**2)) < 0.1 * tank(held_out).std()
    assert controller.model == before


def test_an_unstable_plant_that_was_learnt_in_closed_loop():
    controller, inputs = AutoController(1, 1, (-1, 1), seed=0), 0.2 * steps_of(np.random.default_rng(0), 20, 1)
    close_loop(controller, outside.hammerstein(), np.repeat([0.5, 3.0, -0.5], 60))
    plant = outside.hammerstein()
    with pytest.warns(UserWarning, match="does not come to rest"):
        learnt = controller.as_plant()
    np.testing.assert_allclose(free_run(learnt, inputs, 0.0, 0.0), [plant(u) for u in inputs], atol=1e-3)


def test_an_unstable_plant_stays_unstable_when_it_is_learnt_from_a_log():
    random, y, rows = np.random.default_rng(0), 0.0, []
    for reference in steps_of(random, 10, 30)[:, 0]:
        u = reference - 0.5 * (y + random.normal(0, 1e-3))
        y = 1.1 * y + u
        rows.append((u, y + random.normal(0, 1e-3)))
    controller = AutoController(1, 1, (-5, 5), seed=0)
    controller.warm_start(*np.transpose(rows))
    with pytest.warns(UserWarning, match="does not come to rest"):
        poles = np.roots(np.append(1, -controller.as_plant().coefficients["a"]))
    assert np.abs(poles).max() == pytest.approx(1.1, abs=0.01)


@pytest.mark.parametrize("kernel", ["unitary", "linear" + RBF(2, 5.0), np.tanh], ids=["unitary", "rbf", "function"])
def test_the_papers_controller_gives_a_plant_that_predicts_as_it_does(kernel):
    rng, plant = np.random.default_rng(0), outside.four_tank()
    controller = Controller(2, 2, kernel=kernel, lag=2, input_limits=(-3, 3), ridge=1e-3, forgetting=1.0, seed=0)
    u = steps_of(rng, 200, 1, 2)
    controller.warm_start(u, [plant(each) for each in u])
    learnt, y = controller.as_plant(), np.array([0.1, 0.2])
    state, errors = learnt.rest(y.tolist(), [0.0, 0.0]), []
    controller.step(y, [0, 0], applied=[0, 0])
    for each in u[:10]:
        state = learnt.step(state, each.tolist(), [0.0, 0.0], learnt.flat().tolist())
        controller.step(learnt.output(state), [0, 0], applied=each)
        errors.append(controller.prediction_error)
    np.testing.assert_allclose(errors[controller.lag :], 0, atol=1e-9)  # it predicts once its window is full
    assert np.abs(state).max() > 0.1
