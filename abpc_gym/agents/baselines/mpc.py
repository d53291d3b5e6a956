"""Offset-free MPC, as a control engineer would build it from the nominal model."""

from dataclasses import replace

import numpy as np

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.agents.base import InputAgent
from abpc_gym.agents.baselines.kalman import KalmanFilter, Uncertainty
from abpc_gym.agents.baselines.nominal_model import NominalModel
from abpc_gym.agents.baselines.planner import Planner, checked_horizon
from abpc_gym.agents.baselines.sqp_planner import BoundedPlanner
from abpc_gym.agents.baselines.true_model import TrueModel
from abpc_gym.agents.order import check_order
from abpc_gym.envs.attributes import task_of
from abpc_gym.envs.drawing.scene import Plan
from abpc_gym.envs.episode import Episode, Truth
from abpc_gym.envs.interface import Interface
from abpc_gym.envs.rig import Rig
from abpc_gym.envs.scenario_sizes import scenario_sizes, usual_input_load
from abpc_gym.envs.task import Task
from abpc_gym.envs.types import GymEnv
from abpc_gym.plants.reports import trial_steps

_LEAST_NOISE = 1e-6
"""The filter takes no sensor to be better than this share of its output's reach."""
_LOAD_STEPS = 25
"""The filter expects the load to wander by its usual size in this many steps. It is the same for every plant."""


def why_not(env: GymEnv) -> str:
    """Return why `MPC` does not apply to an environment, or nothing if it does."""
    return "" if task_of(env).family is None else "a family of plants has no nominal model"


class MPC(InputAgent):
    """Estimate the state and a load by a Kalman filter, and plan from them as the oracle plans from the truth.

    It is told the plant as it was defined, whatever coefficients or wrappers ``env`` has, and sees only the
    observation. Call ``predict`` on every observation of an episode, in order.

    Parameters
    ----------
    move_factor
        The plan's move weight, as a multiple of the environment's.
    noise_factor, drift_factor
        The filter's standard deviations of the sensor noise and of the load's change, as multiples of the usual ones.
    """

    learns = False

    def __init__(
        self,
        env: GymEnv,
        horizon: int = 100,
        *,
        move_factor: float = 1.0,
        noise_factor: float = 1.0,
        drift_factor: float = 1.0,
    ) -> None:
        super().__init__(env)
        if reason := why_not(env):
            raise ValueError(f"MPC does not apply to {self._face.name}: {reason}.")
        self._nominal = Task(task_of(env).problem)
        self._horizon = checked_horizon(horizon)
        move_factor = _checks.number("move_factor", move_factor, 0.0, above=True)
        self._planned_face = replace(self._face, move_weight=move_factor * self._face.move_weight)
        usual = _uncertainty(self._nominal)
        self._uncertainty = usual._replace(
            noise=_checks.number("noise_factor", noise_factor, 0.0, above=True) * usual.noise,
            load_change=_checks.number("drift_factor", drift_factor, 0.0, above=True) * usual.load_change,
        )
        self._loops: list[_Loop] = []

    @property
    def failures(self) -> int:
        """The steps at which the solver failed, as for the oracle, or at which the filter had to start again."""
        return sum(loop.failures for loop in self._loops)

    def latest_plan(self) -> Plan | None:
        """Return the first lane's latest plan."""
        return self._loops[0].planner.latest_plan() if self._loops else None

    def _inputs(self, observations: Array) -> Array:
        if len(observations) != len(self._loops):
            self._loops = [
                _Loop(self._nominal, self._planned_face, self._uncertainty, self._horizon) for _ in observations
            ]
        steps = observations[:, 0]
        steps_before = np.array([np.nan if loop.k is None else loop.k for loop in self._loops])
        check_order(steps, steps_before, steps == steps_before, "Its Kalman filter needs every sample")
        with np.errstate(all="ignore"), trial_steps():  # a trial plan may overflow, or leave the domain of the model
            return np.array([loop.next_input(row) for loop, row in zip(self._loops, observations, strict=True)])


def _uncertainty(nominal: Task) -> Uncertainty:
    """Return the filter's settings, which follow from the sizes of the plant's scenarios.

    The sinusoid counts as white noise of the same power.
    """
    problem, plant, sizes = nominal.problem, nominal.plant, scenario_sizes(nominal)
    if sizes.load_at == "input":
        loads = np.full(plant.n_inputs, sizes.load, float)
    else:
        loads = np.concatenate([usual_input_load(nominal), np.full(plant.n_process, sizes.load, float)])
    load_change = np.abs(loads) / np.sqrt(_LOAD_STEPS)
    sine, sine_on_inputs = np.asarray(sizes.sine) / np.sqrt(2.0), np.zeros(len(load_change))
    if sizes.sine_at == "input":
        sine_on_inputs[: plant.n_inputs] = sine
    return Uncertainty(
        start=np.full(plant.n_start, np.maximum(problem.spread, problem.offset[1]), float),
        load=load_change,
        process=np.full(plant.n_process, sine if sizes.sine_at == "process" else 0.0, float),
        load_change=np.hypot(load_change, sine_on_inputs),
        noise=np.maximum(sizes.sensor_error, _LEAST_NOISE * nominal.interface.output_reach),
    )


class _Loop:
    """The filter and the planner of one lane."""

    def __init__(self, nominal: Task, face: Interface, uncertainty: Uncertainty, horizon: int) -> None:
        self._face, self._horizon = face, horizon
        self._rig, self._uncertainty = Rig(nominal.plant), uncertainty
        self._start = np.full(nominal.plant.n_start, nominal.problem.start, float)
        self.planner = (Planner if face.output_bounds is None else BoundedPlanner)(face, horizon, {}, NominalModel)
        self._restarts = 0
        self.k: int | None = None

    @property
    def failures(self) -> int:
        return self.planner.failures + self._restarts

    def next_input(self, observation: Array) -> Array:
        layout, k = self._face.layout, int(observation[0])
        y, held = observation[layout.outputs][: layout.n_outputs], observation[layout.inputs][: layout.n_inputs]
        if k == 0:
            self._begin(y, held)
        elif k != self.k:
            self._filter.predict(held)
            self._filter.correct(y)
            if not np.isfinite(self._filter.state).all():  # the estimate has left the domain of the model
                self._restarts += 1
                self._begin(y, held)
        self.k = k
        for place, load in self._filter.loads.items():
            self._believed.persistent[place] = np.broadcast_to(load, (1, k + 1, len(load)))
        return self.planner.next_input(Truth(self._rig, self._filter.state.tolist(), self._believed, k), observation)

    def _begin(self, y: Array, held: Array) -> None:
        """Start the filter at the nominal initial state, and correct it by one measurement."""
        self._believed = Episode(self._start[None], np.empty(0), self._face.steps, held)
        at_start = Truth(self._rig, self._rig.rest(self._start.tolist(), held.tolist()), self._believed, 0)
        of_inputs, of_states = np.split(TrueModel(at_start, self._face, held, self._horizon).nudges[:, 0], [len(held)])
        nudges = np.concatenate([of_states, of_inputs])
        self._filter = KalmanFilter(self._rig.plant, self._start, held, self._uncertainty, nudges)
        self._filter.correct(y)
