"""What both controllers share around their compiled step: samples in, episodes, lanes and threads."""

import copy
import functools
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control import storage
from abpc_gym.control.jit import Compiled
from abpc_gym.control.port import AGE, FAILURES, LISTEN, STEP, STEP_INDEX, UPDATES, Port
from abpc_gym.control.threads import padded, share_out

_LANES_FOR_A_THREAD = 16
Arrays = TypeVar("Arrays", bound=tuple)


def _repeated(arrays: Arrays, lanes: int) -> Arrays:
    """Return a named tuple of arrays with its first lane copied to ``lanes`` lanes."""
    return type(arrays)(*(np.repeat(array[:1], lanes, axis=0) for array in arrays))


class Learner:
    """A controller with one independent learner in each lane. The public methods speak of the first lane."""

    _advance: ClassVar[Compiled]
    n_outputs: int
    n_inputs: int
    lag: int
    horizon: int
    _warmup = 0
    _drawn: ClassVar[tuple[str, ...]]
    """The arrays of the setup that come from a random generator, and so are saved rather than drawn again."""
    _settings: dict[str, Any]
    _setup: Any
    _memory: Any
    _port: Port

    def _begin(self, memory: Any, port: Port) -> None:
        """Take ``memory`` and ``port`` as the state that every fresh episode starts from."""
        self._fresh = memory, port
        self._resize(1)

    def _new_work(self) -> Any:
        raise NotImplementedError

    def _prepare(self) -> None:
        """Do any part of the step that must run in Python. It may refuse the sample, so it changes no memory."""

    def _resize(self, lanes: int) -> None:
        """Start afresh with this many lanes."""
        _checks.integer("The number of lanes", lanes, 1, _checks.MAX_LANES)
        floats = lanes * sum(array.size for arrays in self._fresh for array in arrays)
        _checks.fits_memory(f"{lanes:,} controllers", floats, "Use fewer lanes or a smaller model.")
        self._memory, self._port = (_repeated(arrays, lanes) for arrays in self._fresh)
        self._work = [self._new_work() if lanes == 1 else padded(self._new_work())]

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
        if lanes < 2 * _LANES_FOR_A_THREAD or threads == 1:
            self._advance.run(self._setup, self._memory, self._port, self._work[0], 0, lanes)
            return
        threads = min(threads, lanes // _LANES_FOR_A_THREAD)
        self._work += [padded(self._new_work()) for _ in range(threads - len(self._work))]
        self._advance.run(
            self._setup, self._memory, self._port, self._work[0], 0, 0
        )  # compiles before the threads race to
        share_out(
            functools.partial(self._advance.run, self._setup, self._memory, self._port), lanes, self._work[:threads]
        )

    def step(self, y: ArrayLike, reference: ArrayLike, applied: ArrayLike | None = None) -> Array:
        """Take the measured y_k and return u_{k+1}. A sample that is refused leaves the controller as it was.

        Parameters
        ----------
        y
            Shape (p,). The first call takes y_0.
        reference
            Shape (p,), or (n, p) for r_{k+1}, r_{k+2}, …; the last row is held over the rest of the horizon.
        applied
            The u_k that reached the plant, if it was not the one returned.
        """
        y = _checks.vector("y", y, self.n_outputs)
        rows = _checks.table("reference", reference, self.n_outputs)[: self.horizon]
        port = self._port
        port.applied[0] = port.u[0] if applied is None else _checks.vector("applied", applied, self.n_inputs)
        port.command[0], port.y[0] = STEP, y
        self._prepare()
        port.reference[0, : len(rows)] = rows
        port.reference[0, len(rows) :] = rows[-1]
        self._advance.run(self._setup, self._memory, port, self._work[0], 0, 1)
        return port.u[0].copy()

    def reset(self, keep_model: bool = False) -> None:
        """Begin a new episode, with or without what has been learnt. The next `step` takes y_0."""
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
        self._fresh = student._memory, self._fresh[1]
        self._resize(len(self._port.u))

    def save(self, path: str | Path) -> None:
        """Write the settings and the whole state to a versioned ``.npz`` with no pickle."""
        storage.write(Path(path), self._kind(), self._settings, self._arrays())

    @classmethod
    def load(cls, path: str | Path, *, kernel: Any = None) -> Self:
        """Read what `save` wrote; it goes on exactly as it would have.

        A kernel with a Python function must be given again.
        """
        settings, arrays = storage.read(Path(path), cls._kind())
        try:
            controller = cls._rebuild(settings, kernel)
            for name, own in controller._arrays().items():
                if (arrays[name].shape, arrays[name].dtype.kind) != (own.shape, own.dtype.kind):
                    raise ValueError(f"its {name} does not fit the settings or the kernel")
                own[...] = arrays[name]
            if not all(controller._sound(memory) for memory in (controller._memory, controller._fresh[0])):
                raise ValueError("its terms are out of range")
        except (ValueError, TypeError, KeyError) as error:
            raise ValueError(f"Cannot load {path}: {error}.") from error
        return controller

    @classmethod
    def _kind(cls) -> str:
        return cls.__mro__[cls.__mro__.index(Learner) - 1].__name__

    @classmethod
    def _rebuild(cls, settings: dict[str, Any], kernel: Any) -> Self:
        return cls(**settings)

    def _sound(self, memory: Any) -> bool:
        """Say whether stored indices are in range, since compiled code does not check them."""
        return True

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
        """y_k minus its prediction from before y_k was learnt; NaN until there has been one."""
        return np.where(self._memory.counts[0, UPDATES], self._memory.error[0], np.nan)

    @property
    def plan(self) -> Array:
        """The latest planned inputs u_{k+1}, …, u_{k+N}, with shape (N, m)."""
        return self._memory.plan[0].reshape(self.horizon, self.n_inputs).copy()

    @property
    def failures(self) -> int:
        """How many times the arithmetic failed, so that the last input was held or a sample was not learnt."""
        return int(self._memory.counts[0, FAILURES])
