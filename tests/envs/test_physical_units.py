"""Input ranges, operating points, weights, bounds and names."""

import json

import control
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from scipy import signal
from support import LINEAR, MIMO, drive, read_csv, wiggle

import abpc_gym
from abpc_gym import compare, plots, register_plant, rollout, wrappers
from abpc_gym.agents.baselines.zero import Zero
from abpc_gym.plants import ARX, ODE, DifferenceEquation

HEATERS = ARX(a=[0.95 * np.eye(2)], b=[np.zeros((2, 2)), 0.03 * np.eye(2)])


def oven(**more):
    """A lag with a gain of 2 K for each percent, at 300 K for 40 %."""
    settings = {"sample_time": 2.0, "timing": "end", "operating_point": (40, 300), "input_limits": (0, 100)}
    settings |= {"levels": (295, 315), "inputs": {"heater": "%"}, "outputs": {"$T_1": "K"}, "steps": 60}
    return register_plant("Oven-v0", control.tf([2], [20, 1]), **settings | more)


def test_actions_map_onto_the_limits_and_the_plant_has_rested_at_the_initial_input():
    env_id = register_plant("Own-v0", HEATERS, input_limits=([20, 0], [100, 10]), initial_input=[30, 5], levels=(1, 40))
    env = wrappers.Actuator(gym.make(env_id), delay=2, rate_limit=1.0)
    check_env(env.unwrapped, skip_render_check=True)
    run = rollout(env, Zero(env), 0)
    np.testing.assert_allclose(run.inputs, [[30, 5]] * 300, rtol=1e-7)
    np.testing.assert_allclose(run.outputs, [[0.6 * 30, 0.6 * 5]] * 300, rtol=1e-7)
    observation, info = env.reset(seed=0)
    assert observation[env.unwrapped.layout.inputs].tolist() == info["input"].tolist() * 3 == [30, 5] * 3
    run = drive(env, [[-1, 1], [0, 0], [7, -7]])
    assert run["input"].tolist() == [[20, 10], [60, 5], [100, 0]]
    assert run["cost"][0] == pytest.approx((40 - 18) ** 2 + (40 - 3) ** 2 + 10**2 + 5**2)
    assert all(each in env.observation_space for each in run["observation"])


def test_make_takes_another_range_and_the_plant_rests_at_its_input():
    env = gym.make(LINEAR, input_limits=(1, 3))
    assert (env.unwrapped.initial_input, env.reset(seed=0)[1]["output"]) == (
        [2],
        pytest.approx([2 * 0.8 / 0.2], abs=0.1),
    )
    with pytest.raises(AttributeError, match="Read input_limits"):
        _ = env.unwrapped.input_limit
    signals = set()
    for u in (0.0, 0.5):
        (other := gym.make(LINEAR, initial_input=u, initial_state=0.0)).reset(seed=0)
        signals.add(other.unwrapped.signals)
    assert len(signals) == 2


def test_timing_end_returns_the_output_after_the_input_has_acted():
    exact = 300 + 2 * 60 * (1 - np.exp(-2.0 * np.arange(11) / 20))
    for timing, expected in (("end", exact[1:]), ("start", exact[:-1])):
        np.testing.assert_allclose(drive(gym.make(oven(timing=timing)), np.ones((10, 1)))["output"][:, 0], expected)
    late = drive(gym.make(oven(dead_time=3.0)), np.ones((10, 1)))["output"][:, 0]
    np.testing.assert_allclose(late, 300 + 120 * (1 - np.exp(-np.maximum(2.0 * np.arange(1, 11) - 3, 0) / 20)))


def test_the_cost_has_its_weights_and_its_stated_penalty():
    low, high, spans = np.array([-np.inf, -0.2, -0.5]), np.array([0.3, np.inf, 0.5]), np.array([2.5, 2.5, 3.25])
    settings = {"output_weight": [2, 0, 0.5], "move_weight": [3, 0.1], "output_bounds": ([None, -0.2, -0.5], high)}
    env = gym.make(MIMO, task="random", **settings)
    run = drive(env, wiggle(env, 12, 0.3))
    y, moves = run["output"], np.diff(run["input"], axis=0, prepend=0)
    violation = (np.maximum(np.maximum(low - y, y - high), 0) / spans).sum(axis=1)
    assert 0 == violation.min() < violation.max()
    np.testing.assert_allclose(run["violation"], violation)
    tracking = (y - run["reference"]) ** 2 @ [2, 0, 0.5] + moves**2 @ [3, 0.1]
    np.testing.assert_allclose(run["cost"], tracking + 10 * (spans**2 @ [2, 0, 0.5]) * violation)
    envs = gym.make_vec(MIMO, 2, task="random", **settings)
    envs.reset(seed=0)
    lanes = [envs.step([action] * 2)[4] for action in wiggle(env, 12, 0.3)]
    for name in ("cost", "violation"):
        assert [info[name][0] for info in lanes] == run[name].tolist()


