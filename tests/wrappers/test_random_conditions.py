import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import abpc_gym
from abpc_gym import compare, wrappers
from abpc_gym.envs.attributes import task_of
from abpc_gym.scenarios import built_in

UNSTABLE = "ABPC-UnstableSISO-v0"  # noise 0.01, sine 0.05, load 0.1, delay 2, b × 0.6
EPISODES = 600


def drawn(level):
    env = built_in(level, gym.spec(UNSTABLE)).make(gym.spec(UNSTABLE))
    tables = []
    for seed in range(EPISODES):
        env.reset(seed=seed)
        tables.append(env.unwrapped.truth.episode.tables)
    found = {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}
    plant = task_of(env).plant
    gain = 1 + found["change"][:, -1, -1] / plant.flat()[-1]
    sizes = {
        "noise": found["noise"].std(axis=(1, 2)) / 0.01,
        "sine": np.abs(found["process"]).max(axis=(1, 2)) / 0.05,
        "load": np.abs(found["input"][:, -1, 0]) / 0.1,
        "delay": found["delay"][:, 0, 0],
        "change": np.log(gain) / np.log(0.6),
    }
    return found, sizes


def test_mixed_has_the_documented_chances_and_ranges():
    tables, sizes = drawn("mixed")
    present = np.array([size != 0 for size in sizes.values()])
    np.testing.assert_allclose(present.mean(axis=1), 0.3, atol=0.06)
    assert (~present.any(axis=0)).mean() == pytest.approx(0.7**5, abs=0.05)
    assert set(sizes["delay"]) == {0, 1, 2}
    for name, ends, slack in [
        ("noise", (0.2, 1.25), 0.2),  # estimated from the samples
        ("sine", (0.2, 1.25), 0.04),
        ("load", (0.2, 1.25), 0.04),
        ("change", (-0.25, 1.25), 0.04),
    ]:
        own = sizes[name][sizes[name] != 0]
        np.testing.assert_allclose([own.min(), own.max()], ends, atol=slack)
    changed = tables["change"][sizes["change"] != 0]
    assert changed[:, 0].any(axis=1).mean() == pytest.approx(0.5, abs=0.12)
    assert set(np.sign(tables["input"][:, -1, 0])) == {-1, 0, 1}


def test_every_episode_of_stress_is_beyond_mixed():
    _, sizes = drawn("stress")
    assert np.any([size != 0 for size in sizes.values()], axis=0).all()
    assert set(sizes.pop("delay")) == {0, 3, 4}
    assert all(size[size != 0].min() > 1.25 for size in sizes.values())


@pytest.mark.parametrize("level", ["mixed", "stress"])
def test_an_episode_is_the_one_that_the_fixed_wrappers_give_for_what_was_drawn(level):
    env, delays = wrappers.RandomConditions(gym.make(UNSTABLE, steps=25), level), set()
    actions = np.random.default_rng(0).uniform(-0.01, 0.01, (25, 1))
    for seed in range(40):
        env.reset(seed=seed)
        tables = {name: table[0] for name, table in env.unwrapped.truth.episode.tables.items()}
        delays.add(delay := int(tables["delay"][0, 0]))
        twin = wrappers.Actuator(gym.make(UNSTABLE, steps=25), delay)
        for at in ("process", "input"):
            twin = wrappers.Disturbance(twin, "sequence", values=tables[at][1:], at=at)
        if tables["change"].any():
            a, b = np.split(task_of(env).plant.flat() + tables["change"][-1], [2])
            onset = int(tables["change"].any(axis=1).argmax())
            twin = wrappers.PlantChange(twin, "jump", coefficients={"a": a, "b": b}, start=onset)
        twin.reset(seed=seed)
        for action in actions[:20]:
            np.testing.assert_allclose(env.step(action)[4]["output"], twin.step(action)[4]["output"], atol=1e-10)
    assert len(delays) == 3


@pytest.mark.parametrize("env_id", abpc_gym.ENV_IDS)
@pytest.mark.parametrize("level", ["mixed", "stress"])
def test_each_lane_equals_the_single_environment_across_resets(env_id, level):
    spec, lanes = gym.spec(env_id), 8
    scenario = built_in(level, spec)
    native = scenario.make_vec(spec, lanes, steps=12)
    single = gym.vector.SyncVectorEnv([lambda: scenario.make(spec, steps=12)] * lanes)
    np.testing.assert_allclose(native.reset(seed=5)[0], single.reset(seed=5)[0], rtol=1e-12)
    for actions in np.random.default_rng(1).uniform(-0.1, 0.1, (30, *native.action_space.shape)):
        for ours, theirs in zip(native.step(actions)[:4], single.step(actions)[:4], strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-12)


def test_it_is_rebuilt_from_its_spec_and_refuses_to_be_stacked():
    env = wrappers.RandomConditions(gym.make(UNSTABLE), "stress")
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    env.reset(seed=3), twin.reset(seed=3)
    assert env.unwrapped.signals == twin.unwrapped.signals
    with pytest.raises(ValueError, match="twice"):
        wrappers.RandomConditions(env).reset()
    with pytest.raises(ValueError, match="stress"):
        wrappers.RandomConditions(gym.make(UNSTABLE), "stres")


def test_random_is_another_name_for_unseen():
    first, second = compare(UNSTABLE, "zero", scenarios=["unseen", "random"], episodes=1).episodes
    assert (first["signals"], first["cost"]) == (second["signals"], second["cost"])


def test_a_users_scenario_keeps_a_name_that_is_now_also_built_in():
    own = {"name": "stress", "steps": 7}
    with pytest.warns(UserWarning, match="your own"):
        assert compare(UNSTABLE, "zero", scenarios=[own], episodes=1).episodes[0]["steps"] == 7
    with pytest.raises(ValueError, match="new name"):
        compare(UNSTABLE, "zero", scenarios=[own, "stress"], episodes=1)
