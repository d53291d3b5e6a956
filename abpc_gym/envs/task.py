"""The task around a plant: where it starts, and what it must follow."""

import os
from collections import Counter
from collections.abc import Callable, Sequence, Sized
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.envs.catalogue import ProblemLike, find_problem
from abpc_gym.envs.episode import Effect, Episode
from abpc_gym.envs.families import FAMILY_SETTINGS
from abpc_gym.envs.rig import Rig, Valve
from abpc_gym.envs.settings import build_interface
from abpc_gym.envs.streams import Keys, Stream
from abpc_gym.plants.family import Family, pack

TASKS = ("standard", "random", "paper")
INTERFACE_SETTINGS = (
    "steps", "preview", "history", "move_weight", "output_weight", "input_limit", "input_limits", "initial_input",
    "output_limit", "output_limits", "output_bounds",
)  # fmt: skip
"""The arguments of ``gym.make`` that an agent is told of."""

_SETTINGS = ("task", "reference", "initial_state", "reward", "render_mode", *INTERFACE_SETTINGS)


def check_rows(what: str, rows: object, width: int) -> None:
    """Refuse rows that are too many to copy. A range or a memory-mapped array takes no memory until then."""
    if isinstance(rows, Sized) and getattr(rows, "ndim", None) != 0:
        _checks.fits_memory(what, getattr(rows, "size", len(rows) * width), "Use fewer rows.")


