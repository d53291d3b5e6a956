"""A compiled step run over lanes, each an independent controller, and the handle by which an agent drives them."""

import threading
from collections.abc import Iterable
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control.runtime import storage
from abpc_gym.control.runtime.jit import Compiled, owned
from abpc_gym.control.runtime.port import LISTEN, RESTART, SKIP, STEP_INDEX, Port
from abpc_gym.control.runtime.threads import padded, share_out
from abpc_gym.control.supervision.supervisor import Supervisor

_LANES_FOR_A_THREAD = 16
Arrays = TypeVar("Arrays", bound=tuple)


def _repeated(arrays: Arrays, lanes: int) -> Arrays:
    """Return a named tuple of arrays with its first lane copied to ``lanes`` lanes."""
    return type(arrays)(*(np.repeat(array[:1], lanes, axis=0) for array in arrays))


def _floats(arrays: Any) -> int:
    """Return the size of nested tuples of arrays, in floats."""
    return sum(map(_floats, arrays)) if isinstance(arrays, tuple) else getattr(arrays, "nbytes", 0) // 8


class LaneRunner:
    """The arrays of a controller's lanes, and the running of its compiled step on them.

    The step releases the GIL and keeps indices in its arrays, so whoever runs it or changes them holds ``_lock``.
    """

    _advance: ClassVar[Compiled]
    _settings: dict[str, Any]
    _setup: Any
    _memory: Any
    _port: Port
    _supervisor: Supervisor
    _warmup = 0

    def _begin(self, memory: Any, port: Port) -> None:
        """Take ``memory`` and ``port`` as the state that every fresh episode starts from."""
        self._lock = threading.RLock()
        self._fresh = memory, port
        self._resize(1)

    def _start_from(self, memory: Any) -> None:
        """Have every episode start from this memory of one lane."""
        with self._lock:
            self._fresh = memory, self._fresh[1]
            self._resize(len(self._port.u))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lock", "_work", "_step")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a copied or unpickled controller arrays of its own."""
        vars(self).update(state, _lock=threading.RLock())
        self._setup, self._port, memory, (fresh, port) = owned((self._setup, self._port, self._memory, self._fresh))
        self._memory, fresh = (
            each._replace(counts=storage.with_loss_counters(each.counts)) for each in (memory, fresh)
        )
        self._fresh = fresh, port
        self._supervisor = self._supervisor.copy()
        self._renew_work()

    def _compiled_step(self) -> Compiled:
        """Return the step for this setup. One `Compiled` serves only one set of argument types."""
        return self._advance

    def _new_work(self) -> Any:
        raise NotImplementedError

    def _prepare(self) -> None:
        """Do any part of the step that must run in Python. It may refuse the sample, so it changes no memory."""

    def _attend(self, lane: int, requests: int, stacklevel: int) -> None:
        """Do what a lane's step has requested. A warning names the caller at ``stacklevel``."""
        raise NotImplementedError

    def _resize(self, lanes: int) -> None:
        """Start afresh with this many lanes."""
        _checks.integer("The number of environments", lanes, 1, _checks.MAX_LANES)
        floats = lanes * _floats((self._fresh, self._fresh[0], self._supervisor.fresh))
        _checks.fits_memory(f"{lanes:,} controllers", floats, "Use fewer environments or a smaller model.")
        self._memory, self._port = (_repeated(arrays, lanes) for arrays in self._fresh)
        self._supervisor.watch = _repeated(self._supervisor.fresh, lanes)
        self._supervisor.trusted = _repeated(self._fresh[0], lanes)
        self._renew_work()

    def _renew_work(self) -> None:
        """Make the first thread's scratch space, and find how many threads' would fit in the memory that is left."""
        self._step, work = self._compiled_step(), self._new_work()
        self._work = [work if len(self._port.u) == 1 else padded(work)]
        room = _checks.MAX_BYTES // 8 - _floats((self._memory, self._memory, self._port, self._supervisor.watch))
        self._most_threads = max(min(len(self._port.u) // _LANES_FOR_A_THREAD, room // _floats(work)), 1)

    def _restart(self, lanes: NDArray[np.bool_] | slice, keep_model: bool) -> None:
        """Begin a new episode in some lanes."""
        if keep_model:
            self._supervisor.drop_lost_models(self._memory, lanes)
        for array, fresh in zip(self._memory, self._fresh[0], strict=True):
            if not keep_model or array is self._memory.plan:
                array[lanes] = fresh[0]
        self._memory.counts[lanes, STEP_INDEX] = -1
        self._port.u[lanes] = self._fresh[1].u[0]
        self._supervisor.restart(lanes, keep_model)

    def _resume(self, lane: int, rows: Array) -> None:
        """Have a lane keep its model and forget its signals, and then take these rows of outputs and inputs."""
        port = self._port
        commands = port.command.copy()
        port.command[:] = SKIP
        port.command[lane] = LISTEN
        self._memory.counts[lane, STEP_INDEX] = -1
        try:
            for row in rows:
                port.y[lane], port.applied[lane] = np.split(row, [port.y.shape[1]])
                self._prepare()
                self._run_some(self._work[0], lane, lane + 1)
        finally:
            port.command[:] = commands

    def _take_step(self, lanes: int, threads: int, restarts: bool, keep_model: bool, stacklevel: int) -> None:
        """Step the first ``lanes`` on the samples in the port. `Learner.step` and the agents all go through here.

        If a sample is refused, no lane has changed. ``restarts`` says whether any lane is told to `RESTART`, and a
        warning names the caller at ``stacklevel``.
        """
        self._prepare()
        if restarts:
            self._restart(self._port.command == RESTART, keep_model)
        if self._run(lanes, threads):
            pending = self._supervisor.watch.loop["requests"]
            requests = pending.tolist()
            pending.fill(0)
            for lane, own in enumerate(requests):
                if own:
                    self._attend(lane, own, stacklevel + 1)

    def _run(self, lanes: int, threads: int) -> bool:
        """Run the compiled step, and say whether any lane may have a request."""
        if self._most_threads == 1 or threads == 1:
            return self._run_some(self._work[0], 0, lanes)
        threads = min(threads, self._most_threads)
        self._work += [padded(self._new_work()) for _ in range(threads - len(self._work))]
        self._run_some(self._work[0], 0, 0)  # compiles before the threads race to
        share_out(self._run_some, lanes, self._work[:threads])
        return True

    def _run_some(self, work: Any, first: int, last: int) -> bool:
        supervisor = self._supervisor
        return self._step.run(
            self._setup, supervisor.rules, self._memory, supervisor.watch, self._port, work, first, last
        )


class Lanes:
    """What an agent needs of a controller to drive all its lanes: fill `port`, call `advance`, and read ``port.u``.

    Hold ``lock`` throughout: it makes threads take turns with the controller.
    """

    def __init__(self, controller: LaneRunner) -> None:
        self._controller, self.lock = controller, controller._lock

    def __reduce__(self) -> tuple[type, tuple[LaneRunner]]:
        """A copy of the controller has a lock of its own."""
        return Lanes, (self._controller,)

    @property
    def port(self) -> Port:
        """The samples and the inputs, in physical units. Resizing replaces it."""
        return self._controller._port

    @property
    def initial_input(self) -> Array:
        """The input before an episode's first step."""
        return self._controller._fresh[1].u[0]

    @property
    def setting_names(self) -> Iterable[str]:
        """The names of the settings that the controller keeps."""
        return self._controller._settings.keys()

    @property
    def first_memory(self) -> Any:
        """What every episode starts from. That of another controller of the same kind and sizes may be assigned."""
        return self._controller._fresh[0]

    @first_memory.setter
    def first_memory(self, memory: Any) -> None:
        self._controller._start_from(memory)

    def resize(self, lanes: int) -> None:
        """Start afresh with this many lanes."""
        self._controller._resize(lanes)

    def advance(self, restarts: bool, keep_model: bool, threads: int) -> None:
        """Step every lane as the port commands. ``restarts`` says whether any of them is told to `RESTART`."""
        self._controller._take_step(len(self.port.u), threads, restarts, keep_model, stacklevel=5)