def test_ending_early_never_pays_with_bounds():
    env = gym.make(LINEAR, reward="cost", output_limit=5.0, output_bounds=(-0.1, 0.1), steps=30)
    near_the_limit, beyond = (drive(env, np.full((30, 1), level)) for level in (0.2, 1.0))
    assert (near_the_limit["terminated"], beyond["terminated"]) == (False, True)
    assert beyond["reward"].sum() < near_the_limit["reward"].sum()


def test_divergence_and_noise_count_from_the_operating_point():
    def plant(at):
        drifting = DifferenceEquation(lambda y, u: at + 1.2 * (y[1] - at) + u[1], lag=1)
        return register_plant("Own-v0", drifting, input_limit=1.0, levels=(at - 1, at + 1), initial_state=[at])

    found = []
    for at in (0.0, 300.0):
        steps = len(drive(gym.make(plant(at)), np.ones((99, 1)))["cost"])
        run = compare(plant(at), "zero", scenarios="noise", episodes=1).run
        found.append((steps, run["scenarios"]["noise"]["Own-v0"]["wrappers"][0][1]["std"]))
    assert found[0] == found[1] == (18, [0.005])


def test_a_plant_about_zero_keeps_the_observation_space_that_models_were_trained_on():
    env = gym.make(register_plant("Own-v0", HEATERS, input_limit=1, levels=(0, [1, 2]), initial_state=[0.5, 0]))
    assert np.array(env.unwrapped.output_limits).tolist() == [[-200, -200], [200, 200]]


def test_an_untracked_output_takes_its_scale_from_its_bounds_and_has_no_error():
    bounds = ([None, -30], [None, 10])
    env_id = register_plant("Own-v0", HEATERS, input_limits=(-1, 1), output_weight=[1, 0], output_bounds=bounds)
    env = gym.make(env_id, reference=[1, 7])
    assert (env.unwrapped.output_span.tolist(), env.unwrapped.output_limit.tolist()) == ([2, 40], [100, 3000])
    assert rollout(env, Zero(env), 0).metrics()["rmse"] == 1


def test_violation_names_and_units_reach_the_table_the_file_and_the_plots(cli, tmp_path):
    env_id = oven(output_bounds=(302, None), levels=(305, 315))
    status, said = cli("compare", env_id, "--agents", "zero", "--episodes", 2, "--out", "out")
    expected = 60 * (302 - 300) / (315 - 305)
    assert [float(row["violation"]) for row in read_csv("out/episodes.csv")] == pytest.approx([expected] * 2, rel=1e-5)
    assert (status, "violated %" in said, "| 12 |" in (tmp_path / "out" / "leaderboard.md").read_text()) == (
        0,
        True,
        True,
    )
    run = abpc_gym.load_results("out").rollouts()["zero"]
    assert run.violation == pytest.approx(expected, rel=1e-5)
    output, heater = (figure := plots.plot_outputs(run)).axes
    figure.canvas.draw()
    assert (output.get_ylabel(), heater.get_ylabel()) == (r"\$T_1 (K)", "heater (%)")
    assert [line.get_ydata()[0] for line in output.lines if line.get_label() == "bound"] == [302]
    assert "(K)" in plots.plot_tracking_error(run).axes[0].get_ylabel()
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().shape == (480, 640, 3)


@pytest.mark.parametrize(
    "register",
    [
        lambda: oven(dead_time=3.0, output_bounds=(None, 310), spread=1.0),
        lambda: register_plant("Own-v0", HEATERS, input_limits=(20, 100), levels=(20, 40), dead_time=[1, 3]),
        lambda: register_plant("Own-v0", signal.dlti([0.5], [1, -0.8]), input_limit=2, move_weight=[0.5]),
    ],
)
def test_a_plant_of_plain_numbers_survives_the_json_spec(register):
    env = wrappers.MeasurementNoise(gym.make(env_id := register(), task="random"), 0.1, stream="mine")
    text = env.spec.to_json()
    json.loads(text, parse_constant=pytest.fail)
    del gym.registry[env_id]
    twin, actions = gym.make(EnvSpec.from_json(text)), wiggle(env, 30, 1.0)
    np.testing.assert_equal(drive(twin, actions), drive(env, actions))
    assert (twin.unwrapped.signals, twin.observation_space) == (env.unwrapped.signals, env.observation_space)


