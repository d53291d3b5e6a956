"""The oracle: nonlinear MPC on the true model. It is the only agent that reads the plant."""

from typing import Any

import numpy as np

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.agents.base import InputAgent
from abpc_gym.control.numerics import riccati
from abpc_gym.control.runtime.jit import owned
from abpc_gym.envs.env import ControlEnv
from abpc_gym.plants.base import Values, stacked

_NUDGE = 1e-7
_TOLERANCE = 1e-5
_ITERATIONS = 40
_JACOBIAN_COPIES = 6


class Oracle(InputAgent):
    """Minimise the environment's own cost within its limits, with its preview and the last reference held beyond it.

    It knows the true state, the actuators, the present coefficients and any sinusoid. It expects a step or a ramp to
    stay where it is, and other disturbances to be zero; it foresees no jump, and no noise.
    """

    def __init__(self, env: Any, horizon: int = 100) -> None:
        super().__init__(env)
        lanes = [each.unwrapped for each in getattr(env.unwrapped, "envs", [env])]
        if not all(isinstance(lane, ControlEnv) for lane in lanes):
            raise TypeError("The oracle reads the plant: give it one environment, a SyncVectorEnv or a DummyVecEnv.")
        horizon = _checks.integer("horizon", horizon, 1, _checks.MAX_HORIZON)
        self._planners = [_Planner(lane, horizon) for lane in lanes]

    @property
    def failures(self) -> int:
        """The steps at which the last Riccati recursion failed, so that the input was held."""
        return sum(planner.failures for planner in self._planners)

    def _inputs(self, observations: Array) -> Array:
        if [planner.env.truth.k for planner in self._planners] != observations[:, 0].tolist():
            raise ValueError("The oracle needs the latest observation of the environment that it was built on.")
        return np.array([planner.next_input(row) for planner, row in zip(self._planners, observations, strict=True)])


class _Planner:
    """A planned state is the output followed by the rig's state."""

    def __init__(self, env: ControlEnv, horizon: int) -> None:
        self.env, self._horizon = env, horizon
        p, m, limit = env.layout.n_outputs, env.layout.n_inputs, np.array(env.input_limit)
        self._goal = riccati.Objective(np.eye(p), env.move_weight * np.eye(m), -limit, limit, np.full(m, np.inf))
        self._rows = np.minimum(np.arange(horizon), env.layout.preview - 1)
        self._input_size = np.where(env.interface.physical, 1.0, limit)
        self._episode: Any = None
        self._k = -1
        self.failures = 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: owned(value) for name, value in state.items()})

    def _restart(self, held: Array) -> None:
        env, m = self.env, self.env.layout.n_inputs
        here = np.array(env.truth.rig.plant.output(env.truth.state) + env.truth.state)
        # A Jacobian for each stage, and the arrays of that size through which `_linearise` finds it.
        floats = _JACOBIAN_COPIES * self._horizon * (len(here) + m) ** 2
        _checks.fits_memory("The oracle's plan", floats, "Use a shorter delay or a plant with fewer states.")
        self._states, self._plan = np.tile(here, (self._horizon, 1)), np.tile(held, (self._horizon, 1))
        self._stages = riccati.Stages.of_size(self._horizon, len(here), len(here) + m, m)

    def next_input(self, observation: Array) -> Array:
        env, layout = self.env, self.env.layout
        held = observation[layout.inputs][: layout.n_inputs].copy()
        if env.truth.episode is not self._episode or env.truth.k not in (self._k, self._k + 1):
            self._restart(held)
        elif env.truth.k == self._k:
            return self._plan[0]
        else:
            self._states[:-1], self._plan[:-1] = self._states[1:], self._plan[1:]
        self._episode, self._k = env.truth.episode, env.truth.k
        reference = observation[layout.references].reshape(layout.preview, -1)[self._rows]
        forecast = self._forecast()
        least = 1e-12 * (env.move_weight or 1.0)
        self._stages.damping[:] = least
        before = np.inf
        for _ in range(_ITERATIONS):
            self._linearise(forecast)
            change = riccati.improve.run(self._goal, self._stages, reference, held, self._states, self._plan)
            change *= float(np.max(self._goal.high / self._input_size))
            if change < _TOLERANCE:
                break
            if not change < before:  # the steps are not shrinking, so shorten them
                self._stages.damping[:] = max(3 * self._stages.damping[0], 0.1 * (env.move_weight or 1e-3))
            if not np.isfinite(change):
                damping = self._stages.damping
                self._restart(held)
                self._stages.damping[:] = damping
            before = change
        self.failures += not np.isfinite(change)
        return self._plan[0]

    def _forecast(self) -> dict[str, Values]:
        episode, k = self._episode, self._k
        ahead = np.minimum(np.arange(k + 1, k + 1 + self._horizon), episode.steps)
        expected = {name: table[0, ahead] for name, table in episode.periodic.items()}
        for name, table in episode.persistent.items():
            expected[name] = expected.get(name, 0.0) + table[0, k : k + 1]
        return {name: list(values.T) for name, values in expected.items()}

    def _linearise(self, forecast: dict[str, Values]) -> None:
        """Difference the plant along the whole plan in one call, with a lane for each stage and each nudge."""
        rig, p, m = self.env.truth.rig, self.env.layout.n_outputs, self.env.layout.n_inputs
        starts = np.vstack([self.env.truth.state, self._states[:-1, p:]])
        point = np.vstack([self._plan.T, starts.T])
        size = len(point)
        nudges = _NUDGE * np.maximum(np.abs(point), self._input_size.min())
        lanes = point[:, None, :] + np.eye(size, size + 1, 1)[:, :, None] * nudges[:, None, :]
        with np.errstate(all="ignore"):
            state = rig.step(list(lanes[m:]), list(lanes[:m]), forecast)
            following = stacked(rig.output(state, forecast) + state, lanes.shape[1:])
            slopes = ((following[:, 1:] - following[:, :1]) / nudges).transpose(2, 0, 1)
            self._stages.defect[:] = following[:, 0].T - self._states
        self._stages.jacobian[:, :, :m] = slopes[:, :, :m]
        self._stages.jacobian[:, :, m + p : p + size] = slopes[:, :, m:]
