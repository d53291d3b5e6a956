"""What both controllers share around their compiled step: samples in, episodes, lanes and threads."""

import copy
import functools
import inspect
import math
import threading
import warnings
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control.runtime import ranges, storage
from abpc_gym.control.runtime.jit import Compiled, owned
from abpc_gym.control.runtime.port import AGE, FAILURES, LISTEN, LOST, STEP, STEP_INDEX, UNUSED, UPDATES, Port
from abpc_gym.control.runtime.threads import padded, share_out
from abpc_gym.io.archives import DamagedFile

_LANES_FOR_A_THREAD = 16
_PATIENCE = 10
"""After this many regressions' worth of measurements with no complete one, a controller says that it cannot learn."""
Arrays = TypeVar("Arrays", bound=tuple)


def _repeated(arrays: Arrays, lanes: int) -> Arrays:
    """Return a named tuple of arrays with its first lane copied to ``lanes`` lanes."""
    return type(arrays)(*(np.repeat(array[:1], lanes, axis=0) for array in arrays))


def _floats(arrays: Any) -> int:
    """Return the number of entries in nested tuples of arrays."""
    return sum(map(_floats, arrays)) if isinstance(arrays, tuple) else arrays.size


class Learner:
    """A controller with one independent learner in each lane. The public methods speak of the first lane.

    The compiled step releases the GIL and keeps indices in its arrays, so whoever runs it or changes them holds
    ``_lock``.
    """

    _advance: ClassVar[Compiled]
    n_outputs: int
    n_inputs: int
    lag: int
    horizon: int
    _warmup = 0
    _older_outputs: ClassVar[int] = 0
    """How many outputs beyond the lag a regression reads."""
    _drawn: ClassVar[tuple[str, ...]]
    """The arrays of the setup that come from a random generator, and so are saved rather than drawn again."""
    _settings: dict[str, Any]
    _setup: Any
    _memory: Any
    _port: Port

    def _begin(self, memory: Any, port: Port) -> None:
        """Take ``memory`` and ``port`` as the state that every fresh episode starts from."""
        self._lock = threading.RLock()
        self._fresh = memory, port
        self._resize(1)

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse to change a setting once the arrays have been laid out for it."""
        if not name.startswith("_") and hasattr(self, "_fresh") and name in inspect.signature(self._kind()).parameters:
            raise AttributeError(
                f"{name} is fixed when a controller is built. Build a new one with {name}=…; "
                "warm_start can teach it from a log."
            )
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lock", "_work")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a copied or unpickled controller arrays of its own."""
        vars(self).update(state, _lock=threading.RLock())
        self._setup, self._port, memory, (fresh, port) = owned((self._setup, self._port, self._memory, self._fresh))
        self._memory, fresh = (
            each._replace(counts=storage.with_loss_counters(each.counts)) for each in (memory, fresh)
        )
        self._fresh = fresh, port
        self._renew_work()

    def _new_work(self) -> Any:
        raise NotImplementedError

    def _ranges(self) -> dict[str, ranges.Range | None]:
        """Return the range of each saved array for which it is not simply the finite numbers."""
        raise NotImplementedError

    def _prepare(self) -> None:
        """Do any part of the step that must run in Python. It may refuse the sample, so it changes no memory."""

    def _resize(self, lanes: int) -> None:
        """Start afresh with this many lanes."""
        _checks.integer("The number of lanes", lanes, 1, _checks.MAX_LANES)
        floats = lanes * _floats(self._fresh)
        _checks.fits_memory(f"{lanes:,} controllers", floats, "Use fewer lanes or a smaller model.")
        self._memory, self._port = (_repeated(arrays, lanes) for arrays in self._fresh)
        self._renew_work()

    def _renew_work(self) -> None:
        """Make the first thread's scratch space, and find how many threads' would fit in the memory that is left."""
        work = self._new_work()
        self._work = [work if len(self._port.u) == 1 else padded(work)]
        room = _checks.MAX_BYTES // 8 - _floats((self._memory, self._port))
        self._most_threads = max(min(len(self._port.u) // _LANES_FOR_A_THREAD, room // _floats(work)), 1)

    def _restart(self, lanes: NDArray[np.bool_] | slice, keep_model: bool) -> None:
        """Begin a new episode in some lanes."""
        for array, fresh in zip(self._memory, self._fresh[0], strict=True):
            if not keep_model or array is self._memory.plan:
                array[lanes] = fresh[0]
        self._memory.counts[lanes, STEP_INDEX] = -1
        self._port.u[lanes] = self._fresh[1].u[0]

    def _run(self, threads: int = 1) -> None:
        """Step every lane on the samples in the port."""
        lanes = len(self._port.u)
        if self._most_threads == 1 or threads == 1:
            self._advance.run(self._setup, self._memory, self._port, self._work[0], 0, lanes)
            return
        threads = min(threads, self._most_threads)
        self._work += [padded(self._new_work()) for _ in range(threads - len(self._work))]
        self._advance.run(
            self._setup, self._memory, self._port, self._work[0], 0, 0
        )  # compiles before the threads race to
        share_out(
            functools.partial(self._advance.run, self._setup, self._memory, self._port), lanes, self._work[:threads]
        )

    def step(self, y: ArrayLike | None, reference: ArrayLike, applied: ArrayLike | None = None) -> Array:
        """Take the measured y_k and return u_{k+1}. A sample that is refused leaves the controller as it was.

        Parameters
        ----------
        y
            Shape (p,). The first call takes y_0. None is a lost sample: the controller goes on from its model's
            prediction, and learns nothing until that has left the regressor. Before y_0, it holds the input.
        reference
            Shape (p,), or (n, p) for r_{k+1}, r_{k+2}, …; the last row is held over the rest of the horizon.
        applied
            The u_k that reached the plant, if it was not the one returned.
        """
        measured = None if y is None else self._measurement(y)
        rows = _checks.table("reference", reference, self.n_outputs)[: self.horizon]
        with self._lock:
            port = self._port
            port.applied[0] = port.u[0] if applied is None else _checks.vector("applied", applied, self.n_inputs)
            if measured is not None:
                port.command[0], port.y[0] = STEP, measured
            elif self._memory.counts[0, STEP_INDEX] < 0:  # there is nothing to predict from, so the episode waits
                port.u[0], self._memory.error[0] = np.clip(port.applied[0], *self._settings["input_limits"]), np.nan
                return port.u[0].copy()
            else:
                self._warn_if_unable_to_learn()
                port.command[0] = LOST
            self._prepare()
            port.reference[0, : len(rows)] = rows
            port.reference[0, len(rows) :] = rows[-1]
            self._advance.run(self._setup, self._memory, port, self._work[0], 0, 1)
            return port.u[0].copy()

    def _measurement(self, y: ArrayLike) -> Array:
        """Return the checked outputs. The usual form is spared the general check, which costs as much as a plan."""
        if (
            type(y) is np.ndarray
            and y.dtype.char == "d"
            and y.shape == (self.n_outputs,)
            and all(map(math.isfinite, y.tolist()))
        ):
            return y
        try:
            return _checks.vector("y", y, self.n_outputs)
        except (ValueError, TypeError) as error:
            raise type(error)(f"{error} For a lost sample, pass None in place of the whole of y.") from None

    def _warn_if_unable_to_learn(self) -> None:
        span = self.lag + self._older_outputs + 1
        if self._memory.counts[0, UNUSED] >= _PATIENCE * span:
            warnings.warn(
                f"The controller cannot learn: it needs {span} measurements in a row, and samples are lost more often "
                "than that. Use a shorter lag or a longer sample time, or teach it first with warm_start.",
                RuntimeWarning,
                stacklevel=3,
            )

    def reset(self, keep_model: bool = False) -> None:
        """Begin a new episode, with or without what has been learnt. The next `step` takes y_0."""
        with self._lock:
            self._restart(slice(0, 1), keep_model)

    def warm_start(self, inputs: ArrayLike, outputs: ArrayLike) -> None:
        """Learn from a log, whose row k holds u_k and y_k. Every later episode starts from what it taught, with no
        warm-up.

        Anything learnt in an episode so far is dropped. Call it again for each further log. The next `step` takes y_0.
        """
        u, y = _checks.table("inputs", inputs, self.n_inputs), _checks.table("outputs", outputs, self.n_outputs)
        if len(u) != len(y) or len(u) < self.lag + 3:
            raise ValueError(
                f"A log needs as many inputs as outputs, and {self.lag + 3} or more; got {len(u)} and {len(y)}."
            )
        student = copy.copy(self)  # so that a sample refused half way changes nothing
        student._resize(1)
        port = student._port
        port.command[0] = LISTEN
        for port.applied[0], port.y[0] in zip(u, y, strict=True):
            student._prepare()
            student._run()
        student._restart(slice(None), keep_model=True)
        student._memory.counts[0, AGE] = max(student._memory.counts[0, AGE], self._warmup)
        with self._lock:
            self._fresh = student._memory, self._fresh[1]
            self._resize(len(self._port.u))

    def save(self, path: str | Path) -> None:
        """Write the settings and the whole state to a versioned ``.npz`` with no pickle."""
        with self._lock:
            arrays = {name: array.copy() for name, array in self._arrays().items()}
        storage.write(Path(path), self._kind().__name__, self._settings, arrays)

    @classmethod
    def load(cls, path: str | Path, *, kernel: Any = None) -> Self:
        """Read what `save` wrote; it goes on exactly as it would have.

        A kernel with a Python function must be given again.
        """
        try:
            settings, arrays = storage.read(Path(path), cls._kind().__name__)
            controller = cls._rebuild(settings, kernel)
            storage.fill(controller._arrays(), arrays)
            ranges.check(controller._arrays(), controller._ranges())
        except DamagedFile as error:
            raise ValueError(
                f"{path} is damaged, or is no saved controller ({str(error).rstrip('.')}). Give a file that save wrote."
            ) from None
        except storage.WrongKernel as error:
            raise ValueError(f"Cannot load {path}: {error}.") from None
        return controller

    @classmethod
    def _kind(cls) -> type:
        """Return our own class, of which this may be a user's subclass."""
        return cls.__mro__[cls.__mro__.index(Learner) - 1]

    @classmethod
    def _rebuild(cls, settings: dict[str, Any], kernel: Any) -> Self:
        """Return a new controller with a file's settings. The constructor checks them, and their sizes."""
        try:
            controller = cls(**settings)
        except (ValueError, TypeError) as error:
            raise DamagedFile(str(error)) from error
        if odd := sorted(settings.keys() ^ controller._settings.keys()):
            raise DamagedFile(f"its setting {odd[0]} is {'unknown' if odd[0] in settings else 'missing'}")
        return controller

    def _arrays(self) -> dict[str, Any]:
        """Return views of the first lane's state, of the state that an episode starts from, and of what was drawn."""
        groups = {
            "memory": self._memory,
            "port": self._port,
            "fresh_memory": self._fresh[0],
            "fresh_port": self._fresh[1],
        }
        state = {
            f"{group}.{name}": array[:1] for group, arrays in groups.items() for name, array in arrays._asdict().items()
        }
        return state | {f"setup.{name}": getattr(self._setup, name) for name in self._drawn}

    @property
    def prediction_error(self) -> Array:
        """y_k minus its prediction from before y_k was learnt; NaN until there has been one, and if y_k was lost."""
        return np.where(self._memory.counts[0, UPDATES], self._memory.error[0], np.nan)

    @property
    def plan(self) -> Array:
        """The latest planned inputs u_{k+1}, …, u_{k+N}, with shape (N, m)."""
        return self._memory.plan[0].reshape(self.horizon, self.n_inputs).copy()

    @property
    def failures(self) -> int:
        """How many times the arithmetic of a plan, a fit or a prediction failed since the model was last forgotten."""
        return int(self._memory.counts[0, FAILURES])
