"""Helpers for the tests."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
LINEAR = "ABPC-LinearSISO-v0"
UNSTABLE = "ABPC-UnstableSISO-v0"
MIMO = "ABPC-LinearMIMO-v0"
HAMMERSTEIN = "ABPC-Hammerstein-v0"
ATTITUDE = "ABPC-Attitude-v0"


def drive(env, actions, seed=0):
    """Apply actions until they or the episode end. Return the info's columns, the observations and the rewards."""
    observations, infos, rewards = [env.reset(seed=seed)[0]], [], []
    for action in actions:
        observation, reward, terminated, truncated, info = env.step(action)
        observations.append(observation)
        infos.append(info)
        rewards.append(reward)
        if terminated or truncated:
            break
    columns = {name: np.array([info[name] for info in infos]) for name in infos[0]}
    ends = {"terminated": terminated, "truncated": truncated}
    return columns | ends | {"observation": np.array(observations), "reward": np.array(rewards)}


def wiggle(env, steps, size=0.02, seed=0):
    return size * np.random.default_rng(seed).uniform(-1, 1, (steps, *env.action_space.shape))


def python(code, **options):
    """Run code in a new interpreter and return what it printed."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
