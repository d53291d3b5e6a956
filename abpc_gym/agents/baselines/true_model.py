"""The plant as the oracle plans with it: its forecast, and its slopes along a plan in any units."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.numerics.riccati import Stages
from abpc_gym.envs.episode import Truth
from abpc_gym.envs.interface import Interface
from abpc_gym.envs.rig import Now
from abpc_gym.plants.base import stacked

_NUDGE, _LARGEST_NUDGE = 1e-7, 1e-4
"""A finite difference's step as a share of the signal's size: about zero, and far from zero."""
LEAST_NUDGE = 1e-9
"""The step is at least this share of the signal's value, so that it survives rounding."""
_PROBE = 1e-3
"""The share of an input's size by which it is stepped to find the states' sizes."""
_SMALLEST_OFFSET = 1e-3
_LINEARITY = 1e-6
"""A plant is linear if its slopes predict the effect of offsets of up to one size, to within this share of them."""
_ROUNDING = 1e-13


class Course(NamedTuple):
    """A plan with the Riccati gains that hold a plant to it."""

    states: Array
    inputs: Array
    gains: Array


class TrueModel:
    """The rig over a horizon, for one episode. A planned state is the output followed by the rig's state.

    Attributes
    ----------
    nudges
        The steps of the finite differences for the inputs and then the rig's state, as a column.
    planned_sizes
        The usual size of a change to each entry of a planned state.
    """

    def __init__(self, truth: Truth, face: Interface, held: Array, horizon: int) -> None:
        self._face, self._horizon = face, horizon
        self.move_to(truth)
        self._sizes = self._find_sizes(held)
        self.planned_sizes = np.concatenate([face.output_span, self._sizes[len(held) :]])
        self.nudges = self._choose_nudges(held)[:, None]
        size = len(self.nudges)
        self._nudged = np.eye(size, size + 1, 1)[:, :, None]
        self._too_high = face.input_limits.high[:, None] - self.nudges[: len(held)]

    def move_to(self, truth: Truth) -> None:
        """Start from the present state, and expect the disturbances that can be foreseen from here."""
        self._rig, self._start, episode, k, _ = truth
        ahead = np.minimum(np.arange(k + 1, k + 1 + self._horizon), episode.steps)
        expected = {name: table[0, ahead] for name, table in episode.periodic.items()}
        for name, table in episode.persistent.items():
            expected[name] = expected.get(name, 0.0) + table[0, k : k + 1]
        self._forecast = {name: list(values.T) for name, values in expected.items()}

    def shift(self, steps: int) -> None:
        """Note that the plan has been `shifted`."""

    def present(self) -> Array:
        """Return the present state, in the form of a planned one."""
        return np.array(self._rig.plant.output(self._start) + self._start)

    def simulate(self, inputs: Array) -> Array:
        """Return the states that follow from the inputs in open loop. They are NaN after the plant has diverged."""
        rig, state, limits = self._rig, self._start, np.transpose(self._face.output_limits).tolist()
        states = np.full((len(inputs), len(limits) + len(state)), np.nan)
        for j, (u, now) in enumerate(zip(inputs.tolist(), self._forecast_by_stage(), strict=True)):
            state = rig.step(state, u, now)
            outputs = rig.output(state, now)
            states[j] = outputs + state
            if not all(low <= y <= high for y, (low, high) in zip(outputs, limits, strict=True)):
                break
        return states

    def steer(self, courses: Course, held: Array) -> tuple[Array, Array]:
        """Return the states and the inputs of several plans under their feedback. The first axis is the plan."""
        n_plans = len(courses.inputs)
        states, inputs = np.zeros(courses.states.shape), np.zeros(courses.inputs.shape)
        deviation = np.zeros((n_plans, len(self.planned_sizes) + len(held)))
        state = list(np.tile(self._start, (n_plans, 1)).T)
        for j, now in enumerate(self._forecast_by_stage()):
            feedback = np.einsum("lai,li->la", courses.gains[:, j, :, :-1], deviation)
            inputs[:, j] = self._face.input_limits.clip(courses.inputs[:, j] + feedback)
            state = self._rig.step(state, list(inputs[:, j].T), now)
            states[:, j] = stacked(self._rig.output(state, now) + state, (n_plans,)).T
            deviation = np.hstack([states[:, j] - courses.states[:, j], inputs[:, j] - courses.inputs[:, j]])
        return states, inputs

    def _forecast_by_stage(self) -> list[Now]:
        tables = {
            name: np.resize(np.transpose(rows), (self._horizon, len(rows))).tolist()
            for name, rows in self._forecast.items()
        }
        return [{name: table[j] for name, table in tables.items()} for j in range(self._horizon)]

    def defects(self, states: Array, inputs: Array) -> Array:
        """Return the model's next state minus the plan's, at each stage."""
        return self._following(self._point(states, inputs)).T - states

    def linearise(self, states: Array, inputs: Array, stages: Stages) -> None:
        """Difference the plant along the whole plan in one call, with a lane for each stage and each nudge."""
        p, m = self._face.layout.n_outputs, self._face.layout.n_inputs
        point = self._point(states, inputs)
        nudges = np.maximum(LEAST_NUDGE * np.abs(point), self.nudges)
        np.negative(nudges[:m], out=nudges[:m], where=point[:m] > self._too_high)  # a plant may clip its input there
        following = self._following(point[:, None, :] + self._nudged * nudges[:, None, :])
        slopes = ((following[:, 1:] - following[:, :1]) / nudges).transpose(2, 0, 1)
        stages.defect[:] = following[:, 0].T - states
        stages.jacobian[:, :, :m] = slopes[:, :, :m]
        stages.jacobian[:, :, m + p : p + slopes.shape[2]] = slopes[:, :, m:]

    def has_slopes(self, slopes: Array, states: Array, inputs: Array, stages: Stages) -> bool:
        """Test whether one Jacobian holds at points all around a plan, near and far. If so, give it to every stage."""
        p, m = self._face.layout.n_outputs, self._face.layout.n_inputs
        point = self._point(states, inputs)
        distances, directions = _offsets(len(point), self._horizon)
        other = point + self._sizes[:, None] * distances * directions
        other[:m] = self._face.input_limits.clip(other[:m].T).T
        here, there = self._following(np.stack([point, other], axis=1)).swapaxes(0, 1)
        predicted = slopes[:, :m] @ (other - point)[:m] + slopes[:, m + p : p + len(point)] @ (other - point)[m:]
        allowed = _LINEARITY * self.planned_sizes[:, None] * distances + _ROUNDING * np.abs(here)
        if not (np.abs(there - here - predicted) <= allowed).all():
            return False
        stages.defect[:] = here.T - states
        stages.jacobian[:] = slopes
        return True

    def _point(self, states: Array, inputs: Array) -> Array:
        """Return each stage's input and the state on which it acts, as a column."""
        p, m = self._face.layout.n_outputs, self._face.layout.n_inputs
        point = np.empty((len(self.nudges), self._horizon))
        point[:m], point[m:, 0], point[m:, 1:] = inputs.T, self._start, states[:-1, p:].T
        return point

    def _following(self, lanes: Array) -> Array:
        m = self._face.layout.n_inputs
        state = self._rig.step(list(lanes[m:]), list(lanes[:m]), self._forecast)
        return stacked(self._rig.output(state, self._forecast) + state, lanes.shape[1:])

    def _find_sizes(self, held: Array) -> Array:
        """Return the usual size of a change to each input, and then to each entry of the rig's state."""
        values = np.abs(np.concatenate([held, self._start]))
        sizes = np.concatenate([self._face.usual_limits.half_width, self._state_sizes(held)])
        return np.where(sizes > 0, sizes, np.where(values > 0, values, 1.0))  # for states that no input moves

    def _choose_nudges(self, held: Array) -> Array:
        """Return the finite differences' steps for the inputs and the rig's state.

        For a step of h sizes, curvature gives an error of about h, and rounding one of about ε × value / (h × size).
        The step that balances them grows with the square root of value / size.
        """
        face, sizes = self._face, self._sizes
        values = np.abs(np.concatenate([held, self._start]))
        farthest = max(1.0, np.max(values / sizes), np.max(np.abs(face.operating_point) / face.output_span))
        return min(_NUDGE * np.sqrt(farthest), _LARGEST_NUDGE) * sizes

    def _state_sizes(self, held: Array) -> Array:
        """Return how far each state moves after a step in an input that takes no output further than its span.

        The step is at most half the input's range. The responses are those to a small step, scaled up.
        """
        p, limits, inputs = self._face.layout.n_outputs, self._face.usual_limits, np.tile(held, (self._horizon, 1))
        unmoved, sizes = self.simulate(inputs), np.zeros(len(self._start))
        for step in np.diag(np.copysign(_PROBE * limits.half_width, limits.centre - held)):
            moves = np.nan_to_num(np.abs(self.simulate(inputs + step) - unmoved) / _PROBE, posinf=0.0)
            spans = np.maximum.accumulate((moves[:, :p] / self._face.output_span).max(axis=1, initial=1.0))
            sizes = np.maximum(sizes, (moves[:, p:] / spans[:, None]).max(axis=0))
        return sizes


@lru_cache(maxsize=16)
def _offsets(size: int, horizon: int) -> tuple[Array, Array]:
    """Return a distance for each stage, and a random direction as a column."""
    return np.geomspace(1.0, _SMALLEST_OFFSET, horizon), np.random.default_rng(0).uniform(-1, 1, (size, horizon))
