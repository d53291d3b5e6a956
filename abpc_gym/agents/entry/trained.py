"""Trained models as entrants, from a `Policy`, a file or a folder."""

import platform
import re
import threading
from collections.abc import Container, Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from abpc_gym.agents.base import interface_of
from abpc_gym.agents.entry.entrant import Builder, DoesNotApply, Entrant, NotTheSame, fingerprint, preparation_note
from abpc_gym.agents.records import Record
from abpc_gym.agents.rl import policy_files
from abpc_gym.agents.rl.as_trained import AsTrained, policy_conventions, sb3_conventions
from abpc_gym.agents.rl.meta.policy import MetaAgent, MetaPolicy, stored_meta_policy
from abpc_gym.agents.rl.normalisation import candidates
from abpc_gym.agents.rl.policy import Policy, stored_policy
from abpc_gym.agents.rl.policy_files import shipped
from abpc_gym.agents.rl.recipes import META, ROBUST_SCENARIO
from abpc_gym.agents.rl.sb3_model import SB3Model
from abpc_gym.envs.attributes import task_of
from abpc_gym.envs.catalogue import PROBLEMS
from abpc_gym.envs.registration import FAMILIES, env_ids

CLEAN_SCENARIOS = ("random", "unseen")
"""The two names of the scenario under which `train` works by default."""

_LAYOUTS = ("policy.npz", "*/policy.npz", "*.zip", "*/*.zip")
"""Where a folder may keep its models. The first pattern that matches any is used."""

_CHECKPOINT = re.compile(r".*_\d+_steps|best_model")
"""The names under which SB3's callbacks save a run's stages."""


def model_files(folder: Path) -> list[Path]:
    """Return the trained models in a folder."""
    return next((files for pattern in _LAYOUTS if (files := sorted(folder.glob(pattern)))), [])


def file_entrants(path: Path, env: gym.Env) -> list[Entrant]:
    """Read a policy, an SB3 model, or a folder with one of those for each training seed."""
    files = model_files(path) if path.is_dir() else [path]
    if not files:
        raise ValueError(f"{path} holds no policy.npz and no .zip. Name the model's file.")
    fix = "Name the file to score, or list one for each training seed as name=first.zip,second.zip."
    stages = [file for file in files if _CHECKPOINT.fullmatch(file.stem)]
    if stages and len({file.name for file in files}) > 1:
        raise ValueError(f"{path} holds stages of training, such as {stages[0].name}, and not training seeds. {fix}")
    entrants = [
        policy_entrant(_load_policy(file), env) if file.suffix.lower() == ".npz" else _sb3_entrant(file, env)
        for file in files
    ]
    if len({each.source for each in entrants}) > 1:
        algorithms = " and ".join(sorted({each.source for each in entrants}))
        raise ValueError(f"{path} holds models of {algorithms}, which are not training seeds of one agent. {fix}")
    return [replace(each, source=str(path)) for each in entrants]


def shipped_entrants(agent: str, env: gym.Env, record: Record) -> list[Entrant]:
    """Return the policies that ship with the package under an agent's name."""
    problem = interface_of(env).name
    files = shipped(problem, agent)
    if not files and problem in PROBLEMS:
        instead = "try ppo-robust, or " if shipped(problem, "ppo-robust") else ""
        raise DoesNotApply(f"no such policy ships there; {instead}make one with `abpc-gym train`")
    if not files:
        raise ValueError(
            f"No {agent} policy ships for {problem}. Run `abpc-gym train`, and name its folder as the agent."
        )
    return [policy_entrant(Policy.load(file), env, (*CLEAN_SCENARIOS, ROBUST_SCENARIO)) for file in files]


def shipped_meta_entrants(env: gym.Env, record: Record) -> list[Entrant]:
    """Return the policies of ``meta-rl``, which are the same on every plant."""
    return [policy_entrant(_load_policy(file), env) for file in shipped(FAMILIES, META)]


def _load_policy(path: Path) -> Policy | MetaPolicy:
    def of_its_kind(record: dict[str, Any], arrays: dict[str, Any]) -> Policy | MetaPolicy:
        return (stored_meta_policy if record["algorithm"] == META else stored_policy)(record, arrays)

    return policy_files.read(path, of_its_kind)


