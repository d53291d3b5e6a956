"""Many lanes of one environment in NumPy, on the same dynamics code as the single one."""

from collections.abc import Collection, Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.envs.attributes import TaskAttributes
from abpc_gym.envs.catalogue import ProblemLike
from abpc_gym.envs.context import lanes_context
from abpc_gym.envs.episode import Effect, Episode, TrueStates, Truth
from abpc_gym.envs.references import References
from abpc_gym.envs.rig import Rig, RunningRig
from abpc_gym.envs.rig_batch import Mask, RigBatch
from abpc_gym.envs.task import Task
from abpc_gym.plants.base import stacked

_DRAW_FLOATS = 2**23
"""Episodes are drawn for this many floats' worth of lanes at a time, which bounds the temporary arrays."""
_NO_TIME_LIMIT = (None, -1)
"""What ``gym.make`` accepts as ``max_episode_steps`` for no limit."""


class ControlVectorEnv(TaskAttributes, VectorEnv):
    """What ``gym.make_vec`` returns. Lane i equals the single environment with seed + i, across autoresets.

    It takes the arguments of `ControlEnv`, ``autoreset_mode`` and ``max_episode_steps``. It does not render.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # type: ignore[misc]

    def __init__(
        self,
        problem: ProblemLike,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        **settings: Any,
    ) -> None:
        self.render_mode = render_mode
        self._time_limit = _checks.MAX_STEPS + 1
        if max_episode_steps not in _NO_TIME_LIMIT:
            self._time_limit = min(self._time_limit, _checks.integer("max_episode_steps", max_episode_steps, 1))
        self.num_envs = lanes = _checks.integer("num_envs", num_envs, 1, _checks.MAX_LANES)
        if not isinstance(autoreset_mode, AutoresetMode):
            _checks.choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self._mode}  # type: ignore[misc]
        self._adopt(Task(problem, lanes, **settings))
        face = self._task.interface
        self.single_action_space, self.single_observation_space = face.action_space(), face.observation_space()
        self.action_space = batch_space(self.single_action_space, lanes)
        self.observation_space = batch_space(self.single_observation_space, lanes)
        self._lanes = np.arange(lanes)
        self._reseed()
        self._k = np.zeros(lanes, np.intp)
        self._n_begun = np.zeros(lanes, np.intp)
        self._ended = np.zeros(lanes, bool)
        self._recent = np.zeros((self.layout.references.start, lanes))  # the observation up to the references
        self._references = References(self.layout, lanes, self._task.rows, self._task.repeats_reference)
        self._tables: dict[str, Array] = {}
        self._plants: list[Array] = []  # on a family, each number of the plant for all the lanes
        self._drawn_from = np.zeros((2, lanes), np.uint64)  # the seed and the number of each present episode
        self._rigs = RigBatch(lanes)
        self._effects: Sequence[Effect] | None = None  # those of the last reset of every lane

    @property
    def render_mode(self) -> None:
        """None, since the lanes are not drawn."""

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        if mode is not None:
            raise ValueError('The native vector environment does not render. Pass vectorization_mode="sync".')

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return an attribute once for each lane, as Gymnasium's vector environments do."""
        if name == "context":
            context = self.context
            return tuple({key: values[lane] for key, values in context.items()} for lane in self._lanes)
        return (getattr(self, name),) * self.num_envs

    def set_attr(self, name: str, values: Any) -> None:
        """Assign one value, or a list with the same value for each lane."""
        if isinstance(values, list | tuple):
            if len(values) != self.num_envs or not all(np.array_equal(each, values[0]) for each in values):
                raise ValueError(
                    f"The {self.num_envs} sub-environments of a native vector environment share their settings. "
                    'Give one value, or pass vectorization_mode="sync".'
                )
            values = values[0]
        setattr(self, name, values)

    @property
    def context(self) -> dict[str, NDArray[Any]]:
        """`ControlEnv.context`, with a first axis for the lanes."""
        self._check_begun()
        now = {name: table[self._lanes, self._k] for name, table in self._tables.items()}
        seeds, counts = self._drawn_from
        return lanes_context(self._task, seeds, counts, now, self._rigs.fixed_delays())

    def true_states(self) -> TrueStates:
        """Return the present of every lane. Of the agents, only the oracle may read it."""
        self._check_begun()
        return TrueStates(self._n_begun.copy(), self._k.copy(), self._rigs.states())

    def truth_of(self, lane: int, episode: Episode | None = None) -> Truth:
        """Return one lane's `ControlEnv.truth`. Its episode is drawn again, unless an earlier call has given it."""
        if episode is None:
            seeds, counts = self._drawn_from[:, [lane]]
            episode = self._task.draw(seeds, counts, self._effects or ())
            if any((table[lane] != episode.tables.get(name, 0.0)).any() for name, table in self._tables.items()):
                raise ValueError("A wrapper was configured after this episode began. Call reset() before the oracle.")
        running = self._rigs.of_lane(lane)
        return Truth(running.rig, running.state, episode, int(self._k[lane]), int(self._n_begun[lane]))

    def _check_begun(self) -> None:
        if self._effects is None:
            raise gym.error.ResetNeeded("There is no episode yet. Call reset() first.")

    def _length(self) -> int:
        return min(self._steps, self._time_limit)

    def _reseed(self) -> None:
        self._seeds = self.np_random.integers(2**63, size=self.num_envs, dtype=np.uint64)
        self._counts = np.zeros(self.num_envs, np.uint64)
        self._is_plant_used = np.ones(self.num_envs, bool)  # whether a lane's row of _plants_ahead is out of date

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise ValueError(f"reset_mask must be a bool array of shape ({self.num_envs},), got {mask!r}.")
        start, seeds = self._task.read_options(options), self._lane_seeds(seed)
        if mask.all():
            self._task.check_memory(self.callers)
            self._effects, self._tables = tuple(self.callers), {}
        elif self._effects is None:
            raise gym.error.ResetNeeded("The first reset() must cover every sub-environment. Leave reset_mask out.")
        for lane, lane_seed in enumerate(seeds):
            if lane_seed is not None and mask[lane]:
                self._seeds[lane], self._counts[lane] = lane_seed % 2**64, 0
                self._is_plant_used[lane] = True
        values = self._blank_values()
        self._begin(mask, values, start)
        return self._observation(), _info(values, mask)

    def _blank_values(self) -> dict[str, Array]:
        p, m = self.layout.n_outputs, self.layout.n_inputs
        shapes = {"output": (p,), "input": (m,), "reference": (p,), "cost": (), "violation": ()}
        return {name: np.zeros((self.num_envs, *shape)) for name, shape in shapes.items()}

    def _lane_seeds(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return []
        if not isinstance(seed, Collection) or getattr(seed, "ndim", None) == 0:
            first = _checks.integer("seed", seed)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one number or a list of {self.num_envs}, got a list of {len(seed)}.")
        return [None if each is None else _checks.integer("seed", each) for each in seed]

    def _begin(self, mask: Mask, values: dict[str, Array], start: Array | None = None) -> None:
        """Start the next episode in the chosen lanes, and write the info of its step 0 into ``values``."""
        assert self._effects is not None
        lanes = np.flatnonzero(mask)
        lane_floats = self._task.check_memory(self._effects)  # configure may have changed them
        rig, at_once = self._task.rig(self._effects), max(1, _DRAW_FLOATS // lane_floats)
        for first in range(0, len(lanes), at_once):
            some = lanes[first : first + at_once]
            values["output"][some] = self._draw(some, rig, self._effects, start).T
        values["reference"][lanes] = self._references.at(self._k)[lanes]
        values["input"][lanes] = self._task.interface.initial_input
        values["cost"][lanes] = values["violation"][lanes] = 0.0

    def _draw(self, lanes: NDArray[np.intp], rig: Rig, effects: Sequence[Effect], start: Array | None) -> Array:
        """Draw the next episode of these lanes, and return their true y_0."""
        seeds, counts = self._drawn_from[:, lanes] = self._seeds[lanes], self._counts[lanes]
        episode = self._task.draw(
            seeds, counts, effects, start, self._next_plants(lanes) if self._task.family else None
        )
        self._counts[lanes] += np.uint64(1)
        self._n_begun[lanes] += 1
        self._k[lanes], self._ended[lanes] = 0, False
        self._references.store(lanes, episode.reference)
        self._store_tables(lanes, episode.tables)
        state = rig.rest(list(episode.start.T), episode.initial_input.tolist())
        self._rigs.restart(lanes, rig, state)
        now = {name: list(table[:, 0].T) for name, table in episode.tables.items()}
        y, layout = stacked(rig.output(state, now), lanes.shape), self.layout
        measured = self._stepper.measure(RunningRig(rig, state), list(y), now)
        self._recent[layout.outputs, lanes] = np.tile(measured, (layout.history, 1))
        self._recent[layout.inputs, lanes] = np.tile(episode.initial_input, layout.history)[:, None]
        return y

    def _next_plants(self, lanes: NDArray[np.intp]) -> Array:
        """Return the plants of these lanes' next episodes. All lanes' are drawn at once, which takes little longer."""
        if self._is_plant_used[lanes].any():
            self._plants_ahead = self._task.draw_plants(self._seeds, self._counts)
            self._is_plant_used[:] = False
        self._is_plant_used[lanes] = True
        return self._plants_ahead[lanes]

    def _store_tables(self, lanes: NDArray[np.intp], tables: dict[str, Array]) -> None:
        for name in tables.keys() - self._tables.keys() - {"plant"}:
            self._tables[name] = np.zeros((self.num_envs, *tables[name].shape[1:]))
        for name, table in self._tables.items():
            table[lanes] = tables.get(name, 0.0)
        if "plant" in tables:  # it is the same at every step, so a step need not look it up
            numbers = tables["plant"][:, 0].T
            self._plants = self._plants or [np.zeros(self.num_envs) for _ in numbers]
            for stored, values in zip(self._plants, numbers, strict=True):
                stored[lanes] = values

    def step(self, actions: Any) -> tuple[Array, Array, Mask, Mask, dict[str, Any]]:
        if self._effects is None or (self._mode is AutoresetMode.DISABLED and self._any_ended):
            raise gym.error.ResetNeeded(
                "A sub-environment's episode has ended, or has not begun. Call reset() before step()."
            )
        layout, waiting = self.layout, self._ended.copy() if self._any_ended else None
        commands = self._checked(actions).T
        if waiting is not None and self._task.plant.may_warn:
            self._rigs.abandon(waiting)
        np.add(self._k, 1 if waiting is None else ~waiting, out=self._k)
        now = {name: list(table[self._lanes, self._k].T) for name, table in self._tables.items()}
        if self._plants:
            now["plant"] = self._plants
        reference = self._references.at(self._k)
        outputs, inputs = self._recent[layout.outputs], self._recent[layout.inputs]
        with np.errstate(all="ignore"):  # a lane that has diverged takes one more step, which is thrown away
            u, y, measured, cost, violation, reward, terminated = self._stepper.take(
                self._rigs, commands, outputs, inputs, reference.T, now, self._k
            )
        for history, newest in ((outputs, measured), (inputs, u)):
            history[len(newest) :] = history[: -len(newest)]
            for channel, value in enumerate(newest):
                history[channel] = value
        # Gymnasium's TimeLimit also truncates a step that diverges.
        truncated = self._k >= self._length()
        if self._steps < self._time_limit:
            truncated &= ~terminated
        values = {"output": np.array(y).T, "input": np.array(u).T, "reference": reference, "cost": cost}
        values["violation"] = np.zeros(self.num_envs) if isinstance(violation, float) else violation
        if waiting is not None:
            reward[waiting], terminated[waiting], truncated[waiting] = 0.0, False, False
            self._begin(waiting, values)
        final = self._end(terminated | truncated, values)
        return self._observation(), reward, terminated, truncated, _info(values) | final

    def _checked(self, actions: Any) -> Array:
        """Return the actions as float64. The usual form is spared the general check."""
        usual = type(actions) is np.ndarray and actions.dtype.kind == "f"
        actions = (
            actions.astype(float) if usual and np.isfinite(actions).all() else _checks.array("The actions", actions)
        )
        if actions.shape != self.action_space.shape:
            raise ValueError(f"The actions must have shape {self.action_space.shape}, got shape {actions.shape}.")
        return actions

    def _end(self, ended: Mask, values: dict[str, Array]) -> dict[str, Any]:
        """Note the lanes whose episodes have ended. Under same-step autoreset, restart them and return their ends."""
        self._ended[:] = ended
        if self._mode is not AutoresetMode.SAME_STEP or not self._any_ended:
            return {}
        final = self._final(values)
        self._begin(ended, values)
        return final

    @property
    def _any_ended(self) -> bool:
        return bool(np.count_nonzero(self._ended))

    def _final(self, values: dict[str, Array]) -> dict[str, Any]:
        """Return the last step of the lanes that ended under ``final_obs`` and ``final_info``, as Gymnasium does."""
        observation, last = self._observation(), np.full(self.num_envs, None)
        for lane in np.flatnonzero(self._ended):
            last[lane] = observation[lane]
        info = _info({name: value.copy() for name, value in values.items()}, self._ended)
        final = {"final_obs": last, "final_info": info}
        return final | {f"_{name}": self._ended.copy() for name in final}

    def _observation(self) -> Array:
        observation = self._references.observations(self._k)
        self._recent[0] = self._k
        observation[:, : len(self._recent)] = self._recent.T
        return observation


def _info(values: dict[str, Array], present: Mask | None = None) -> dict[str, Any]:
    """Return Gymnasium's form of a batch's info: zeros in the lanes that have none, and a mask beside each key."""
    masks = np.empty((len(values), len(values["cost"])), bool)
    masks[:] = True if present is None else present
    if present is not None:
        values = {name: np.where(present, value.T, 0.0).T for name, value in values.items()}
    return values | {f"_{name}": masks[row] for row, name in enumerate(values)}
