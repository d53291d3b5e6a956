"""The child's side of a `Process`. It reads pickled requests, and answers each with a line of JSON."""

import json
import os
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Callable
from io import BufferedReader
from typing import Any, TextIO

from abpc_gym.agents.entry.user_code import describe_error, describe_place, is_compiling_ours

_REPORT_SECONDS = 0.2


def take_standard_streams() -> tuple[BufferedReader, TextIO]:
    """Return the pipes from and to the parent. From now on, whatever is printed goes to standard error."""
    requests = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr  # which writes each line at once, and can write any character
    return requests, answers


class _Answers:
    """Writes the answers. While one is awaited, a thread reports where the work is, in case it never ends."""

    def __init__(self, pipe: TextIO) -> None:
        self._pipe = pipe
        self._lock = threading.Lock()
        self.is_awaited = False
        threading.Thread(target=self._report, daemon=True).start()

    def write(self, answer: dict[str, Any]) -> None:
        with self._lock:
            self.is_awaited = False
            print(json.dumps(answer), file=self._pipe)

    def _report(self) -> None:
        while True:
            time.sleep(_REPORT_SECONDS)
            with self._lock:
                if self.is_awaited:
                    stack = traceback.extract_stack(sys._current_frames()[threading.main_thread().ident or 0])
                    progress = {"place": describe_place(stack), "is_compiling": is_compiling_ours(stack)}
                    print(json.dumps({"progress": progress}), file=self._pipe)


def serve(respond: Callable[[Any], dict[str, Any]]) -> None:
    """Answer requests until they end. An error is an answer too."""
    requests, pipe = take_standard_streams()
    answers = _Answers(pipe)
    answers.write({"pid": os.getpid()})
    while requests.peek(1):
        request = pickle.load(requests)
        answers.is_awaited = True
        try:
            answer = respond(request)
        except BaseException as error:  # an agent may raise anything, or call exit
            if os.environ.get("ABPC_GYM_TRACEBACK"):
                traceback.print_exc()
            answer = {"error": describe_error(error)}
        answers.write(answer)
