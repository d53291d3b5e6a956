"""Gymnasium control environments with an adaptive predictive controller to match.

Importing the package registers the environment ids. Everything else is loaded on first use,
so that ``gym.make`` never waits for Numba, Matplotlib or PyTorch.
"""

from importlib import import_module
from typing import Any

from abpc_gym.envs.registration import ENV_IDS

__version__ = "0.1.0"

_HOMES = {
    "Controller": "control.controller",
    "ABPC": "agents.abpc",
    "AutoController": "control.auto.controller",
    "AutoABPC": "agents.auto_abpc",
    "register_plant": "envs.own_plant",
    "read_log": "_csv",
    "read_signal": "_csv",
    "rollout": "benchmark.rollout",
    "Rollout": "benchmark.rollout",
    "compare": "benchmark.compare",
    "load_results": "benchmark.results",
    "load_suite": "benchmark.suite",
    "report": "benchmark.report",
    "Results": "benchmark.results",
    "reproduce_paper": "paper.reproduce",
    "SB3VecEnv": "agents.rl.vec_env",
    "train": "agents.rl.training",
}

__all__ = ["ENV_IDS", *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"abpc_gym.{_HOMES[name]}"), name)
    if name in ("wrappers", "kernels", "plots", "plants"):
        return import_module(f"abpc_gym.{name}")
    raise AttributeError(f"module 'abpc_gym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
