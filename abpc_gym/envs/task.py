"""The task around a plant: where it starts, what it must follow, and what that costs."""

import os
from collections import Counter
from collections.abc import Callable, Sequence, Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.envs.catalogue import PROBLEMS
from abpc_gym.envs.episode import Effect, Episode
from abpc_gym.envs.interface import Interface, Layout
from abpc_gym.envs.problem import Problem
from abpc_gym.envs.rig import Rig
from abpc_gym.envs.streams import Stream
from abpc_gym.io.readers import read_signal
from abpc_gym.plants.base import Values

TASKS = ("standard", "random", "paper")
_SETTINGS = ("task", "reference", "initial_state", "steps", "preview", "history", "move_weight", "input_limit",
             "output_limit", "reward", "render_mode")  # fmt: skip


def check_rows(what: str, rows: object, width: int) -> None:
    """Refuse rows that are too many to copy. A range or a memory-mapped array takes no memory until then."""
    if isinstance(rows, Sized) and getattr(rows, "ndim", None) != 0:
        _checks.fits_memory(what, getattr(rows, "size", len(rows) * width), "Use fewer rows.")


class Task:
    """The checked arguments of ``gym.make``, which `ControlEnv` documents, and the episodes that follow from them."""

    def __init__(
        self,
        problem: str | Problem,
        lanes: int = 1,
        /,
        *,
        task: str = "standard",
        reference: ArrayLike | os.PathLike[str] | Callable[[int], ArrayLike] | None = None,
        initial_state: ArrayLike | None = None,
        steps: int | None = None,
        preview: int | None = None,
        history: int | None = None,
        move_weight: float | None = None,
        input_limit: ArrayLike | None = None,
        output_limit: ArrayLike | None = None,
        reward: str = "bounded",
        **coefficients: Any,
    ) -> None:
        self.problem = base = problem if isinstance(problem, Problem) else PROBLEMS[problem]
        self.kind = _checks.choice("task", task, TASKS)
        self.bounded_reward = _checks.choice("reward", reward, ("bounded", "cost")) == "bounded"
        self.known_arguments = [*base.plant.arguments(), *_SETTINGS]
        for name in coefficients:
            _checks.choice("argument", name, self.known_arguments)
        self.plant = plant = base.plant.replace(coefficients)
        p, m, paper = plant.n_outputs, plant.n_inputs, task == "paper"
        if (p, m) != (base.plant.n_outputs, base.plant.n_inputs):
            raise ValueError(
                f"These coefficients give {p} outputs and {m} inputs, but {base.name} has {base.plant.n_outputs} and "
                f"{base.plant.n_inputs}. Use abpc_gym.register_plant for a plant of another size."
            )
        if paper and input_limit is not None:
            raise ValueError('task="paper" has no saturation. Leave input_limit out, or use task="standard".')

        def given(name: str, value: Any) -> Any:
            return getattr(base, name) if value is None else value

        def limit(name: str, value: Any, size: int) -> Array:
            value = _checks.LARGEST if paper and value is None else given(name, value)
            return np.minimum(_checks.channels(name, value, size, 0.0, above=True), _checks.LARGEST)

        own = None if reference is None or callable(reference) else self._table(reference)
        if steps is None and own is not None:
            steps = max(base.steps, len(own))
        self.interface = Interface(
            base.name,
            Layout(
                p,
                m,
                _checks.integer("history", given("history", history), 1, _checks.MAX_LAG),
                _checks.integer("preview", given("preview", preview), 1, _checks.MAX_HORIZON),
            ),
            _checks.integer("steps", given("steps", steps), 1, _checks.MAX_STEPS),
            _checks.number("move_weight", given("move_weight", move_weight), 0.0, _checks.LARGEST),
            limit("input_limit", input_limit, m),
            limit("output_limit", output_limit, p),
            physical=paper,
            usual_limit=limit("input_limit", given("input_limit", input_limit), m),
        )
        self.rows = self.interface.steps + self.interface.layout.preview + 1
        self._lanes = lanes
        self.check_memory(())
        if callable(reference):
            own = self._table([reference(k) for k in range(1, self.rows)])
        self._reference = self._fixed_reference(own)
        self._start = None if initial_state is None else plant.check_start(initial_state)

    @property
    def output_size(self) -> float:
        """The largest level of a random reference."""
        return float(max(np.abs(level).max() for level in self.problem.levels))

    def _lane_floats(self, effects: Sequence[Effect]) -> int:
        """Return the floats that one lane needs. A table is held twice while it is drawn, and a state thrice a step."""
        widths = {name: width for effect in effects for name, width in effect._widths.items()}
        signals = self.rows * (self.plant.n_outputs + 2 * sum(widths.values()))
        state = len(
            self.rig(effects).rest(
                np.full(self.plant.n_start, self.problem.start).tolist(), [0.0] * self.plant.n_inputs
            )
        )
        return signals + 4 * self.interface.layout.size + 3 * state + self.plant.scratch_size

    def check_memory(self, effects: Sequence[Effect]) -> int:
        """Refuse episodes that would pass the memory limit, before any is drawn. Return the floats for each lane."""
        what, fix = "an episode", "Use fewer steps."
        if self._lanes > 1:
            what, fix = f"{self._lanes:,} lanes", "Use fewer lanes or fewer steps."
        floats = self._lane_floats(effects)
        _checks.fits_memory(f"The signals of {what}", self._lanes * floats, fix)
        return floats

    def _table(self, reference: Any) -> Array:
        if isinstance(reference, str | os.PathLike):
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
            reference = np.zeros((self.rows, self.plant.n_outputs))
            for first, last, level in self.problem.plateaus:
                reference[first : last + 1] = level
        if (np.abs(reference) > self.interface.output_limit).any():
            raise ValueError(
                f"The reference reaches {np.abs(reference).max():g}, but an output beyond "
                f"{self.interface.output_limit.tolist()} counts as divergence. Raise output_limit."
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
        return rig

    def draw(self, stream: Stream, effects: Sequence[Effect], start: Array | None = None) -> Episode:
        """Return one episode for each lane of ``stream``."""
        lanes = len(stream.keys)
        start = self._start if start is None else start
        starts = self._draw_start(stream.named("start")) if start is None else np.tile(start, (lanes, 1))
        if self._reference is None:
            reference = self._draw_reference(stream.named("reference"))
        else:
            reference = np.broadcast_to(self._reference, (lanes, *self._reference.shape))
        episode = Episode(starts, reference, self.interface.steps)
        twins: Counter[str] = Counter()
        for effect in sorted(effects, key=lambda effect: effect.key):  # sums then round alike in any wrapping order
            twins[effect.key] += 1
            effect.draw(episode, stream.named(f"{effect.key}#{twins[effect.key]}"))
        return episode

    def _draw_start(self, stream: Stream) -> Array:
        draw = stream.uniform(1, self.plant.n_start)[:, 0]
        ranges = {"standard": self.problem.offset, "random": (0.0, self.problem.spread), "paper": (0.0, 0.0)}
        near, far = map(np.asarray, ranges[self.kind])
        return np.asarray(self.problem.start) + near * np.sign(draw) + (far - near) * draw

    def _draw_reference(self, stream: Stream) -> Array:
        (shortest, longest), (low, high) = self.problem.dwell, map(np.asarray, self.problem.levels)
        count = self.rows // shortest + 1
        draw = 0.5 + 0.5 * stream.uniform(count, 1 + self.plant.n_outputs)
        ends = np.cumsum(shortest + (draw[..., 0] * (longest - shortest + 1)).astype(int), axis=1)
        lengths = np.diff(np.minimum(ends, self.rows), axis=1, prepend=0)
        levels = np.clip(low + (high - low) * draw[..., 1:], -self.interface.output_limit, self.interface.output_limit)
        return np.repeat(levels.reshape(lengths.size, -1), lengths.ravel(), axis=0).reshape(len(draw), self.rows, -1)

    def cost(self, y: Values, r: Values, u: Values, last_u: Values) -> Any:
        """Return ‖y − r‖² + ρ‖u − u_last‖²."""
        error = move = 0.0
        for a, b in zip(y, r, strict=False):
            error = error + (a - b) * (a - b)
        for a, b in zip(u, last_u, strict=False):
            move = move + (a - b) * (a - b)
        return error + self.interface.move_weight * move

    def reward(self, cost: Any, k: Any, diverged: Any) -> Any:
        """Return the reward. With ``reward="cost"``, divergence pays the dearest possible step for each one left."""
        if self.bounded_reward:
            return 1.0 / (1.0 + cost)
        face = self.interface
        dearest = 4.0 * float(
            face.output_limit @ face.output_limit + face.move_weight * face.input_limit @ face.input_limit
        )
        return -cost - diverged * (face.steps - k + 1) * dearest
