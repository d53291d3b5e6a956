"""The optimisation that finds a PID's gains."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from scipy.optimize import differential_evolution

from abpc_gym._checks import Array
from abpc_gym.agents.base import interface_of
from abpc_gym.agents.baselines.pid import PID
from abpc_gym.agents.scoring import episode_costs

POPULATION, GENERATIONS, SEEDS = 96, 120, 8


def tune_pid(
    spec: EnvSpec, generations: int = GENERATIONS, population: int = POPULATION, n_seeds: int = SEEDS
) -> dict[str, Any]:
    """Minimise the mean logarithm of the cost over the first seeds of both tasks, and return the record."""
    tasks = [gym.make_vec(spec, population * n_seeds, task=task) for task in ("standard", "random")]
    face, began, samples = interface_of(tasks[0]), time.process_time(), 0
    p, m = face.layout.n_outputs, face.layout.n_inputs
    # Where the outputs divide evenly among more than two inputs, each has loops of its own; otherwise all see all.
    used = np.arange(p) % m == np.arange(m)[:, None] if m > 2 and p % m == 0 else np.ones((m, p), bool)
    largest = np.tile(10 * face.input_limits.half_width[:, None] / face.output_reach, (3, 1, 1))
    largest[1, :, face.output_weight == 0] = 0.0  # an output that is not tracked may damp, but has no error to sum

    def settings(points: Array) -> dict[str, Array]:
        gains = np.zeros((len(points), 3, m, p))
        gains[:, :, used] = np.sinh(9 * points[:, 3:].reshape(len(points), 3, -1)) / np.sinh(9)  # fine near 0, and wide
        weight, smoothing, lead = 0.5 + 0.5 * points[:, :3].T
        shape = {
            "weight": 3.0 * weight,
            "smoothing": 0.95 * smoothing,
            "lead": np.round(lead * min(face.layout.preview - 1, 12)),
        }
        return dict(zip(("kp", "ki", "kd"), (gains * largest).swapaxes(0, 1), strict=True)) | shape

    def costs(points: Array, each_step_left: float) -> Array:
        nonlocal samples
        lanes = settings(np.repeat(np.resize(points, (population, points.shape[1])), n_seeds, axis=0))
        samples += 2 * population * n_seeds * face.steps
        seeds = list(range(n_seeds)) * population
        found = [episode_costs(envs, PID(envs, **lanes), seeds, each_step_left).reshape(-1, n_seeds) for envs in tasks]
        return np.hstack(found)[: len(points)]

    size = 3 + 3 * int(used.sum())
    start = np.random.default_rng(0).uniform(-0.8, 0.8, (population, size))
    dearest = float(face.output_weight @ (2 * face.output_limits.half_width) ** 2)
    best = differential_evolution(
        lambda points: np.log(costs(points.T, dearest) + 1e-300).mean(axis=1), [(-1, 1)] * size, init=start,
        maxiter=generations, mutation=(0.3, 0.9), tol=0, polish=False, seed=0, vectorized=True, updating="deferred",
    )  # fmt: skip
    return {
        "settings": {name: value[0].tolist() for name, value in settings(best.x[None]).items()},
        "score": round(float(best.fun), 4),
        "stabilises": bool(np.isfinite(costs(best.x[None], np.inf)).all()),
        "candidates": population * (best.nit + 1),
        "samples": samples,
        "seconds": round(time.process_time() - began),
    }


def short_pid_search(env: gym.Env) -> dict[str, Any]:
    """Return the record of a search that is short enough to make at the start of a comparison."""
    assert env.spec is not None
    return tune_pid(env.spec, generations=25, population=48, n_seeds=2)
