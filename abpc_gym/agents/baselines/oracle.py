"""The oracle: nonlinear MPC on the true model. It is the only agent that reads the plant."""

from typing import Any

import numpy as np

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.agents.base import InputAgent
from abpc_gym.agents.baselines.oracle_planner import new_oracle_planner
from abpc_gym.agents.baselines.planner import Planner, Scratch, checked_horizon
from abpc_gym.agents.baselines.true_lanes import true_lanes
from abpc_gym.control.numerics.kept_plans import KeptPlans, follow
from abpc_gym.control.runtime.jit import owned
from abpc_gym.envs.drawing.scene import Plan
from abpc_gym.envs.episode import Episode, TrueStates
from abpc_gym.envs.types import AnyEnv
from abpc_gym.plants.reports import trial_steps

_KEPT_SHARE = 0.2
"""A plan is followed for at most this share of the horizon. Its later part neglects what comes after the horizon."""
_KEPT_SHARE_AT_REST = 0.8
"""The same for a plan in which nothing moves."""
_TOLERANCE = 1e-5
"""The plant follows a plan while each of its states is within this share of its size. Actions are rounded."""
_TOLERANCE_IF_LINEAR = 1e-7
"""A linear plant's plan is cheap to correct."""


class Oracle(InputAgent):
    """Minimise the environment's own cost within its limits, with its preview and the last reference held beyond it.

    It knows the true state, the actuators, the present coefficients and any sinusoid. It expects a step or a ramp to
    stay where it is, and other disturbances to be zero; it foresees no jump, and no noise. The cost
    includes the penalty on any output beyond its bounds. It plans anew only when it has learnt something new, or
    when a fifth of the horizon has passed.
    """

    learns = False

    def __init__(self, env: AnyEnv, horizon: int = 100) -> None:
        super().__init__(env)
        self._horizon = checked_horizon(horizon)
        self._lanes = true_lanes(env)
        self._scratch: Scratch = {}
        self._planners: dict[int, Planner] = {}
        self._episodes: dict[int, Episode] = {}
        self._seen: TrueStates | None = None
        self._plans: KeptPlans | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _plans=owned(state["_plans"]), _scratch={})

    @property
    def failures(self) -> int:
        """The steps at which no plan settled. The input is then that of the best plan so far, or else it is held."""
        return sum(planner.failures for planner in self._planners.values())

    def latest_plan(self) -> Plan | None:
        """Return the first lane's latest plan. Its last stage is held to the end of the horizon."""
        if self._plans is None or self._seen is None:
            return None
        k, m, p = self._seen.steps[0], self._face.layout.n_inputs, self._face.layout.n_outputs
        rows = np.minimum(k - self._plans.first[0] + 1 + np.arange(self._horizon), self._horizon)
        return Plan(int(k) + 1, self._plans.states[0, rows, :m], self._plans.states[0, rows, m : m + p])

    def _inputs(self, observations: Array) -> Array:
        now = self._lanes.true_states()
        if not np.array_equal(now.steps, observations[:, 0]):
            raise ValueError("The oracle needs the latest observation of the environment that it was built on.")
        layout = self._face.layout
        n_lanes, m, p = len(observations), layout.n_inputs, layout.n_outputs
        states = np.hstack([observations[:, layout.inputs][:, :m], np.zeros((n_lanes, p)), now.states])
        previews = observations[:, layout.references].reshape(n_lanes, -1, p).copy()
        plans = self._plans_for(now, states.shape[1])
        limits = np.array(self._face.input_limits)
        steps = now.steps.astype(np.int64)
        follow.run(plans, limits, steps, np.ascontiguousarray(states), previews, np.zeros((2, m + states.shape[1])))
        with np.errstate(all="ignore"), trial_steps():  # a trial plan may overflow, or leave the domain of the model
            for lane in np.flatnonzero(plans.expiry <= steps).tolist():
                self._plan_anew(plans, lane, observations[lane], states[lane])
        self._seen = now
        return plans.states[np.arange(n_lanes), steps - plans.first + 1, :m]

    def _plans_for(self, now: TrueStates, n: int) -> KeptPlans:
        """Return the kept plans, without those of episodes that are over."""
        layout, seen = self._face.layout, self._seen
        if self._plans is None or seen is None or now.states.shape != seen.states.shape:
            floats = len(now.steps) * n * (n + self._horizon * (1 + layout.n_inputs))
            _checks.fits_memory("The oracle's plans", floats, "Use a shorter delay or a smaller num_envs.")
            self._plans = KeptPlans.of_size(len(now.steps), self._horizon, n, layout.n_outputs, layout.n_inputs)
            self._episodes = {}
            return self._plans
        for lane in np.flatnonzero((now.numbers != seen.numbers) | (now.steps < seen.steps)).tolist():
            self._plans.expiry[lane] = 0
            self._episodes.pop(lane, None)
        return self._plans

    def _plan_anew(self, plans: KeptPlans, lane: int, observation: Array, state: Array) -> None:
        truth = self._lanes.truth_of(lane, self._episodes.get(lane))
        self._episodes[lane] = truth.episode
        if lane not in self._planners:
            self._planners[lane] = new_oracle_planner(self._face, self._horizon, self._scratch)
        planner = self._planners[lane]
        planner.next_input(truth, observation)
        found = planner.solution()
        m, n = self._face.layout.n_inputs, found.states.shape[1]
        is_at_rest = (np.ptp(found.states, axis=0) <= _TOLERANCE * found.sizes).all()
        share = _KEPT_SHARE_AT_REST if is_at_rest else _KEPT_SHARE
        longest = max(int(share * self._horizon), 1) if found.may_be_kept else 1
        plans.first[lane] = truth.k
        plans.expiry[lane] = truth.episode.next_change(truth.k, truth.k + longest)
        plans.references[lane] = found.references
        plans.states[lane] = plans.tolerances[lane] = 0.0
        plans.states[lane, 0] = state
        plans.states[lane, 1:, :n] = found.states
        plans.tolerances[lane, :n] = found.sizes * (_TOLERANCE if found.feedback is None else _TOLERANCE_IF_LINEAR)
        plans.is_linear[lane] = found.feedback is not None
        if found.feedback is not None:
            plans.gains[lane] = plans.slopes[lane] = 0.0
            plans.gains[lane, :, :, :n], plans.slopes[lane, :n, : m + n] = found.feedback
