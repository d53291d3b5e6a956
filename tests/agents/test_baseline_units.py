"""The oracle and DeePC cost the same in any units and at any operating point."""

import gymnasium as gym
import numpy as np
import pytest
from support import MIMO

from abpc_gym import register_plant, rollout
from abpc_gym.agents.baselines.deepc import DeePC
from abpc_gym.agents.baselines.oracle import Oracle
from abpc_gym.plants import ARX, ODE, DifferenceEquation

AGENTS = {"oracle": Oracle, "deepc": DeePC, "offset-free": lambda env: DeePC(env, offset_free=True, slack=1e3)}


def described(units=(1,) * 5, zeros=(0,) * 5, money=1.0, bounded=False, free_moves=False):
    """One nonlinear plant, in which each of two inputs, two outputs and a hidden state reads zero + unit × value."""
    units, zeros = np.array(units, float), np.array(zeros, float)

    def slope(x, u):
        a, b = (u[0] - zeros[0]) / units[0], (u[1] - zeros[1]) / units[1]
        y, z, hidden = (x[0] - zeros[2]) / units[2], (x[1] - zeros[3]) / units[3], (x[2] - zeros[4]) / units[4]
        rates = np.sin(hidden) - y + 0.3 * b, b - z - 0.2 * y * z + 0.5 * hidden, a + 0.1 * a * a - hidden
        return [units[2] * rates[0], units[3] * rates[1], units[4] * rates[2]]

    def inputs(*values):
        return zeros[:2] + units[:2] * values

    def outputs(*values):
        return zeros[2:4] + units[2:4] * values

    env_id = register_plant(
        "Described-v0",
        ODE(slope, n_states=3, n_inputs=2, outputs=[0, 1], sample_time=0.4),
        input_limits=(inputs(-0.6, -1), inputs(1, 0.7)),
        initial_input=inputs(0, 0),
        initial_state=zeros[2:],
        levels=(outputs(-0.3, -0.4), outputs(0.5, 0.3)),
        output_bounds=(outputs(-np.inf, -0.3), outputs(0.4, np.inf)) if bounded else None,
        output_weight=money * np.array([1.0, 0.5]) / units[2:4] ** 2,
        move_weight=money * np.array([0.1, 0.0 if free_moves else 0.3]) / units[:2] ** 2,
        steps=15,
    )
    return gym.make(env_id)


def cost(agent, money=1.0, **description):
    env = described(money=money, **description)
    controller = AGENTS[agent](env)
    total = rollout(env, controller, 0).cost
    assert controller.failures == 0
    return total / money


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("agent", AGENTS)
def test_units_and_operating_points_change_no_cost(agent, bounded):
    rng = np.random.default_rng(0)
    changes = [{"units": 10.0 ** rng.choice([-4, 0, 4], 5), "money": 10.0**power} for power in (-8, 0, 8)]
    changes += [{"zeros": (300,) * 5}, {"zeros": (0, 0, 1e5, 0, 1e5), "units": (1, 1e-4, 100, 1e4, 100)}]
    expected = cost(agent, bounded=bounded)
    assert [cost(agent, bounded=bounded, **change) for change in changes] == pytest.approx([expected] * 5, rel=1e-5)


@pytest.mark.parametrize("bounded", [False, True])
def test_the_oracle_needs_no_move_weight_for_its_scale(bounded):
    shared = {"agent": "oracle", "bounded": bounded, "free_moves": True}
    assert cost(units=(1e4, 1e-4, 1, 1, 1), money=1e-8, **shared) == pytest.approx(cost(**shared), rel=1e-5)


def test_the_oracle_leaves_a_limit_at_which_the_plant_clips_its_input():
    plant = DifferenceEquation(lambda y, u: 0.5 * y[1] + 0.5 * np.minimum(u[0], 100.0))
    env_id = register_plant("Valve-v0", plant, input_limits=(0, 100), initial_input=100, levels=(40, 60), steps=30)
    env = gym.make(env_id, reference=50.0)
    assert rollout(env, Oracle(env), 0).outputs[-1] == pytest.approx(50.0, abs=1e-3)


@pytest.mark.parametrize("start", [20.0, 35.0])
def test_deepc_learns_a_heater_that_is_off_whether_or_not_it_is_at_rest(start):
    plant = DifferenceEquation(lambda y, u: 0.8 * y[1] + 0.2 * 20 + 0.1 * u[0])
    settings = {"input_limits": (0, 100), "initial_state": start, "levels": (30, 50), "move_weight": 0.01, "steps": 60}
    env = gym.make(register_plant("Heater-v0", plant, **settings))
    assert rollout(env, DeePC(env), 0).cost == pytest.approx(rollout(env, Oracle(env), 0).cost, rel=1e-3)


def test_deepc_takes_the_weights_and_limits_of_a_scenario_but_keeps_its_data():
    plant = ARX([np.diag([0.7, 0.5])], [[[1.0], [-0.5]]])
    env_id = register_plant("Pair-v0", plant, input_limits=(-1, 1), levels=((-1, -1), (1, 1)), steps=30)
    nominal, env = DeePC(gym.make(env_id)), gym.make(env_id, output_weight=(0, 2), input_limits=(-0.5, 3))
    agent = nominal.for_env(env)
    assert agent._data is nominal._data
    assert rollout(env, agent, 0).cost == pytest.approx(rollout(env, Oracle(env), 0).cost, rel=1e-3)


@pytest.mark.parametrize("setting", [{"slack": -1.0}, {"ridge": np.nan}, {"move_weight": (1, 2, 3)}])
def test_deepc_names_a_bad_weight(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        DeePC(gym.make(MIMO), **setting)
