"""Where a problem's outputs rest and how far its task moves them. What must suit a plant's units starts from here."""

from itertools import product
from typing import NamedTuple

import numpy as np

from abpc_gym._checks import LARGEST, Array
from abpc_gym.envs.interface import Range
from abpc_gym.envs.problem import Problem
from abpc_gym.envs.ranges import read_bounds
from abpc_gym.plants.reports import trial_steps

DIVERGENCE_REACHES = 100.0
"""By default an output has diverged at this many times its reach from the operating point."""

_RESPONSE_STEPS = 20
_ROUNDING = 1e-9
"""A level this close to the operating point, relative to its size, is the operating point."""


class OutputScales(NamedTuple):
    """The `Interface`'s operating point, reach and span of each output."""

    operating_point: Array
    reach: Array
    span: Array

    def divergence_limits(self) -> Range:
        """Return the default ``output_limits``."""
        distance = DIVERGENCE_REACHES * self.reach
        return Range(self.operating_point - distance, self.operating_point + distance)


def resting_output(problem: Problem, start: Array | None = None) -> Array:
    """Return the nominal plant's output at the nominal initial state, or at another."""
    plant = problem.plant
    start = np.full(plant.n_start, problem.start) if start is None else start
    state = plant.rest(start.tolist(), np.full(plant.n_inputs, problem.initial_input, float).tolist())
    return np.array(plant.output(state), float)


def _response(problem: Problem, centre: Array, enough: Array) -> Array:
    """Return how far each output moves when one input goes to a limit, until some output has moved ``enough``."""
    plant, m = problem.plant, problem.plant.n_inputs
    rest, farthest = np.full(m, problem.initial_input, float), np.zeros(len(centre))
    for channel, limit in product(range(m), problem.input_limits):
        u = np.where(np.arange(m) == channel, limit, rest).tolist()
        state = plant.rest(np.full(plant.n_start, problem.start, float).tolist(), rest.tolist())
        for _ in range(_RESPONSE_STEPS):
            with trial_steps(), np.errstate(all="ignore"):
                state = plant.step(state, u, [0.0] * plant.n_process, plant.flat().tolist())
                distance = np.abs(np.array(plant.output(state)) - centre)
            if not (distance < LARGEST).all():
                break
            farthest = np.maximum(farthest, np.where(distance > _ROUNDING * np.abs(centre), distance, 0.0))
            if (distance >= enough).any():
                break
    return farthest


def output_scales(problem: Problem, respond: bool = False) -> OutputScales:
    """Return the scales of a problem as it was defined.

    The reach is the distance from the operating point to the farther level. An output that the task does not move or
    track reaches as far as its bounds or, if ``respond``, as far as the inputs move it. The span is the distance
    between the levels, or else between the bounds, or else twice the reach.
    """
    p = problem.plant.n_outputs
    centre = resting_output(problem) if problem.operating_point is None else np.full(p, problem.operating_point, float)
    levels = np.array([np.full(p, level, float) for level in problem.levels])
    bounds = np.array(read_bounds(problem.output_bounds, p) or np.full((2, p), [[-np.inf], [np.inf]]))
    reach = np.abs(levels - centre).max(axis=0)
    reach[reach <= _ROUNDING * np.abs(centre)] = 0.0
    to_bounds = np.where(np.isfinite(bounds), np.abs(bounds - centre), 0.0).max(axis=0)
    free = (reach == 0) | (np.full(p, problem.output_weight) == 0)
    moved = _response(problem, centre, np.where(free, np.inf, reach)) if respond and free.any() else 0.0
    reach = np.where(free, np.maximum(np.maximum(reach, to_bounds), moved), reach)
    reach[reach == 0] = reach.max() or np.abs(levels).max()
    if problem.reach is not None:
        reach = np.full(p, problem.reach, float)
    if not reach.all():
        raise ValueError("Neither the levels nor the inputs move an output, so it has no scale. Give levels.")
    between_bounds = np.where(np.isfinite(bounds).all(axis=0), bounds[1] - bounds[0], 2 * reach)
    return OutputScales(centre, reach, np.where(levels[1] > levels[0], levels[1] - levels[0], between_bounds))