def _trained_entrant(build: Builder, record: Record, arrays: Iterable[np.ndarray], **more: Any) -> Entrant:
    return Entrant(
        build,
        "policy",
        record["algorithm"].upper(),
        fingerprint(record, *(array.tobytes() for array in arrays)),
        prior_samples=record["samples"],
        training_seconds=record["seconds"],
        tuning_samples=None,
        training_seed=record["seed"],
        **more,
    )


def _meta_entrant(policy: MetaPolicy, env: gym.Env) -> Entrant:
    """Its learning curve is that on the first family of its training."""
    record = policy.record
    first = env_ids(FAMILIES)[0] if record["env"] == FAMILIES else record["env"]
    is_at_home = env.spec is not None and env.spec.id == first and not record.get("recipe", {}).get("family")
    return _trained_entrant(
        lambda env, seed: MetaAgent(env, policy),
        record,
        policy.weights.values(),
        curve=record["curve"] if is_at_home else None,
        learns=False,
        prepared_elsewhere=task_of(env).family is None,
    )


def policy_entrant(policy: Policy | MetaPolicy, env: gym.Env, usual: Container[str] = CLEAN_SCENARIOS) -> Entrant:
    """Return a policy that `train` made, with a note if it was not trained under one of the ``usual`` scenarios."""
    if isinstance(policy, MetaPolicy):
        return _meta_entrant(policy, env)
    record, conventions, face = policy.record, policy_conventions(policy), interface_of(env)
    arrays: list[np.ndarray] = [
        policy.features,
        policy.origin,
        np.array(policy.input_limits),
        *(array for layer in policy.layers for array in layer),
        *(policy.lstm or ()),
    ]
    elsewhere = env.spec is not None and env.spec.id != record["env"]
    if elsewhere and conventions.layout != face.layout:
        raise ValueError(
            f"The policy for {record['env']} has other observations or actions than {face.name}. Train one there."
        )
    if record["env"] in env_ids() and not elsewhere and not np.allclose(conventions.action_scale, face.action_scale):
        raise ValueError(
            f"The policy for {record['env']} is damaged: its record does not fit its weights. Train it again."
        )
    scenario = record.get("scenario", "random")
    return _trained_entrant(
        lambda env, seed: AsTrained(policy, conventions, interface_of(env), f"The policy for {record['env']}"),
        record,
        arrays,
        curve=None if elsewhere else record["curve"],
        prepared_elsewhere=elsewhere,
        note=preparation_note("trained", record["env"] if elsewhere else None, None if scenario in usual else scenario),
    )


def _sb3_entrant(path: Path, env: gym.Env) -> Entrant:
    key = path.resolve(), _files_fingerprint(path)
    loaded, nominal = _load(*key), interface_of(env)

    def build(env: gym.Env, seed: int) -> AsTrained:
        agent, face = _load(*key), interface_of(env)
        return AsTrained(agent, sb3_conventions(agent.model, (face, nominal), str(path)), face, str(path))

    return Entrant(
        build,
        "sb3",
        type(loaded.model).__name__,
        key[1],
        prior_samples=loaded.model.num_timesteps,
        training_seconds=None,
        tuning_samples=None,
        note=loaded.doubt,
        told=None,
    )


def _files_fingerprint(path: Path) -> str:
    """Return a hash of a model's file, and of those that may hold its statistics."""
    return fingerprint(*(file.read_bytes() for file in (path, *candidates(path))))


def _load(path: Path, expected: str) -> SB3Model:
    """Return the model whose files have that fingerprint. Each thread has its own, since ``predict`` keeps state."""
    return _load_for_thread(path, expected, threading.get_ident())


@lru_cache(maxsize=32)
def _load_for_thread(path: Path, expected: str, thread: int) -> SB3Model:
    if not path.is_file() or _files_fingerprint(path) != expected:
        raise NotTheSame(
            f"On {platform.node()}, {path} is missing, or is not the model that the run began with. "
            "Every worker needs the same files under that path, and they must not change during the run."
        )
    return SB3Model(path)
