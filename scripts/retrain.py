"""Retrain shipped policies: python scripts/retrain.py ALGORITHM SEED [PROBLEM ...]"""

import sys

import abpc_gym
from abpc_gym.agents.rl.policy import WEIGHTS
from abpc_gym.envs.catalogue import PROBLEMS

algorithm, seed, *names = sys.argv[1:]
for name in names or PROBLEMS:
    policy = abpc_gym.train(f"ABPC-{name}-v0", algorithm, seed=int(seed))
    (WEIGHTS / name).mkdir(exist_ok=True)
    policy.save(WEIGHTS / name / f"{algorithm}-{seed}.npz")
    print(name, algorithm, seed, policy.record["seconds"], "s", policy.record["curve"]["standard"][-10::3], flush=True)
