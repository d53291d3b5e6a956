"""The contract of every environment."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv
from support import ATTITUDE, HAMMERSTEIN, LINEAR, MIMO, drive, python, wiggle

from abpc_gym import ABPC, ENV_IDS, env_ids, rollout
from abpc_gym.wrappers import Actuator, Disturbance, MeasurementNoise


def test_both_checkers_are_silent(env_id):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(gym.make(env_id).unwrapped)
        sb3_check_env(gym.make(env_id))
    assert [str(warning.message) for warning in caught] == []
    assert not hasattr(gym.make(env_id).unwrapped, "compute_reward")


@pytest.mark.parametrize("task", ["standard", "random", "paper"])
@pytest.mark.parametrize("level", [-1.0, 1.0])
def test_saturated_input_keeps_observations_in_the_space_and_finite_in_float32(env_id, task, level):
    env = MeasurementNoise(gym.make(env_id, task=task), 0.1)
    run = drive(env, np.full((2000, *env.action_space.shape), level))
    assert run["terminated"] != run["truncated"]
    assert all(observation in env.observation_space for observation in run["observation"])
    assert np.isfinite(run["observation"].astype(np.float32)).all()
    assert np.isfinite(run["reward"]).all()


def test_observation_cost_and_reward_are_as_documented(env_id):
    env = gym.make(env_id, task="random")
    layout, face = env.unwrapped.layout, env.unwrapped.interface
    actions = np.clip(face.action_for(face.initial_input) + wiggle(env, 8), -1, 1)
    run = drive(env, actions)
    low, high = env.unwrapped.input_limits
    last = run["observation"][-1]
    assert last[layout.step] == 8
    np.testing.assert_array_equal(last[layout.outputs], run["output"][:-4:-1].ravel())
    np.testing.assert_array_equal(last[layout.inputs], ((high + low) / 2 + actions * (high - low) / 2)[:-4:-1].ravel())
    np.testing.assert_array_equal(run["observation"][:-1, layout.references][:, : layout.n_outputs], run["reference"])
    moves = np.diff(run["input"], axis=0, prepend=[face.initial_input])
    cost = (run["output"] - run["reference"]) ** 2 @ face.output_weight + (face.move_weight * moves**2).sum(1)
    cost += 10 * run["violation"] * (face.output_weight @ face.output_span**2)
    np.testing.assert_allclose(run["cost"], cost)
    np.testing.assert_allclose(run["reward"], 1 / (1 + cost))


def test_full_length_and_the_time_limit_truncates(env_id):
    steps = {"LinearMIMO": 300, "QuadraticNARX": 450, "CubicNARX": 450, "Hammerstein": 1600, "Attitude": 400}
    steps |= {"Boiler": 200, "CartPole": 200, "RandomLinear": 600, "RandomNonlinear": 600}
    env = gym.make(env_id, task="paper")
    run = drive(env, np.tile(env.unwrapped.initial_input, (2000, 1)))
    expected = steps.get(env_id[5:-3], 250 if env_id in ENV_IDS else 240)
    assert (len(run["cost"]), run["terminated"], run["truncated"]) == (expected, False, True)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(env.action_space.shape))


def test_standard_and_random_tasks_share_spaces_and_differ_by_seed(env_id):
    standard, random = gym.make(env_id), gym.make(env_id, task="random")
    assert (standard.observation_space, standard.action_space) == (random.observation_space, random.action_space)
    references = standard.unwrapped.layout.references
    a, b, c, d = (env.reset(seed=seed)[0] for env in (standard, random) for seed in (0, 1))
    assert (a != b).any()
    assert (a[references] == b[references]).all()
    assert (c[references] != d[references]).any()


def test_actions_are_clipped_and_never_written_to():
    env = gym.make(MIMO)
    env.reset(seed=0)
    frozen = np.array([5.0, 0.1234567890123])
    frozen.flags.writeable = False
    for action in (frozen, frozen.tolist()):
        assert env.step(action)[4]["input"].tolist() == [2.0, 2 * 0.1234567890123]


@pytest.mark.parametrize("action", [[np.nan, 0], np.array([0, np.inf]), np.zeros(3), np.zeros((1, 2)), 0.0, "up", None])
def test_a_bad_action_is_refused_and_the_episode_goes_on(action):
    env = gym.make(MIMO, disable_env_checker=True)
    env.reset(seed=0)
    with pytest.raises((ValueError, TypeError), match="The action must"):
        env.step(action)
    assert env.step([0, 0])[0][0] == 1


def test_no_array_is_shared_between_calls():
    env = gym.make(LINEAR, reference=1.0)
    env.reset(seed=0)
    observation, *_, info = env.step([0.1])
    for array in (observation, info["output"], info["input"], info["reference"]):
        array[:] = 99
    assert 99 not in env.step([0.1])[0]
    assert 99 not in env.reset(seed=0)[0]


def test_frames(env_id):
    env = make_vec_env(env_id).envs[0]
    env.reset(seed=0)
    first = env.render()
    drive(env, wiggle(env, 10))
    assert (first.dtype, first.ndim, first.shape[2]) == (np.uint8, 3, 3)
    assert (env.render() != first).any()


def test_ids_work_without_an_import_and_load_nothing_heavy():
    code = f"import gymnasium, sys; [gymnasium.make('abpc_gym:' + each).reset() for each in {env_ids()}]"
    assert python(code + "; print({'numba', 'matplotlib', 'torch', 'scipy'} & set(sys.modules))") == "set()\n"


def test_spawned_workers():
    envs = make_vec_env(
        f"abpc_gym:{LINEAR}", 1, seed=3, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "spawn"}
    )
    single = gym.make(LINEAR)
    observation, expected = envs.reset(), single.reset(seed=3)[0]
    np.testing.assert_array_equal(observation[0], expected)
    assert ABPC(envs, seed=0).predict(observation)[0][0] == ABPC(single, seed=0).predict(expected)[0]
    envs.close()


def test_episodes_depend_on_the_seed_and_their_number_alone(env_id):
    def episodes(steps, global_seed):
        np.random.seed(global_seed)
        env = MeasurementNoise(gym.make(env_id, task="random"), 0.1)
        signals = []
        for seed in (5, None, None):
            drive(env, wiggle(env, steps, seed=global_seed), seed)
            env.np_random.random(steps)
            signals.append(env.unwrapped.signals)
        return signals

    assert episodes(3, 0) == episodes(20, 1)
    assert len(set(episodes(3, 0))) == 3


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_exactly(env_id, clone):
    env = gym.make(env_id, task="random", render_mode="rgb_array")
    env = Actuator(MeasurementNoise(Disturbance(env, "colored", 0.01), 0.01), 2)
    drive(env, wiggle(env, 5))
    twin = clone(env)
    for action in wiggle(env, 5):
        np.testing.assert_array_equal(env.step(action)[0], twin.step(action)[0])
    np.testing.assert_array_equal(env.reset()[0], twin.reset()[0])


@pytest.mark.parametrize("reward", ["bounded", "cost"])
def test_diverging_scores_below_holding_on_however_badly(reward):
    env = gym.make(HAMMERSTEIN, reward=reward, steps=250)
    quitter, idler = drive(env, np.ones((250, 1))), drive(env, np.zeros((250, 1)))
    assert quitter["terminated"]
    assert quitter["reward"].sum() < idler["reward"].sum()
    if reward == "cost":
        np.testing.assert_array_equal(idler["reward"], -idler["cost"])
        assert quitter["reward"].sum() < -(250 - len(quitter["cost"])) * 200**2


def test_own_references():
    def seen(reference, steps=4):
        return drive(gym.make(LINEAR, reference=reference), np.zeros((steps, 1)))["reference"].ravel().tolist()

    assert seen(2.0) == [2, 2, 2, 2]
    assert seen([1, 2, 3]) == [1, 2, 3, 3]
    assert seen(lambda k: k / 4) == [0.25, 0.5, 0.75, 1]
    assert len(seen(np.zeros(300), 999)) == 300


def test_references_beyond_the_preview_cannot_change_an_action():
    def inputs(late):
        env = gym.make(LINEAR, preview=1, reference=[0.5] * 100 + [late])
        return rollout(env, ABPC(env, seed=0), 0).inputs

    assert np.flatnonzero(inputs(0.5) != inputs(1.0))[0] == 100


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        (MIMO, {"initial_state": [0, 0]}, r"shape \(3,\)"),
        (ATTITUDE, {"initial_state": [1, 0, 0, 0]}, r"shape \(7,\)"),
        (ATTITUDE, {"inertia": [1, 0, 1]}, "above 0"),
        (MIMO, {"reference": [1, 2]}, r"\(n, 3\)"),
        (LINEAR, {"reference": [1, np.nan]}, "NaN"),
        (LINEAR, {"reference": 1e3}, "Raise output_limit"),
        (LINEAR, {"task": "radnom"}, "Did you mean 'random'"),
        (HAMMERSTEIN, {"alpah": 1}, "Did you mean 'alpha'"),
        (LINEAR, {"preview": 0}, "at least 1"),
        (MIMO, {"a": [1.0], "b": [1.0]}, "another size"),
    ],
)
def test_bad_arguments(env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(env_id, **arguments)