class Task:
    """The checked arguments of ``gym.make``, which `ControlEnv` documents, and the episodes that follow from them."""

    def __init__(
        self,
        problem: ProblemLike,
        lanes: int = 1,
        /,
        *,
        task: str = "standard",
        reference: ArrayLike | os.PathLike[str] | Callable[[int], ArrayLike] | None = None,
        initial_state: ArrayLike | None = None,
        reward: str = "bounded",
        **settings: Any,
    ) -> None:
        base = find_problem(problem)
        chosen = {name: settings.pop(name) for name in base.variants if name in settings}
        self.known_arguments = [*base.variants, *base.plant.arguments(), *_SETTINGS]
        self.known_arguments += FAMILY_SETTINGS if base.family else ()
        for name, value in chosen.items():
            base = base.variants[name][_checks.choice(name, value, base.variants[name])]
        self.problem = base
        self.kind = _checks.choice("task", task, TASKS)
        self.bounded_reward = _checks.choice("reward", reward, ("bounded", "cost")) == "bounded"
        for name in settings:
            _checks.choice("argument", name, self.known_arguments)
        told = {name: settings.pop(name) for name in INTERFACE_SETTINGS if name in settings}
        self.family = base.family and base.family.shaped(
            **{name: settings.pop(name) for name in FAMILY_SETTINGS if name in settings}
        )
        plant = base.plant.replace(settings)
        if self.family and isinstance(plant, Family):
            plant = plant.with_dead_times_to(self.family.ranges.longest_dead_time)
        self.plant = plant
        p, m, paper = plant.n_outputs, plant.n_inputs, task == "paper"
        if (p, m) != (base.plant.n_outputs, base.plant.n_inputs):
            raise ValueError(
                f"These coefficients give {p} outputs and {m} inputs, but {base.name} has {base.plant.n_outputs} and "
                f"{base.plant.n_inputs}. Use abpc_gym.register_plant for a plant of another size."
            )
        own = None if reference is None or callable(reference) else self._table(reference)
        if told.get("steps") is None and own is not None:
            told["steps"] = max(base.steps, len(own))
        self.interface = build_interface(base, paper, **told)
        self.rows = self.interface.steps + self.interface.layout.preview + 1
        self._lanes, self.nominal_start = lanes, self._find_nominal_start()
        self.check_memory(())
        if callable(reference):
            own = self._table([reference(k) for k in range(1, self.rows)])
        self._reference = self._fixed_reference(own)
        self._start = None if initial_state is None else plant.check_start(initial_state)

    @property
    def repeats_reference(self) -> bool:
        """Whether every episode has the same reference."""
        return self._reference is not None

    def _find_nominal_start(self) -> Array:
        """Return the centre of the initial states. Under another initial input, it is where the plant then rests."""
        start, u = np.full(self.plant.n_start, self.problem.start, float), self.interface.initial_input
        resting = self.plant.equilibrium(u, start) if (u != self.problem.initial_input).any() else None
        return start if resting is None else resting

    @cached_property
    def _plant_state_size(self) -> int:
        return len(self.plant.rest(self.nominal_start.tolist(), self.interface.initial_input.tolist()))

    def _lane_floats(self, effects: Sequence[Effect]) -> int:
        """Return the floats that one lane needs. A table is held twice while it is drawn, and a state thrice a step."""
        widths = {name: width for effect in effects for name, width in effect.widths.items()}
        signals = self.rows * (self.plant.n_outputs + 2 * sum(widths.values()))
        state = self._plant_state_size + sum(drive.size for drive in self.rig(effects).drives)
        return signals + 4 * self.interface.layout.size + 3 * state + self.plant.scratch_size

    def check_memory(self, effects: Sequence[Effect]) -> int:
        """Refuse episodes that would pass the memory limit, before any is drawn. Return the floats for each lane."""
        what, fix = "an episode", "Use fewer steps."
        if self._lanes > 1:
            what, fix = f"{self._lanes:,} sub-environments", "Use a smaller num_envs or fewer steps."
        floats = self._lane_floats(effects)
        _checks.fits_memory(f"The signals of {what}", self._lanes * floats, fix)
        return floats

    def _table(self, reference: Any) -> Array:
        if isinstance(reference, str | os.PathLike):
            from abpc_gym.logs.readers import read_signal  # here, so that gym.make does not wait for it

            return read_signal(reference, self.plant.n_outputs)
        check_rows("The reference", reference, self.plant.n_outputs)
        return _checks.signal("reference", reference, self.plant.n_outputs)

    def _fixed_reference(self, own: Array | None) -> Array | None:
        """Return r_0, r_1, … if they are the same in every episode."""
        if own is not None:
            reference = own[np.clip(np.arange(self.rows) - 1, 0, len(own) - 1)]
        elif self.kind == "random":
            return None
        else:
            reference = np.tile(self.interface.operating_point, (self.rows, 1))
            for first, last, level in self.problem.plateaus:
                reference[first : last + 1] = level
        limits = self.interface.output_limits
        if len(beyond := reference[limits.clip(reference) != reference]):
            raise ValueError(
                f"The reference reaches {beyond[np.abs(beyond).argmax()]:g}, but an output outside "
                f"{limits.low.tolist()} to {limits.high.tolist()} counts as divergence. "
                "Raise output_limit, or give output_limits."
            )
        return reference

    def read_options(self, options: dict[str, Any] | None) -> Array | None:
        """Return any initial state from the options of ``reset``."""
        for name in options or ():
            _checks.choice("reset option", name, ["initial_state"])
        return self.plant.check_start(options["initial_state"]) if options else None

    def rig(self, effects: Sequence[Effect]) -> Rig:
        """Return the plant with the hardware that the wrappers add."""
        rig = Rig(self.plant)
        for effect in effects:
            effect.mount(rig)
        rig.drives.sort(key=lambda drive: isinstance(drive, Valve))  # it is next to the plant
        return rig

    def draw_plants(self, seeds: Keys, counts: Keys) -> Array:
        """Return the numbers of each lane's member of the family, as a row."""
        assert self.family is not None
        linear, nonlinear, _ = self.family.draw(seeds, counts)
        return pack(linear, nonlinear)

    def draw(
        self,
        seeds: Keys,
        counts: Keys,
        effects: Sequence[Effect],
        start: Array | None = None,
        plants: Array | None = None,
    ) -> Episode:
        """Return each lane's episode number ``counts`` since it was given ``seeds``.

        ``plants`` are its `draw_plants`, if the caller has them already.
        """
        stream = Stream.of_episodes(seeds, counts)
        lanes = len(seeds)
        start = self._start if start is None else start
        starts = self._draw_start(stream.named("start")) if start is None else np.tile(start, (lanes, 1))
        if self._reference is None:
            reference = self._draw_reference(stream.named("reference"))
        else:
            reference = np.broadcast_to(self._reference, (lanes, *self._reference.shape))
        episode = Episode(starts, reference, self.interface.steps, self.interface.initial_input)
        if self.family:
            episode.set_plant(self.draw_plants(seeds, counts) if plants is None else plants)
        twins: Counter[str] = Counter()
        for effect in sorted(effects, key=lambda effect: effect.key):  # sums then round alike in any wrapping order
            twins[effect.key] += 1
            effect.draw(episode, stream.named(f"{effect.key}#{twins[effect.key]}"))
        return episode

    def _draw_start(self, stream: Stream) -> Array:
        draw = stream.uniform(1, self.plant.n_start)[:, 0]
        ranges = {"standard": self.problem.offset, "random": (0.0, self.problem.spread), "paper": (0.0, 0.0)}
        near, far = map(np.asarray, ranges[self.kind])
        return self.nominal_start + near * np.sign(draw) + (far - near) * draw

    def _draw_reference(self, stream: Stream) -> Array:
        (shortest, longest), (low, high) = self.problem.dwell, map(np.asarray, self.problem.levels)
        count = self.rows // shortest + 1
        draw = 0.5 + 0.5 * stream.uniform(count, 1 + self.plant.n_outputs)
        ends = np.cumsum(shortest + (draw[..., 0] * (longest - shortest + 1)).astype(int), axis=1)
        lengths = np.diff(np.minimum(ends, self.rows), axis=1, prepend=0)
        levels = self.interface.output_limits.clip(low + (high - low) * draw[..., 1:])
        return np.repeat(levels.reshape(lengths.size, -1), lengths.ravel(), axis=0).reshape(len(draw), self.rows, -1)
