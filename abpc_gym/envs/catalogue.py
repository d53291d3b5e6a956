"""The seven control problems: each is a plant with its references, starts, limits and cost."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym.plants import attitude, linear, nonlinear
from abpc_gym.plants.base import Plant

Plateaus = tuple[tuple[int, int, ArrayLike], ...]


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that an environment id stands for.

    Attributes
    ----------
    plateaus
        The standard reference as (first step, last step, level); later ones lie on top, and it is zero elsewhere.
    levels, dwell
        The lowest and highest level, and the shortest and longest plateau, of a random reference.
    start
        The paper's initial state.
    offset
        The least and greatest distance, in each component, of a standard initial state from ``start``.
    spread
        The greatest such distance in the random task.
    """

    name: str
    example: str
    summary: str
    plant: Plant
    steps: int
    move_weight: float
    preview: int
    input_limit: ArrayLike
    plateaus: Plateaus
    levels: tuple[ArrayLike, ArrayLike]
    dwell: tuple[int, int]
    offset: tuple[ArrayLike, ArrayLike]
    spread: ArrayLike
    start: ArrayLike = 0.0
    output_limit: ArrayLike = 100.0
    history: int = 3


def _three_steps(length: int) -> Plateaus:
    return tuple((51 + i * length, 50 + (i + 1) * length, level) for i, level in enumerate((1.0, -0.5, 0.75)))


_TILT = np.repeat([0.25, 0.0], 3)

# fmt: off
PROBLEMS = {problem.name: problem for problem in (
    Problem(
        "LinearSISO", "E1", "Stable, lightly damped linear plant",
        linear.ARX(linear.STABLE_A, linear.STABLE_B),
        steps=250, move_weight=1e-3, preview=16, input_limit=4.0, plateaus=_three_steps(50),
        levels=(-1.25, 1.25), dwell=(20, 70), offset=(0.0, 0.1), spread=1.0,
    ),
    Problem(
        "UnstableSISO", "E2", "Unstable, non-minimum-phase linear plant",
        linear.ARX(linear.UNSTABLE_A, linear.UNSTABLE_B),
        steps=250, move_weight=1.0, preview=20, input_limit=1.0, plateaus=(),
        levels=(-1.0, 1.0), dwell=(40, 120), offset=(0.5, 1.0), spread=1.5,
    ),
    Problem(
        "LinearMIMO", "E3", "Unstable linear plant with three outputs and two inputs",
        linear.ARX(linear.MIMO_A, linear.MIMO_B),
        steps=300, move_weight=1.0, preview=10, input_limit=2.0,
        plateaus=((6, 105, (1.0, -0.5, 2.0)), (106, 205, (-0.5, 1.3, -0.5))),
        levels=((-1.25, -1.0, -1.0), (1.25, 1.5, 2.25)), dwell=(40, 120), offset=(0.0, 0.1), spread=0.5,
    ),
    Problem(
        "QuadraticNARX", "E4", "Stable plant with squares of outputs and inputs",
        nonlinear.QuadraticNARX(),
        steps=450, move_weight=1.0, preview=16, input_limit=1.0, plateaus=_three_steps(100),
        levels=(-0.6, 1.25), dwell=(30, 120), offset=(0.0, 0.1), spread=0.5,
    ),
    Problem(
        "CubicNARX", "E5", "Stable plant with cubic cross terms",
        nonlinear.CubicNARX(),
        steps=450, move_weight=1.0, preview=16, input_limit=0.5, plateaus=_three_steps(100),
        levels=(-0.75, 1.25), dwell=(30, 120), offset=(0.0, 0.1), spread=0.5,
    ),
    Problem(
        "Hammerstein", "E6", "Cubic input curve before the unstable linear plant",
        nonlinear.Hammerstein(),
        steps=1600, move_weight=1.0, preview=30, input_limit=1.0,
        plateaus=((11, 410, 0.5), (411, 810, 1.5), (811, 1210, 3.0)),
        levels=(-0.5, 3.25), dwell=(60, 300), offset=(0.0, 0.1), spread=0.5,
    ),
    Problem(
        "Attitude", "E7", "Rigid body on SO(3), with three torques",
        attitude.Attitude(),
        steps=400, move_weight=1e-2, preview=1, input_limit=2.0, plateaus=(),
        levels=(-_TILT, _TILT), dwell=(100, 300), start=attitude.PAPER_START,
        offset=(0.0, np.repeat([0.05, 0.02], [4, 3])), spread=np.repeat([0.4, 0.2], [4, 3]),
    ),
)}
# fmt: on
