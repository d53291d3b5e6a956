"""A word on why a first step is slow. Import it only where Numba is needed anyway."""

import sys
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event

_announced: set[str] = set()


class _Notice(event.Listener):
    def __init__(self, subject: str) -> None:
        self._subject = subject

    def on_start(self, _: Any) -> None:
        if self._subject not in _announced:
            _announced.add(self._subject)
            message = f"abpc-gym: compiling a part of {self._subject}. It can take up to a minute, once for each part."
            print(message, file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


def announcing(subject: str) -> AbstractContextManager[Any]:
    """Say once if Numba compiles within this context, which it does only when its cache has nothing."""
    return event.install_listener("numba:compile", _Notice(subject))
