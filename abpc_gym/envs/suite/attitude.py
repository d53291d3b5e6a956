"""A rigid body's attitude as a unit quaternion: example 7 of the paper."""

from collections.abc import Callable
from math import cos, radians, sin
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.envs.interface import Channel
from abpc_gym.envs.paper_parts import OUTPUT_LIMITS
from abpc_gym.envs.problem import Problem, ScenarioSizes
from abpc_gym.plants.base import Plant, Values

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.gridspec import SubplotSpec

_HALF_YAW, _HALF_PITCH = radians(30 / 2), radians(20 / 2)
PAPER_START = (
    cos(_HALF_YAW) * cos(_HALF_PITCH),
    -sin(_HALF_YAW) * sin(_HALF_PITCH),
    cos(_HALF_YAW) * sin(_HALF_PITCH),
    sin(_HALF_YAW) * cos(_HALF_PITCH),
    *(0.0, 0.0, 0.0),
)


class Attitude(Plant):
    """The state is the quaternion (scalar first), the body rate and the torque that acts over the next interval.

    The output is the quaternion's vector part, signed so that the scalar part is not negative, and the rate. It is
    read before the torque of the same step acts. The initial state is the quaternion and the rate.

    Parameters
    ----------
    inertia
        The three principal moments, in kg·m².
    sample_time
        In seconds.
    kinematics
        ``"paper"`` multiplies Δq from the left, as the paper's discrete equations do. ``"body"`` multiplies from the
        right, which is what its body-frame differential equation calls for.
    """

    n_inputs, n_outputs, n_start, n_process = 3, 6, 7, 3

    def __init__(
        self, inertia: ArrayLike = (0.5, 1.5, 1.0), sample_time: float = 0.05, kinematics: str = "paper"
    ) -> None:
        self.coefficients = {"inertia": _checks.channels("inertia", inertia, 3, 0.0, above=True)}
        self.sample_time = _checks.number("sample_time", sample_time, 0.0, above=True)
        self.kinematics = _checks.choice("kinematics", kinematics, ("paper", "body"))

    def check_start(self, start: Any) -> Array:
        values = _checks.vector("initial_state (a quaternion, scalar first, then a body rate)", start, 7)
        if np.abs(values[:4]).max() < 1e-6:
            raise ValueError("initial_state starts with a zero quaternion. The identity is (1, 0, 0, 0).")
        return values

    def rest(self, start: Values, u: Values) -> Values:
        return _normalised(start[:4]) + start[4:] + u

    def step(self, state: Values, u: Values, d: Values, c: Values) -> Values:
        q, (w1, w2, w3, t1, t2, t3), (j1, j2, j3), h = state[:4], state[4:], c, self.sample_time
        half_angle = 0.5 * h * np.sqrt(w1 * w1 + w2 * w2 + w3 * w3) + 1e-300  # sin(x)/x is then 1 at rest
        gain = 0.5 * h * np.sin(half_angle) / half_angle
        turn = [np.cos(half_angle), gain * w1, gain * w2, gain * w3]
        q = _product(turn, q) if self.kinematics == "paper" else _product(q, turn)
        rate = [
            w1 + h * (t1 - (j3 - j2) * w2 * w3) / j1,
            w2 + h * (t2 - (j1 - j3) * w3 * w1) / j2,
            w3 + h * (t3 - (j2 - j1) * w1 * w2) / j3,
        ]
        return _normalised(q) + rate + [u[0] + d[0], u[1] + d[1], u[2] + d[2]]

    def output(self, state: Values) -> Values:
        sign = np.copysign(1.0, state[0])
        return [sign * state[1], sign * state[2], sign * state[3], *state[4:7]]


def _product(p: Values, q: Values) -> Values:
    """Return the Hamilton product p ⊗ q."""
    (p0, p1, p2, p3), (q0, q1, q2, q3) = p, q
    return [
        p0 * q0 - p1 * q1 - p2 * q2 - p3 * q3,
        p0 * q1 + p1 * q0 + p2 * q3 - p3 * q2,
        p0 * q2 + p2 * q0 + p3 * q1 - p1 * q3,
        p0 * q3 + p3 * q0 + p1 * q2 - p2 * q1,
    ]


def _normalised(q: Values) -> Values:
    q0, q1, q2, q3 = q
    norm = np.sqrt(q0 * q0 + q1 * q1 + q2 * q2 + q3 * q3)
    return [q0 / norm, q1 / norm, q2 / norm, q3 / norm]


def draw_body(figure: "Figure", place: "SubplotSpec") -> Callable[[Array, Array], None]:
    """Draw the body's axes, and dashed those that the reference asks for."""
    from scipy.spatial.transform import Rotation

    space: Any = figure.add_subplot(place, projection="3d")
    space.set(
        xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1), xticks=[], yticks=[], zticks=[], title="body axes (goal dashed)"
    )
    space.set_box_aspect((1, 1, 1), zoom=1.15)
    space.view_init(elev=20, azim=50)
    styles = ({"lw": 3}, {"lw": 1, "ls": "--"})
    frames = [[space.plot([], [], [], color=f"C{i}", **style)[0] for i in range(3)] for style in styles]

    def update(output: Array, reference: Array) -> None:
        for lines, vector in zip(frames, (output[:3], reference[:3]), strict=True):
            axes = Rotation.from_quat([*vector, np.sqrt(np.maximum(0.0, 1.0 - vector @ vector))]).as_matrix()
            for line, tip in zip(lines, axes.T, strict=True):
                line.set_data_3d(*np.column_stack([np.zeros(3), tip]))

    return update


_TILT = np.repeat([0.25, 0.0], 3)
"""How far a random reference turns the body. Its rates are zero."""

PROBLEM = Problem(
    name="Attitude",
    example="E7",
    tags=("paper",),
    summary="Rigid body on SO(3), with three torques",
    plant=Attitude(),
    steps=400,
    move_weight=1e-2,
    preview=1,
    input_limits=(-2.0, 2.0),
    output_limits=OUTPUT_LIMITS,
    plateaus=(),
    levels=(-_TILT, _TILT),
    dwell=(100, 300),
    start=PAPER_START,
    offset=(0.0, np.repeat([0.05, 0.02], [4, 3])),
    spread=np.repeat([0.4, 0.2], [4, 3]),
    operating_point=0.0,
    inputs=tuple(Channel(f"torque τ{axis}", "N·m") for axis in "₁₂₃"),
    outputs=(*(Channel(f"ε{axis}") for axis in "₁₂₃"), *(Channel(f"rate ω{axis}", "rad/s") for axis in "₁₂₃")),
    drawing=draw_body,
    sizes=ScenarioSizes(
        noise=0.005, sine=0.3, frequency=0.2, load=0.2, delay=4, change={"scale": {"inertia": [3.0, 0.5, 2.0]}}
    ),
)
