"""Retrain shipped policies: python scripts/retrain.py AGENT SEED [PROBLEM ...], where AGENT is such as ppo-robust."""

import sys
from typing import Any

import abpc_gym
from abpc_gym.agents.rl.policy import WEIGHTS
from abpc_gym.agents.rl.recipes import ROBUST_MEMORY, ROBUST_SCENARIO
from abpc_gym.envs.catalogue import PROBLEMS

agent, seed, *names = sys.argv[1:]
algorithm = agent.removesuffix("-robust")
conditions: dict[str, Any] = {} if agent == algorithm else {"scenario": ROBUST_SCENARIO, "memory": ROBUST_MEMORY}
for name in names or PROBLEMS:
    policy = abpc_gym.train(f"ABPC-{name}-v0", algorithm, seed=int(seed), **conditions)
    (WEIGHTS / name).mkdir(exist_ok=True)
    policy.save(WEIGHTS / name / f"{agent}-{seed}.npz")
    print(name, agent, seed, policy.record["seconds"], "s", policy.record["curve"]["random"][-13::3], flush=True)
