import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize
from support import HAMMERSTEIN, LINEAR, MIMO, drive, python, read_csv, wiggle

from abpc_gym import compare, rollout, train
from abpc_gym.agents.rl.policy import Policy

QUICK = {"lanes": 8, "batch_size": 64}


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
def test_the_numpy_forward_pass_is_sb3s_own(algo, tmp_path):
    train(MIMO, algo, steps=2400, out=tmp_path, settings=QUICK)
    env = gym.make(MIMO, task="random")
    model = getattr(sb3, algo.upper()).load(tmp_path / "model.zip", env=env)
    observations = drive(env, wiggle(env, 60, 0.5))["observation"]
    expected = model.predict(observations, deterministic=True)[0]
    assert np.ptp(expected, axis=0).min() > 1e-3
    np.testing.assert_allclose(Policy.load(tmp_path / "policy.npz").predict(observations)[0], expected, atol=2e-5)
    rows = compare(MIMO, [tmp_path, tmp_path / "model.zip"], episodes=1).episodes
    assert [(row["error"], row["prior_samples"] >= 2400) for row in rows] == [("", True)] * 2
    with pytest.raises(FileExistsError, match="already holds"):
        train(MIMO, algo, steps=10, out=tmp_path)


def test_training_learns_and_repeats(cli, tmp_path):
    assert cli("train", LINEAR, "--steps", 20_000, "--out", "mine")[0] == 0
    stored = Policy.load(tmp_path / "mine" / "policy.npz")
    assert stored.record["curve"] == train(LINEAR, steps=20_000).record["curve"]
    assert cli("compare", LINEAR, "--agents", "mine", "zero", "--episodes", 1, "--out", "out")[0] == 0
    mine, zero = (float(row["cost"]) for row in read_csv(tmp_path / "out" / "episodes.csv"))
    assert mine < zero / 2
    status, said = cli("compare", HAMMERSTEIN, "--agents", "mine")
    assert (status, "Train one there" in said) == (2, True)


def test_a_users_model_is_loaded_with_its_statistics_in_a_new_process(tmp_path):
    envs = VecNormalize(make_vec_env(LINEAR, seed=0))
    model = sb3.PPO("MlpPolicy", envs, n_steps=64, seed=0).learn(128)
    model.save(tmp_path / "own.zip")
    with pytest.raises(ValueError, match="vecnormalize.pkl"):
        compare(LINEAR, tmp_path / "own.zip")
    envs.save(tmp_path / "vecnormalize.pkl")

    class Normalised:
        def predict(self, observation):
            return model.predict(envs.normalize_obs(observation), deterministic=True)

    code = f"import abpc_gym; print(abpc_gym.compare({LINEAR!r}, 'own.zip', episodes=1).episodes[0]['cost'])"
    assert float(python(code, cwd=tmp_path)) == rollout(gym.make(LINEAR), Normalised(), 1000).cost


def test_without_torch_shipped_policies_run_and_training_names_the_extra():
    code = f"""
import sys
sys.modules["torch"] = sys.modules["stable_baselines3"] = None
import abpc_gym
print(abpc_gym.compare({LINEAR!r}, "ppo", episodes=1).episodes[0]["diverged"])
try:
    abpc_gym.train({LINEAR!r})
except ImportError as error:
    print(error)
"""
    diverged, message = python(code).splitlines()
    assert (diverged, 'pip install ".[rl]"' in message) == ("0", True)


def test_damaged_files_get_a_message(tmp_path):
    for name in ("policy.npz", "model.zip"):
        (tmp_path / name).write_bytes(b"PK not really")
        with pytest.raises(ValueError, match=f"{name}.*Give"):
            compare(LINEAR, tmp_path / name)
