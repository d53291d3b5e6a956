"""A submission's process as the grader sees it: one that may answer, fail, die or never answer."""

import contextlib
import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

_START_SECONDS = 120.0
"""For Python to start and import this package, which is not the submission's time."""
_LONGEST_ANSWER = 100_000


class Failure(Exception):
    """A submission cannot be scored. The message is the reason."""


class Process:
    """One file, running in an empty working folder. With ``echo``, what it prints is shown."""

    def __init__(self, file: Path, echo: bool) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="abpc-gym-", ignore_cleanup_errors=True)
        self._child = subprocess.Popen(
            [sys.executable, "-B", "-m", "abpc_gym.grading.worker", str(file.resolve())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if echo else subprocess.DEVNULL,
            cwd=self._folder.name,
            start_new_session=True,  # so that any processes of its own can be stopped with it
        )

    def wait_until_ready(self) -> None:
        """Return when it can take requests."""
        self._exchange(b"", _START_SECONDS)

    def ask(self, request: Any, seconds: float) -> dict[str, Any]:
        """Return the answer to a request. If there is none in time, stop the process and raise `TimeoutError`."""
        return self._exchange(pickle.dumps(request), seconds)

    def _exchange(self, request: bytes, seconds: float) -> dict[str, Any]:
        assert self._child.stdin and self._child.stdout
        late = threading.Event()

        def give_up() -> None:
            late.set()
            self._kill()

        watchdog, line = threading.Timer(seconds, give_up), b""
        watchdog.start()
        try:
            with contextlib.suppress(OSError):  # it has died, and the line stays empty
                self._child.stdin.write(request)
                self._child.stdin.flush()
                line = self._child.stdout.readline(_LONGEST_ANSWER)
            status = None if line else self._child.wait()
        finally:
            watchdog.cancel()
        if late.is_set():
            raise TimeoutError
        if status is not None:
            raise Failure(f"Its process ended with status {status}. It may have crashed, or run out of memory.")
        return _read_answer(line)

    def _kill(self) -> None:
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                self._child.kill()
            else:
                os.killpg(self._child.pid, signal.SIGKILL)

    def close(self) -> None:
        """Stop the process, and remove its working folder."""
        self._kill()
        with contextlib.suppress(OSError), self._child:  # leaving closes its pipes, and waits for it
            pass
        self._folder.cleanup()


def _read_answer(line: bytes) -> dict[str, Any]:
    try:
        answer = json.loads(line)
    except (ValueError, RecursionError):
        answer = None
    if not isinstance(answer, dict):
        raise Failure("It wrote into the grader's connection to its process.")
    if "error" in answer:
        raise Failure(str(answer["error"]))
    return answer