def test_a_pair_for_input_limit_is_not_silently_two_limits():
    with pytest.warns(UserWarning, match=r"±20 for the first.*input_limits=\(20, 100\)"):
        register_plant("Own-v0", HEATERS, input_limit=(20, 100))
    assert gym.make("Own-v0").unwrapped.input_limit.tolist() == [20, 100]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: gym.make(LINEAR, input_limit=(0, 100)), r"pass input_limits=\(0, 100\)"),
        (lambda: gym.make(LINEAR, input_limit=1, input_limits=(0, 1)), "not both"),
        (lambda: gym.make(MIMO, input_limits=([0, 1], [0, 2])), "all the lows"),
        (lambda: gym.make(LINEAR, initial_input=9), "within the input limits"),
        (lambda: gym.make(LINEAR, output_weight=0), "nothing is tracked"),
        (lambda: register_plant("Own-v0", HEATERS), "input_limits="),
        (lambda: register_plant("Own-v0", ARX([1], [1]), input_limits=(1, 2)), "Give its initial_state"),
        (lambda: register_plant("Own-v0", HEATERS, input_limit=1, timing="end"), "says itself"),
        (lambda: oven(input_limits=(-1, 1)), "not deviations"),
        (lambda: oven(outputs=["a", "b"]), r"1 name\(s\)"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()


def reactor(x, u):
    rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - rate, 350 - x[1] + 209.2 * rate + 2.092 * (u[0] - x[1])]


@pytest.mark.parametrize("bounds", [None, (None, [None, 324.5])])
def test_an_untracked_output_does_not_diverge_in_ordinary_operation(bounds):
    settings = {"input_limits": (290, 310), "initial_input": 300, "initial_state": [0.877253, 324.47544], "steps": 40}
    settings |= {"levels": (0.85, 0.9), "output_weight": [1, 0], "output_bounds": bounds, "timing": "end"}
    env_id = register_plant("Own-v0", ODE(reactor, n_states=2, sample_time=0.2), **settings)
    assert not drive(gym.make(env_id), np.full((40, 1), -1.0))["terminated"]
    assert gym.make(env_id, output_bounds=([None, 321], [None, 325])).unwrapped.output_span[1] == 4


def test_regulation_has_the_same_scale_at_any_operating_point():
    spans = [gym.make(oven(operating_point=(40, y), levels=(y, y))).unwrapped.output_span for y in (320.0, 46.85, 0.0)]
    np.testing.assert_allclose(spans, 2 * 120 * (1 - np.exp(-2)))


def test_a_heater_that_is_off_rests_at_room_temperature():
    room = ODE(lambda x, u: [0.05 * (21 - x[0]) + 0.03 * u[0]], n_states=1, sample_time=1.0)
    env = gym.make(register_plant("Own-v0", room, input_limits=(0, 100), levels=np.array([30, 50])))
    assert env.reset(seed=0)[1]["output"] == pytest.approx([21])


def test_a_pair_for_each_channel_is_not_silently_transposed():
    with pytest.warns(UserWarning, match="two lows and then the two highs"):
        register_plant("Own-v0", HEATERS, input_limits=[(0, 10), (20, 100)])


def test_a_sampled_system_has_scipys_last_bits_which_decide_what_a_seed_draws():
    env_id = register_plant("Own-v0", control.tf([1, 2], [1, 3, 5]), sample_time=0.1, input_limit=2)
    sampled = signal.cont2discrete(signal.tf2ss([1, 2], [1, 3, 5]), 0.1)[:4]
    np.testing.assert_array_equal(
        gym.make(env_id).unwrapped.definition.plant.flat(), np.concatenate(sampled, axis=None)
    )


def test_a_bound_far_from_the_signal_does_not_flatten_its_plot():
    level, *_ = rollout(gym.make("ABPC-QuadrupleTank-v0"), "pid", 0).plot().axes
    bottom, top = level.get_ylim()
    assert 10 < bottom < top < 17  # the bounds are 0 and 20 cm
