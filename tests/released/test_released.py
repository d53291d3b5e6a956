"""Programs written against a release keep working, and the files that it stored keep opening."""

import csv
import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import uses
from gymnasium.envs.registration import EnvSpec
from stable_baselines3 import PPO
from support import LINEAR, read_csv

import abpc_gym

RELEASE = Path(__file__).parent / "d6a5e20"
INTERFACE, ANSWERS, SPECS = (
    json.loads((RELEASE / f"{name}.json").read_bytes()) for name in ("interface", "answers", "specs")
)


@pytest.fixture(scope="module")
def trajectories():
    with np.load(RELEASE / "trajectories.npz") as stored:
        return dict(stored)


def assert_as_released(env, trajectories, prefix, tolerance=1e-10):
    for name, found in uses.trajectory(env).items():
        released = trajectories[f"{prefix}/{name}"]
        if name != "signals":
            assert found.dtype == released.dtype, name
            np.testing.assert_allclose(found, released, rtol=tolerance, atol=tolerance, err_msg=f"{prefix}: {name}")
        elif prefix.startswith("ABPC-") and "wrappers" not in prefix:
            # The wrappers' signals pass through cos and log, whose last bit differs between processors.
            assert found.tolist() == released.tolist()


@pytest.mark.parametrize("env_id", SPECS)
def test_an_id_keeps_its_spaces_dynamics_and_reward(env_id, trajectories):
    for kind, env in uses.environments(env_id).items():
        assert_as_released(env, trajectories, f"{env_id}/{kind}")


@pytest.mark.parametrize("env_id", SPECS)
def test_a_json_spec_rebuilds_its_environment(env_id, trajectories):
    assert_as_released(gym.make(EnvSpec.from_json(SPECS[env_id])), trajectories, f"{env_id}/random+wrappers")


def test_users_plants_keep_their_timing_and_dynamics(trajectories):
    for env_id in uses.own_plants():  # the release integrated an ODE to about 1e-7
        assert_as_released(gym.make(env_id), trajectories, env_id, 1e-6 if "ODE" in env_id else 1e-10)


def test_every_call_still_binds():
    now = uses.signatures()
    for name, released in INTERFACE["signatures"].items():
        assert name in now
        if released is None:
            continue
        ours = {each["name"]: each | {"place": place} for place, each in enumerate(now[name])}
        for place, each in enumerate(released):
            assert each["name"] in ours, (name, each)
            kept = ours.pop(each["name"])
            assert each["required"] or not kept["required"], (name, each)
            if each["kind"] == "POSITIONAL_OR_KEYWORD":
                assert (kept["kind"], kept["place"]) == (each["kind"], place), (name, each)
        assert not [each for each in ours.values() if each["required"] and "VAR_" not in each["kind"]], name


def test_every_command_keeps_its_flags():
    now = uses.commands()
    for name, flags in INTERFACE["commands"].items():
        assert set(flags) <= set(now[name])


def test_a_saved_controller_goes_on_as_it_would_have():
    """The plant gets the recorded inputs, since in closed loop the rounding of another processor grows 500-fold."""
    controller, released = abpc_gym.Controller.load(RELEASE / "Controller.npz"), ANSWERS["controllers"]["Controller"]
    y, applied = released["y"], None
    for recorded in released["inputs"]:
        np.testing.assert_allclose(controller.step(y, 0.5, applied)[0], recorded, atol=1e-6)
        y, applied = uses.curved_lag(y, recorded), recorded


def test_a_saved_auto_controller_keeps_its_settings_and_model_and_needs_no_new_start(tmp_path):
    controller, released = (
        abpc_gym.AutoController.load(RELEASE / "AutoController.npz"),
        ANSWERS["controllers"]["AutoController"],
    )
    assert controller.model == [pytest.approx(released["model"], abs=1e-6)]
    controller.save(tmp_path / "again.npz")
    again = abpc_gym.AutoController.load(tmp_path / "again.npz")
    inputs, y = uses.close_loop(controller, released["y"], 30, 0.5)
    assert uses.close_loop(again, released["y"], 30, 0.5) == (inputs, y)
    np.testing.assert_allclose(inputs, released["inputs"], atol=0.02)  # the old algorithm's, which probed no more
    assert y == pytest.approx(0.5, abs=1e-4)
    assert np.abs(np.diff(uses.close_loop(controller, y, 10, -3.0)[0])).max() == pytest.approx(0.5)  # the rate limit
    controller.reset()
    assert controller.step(0.0, 0.0)[0] == pytest.approx(0.1, abs=0.01)  # the initial input


@pytest.mark.parametrize(
    ("name", "value"),
    [("selected", -1), ("selected", 999), ("size", 0), ("counts", -5), ("origin", np.nan), ("outputs", np.inf)],
)
def test_a_damaged_auto_controller_of_the_release_is_refused(name, value, tmp_path):
    with np.load(RELEASE / "AutoController.npz") as stored:
        arrays = dict(stored)
    np.savez(tmp_path / "missing.npz", **{key: array for key, array in arrays.items() if key != f"memory.{name}"})
    arrays[f"memory.{name}"].flat[0] = value
    np.savez(tmp_path / "altered.npz", **arrays)
    for file in ("missing.npz", "altered.npz"):
        with pytest.raises(ValueError, match="is damaged"):
            abpc_gym.AutoController.load(tmp_path / file)


def test_a_trained_policy_and_its_sb3_model_score_as_they_did():
    rows = abpc_gym.compare(LINEAR, {name: RELEASE / name for name in ANSWERS["costs"]}, episodes=1).episodes
    assert {row["agent"]: row["cost"] for row in rows} == pytest.approx(ANSWERS["costs"], rel=1e-4)
    schedules = {"learning_rate": 0.0, "lr_schedule": None}  # pickled as byte code of the Python that recorded them
    model = PPO.load(RELEASE / "policy" / "model.zip", device="cpu", custom_objects=schedules)
    assert abpc_gym.rollout(gym.make(LINEAR), model, 1000).cost == pytest.approx(rows[1]["cost"], rel=1e-6)


def test_a_results_folder_opens_whole_and_gives_a_report(tmp_path):
    folder = shutil.copytree(RELEASE / "stored-run", tmp_path / "run")
    released = read_csv(folder / "episodes.csv")
    results = abpc_gym.report(folder)
    assert [{name: row[name] for name in released[0]} for row in read_csv(folder / "episodes.csv")] == released
    with (folder / "episodes.csv").open(newline="", encoding="utf-8") as file:
        assert next(csv.reader(file))[: len(released[0])] == list(released[0])
    for row in released:
        assert results.rollouts(LINEAR, row["scenario"], int(row["seed"]))[row["agent"]].cost == float(row["cost"])
    assert len(results.leaderboard) == 6


def test_a_suite_file_describes_the_same_run():
    suite = abpc_gym.load_suite(RELEASE / "suite.toml")
    del suite["agents"]["pid"]  # its default gains may improve
    released = {
        (row["scenario"], row["agent"], row["seed"]): row["cost"]
        for row in abpc_gym.load_results(RELEASE / "stored-run").episodes
        if row["agent"] != "pid"
    }
    found = {(row["scenario"], row["agent"], row["seed"]): row["cost"] for row in abpc_gym.compare(**suite).episodes}
    assert found == pytest.approx(released, rel=1e-4)
