"""Many lanes of one environment in NumPy, on the same dynamics code as the single one."""

from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from abpc_gym import _checks
from abpc_gym._checks import LARGEST, Array
from abpc_gym.envs.catalogue import Problem
from abpc_gym.envs.streams import Stream
from abpc_gym.envs.task import Task
from abpc_gym.plants.base import Values, stacked

Mask = NDArray[np.bool_]


class ControlVectorEnv(VectorEnv):
    """What ``gym.make_vec`` returns. Lane i equals the single environment with seed + i, across autoresets.

    It takes the arguments of `ControlEnv`, and ``autoreset_mode``. It does not render.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # type: ignore[misc]

    def __init__(
        self,
        problem: str | Problem,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **settings: Any,
    ) -> None:
        if render_mode is not None:
            raise ValueError('The native vector environment does not render. Pass vectorization_mode="sync".')
        if "max_episode_steps" in settings:
            settings["steps"] = settings.pop("max_episode_steps")
        self.num_envs = lanes = _checks.integer("num_envs", num_envs, 1, _checks.MAX_LANES)
        if not isinstance(autoreset_mode, AutoresetMode):
            _checks.choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self._mode}  # type: ignore[misc]
        self._task = Task(problem, **settings)
        self.interface = face = self._task.interface
        self.layout, self.steps, self.input_limit = face.layout, face.steps, face.input_limit
        self._fits(self.layout.n_outputs)
        self.single_action_space, self.single_observation_space = face.action_space(), face.observation_space()
        self.action_space = batch_space(self.single_action_space, lanes)
        self.observation_space = batch_space(self.single_observation_space, lanes)
        self._lanes = np.arange(lanes)
        self._seeds = self.np_random.integers(2**63, size=lanes, dtype=np.uint64)
        self._counts = np.zeros(lanes, np.uint64)
        self._k = np.zeros(lanes, np.intp)
        self._ended = np.zeros(lanes, bool)
        self._outputs = np.zeros((self.layout.history * self.layout.n_outputs, lanes))
        self._inputs = np.zeros((self.layout.history * self.layout.n_inputs, lanes))
        self._reference = np.zeros((lanes, self._task.rows, self.layout.n_outputs))
        self._tables: dict[str, Array] = {}
        self._state: Array | None = None

    def _fits(self, channels: int) -> None:
        floats = self.num_envs * (self._task.rows * channels + 4 * self.layout.size)
        _checks.fits_memory(f"The signals of {self.num_envs:,} lanes", floats, "Use fewer lanes or fewer steps.")

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise ValueError(f"reset_mask must be a bool array of shape ({self.num_envs},), got {mask!r}.")
        effects, start = self._task.read_options(options)
        seeds = self._lane_seeds(seed)
        if mask.all():
            probe = self._task.draw(Stream(self._seeds[:1]), effects)
            self._fits(self.layout.n_outputs + 2 * sum(table.shape[2] for table in probe.tables.values()))
            self._effects, self._rig = effects, self._task.rig(effects)
            self._tables = {name: np.zeros((self.num_envs, *table.shape[1:])) for name, table in probe.tables.items()}
            self._state = np.zeros((len(self._rig.rest(probe.start[0].tolist())), self.num_envs))
        elif self._state is None:
            raise gym.error.ResetNeeded("The first reset() must cover every lane. Leave reset_mask out.")
        for lane, lane_seed in enumerate(seeds):
            if lane_seed is not None and mask[lane]:
                self._seeds[lane], self._counts[lane] = lane_seed % 2**64, 0
        self._begin(mask, start)
        return self._observation(), {}

    def _lane_seeds(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return []
        if np.ndim(seed) == 0:
            first = _checks.integer("seed", seed)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one number or a list of {self.num_envs}, got a list of {len(seed)}.")
        return [None if each is None else _checks.integer("seed", each) for each in seed]

    def _begin(self, mask: Mask, start: Array | None = None) -> None:
        """Start the next episode in the chosen lanes."""
        assert self._state is not None
        lanes = np.flatnonzero(mask)
        if not len(lanes):
            return
        episode = self._task.draw(Stream.of_episodes(self._seeds[lanes], self._counts[lanes]), self._effects, start)
        self._counts[lanes] += np.uint64(1)
        self._k[lanes], self._ended[lanes] = 0, False
        self._reference[lanes] = episode.reference
        for name, table in episode.tables.items():
            self._tables[name][lanes] = table
        state = self._rig.rest(list(episode.start.T))
        self._state[:, lanes] = stacked(state, lanes.shape)
        now = {name: list(table[:, 0].T) for name, table in episode.tables.items()}
        measured = self._bounded(self._rig.measure(self._rig.output(state, now), now))
        self._outputs[:, lanes] = np.tile(measured, (self.layout.history, 1))
        self._inputs[:, lanes] = 0.0

    def step(self, actions: Any) -> tuple[Array, Array, Mask, Mask, dict[str, Any]]:
        if self._state is None or (self._mode is AutoresetMode.DISABLED and self._ended.any()):
            raise gym.error.ResetNeeded("A lane's episode has ended, or has not begun. Call reset() before step().")
        actions = _checks.array("The actions", actions)
        if actions.shape != self.action_space.shape:
            raise ValueError(f"The actions must have shape {self.action_space.shape}, got shape {actions.shape}.")
        u = np.minimum(np.maximum(actions * self.interface.action_scale, -self.input_limit), self.input_limit)
        live = ~self._ended
        self._k += live
        now = {name: list(table[self._lanes, self._k].T) for name, table in self._tables.items()}
        reference = self._reference[self._lanes, self._k]
        with np.errstate(all="ignore"):  # a lane that has diverged takes one more step, which is thrown away
            state = self._rig.step(list(self._state), list(u.T), now)
            y = stacked(self._rig.output(state, now), live.shape)
        self._state = stacked(state, live.shape)
        diverged = ~(np.abs(y) <= self.interface.output_limit[:, None]).all(axis=0)
        if diverged.any():
            y = np.maximum(np.fmin(y, 2 * LARGEST), -2 * LARGEST)
        cost = self._task.cost(list(y), list(reference.T), list(u.T), list(self._inputs))
        self._outputs = np.concatenate([self._bounded(self._rig.measure(list(y), now)), self._outputs[: -len(y)]])
        self._inputs = np.concatenate([u.T, self._inputs[: -u.shape[1]]])
        reward = np.where(live, self._task.reward(cost, self._k, diverged), 0.0)
        terminated, truncated = diverged & live, (self._k == self.steps) & ~diverged & live
        info = _info({"output": y.T, "input": u, "reference": reference, "cost": cost}, live)
        self._begin(self._ended)
        self._ended = terminated | truncated
        if self._mode is AutoresetMode.SAME_STEP and self._ended.any():
            info = self._with_final(info)
            self._begin(self._ended)
        return self._observation(), reward, terminated, truncated, info

    def _with_final(self, info: dict[str, Any]) -> dict[str, Any]:
        """Move the last step of the lanes that ended under ``final_obs`` and ``final_info``, as Gymnasium does."""
        values = {name: value for name, value in info.items() if not name.startswith("_")}
        observation, final = self._observation(), np.full(self.num_envs, None)
        for lane in np.flatnonzero(self._ended):
            final[lane] = observation[lane]
        ended = {"final_obs": final, "final_info": _info(values, self._ended)}
        return _info(values, ~self._ended) | ended | {f"_{name}": self._ended.copy() for name in ended}

    def _bounded(self, y: Values) -> Array:
        limit = self.interface.output_limit[:, None]
        return np.minimum(np.maximum(y, -limit), limit)

    def _observation(self) -> Array:
        layout = self.layout
        observation = np.empty((self.num_envs, layout.size))
        observation[:, 0] = self._k
        observation[:, layout.outputs] = self._outputs.T
        observation[:, layout.inputs] = self._inputs.T
        windows = sliding_window_view(self._reference.ravel(), layout.preview * layout.n_outputs)
        observation[:, layout.references] = windows[(self._lanes * self._task.rows + self._k + 1) * layout.n_outputs]
        return observation


def _info(values: dict[str, Array], present: Mask) -> dict[str, Any]:
    """Return Gymnasium's form of a batch's info: zeros in the lanes that have none, and a mask beside each key."""
    if not present.all():
        values = {name: np.where(present, value.T, 0.0).T for name, value in values.items()}
    return values | {f"_{name}": present.copy() for name in values}
