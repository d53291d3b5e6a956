"""What both controllers share around their compiled step: samples in, episodes, and files."""

import copy
import inspect
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control import goals
from abpc_gym.control.goals import Goal
from abpc_gym.control.lanes import LaneRunner
from abpc_gym.control.logs import ModelWarning, feedback_warning
from abpc_gym.control.rehearsal import PriorPlant, rehearse
from abpc_gym.control.runtime import fields, storage
from abpc_gym.control.runtime.fields import ANYTHING, FINITE, Allowed, Field
from abpc_gym.control.runtime.port import AGE, FAILURES, LISTEN, STEP, UPDATES
from abpc_gym.control.supervision.saving import watch_fields
from abpc_gym.control.supervision.state import INPUT_RULE, OUTPUT_RULE, Rules, new_watch
from abpc_gym.control.supervision.status import IS_SILENCED, LoopWarning, Status, describe
from abpc_gym.control.supervision.supervisor import Fallback, Supervisor
from abpc_gym.io.archives import DamagedFile

_SAVED_OF_PORT = ("command", "applied", "reference", "custom", "u")
_FIRST_SUPERVISED_FORMAT = 4


class Learner(LaneRunner):
    """A controller with one independent learner in each lane. The public methods speak of the first lane."""

    n_outputs: int
    n_inputs: int
    n_disturbances: int
    lag: int
    horizon: int
    _new_fields: ClassVar[tuple[str, ...]]
    """The fields of the memory that files from before the supervisor lack."""

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse to change a setting once the arrays have been laid out for it."""
        if not name.startswith("_") and hasattr(self, "_fresh") and name in inspect.signature(self._kind()).parameters:
            fix = f"Call retune({name}=…), which keeps the model."
            if name not in (*Goal._fields, "fallback"):
                fix = f"Build a new one with {name}=…; warm_start can teach it from a log."
            raise AttributeError(f"{name} is fixed when a controller is built. {fix}")
        super().__setattr__(name, value)

    def _supervise(self, goal: Goal, depth: int, supervised: bool, fallback: Fallback | None) -> None:
        """Give a controller that is being built its supervisor. Its model reads ``depth`` samples back."""
        if not isinstance(supervised, bool):
            raise TypeError(f"supervised must be True or False, got {supervised!r}.")
        self._settings |= {"supervised": supervised, "n_disturbances": self.n_disturbances, "first_input_limits": None}
        watch = new_watch(self.n_outputs, self.n_inputs, self.n_disturbances, depth)
        self._supervisor = Supervisor(self._rules(goal, fallback), watch, fallback)
        self._settings |= goal._asdict() | {"has_fallback": fallback is not None}

    def _rules(self, goal: Goal, fallback: Fallback | None) -> Rules:
        supervised = self._settings["supervised"]
        if fallback is not None and not callable(fallback):
            raise TypeError(f"fallback must be a function of (y, reference) that returns the input, got {fallback!r}.")
        if fallback is not None and not supervised:
            raise ValueError("It is the supervisor that runs a fallback. Leave supervised=False out.")
        largest = _checks.LARGEST if supervised else np.inf
        outputs = np.zeros(self.n_outputs, OUTPUT_RULE)
        outputs["valid"] = np.clip(np.transpose(goal.valid_range), -largest, largest)
        outputs["is_tracked"] = np.diag(goal.output_weight) > 0
        inputs = np.zeros(self.n_inputs, INPUT_RULE)
        inputs["limits"] = np.transpose(goal.input_limits)
        inputs["rate"] = goal.rates
        return Rules(outputs, inputs, supervised, fallback is not None)

    def step(
        self,
        y: ArrayLike | Sequence[float | None] | None,
        reference: ArrayLike,
        applied: ArrayLike | None = None,
        *,
        manual: ArrayLike | None = None,
        disturbance: ArrayLike | None = None,
    ) -> Array:
        """Take the measured y_k and return u_{k+1}. A sample that is refused leaves the controller as it was.

        Parameters
        ----------
        y
            The measured outputs, with shape (p,). The first call takes y_0. Pass None for a lost sample, or for one
            lost entry of it: the model's prediction then stands in. Before y_0, the controller holds the input.
        reference
            The set point, with shape (p,), or the coming references r_{k+1}, r_{k+2}, … with shape (n, p). The last row
            is held over the rest of the horizon.
        applied
            The u_k that reached the plant, if it was not the one returned.
        manual
            An input to return in place of the controller's own. It goes on learning, and takes over without a bump.
        disturbance
            The measured disturbances, if the controller has ``n_disturbances``. With None, the last ones are held.

        Returns
        -------
        numpy.ndarray
            The next input, with shape (m,), in the plant's units.
        """
        measured = self._measurement(y)
        rows = _checks.table("reference", reference, self.n_outputs)[: self.horizon]
        m = self.n_inputs
        with self._lock:
            port = self._port
            last = port.u[0] if applied is None else _checks.vector("applied", applied, m)
            by_hand = None if manual is None else self._manual(manual)
            if self.n_disturbances or disturbance is not None:
                port.applied[0, m:] = self._disturbance(disturbance)
            port.command[0] = STEP
            port.y[0] = measured
            port.applied[0, :m] = last
            port.reference[0, : len(rows)] = rows
            port.reference[0, len(rows) :] = rows[-1]
            if by_hand is not None:
                self._supervisor.watch.actuators["manual"][0] = by_hand
            try:
                self._take_step(lanes=1, threads=1, restarts=False, keep_model=False, stacklevel=3)
            finally:
                if by_hand is not None:
                    self._supervisor.watch.actuators["manual"][0] = np.nan
            return port.u[0].copy()

    def _measurement(self, y: Any) -> Array:
        """Return the checked outputs, with NaN for None. The usual form is spared the general check, which is slow."""
        p = self.n_outputs
        if type(y) is np.ndarray and y.dtype.char == "d" and y.shape == (p,) and all(map(math.isfinite, y.tolist())):
            return y
        if y is None:
            return np.full(p, np.nan)
        is_listed = isinstance(y, list | tuple) or (isinstance(y, np.ndarray) and y.dtype == object and y.ndim == 1)
        lost = [place for place, each in enumerate(y) if each is None] if is_listed else []
        try:
            measured = _checks.vector("y", [0.0 if each is None else each for each in y] if is_listed else y, p)
        except (ValueError, TypeError) as error:
            raise type(error)(f"{error} For a lost sample, pass None in place of y, or of one entry.") from None
        if lost:
            measured[lost] = np.nan
        return measured

    def _manual(self, manual: ArrayLike) -> Array:
        u = _checks.vector("manual", manual, self.n_inputs)
        low, high = self._settings["input_limits"]
        if ((u < low) | (u > high)).any():
            raise ValueError(f"manual must lie within input_limits, got {u.tolist()}. Clip it, or retune the limits.")
        return u

    def _disturbance(self, disturbance: ArrayLike | None) -> Array:
        if not self.n_disturbances:
            raise ValueError("This controller takes no disturbance. Build one with n_disturbances=….")
        if disturbance is not None:
            return _checks.vector("disturbance", disturbance, self.n_disturbances)
        if not self._supervisor.watch.loop[0].n_logged:
            raise ValueError("This controller has n_disturbances, so its first step needs disturbance=….")
        return self._port.applied[0, self.n_inputs :]

    def _attend(self, lane: int, requests: int, stacklevel: int) -> None:
        must_warn = self._supervisor.serve(self, lane, requests, self._port.u[lane])
        if must_warn and lane == 0 and not IS_SILENCED.get():
            status, is_fault = self._describe()
            if is_fault:
                warnings.warn(status.reason, LoopWarning, stacklevel=stacklevel)

    def _slopes(self, memory: Any, lane: int) -> Array:
        raise NotImplementedError

    def _estimate(self, lane: int) -> Array:
        raise NotImplementedError

    def _describe(self) -> tuple[Status, bool]:
        return describe(self._supervisor.rules, self._supervisor.watch, self._settings["output_bounds"])

    @property
    def status(self) -> Status:
        """The controller's ``mode``, and the ``reason`` for that in a sentence."""
        with self._lock:
            return self._describe()[0]

    def retune(self, **changes: Any) -> None:
        """Change weights, bounds or limits from the next step on, and keep the model. If one is refused, none changes.

        Parameters
        ----------
        **changes
            Any of ``move_weight``, ``output_weight``, ``input_limits``, ``rate_limit``, ``output_bounds``,
            ``violation_weight``, ``valid_range`` and ``fallback``, as the constructor takes them.
        """
        for name in changes:
            _checks.choice("setting that can be retuned", name, [*Goal._fields, "fallback"])
        with self._lock:
            supervisor = self._supervisor
            fallback = changes.pop("fallback", supervisor.fallback)
            present = {name: self._settings[name] for name in Goal._fields}
            goal = goals.read(self.n_outputs, self.n_inputs, **present | changes)
            rules = self._rules(goal, fallback)
            self._aim_at(goal)
            supervisor.rules = rules
            supervisor.fallback = fallback
            first_limits = self._settings["first_input_limits"] or present["input_limits"]
            self._settings = self._settings | goal._asdict()
            self._settings |= {"has_fallback": fallback is not None, "first_input_limits": first_limits}
            self._renew_work()

    def _aim_at(self, goal: Goal) -> None:
        """Make the setup that of a new goal, unless that is refused."""
        raise NotImplementedError

    def reset(self, keep_model: bool = False) -> None:
        """Begin a new episode. The next `step` takes y_0.

        Parameters
        ----------
        keep_model
            Whether to keep what has been learnt so far. If the loop is lost, the last trusted model is kept instead.
        """
        with self._lock:
            self._restart(slice(0, 1), keep_model)

    def warm_start(self, inputs: ArrayLike, outputs: ArrayLike, disturbances: ArrayLike | None = None) -> None:
        """Learn from a log, so that every later episode starts from what it taught and needs no warm-up.

        Anything that has been learnt in the present episode is dropped, and the next `step` takes y_0. Call this again
        for each further log.

        Parameters
        ----------
        inputs
            The logged inputs, with shape (n, m). Row k holds u_k.
        outputs
            The logged outputs, with shape (n, p). Row k holds y_k, which was measured after u_k was applied.
        disturbances
            The logged disturbances, if the controller has ``n_disturbances``. Row k was measured with y_k.
        """
        u, y = _checks.table("inputs", inputs, self.n_inputs), _checks.table("outputs", outputs, self.n_outputs)
        if len(u) != len(y) or len(u) < self.lag + 3:
            raise ValueError(
                f"A log needs as many inputs as outputs, and {self.lag + 3} or more; got {len(u)} and {len(y)}."
            )
        if only_feedback := feedback_warning(u, y):
            warnings.warn(only_feedback, ModelWarning, stacklevel=2)
        if (disturbances is None) == bool(self.n_disturbances):
            raise ValueError(f"This controller has n_disturbances={self.n_disturbances}, and a log must have as many.")
        if disturbances is not None:
            d = _checks.table("disturbances", disturbances, self.n_disturbances)
            if len(d) != len(u):
                raise ValueError(f"A log needs as many disturbances as inputs; got {len(d)} and {len(u)}.")
            u = np.hstack([u, d])
        self._listen(u, y)

    def _listen(self, u: Array, y: Array) -> None:
        """Learn from a checked log, whose inputs include any disturbances."""
        student = copy.copy(self)  # so that a sample refused half way changes nothing
        student._resize(1)
        port = student._port
        port.command[0] = LISTEN
        for port.applied[0], port.y[0] in zip(u, y, strict=True):
            student._prepare()
            student._run(lanes=1, threads=1)
        student._review()
        student._restart(slice(None), keep_model=True)
        student._memory.counts[0, AGE] = max(student._memory.counts[0, AGE], self._warmup)
        self._start_from(student._memory)

    def _learn_prior(self, prior: PriorPlant) -> None:
        """Have a controller that is being built start from what it learns of a plant in simulation."""
        nominal = prior.nominal
        blank = copy.copy(self)
        blank.retune(valid_range=None, rate_limit=None, fallback=None, input_limits=tuple(prior.limits))
        if not prior.is_within_bounds:
            blank.retune(output_bounds=None, violation_weight=None)
        memory = rehearse(blank._students(), nominal, prior.is_linear)._fresh[0]
        self._start_from(self._memory_of_a_prior(memory, nominal.is_relative))

    def _students(self) -> Iterator[Self]:
        """Yield copies that may each find another model in the same logs."""
        yield self

    def _memory_of_a_prior(self, memory: Any, is_relative: bool) -> Any:
        """Return a student's memory as this controller's own. If it is relative, the first sample places it."""
        raise NotImplementedError

    def _review(self) -> None:
        """Learn what more can be learnt from the samples so far, when there is time for it."""

    def save(self, path: str | Path) -> None:
        """Write the settings and the whole state to a file, which has a version and holds no pickle.

        Parameters
        ----------
        path
            The ``.npz`` file to write.
        """
        with self._lock:
            arrays = {name: field.array.copy() for name, field in self._fields().items()}
        storage.write(Path(path), self._kind().__name__, self._settings, arrays)

    @classmethod
    def load(cls, path: str | Path, *, kernel: Any = None, fallback: Fallback | None = None) -> Self:
        """Read a controller that `save` wrote.

        Parameters
        ----------
        path
            The ``.npz`` file.
        kernel
            The kernel, if it holds a Python function. A file cannot store one, so it must be given again.
        fallback
            The fallback, which must be given again for the same reason.

        Returns
        -------
        Self
            A controller that goes on exactly as the saved one would have.
        """
        try:
            settings, arrays, version = storage.read(Path(path), cls._kind().__name__)
            had_fallback = settings.get("has_fallback")
            controller = cls._rebuild(settings, kernel)
            controller._restore(arrays, version)
        except DamagedFile as error:
            raise ValueError(
                f"{path} is damaged, or is no saved controller ({str(error).rstrip('.')}). Give a file that save wrote."
            ) from None
        except storage.WrongKernel as error:
            raise ValueError(f"Cannot load {path}: {error}.") from None
        if fallback is not None:
            controller.retune(fallback=fallback)
        elif had_fallback:
            warnings.warn(
                f"The controller in {path} had a fallback, which a file cannot hold. Pass fallback= to load.",
                LoopWarning,
                stacklevel=2,
            )
        return controller

    def _restore(self, arrays: dict[str, Any], version: int) -> None:
        """Take the state in a file of this format, and check it."""
        if version < _FIRST_SUPERVISED_FORMAT:
            arrays = {name: field.array for name, field in self._fields().items() if self._is_new(name)} | arrays
        fields.fill(self._fields(), arrays)
        memories = self._memory, self._fresh[0], self._supervisor.trusted
        has_failed = any(memory.counts[0, FAILURES] > 0 for memory in memories)
        fields.check(self._fields(), has_failed)

    def _is_new(self, field: str) -> bool:
        """Say whether a field came with the supervisor. An older file leaves it as it is in a new controller."""
        group, _, name = field.partition(".")
        return group in ("watch", "trusted_memory") or name in self._new_fields

    @classmethod
    def _kind(cls) -> type:
        """Return our own class, of which this may be a user's subclass."""
        return cls.__mro__[cls.__mro__.index(Learner) - 1]

    @classmethod
    def _rebuild(cls, settings: dict[str, Any], kernel: Any) -> Self:
        """Return a new controller with a file's settings. The constructor checks them, and their sizes."""
        arguments = {name: value for name, value in settings.items() if name != "has_fallback"}
        first_limits = arguments.pop("first_input_limits", None)
        try:
            controller = cls(**arguments | ({"input_limits": first_limits} if first_limits else {}))
            if first_limits:  # the initial input may lie outside the present ones
                controller.retune(input_limits=settings.get("input_limits"))
        except (ValueError, TypeError) as error:
            raise DamagedFile(str(error)) from error
        if odd := sorted(settings.keys() ^ controller._settings.keys()):
            raise DamagedFile(f"its setting {odd[0]} is {'unknown' if odd[0] in settings else 'missing'}")
        return controller

    def _memory_fields(self, memory: Any) -> dict[str, Field]:
        """Return the saved fields of a memory, but for its counters."""
        raise NotImplementedError

    def _setup_fields(self) -> dict[str, Field]:
        """Return the arrays of the setup that were drawn at random, and so are saved rather than drawn again."""
        raise NotImplementedError

    def _fields(self) -> dict[str, Field]:
        """Return all that a file holds: the setup, the first lane, and the state that an episode starts from."""
        groups = {"watch": watch_fields(self._supervisor.watch)}
        memories = {"memory": self._memory, "fresh_memory": self._fresh[0], "trusted_memory": self._supervisor.trusted}
        for group, memory in memories.items():
            counts = Field(memory.counts, fields.allowed_counts(memory.counts[0], fresh=memory is self._fresh[0]))
            groups[group] = {"counts": counts} | self._memory_fields(memory)
        for group, port in (("port", self._port), ("fresh_port", self._fresh[1])):
            groups[group] = {name: Field(getattr(port, name), FINITE) for name in _SAVED_OF_PORT}
            groups[group]["y"] = Field(port.y, ANYTHING)
        start = 0.0 if self._settings["initial_input"] is None else self._settings["initial_input"]
        groups["fresh_port"]["u"] = Field(self._fresh[1].u, Allowed(start, start))
        found = {f"setup.{name}": field for name, field in self._setup_fields().items()}
        for group, own in groups.items():
            found |= {f"{group}.{name}": Field(array[:1], allowed) for name, (array, allowed) in own.items()}
        return found

    @property
    def prediction_error(self) -> Array:
        """y_k minus its prediction from before y_k was learnt; NaN until there has been one, and if y_k was lost."""
        return np.where(self._memory.counts[0, UPDATES], self._memory.error[0], np.nan)

    @property
    def plan(self) -> Array:
        """The latest planned inputs u_{k+1}, …, u_{k+N}, with shape (N, m)."""
        return self._memory.plan[0].reshape(self.horizon, -1)[:, : self.n_inputs].copy()

    @property
    def planned_outputs(self) -> Array | None:
        """The y_{k+1}, …, y_{k+N} that the model expects under `plan`; None if the last input came from no plan."""
        raise NotImplementedError

    @property
    def failures(self) -> int:
        """How many times the arithmetic of a plan, a fit or a prediction failed since the model was last forgotten."""
        return int(self._memory.counts[0, FAILURES])
