"""DeePC's experiments, and the exact elimination of the weights g on their columns."""

from dataclasses import replace
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import null_space

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.agents.scoring import TUNING_SEEDS
from abpc_gym.envs.attributes import task_of

_SHIFTS = 8
"""Columns from each experiment. The experiments are short, so that an unstable plant needs no controller for them."""
_CONSTANT_SIZE = 100.0
"""A constant column is this many times as large as all the data, so that the regularisers barely weigh its use."""
_RANK_TOLERANCE = 1e-13
_SEEDS_APART = 300
"""Between the first experiments of two sets of data."""


class Data(NamedTuple):
    """Hankel matrices of the signals as (value − origin) / unit. Origins and units list the inputs, then the outputs.

    ``u`` ends with a row of ones if the model is ``affine``, so that the weights g must add up to 1.
    """

    u: Array
    y: Array
    origin: Array
    unit: Array
    affine: bool
    samples: int


class Elimination(NamedTuple):
    """What is left of the cost once g is the best for w = (u, y_past, r), or departs from the best by z.

    The cost is ‖``residual`` w‖² + ‖z‖², and the outputs Y g are ``outputs`` w + ``leeway`` z.
    """

    residual: Array
    outputs: Array
    leeway: Array


def collect(
    spec: EnvSpec, data_set: int, depth: int, columns: int, *, amplitude: float, centre: float, offset_free: bool
) -> Data:
    """Run short experiments about the initial input, on fresh copies of the environment without its wrappers."""
    lanes, steps = -(-columns // _SHIFTS), depth + _SHIFTS - 1
    _checks.fits_memory("DeePC's data", 8.0 * columns**2, "Use a shorter horizon or less richness.")
    arguments = {name: value for name, value in spec.kwargs.items() if name not in ("render_mode", "reference")}
    envs = gym.make_vec(replace(spec, additional_wrappers=(), kwargs=arguments), lanes, task="random", steps=steps)
    seeds = [(_SEEDS_APART * data_set + lane) % TUNING_SEEDS for lane in range(lanes)]
    envs.reset(seed=seeds)  # type: ignore[arg-type]  # ours takes a list too
    task = task_of(envs)
    face, m = task.interface, task.interface.layout.n_inputs
    room = max(1.0 - abs(amplitude), 0.0)  # a plant that rests at a limit is excited just inside it
    level = np.clip(face.action_for(face.initial_input), -room, room) + centre
    actions = level + amplitude * np.random.default_rng(data_set).uniform(-1, 1, (steps, lanes, m))
    _, _, diverged, _, infos = zip(*map(envs.step, actions), strict=True)
    alive = np.cumsum(diverged, axis=0) == 0
    whole = alive[depth - 1 :]
    if not whole.any():
        raise ValueError("Every one of DeePC's experiments diverged. Use a smaller amplitude or a shorter horizon.")
    origin = np.concatenate([face.initial_input, face.operating_point])
    # The paper's plants have no units and rest at zero. Another need not be at rest at its operating point.
    from_paper = bool(task.problem.example)
    unit = np.ones(len(origin)) if from_paper else np.concatenate([face.input_limits.half_width, face.output_reach])
    affine = not from_paper or bool(origin.any())
    signals = (np.array([np.hstack([info["input"], info["output"]]) for info in infos]) - origin) / unit
    hankel = sliding_window_view(signals, depth, axis=0)[whole].transpose(2, 1, 0)  # sample, channel, column
    ones = np.ones((int(affine), hankel.shape[2]))
    if offset_free:
        constants = _CONSTANT_SIZE * np.linalg.norm(hankel) * np.tile(np.eye(len(unit)), (depth, 1, 1))
        hankel, ones = np.dstack([hankel, constants]), np.pad(ones, ((0, 0), (0, len(unit))))
    u, y = (part.reshape(-1, hankel.shape[2]) for part in (hankel[:, :m], hankel[:, m:]))
    return Data(np.vstack([u, ones]), y, origin, unit, affine, samples=int(alive.sum() + np.sum(~alive[-1])))


def eliminate(data: Data, past_rows: int, weights: Array, projection: float, ridge: float) -> Elimination:
    """Minimise Σ ``weights`` (Y g − (y_past, r))² + ``projection`` ‖(I − Π) g‖² + ``ridge`` ‖g‖², given U g = u."""
    left, values, _ = np.linalg.svd(np.vstack([data.u, data.y]), full_matrices=False)
    kept = values > _RANK_TOLERANCE * values[0]
    # The part of g outside the rows' span only adds to the cost.
    u, y = np.split(left[:, kept] * values[kept], [len(data.u)])
    fixed, identity, roots = np.vstack([u, y[:past_rows]]), np.eye(kept.sum()), np.sqrt(weights)
    beside = identity - np.linalg.pinv(fixed, 1e-11) @ fixed
    a = np.vstack([roots[:, None] * y, np.sqrt(projection) * beside, np.sqrt(ridge) * identity])
    # With g = U⁺u + N f, where N spans the null space of U, the cost is ‖wanted w + A N f‖².
    inverse, null = np.linalg.pinv(u), null_space(u)
    wanted = np.hstack([a @ inverse, -np.eye(len(a), len(y)) * roots])
    left, values, right = np.linalg.svd(a @ null, full_matrices=False)
    kept = values > _RANK_TOLERANCE * values.max(initial=0.0)
    removable, leeway = left[:, kept].T @ wanted, y @ null @ right[kept].T / values[kept]
    outputs = np.hstack([y @ inverse, np.zeros((len(y), len(y)))]) - leeway @ removable
    return Elimination(wanted - left[:, kept] @ removable, outputs, leeway)
