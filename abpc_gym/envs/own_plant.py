"""`register_plant`: a user's plant as an environment."""

import re
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym.envs.problem import Problem
from abpc_gym.envs.registration import env_ids, register
from abpc_gym.envs.task import Task
from abpc_gym.plants.base import Plant
from abpc_gym.plants.state_space import from_system


def register_plant(
    env_id: str,
    plant: Any,
    *,
    input_limit: ArrayLike,
    sample_time: float | None = None,
    levels: tuple[ArrayLike, ArrayLike] = (-1.0, 1.0),
    steps: int = 300,
    move_weight: float = 1.0,
    preview: int = 20,
    history: int = 3,
    initial_state: ArrayLike | None = None,
    spread: ArrayLike = 0.0,
    output_limit: ArrayLike | None = None,
) -> str:
    """Register a plant under ``env_id``, such as ``"Motor-v0"``, for ``gym.make``, `compare` and `train`; return the
    id.

    Parameters
    ----------
    plant
        A linear system of python-control or ``scipy.signal``, or an `ARX`, `DifferenceEquation` or `ODE`.
    input_limit
        The input lies within ± this.
    sample_time
        For a continuous linear system.
    levels
        The lowest and the highest reference. The standard one is high, low and high, for a third of the episode each;
        random ones lie between them. ``gym.make`` takes any other as ``reference=``.
    history
        The samples in the observation, and `ABPC`'s lag. Make it at least the plant's order.
    initial_state, spread
        The start, zero by default, and how far from it the random task starts. The standard task has a tenth of that.
    output_limit
        Where an output counts as diverged; by default 100 times the largest level.
    """
    if not isinstance(env_id, str) or not re.fullmatch(r"([\w-]+/)?[\w.-]+-v\d+", env_id):
        raise ValueError(f"The id must be a name and a version, such as 'Motor-v0'; got {env_id!r}.")
    earlier = gym.registry.get(env_id)
    if earlier and (env_id in env_ids() or "problem" not in earlier.kwargs):
        raise ValueError(f"{env_id} is already another environment. Choose another id.")
    if not isinstance(plant, Plant):
        plant = from_system(plant, sample_time)
    elif sample_time is not None:
        raise ValueError("sample_time is for a continuous system of python-control or SciPy. Leave it out.")
    if not isinstance(levels, tuple | list) or len(levels) != 2:
        raise ValueError(f"levels must be a pair (lowest, highest), such as (0, 2); got {levels!r}.")
    low, high = (_checks.channels("levels", level, plant.n_outputs) for level in levels)
    size = np.abs([low, high]).max()
    if (low > high).any() or size == 0:
        raise ValueError(
            f"levels must be (lowest, highest), and not both zero, since they set the outputs' scale; got {levels!r}."
        )
    third = max(_checks.integer("steps", steps, 1, _checks.MAX_STEPS) // 3, 1)
    start = np.zeros(plant.n_start) if initial_state is None else plant.check_start(initial_state)
    far = _checks.channels("spread", spread, plant.n_start, 0.0)
    first_output = np.abs(plant.output(plant.rest(start.tolist(), [0.0] * plant.n_inputs))).max()
    problem = Problem(
        name=env_id,
        plant=plant,
        steps=steps,
        move_weight=move_weight,
        preview=preview,
        input_limit=_checks.channels("input_limit", input_limit, plant.n_inputs),
        plateaus=((1, 2 * _checks.MAX_STEPS, high), (third + 1, 2 * third, low)),
        levels=(low, high),
        dwell=(max(third // 3, 1), third),
        offset=(0.0, 0.1 * far),
        spread=far,
        start=start,
        output_limit=100 * max(size, first_output) if output_limit is None else output_limit,
        history=history,
    )
    Task(problem)  # checks the rest
    gym.registry.pop(env_id, None)  # as when a notebook's cell runs again
    return register(env_id, problem)
