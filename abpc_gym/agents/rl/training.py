"""`train`: from an environment id to a policy on disk."""

import dataclasses
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from abpc_gym import _checks
from abpc_gym._progress import progress_bar
from abpc_gym.agents.base import env_spec, interface_of
from abpc_gym.agents.rl import recipes
from abpc_gym.agents.rl.policy import Policy
from abpc_gym.scenarios import built_in

CHECKPOINTS = 20


def train(
    env: str,
    algo: str = "ppo",
    *,
    steps: int | None = None,
    seed: int = 0,
    scenario: str = "random",
    memory: int | None = None,
    out: str | Path | None = None,
    settings: dict[str, Any] | None = None,
    progress: bool = False,
) -> Policy:
    """Train a Stable-Baselines3 agent, on one thread. Needs the ``rl`` extra.

    Parameters
    ----------
    env
        An environment id.
    algo
        ``"ppo"``, ``"sac"``, ``"td3"``, or sb3-contrib's ``"recurrent-ppo"``.
    steps
        Plant samples to train on; by default as many as the shipped policy had.
    seed
        The training seed.
    scenario
        The built-in scenario to train under and to choose the checkpoint in. ``"mixed"`` brings the recipe of the
        shipped robust policies, which also have ``memory=16``.
    memory
        How many past outputs and inputs the policy sees; by default the environment's ``history``. It keeps the further
        ones itself, so it runs on the environment as it is.
    out
        A folder for ``policy.npz``, its record ``policy.json`` and SB3's ``model.zip``. `compare` takes it as an agent.
    settings
        Changes to the training recipe, by name, such as ``{"gamma": 0.9}``.
    progress
        Whether to show a progress bar.

    Returns
    -------
    Policy
        The checkpoint with the least validation cost. Its ``record`` has the learning curve.
    """
    spec = env_spec(env)
    face = interface_of(spec.make())
    history = face.layout.history
    memory = history if memory is None else _checks.integer("memory", memory, history, _checks.MAX_LAG)
    built_in(scenario, spec).make(spec, history=memory)  # what does not fit is refused before anything is written
    _checks.choice("algorithm", algo, recipes.ALGORITHMS)
    seed = _checks.integer("seed", seed, 0, 2**32 - 1)
    changes: dict[str, Any] = dict(settings or {}) | ({} if steps is None else {"steps": steps})
    for name in changes:
        _checks.choice("training setting", name, [field.name for field in dataclasses.fields(recipes.Recipe)])
    recipe = dataclasses.replace(recipes.recipe(face, algo, scenario), **changes)
    _checks.require("stable_baselines3", "rl", "Training")
    folder = None if out is None else Path(out)
    if folder is not None:
        if any((folder / name).exists() for name in ("policy.npz", "policy.json", "model.zip")):
            raise FileExistsError(f"{folder} already holds a trained policy. Choose another folder.")
        folder.mkdir(parents=True, exist_ok=True)

    policy, model = run_training(spec, algo, recipe, seed, scenario, memory, progress=progress)
    if folder is not None:
        from abpc_gym.agents.rl import learning

        policy.save(folder / "policy.npz")
        learning.save(model, folder / "model.zip", policy.origin)
    return policy


def run_training(
    spec: EnvSpec,
    algorithm: str,
    recipe: recipes.Recipe,
    seed: int,
    scenario: str,
    memory: int,
    *,
    checkpoints: int = CHECKPOINTS,
    progress: bool = False,
) -> tuple[Policy, Any]:
    """Return the best checkpoint as a policy and as SB3's model. The arguments have been checked."""
    import torch

    from abpc_gym.agents.rl import learning

    history = interface_of(spec.make()).layout.history
    spec = dataclasses.replace(spec, kwargs=spec.kwargs | {"history": memory})
    conditions = built_in(scenario, spec)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # faster for networks this small, and the result does not depend on the core count
    try:
        model = learning.build(spec, algorithm, recipe, seed, conditions)
        due = model.num_timesteps + recipe.steps * np.linspace(0.0, 1.0, checkpoints + 1)[1:-1] ** 2
        with progress_bar(f"Training {algorithm}", model.num_timesteps + recipe.steps, progress) as advance:
            scored = learning.Checkpoints(spec, algorithm, due.tolist(), conditions, advance)
            began = time.process_time()
            model.learn(recipe.steps, callback=scored, reset_num_timesteps=False)
    finally:
        torch.set_num_threads(threads)
    model.policy.load_state_dict(scored.best)
    record = {
        "env": spec.id,
        "algorithm": algorithm,
        "seed": seed,
        "scenario": scenario,
        "memory": memory,
        "samples": model.num_timesteps,
        "seconds": round(time.process_time() - began - scored.scoring_seconds, 1),
        "checkpoint": scored.best_samples,
        "geometric_mean_cost": float(f"{np.exp(scored.least_log_cost):.4g}"),
        "recipe": dataclasses.asdict(recipe),
        "versions": {name: version(name) for name in ("abpc-gym", "stable-baselines3", "torch", "gymnasium")},
        "curve": scored.curve,
    }
    policy = learning.export(model, record, interface_of(spec.make()))
    policy.history = history if memory > history else None
    return policy, model
