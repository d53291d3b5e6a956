"""The PID that tunes itself."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from scipy import signal

from abpc_gym import make_agent, rollout
from abpc_gym.agents.baselines.autotune.rule import FittedModel, fit, simc
from abpc_gym.wrappers import MeasurementNoise

PROCESSES = {"kind": ["lags"], "order": (1, 2), "time_constant": (3, 40), "dead_time": (0, 8), "inverse_chance": 0}


@pytest.mark.parametrize(("slow", "fast", "dead_time"), [(10.0, 4.0, 5.0), (90.0, 3.0, 6.0)])
def test_the_gains_are_skogestads(slow, fast, dead_time):
    gain = -2.0
    model = FittedModel(gain, np.sqrt(slow * fast), (slow + fast) / np.sqrt(4 * slow * fast), dead_time, 1.0)
    # His equations (23) to (25), for the series form, with the closed loop's time constant at the dead time.
    kc, ti, td = slow / (gain * 2 * dead_time), min(slow, 8 * dead_time), fast
    assert simc(model)[:3] == pytest.approx((kc * (1 + td / ti), kc / ti, kc * td))


@pytest.mark.parametrize("seed", range(4))
def test_the_fit_finds_a_model_that_scipy_has_simulated_from_away_from_rest(seed):
    random = np.random.default_rng(seed)
    gain, lag, damping, delay = random.normal(0, 5), random.uniform(4, 15), random.uniform(0.2, 2), random.integers(8)
    u = np.repeat([0.0, 1.0, -1.0], [10, 70, 30])
    system = signal.lti([gain], [lag**2, 2 * damping * lag, 1]).to_ss()
    delayed = np.concatenate([np.zeros(delay), u, [0.0]])[: len(u) + 1]
    y = 20 + signal.lsim(system, delayed, np.arange(len(u) + 1), X0=random.normal(size=2), interp=False)[1][1:]
    found = fit(u, y)
    assert found[:3] == pytest.approx((gain, lag, damping), rel=0.02)
    assert found.dead_time == pytest.approx(delay + 1, abs=0.1)  # the sample's half step, and the hold's


def test_it_settles_random_processes_under_noise():
    env = MeasurementNoise(gym.make("ABPC-RandomLinear-v0", family=PROCESSES), 0.01)
    runs = [rollout(env, "autotune-pid", seed) for seed in range(1000, 1020)]
    assert sum(np.abs(run.outputs / run.references[-1] - 1)[-50:].max() < 0.05 for run in runs) >= 18


def test_it_pairs_two_inputs_with_two_outputs():
    run = rollout(gym.make("ABPC-TCLab-v0", steps=900, reference=[[45.0, 35.0]]), "autotune-pid", 1000)
    assert run.outputs[-50:] == pytest.approx(run.references[-50:], abs=0.2)


def test_lanes_and_later_episodes_tune_afresh_and_a_repeated_observation_changes_nothing():
    settings = {"family": PROCESSES, "steps": 200}
    envs = gym.make_vec("ABPC-RandomLinear-v0", 2, **settings)
    agent = make_agent("autotune-pid", envs)
    for first in (1000, 1002):
        observation, _ = envs.reset(seed=first)
        costs = 0.0
        for step in range(200):
            agent = copy.deepcopy(agent) if step == 20 else agent
            action = agent.predict(observation)[0]
            np.testing.assert_array_equal(agent.predict(observation)[0], action)
            observation, *_, info = envs.step(action)
            costs += info["cost"]
        env = gym.make("ABPC-RandomLinear-v0", **settings)
        assert costs == pytest.approx([rollout(env, "autotune-pid", first + lane).cost for lane in range(2)], rel=1e-3)
