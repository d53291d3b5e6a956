"""An agent's process as its parent sees it: one that may answer, fail, die or never answer."""

import contextlib
import json
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from typing import Any

from abpc_gym._lifetime import ProcessTree
from abpc_gym.benchmark.workers import ONE_THREAD
from abpc_gym.isolation.clock import Clock

_POLL_SECONDS = 0.01
_LONGEST_STALL = 20.0
"""However little it gets to run, an answer must come within this many times the time limit, and a minute."""
_LONGEST_COMPILATION = 600.0
"""Compiling puts that deadline off by at most this many seconds."""
_LONGEST_ANSWER = 1_000_000
_REPORT_LIFETIME = 2.0
"""The seconds for which a report that it is compiling holds. Native code that hangs can keep the next from coming."""


class Failure(Exception):
    """An agent cannot go on. The message is the reason."""


class Process:
    """A module that calls `serve`, with the id of this process as its last argument.

    With ``echo``, what it prints is shown. ``folder`` is its working folder.

    Attributes
    ----------
    seconds
        The time that it has computed or slept for its answers, apart from compiling our own code. The caller may set
        it back.
    """

    def __init__(self, module: str, *arguments: str, echo: bool, folder: str | None = None) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-B", "-P", "-m", module, *arguments, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if echo else subprocess.DEVNULL,
            cwd=folder,
            env=os.environ | ONE_THREAD,  # a library's idle threads spin, which would count as its time
            start_new_session=True,  # so that any processes of its own can be stopped with it
        )
        self._tree = ProcessTree(self._child.pid)
        self._requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self._is_closed = False
        self._place = ""
        self._compiles_until = 0.0
        threading.Thread(target=self._relay, daemon=True).start()
        self.seconds = 0.0

    def _relay(self) -> None:
        """Use the pipes, which may block for ever. The answer None means that the process has closed them."""
        assert self._child.stdin and self._child.stdout
        with contextlib.suppress(OSError), self._child.stdin as requests, self._child.stdout as lines:
            while (request := self._requests.get()) is not None:
                requests.write(request)
                requests.flush()
                answer = _read(lines.readline(_LONGEST_ANSWER))
                while answer and isinstance(answer.get("progress"), dict):
                    self._note(answer["progress"])
                    answer = _read(lines.readline(_LONGEST_ANSWER))
                self._answers.put(answer)
        self._answers.put(None)

    def _note(self, progress: dict[str, Any]) -> None:
        self._place = str(progress.get("place", ""))
        self._compiles_until = time.monotonic() + _REPORT_LIFETIME if progress.get("is_compiling") else 0.0

    def wait_until_ready(self) -> None:
        """Return when it can take requests. None of the agent's code has run yet, so this is not timed."""
        self._requests.put(b"")
        greeting = self._answers.get()
        if greeting is None or "pid" not in greeting:
            self.close()
            raise Failure(f"Python could not start for it, and ended with status {self._child.returncode}.")
        self._clock = Clock(greeting["pid"])  # on Windows, the child may only be a launcher of that process

    def ask(self, request: Any, limit: float) -> dict[str, Any]:
        """Return the answer to a request.

        Once its ``seconds`` pass the limit, raise a `TimeoutError`. That has the place at which it was last seen, as
        `describe_place` gives it.
        """
        self._note({})
        self._requests.put(pickle.dumps(request))
        longest_stall = _LONGEST_STALL * limit + 60.0
        deadline = time.monotonic() + longest_stall
        last_deadline = deadline + _LONGEST_COMPILATION
        answer = None
        while answer is None:
            with contextlib.suppress(queue.Empty):
                answer = self._answers.get(timeout=_POLL_SECONDS)
            is_silent = answer is None and self._answers.empty()
            work = self._clock.work()
            if time.monotonic() < self._compiles_until:
                deadline = min(time.monotonic() + longest_stall, last_deadline)
            elif is_silent and self._clock.is_asleep() and self._answers.empty():
                self.seconds += max(work, _POLL_SECONDS)
            else:
                self.seconds += work
            if is_silent and (status := self._child.poll()) is not None and self._answers.empty():
                raise Failure(f"Its process ended with status {status}. It may have crashed, or run out of memory.")
            if self.seconds > limit:
                raise TimeoutError(self._place)
            if time.monotonic() > deadline:
                raise Failure(
                    f"Its process hardly ran{self._place}. It may have suspended itself, or this machine is overloaded."
                )
        if "error" in answer:
            raise Failure(str(answer["error"]))
        return answer

    def close(self) -> None:
        """Stop the process, and any that it started."""
        if self._is_closed:
            return
        self._is_closed = True
        self._tree.kill()
        self._child.wait()
        self._requests.put(None)


def _read(line: bytes) -> dict[str, Any] | None:
    if not line:
        return None
    try:
        answer = json.loads(line)
    except (ValueError, RecursionError):
        answer = None
    return answer if isinstance(answer, dict) else {"error": "It wrote into the connection to its process."}
