"""`Problem`: everything that an environment id stands for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym._checks import Array
from abpc_gym.envs.interface import Channel
from abpc_gym.plants.base import Plant

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.gridspec import SubplotSpec

Pair = tuple[ArrayLike, ArrayLike]
Plateaus = tuple[tuple[int, int, ArrayLike], ...]

Drawing = Callable[["Figure", "SubplotSpec"], Callable[[Array, Array], None]]
"""Sets up a picture of the plant in a part of a figure, and returns what updates it from y_k and r_k."""


@dataclass(frozen=True)
class ScenarioSizes:
    """How large the built-in scenarios are on one plant, in its own units.

    Attributes
    ----------
    noise
        The standard deviation of the measurement noise.
    sine, frequency, sine_at
        The sinusoid's amplitude, its radians a step, and where it acts.
    load
        The step on the input.
    delay
        In steps.
    change
        The arguments of `PlantChange` for ``shift`` and ``fault``.
    """

    noise: ArrayLike
    sine: ArrayLike
    load: ArrayLike
    delay: int
    change: dict[str, Any]
    frequency: float = np.pi / 4
    sine_at: str = "process"


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A plant with its task: references, starts, limits and cost.

    Attributes
    ----------
    plateaus
        The standard reference as (first step, last step, level); later ones lie on top, and elsewhere it is
        the operating point.
    levels, dwell
        The lowest and highest level, and the shortest and longest plateau, of a random reference.
    start
        The nominal initial state.
    offset
        The least and greatest distance, in each component, of a standard initial state from ``start``.
    spread
        The greatest such distance in the random task.
    output_limits
        Beyond these an output has diverged. By default they follow from the operating point and the reach.
    operating_point, reach
        The outputs' scales, for a problem whose own are not those that `output_scales` would find.
    inputs, outputs
        The name and the unit of each channel.
    sizes
        By default they follow from the levels and the input limits.
    example
        Its number in the paper, if it is from there.
    """

    name: str
    plant: Plant
    steps: int
    move_weight: ArrayLike
    preview: int
    input_limits: Pair
    plateaus: Plateaus
    levels: Pair
    dwell: tuple[int, int]
    offset: Pair
    spread: ArrayLike
    start: ArrayLike = 0.0
    initial_input: ArrayLike = 0.0
    output_weight: ArrayLike = 1.0
    output_bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None
    output_limits: Pair | None = None
    operating_point: ArrayLike | None = None
    reach: ArrayLike | None = None
    inputs: tuple[Channel, ...] = ()
    outputs: tuple[Channel, ...] = ()
    history: int = 3
    sizes: ScenarioSizes | None = None
    summary: str = ""
    example: str = ""
    tags: tuple[str, ...] = ()
    drawing: Drawing | None = None
