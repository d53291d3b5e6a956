"""The record of all that a run's numbers depend on, as far as we can see it."""

import dataclasses
import hashlib
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

import abpc_gym
from abpc_gym import _checks
from abpc_gym.agents.entrant import Entrant
from abpc_gym.benchmark.formats import Run
from abpc_gym.envs.env import unwrap
from abpc_gym.scenarios import Scenario

_LIBRARIES = ("gymnasium", "numpy", "scipy", "numba", "daqp")
_PROBE = (0.1, -0.2, -0.2, -0.2, -0.2)
"""Actions whose response tells most plants apart that differ only in a user's function."""


@cache
def code_fingerprint() -> str:
    """Return a hash of the package's source, as this process first found it."""
    digest = hashlib.sha256()
    for file in sorted(Path(abpc_gym.__file__).parent.rglob("*.py"), key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def describe_run(
    specs: Mapping[str, EnvSpec],
    scenarios: Mapping[str, Mapping[str, Scenario]],
    agents: Mapping[str, Mapping[str, Sequence[Entrant]]],
    seeds: Sequence[int],
    practice: int,
    left_out: Sequence[str],
) -> Run:
    """Return the contents of ``run.json`` for a run that is about to begin."""
    versions = {name: version(name) for name in _LIBRARIES}
    return _checks.plain(
        {
            "versions": {"abpc-gym": abpc_gym.__version__} | versions | {"python": platform.python_version()},
            "code": code_fingerprint(),
            "finished": False,
            "notes": [],
            "left_out": left_out,
            "envs": {env: _describe_env(spec) for env, spec in specs.items()},
            "scenarios": {
                name: {env: dataclasses.asdict(each) for env, each in by_env.items()}
                for name, by_env in scenarios.items()
            },
            "agents": {
                name: {env: list(map(_describe_entrant, each)) for env, each in by_env.items()}
                for name, by_env in agents.items()
            },
            "seeds": list(seeds),
            "practice": practice,
        }
    )


def _describe_entrant(entrant: Entrant) -> dict[str, Any]:
    return {name: value for name, value in vars(entrant).items() if name != "build"}


def _describe_env(spec: EnvSpec) -> dict[str, Any]:
    env = spec.make()
    base = unwrap(env)
    env.reset(seed=0)
    face = base.interface
    facts = {name: value for name, value in vars(face).items() if name not in ("name", "layout")}
    facts |= {"output_limit": base.output_limit, "signals": base.signals}
    facts["output_bounds"] = face.output_bounds and face.output_bounds.plain()
    if hasattr(base, "input_limit"):
        facts["input_limit"] = base.input_limit
    for action in _PROBE:
        *_, terminated, truncated, info = env.step(np.full(base.layout.n_inputs, action))
        if terminated or truncated:
            break
    facts["response"] = [f"{value:.9g}" for value in info["output"]]
    facts["family"] = base.definition.problem.draw_plant is not None
    facts["built_in"] = spec.id in abpc_gym.env_ids() and spec.kwargs == {"problem": face.name}
    return facts | dataclasses.asdict(base.layout)
