"""Finding the submissions, and entering each in a comparison as an agent that runs in a process of its own."""

import contextlib
import hashlib
import os
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from abpc_gym import _checks
from abpc_gym.agents.base import Prediction
from abpc_gym.agents.entry.entrant import Entrant, fingerprint
from abpc_gym.agents.entry.factories import factory_entrant
from abpc_gym.isolation.clipping import ClippedActions
from abpc_gym.isolation.process import Failure, Process

ENTRY_FILE = "agent.py"
"""The file that is run if a submission is a folder."""


def find_submissions(path: Path) -> dict[str, Path]:
    """Return each submission's file, by a name that ends in ``.py`` or ``/`` and so is no built-in agent's."""
    if path.is_file() and path.suffix.lower() == ".py":
        return {path.name: path}
    if not path.is_dir():
        raise FileNotFoundError(f"{path} is neither a folder of submissions nor a .py file. Give one of those.")
    found, others = {}, []
    for entry in sorted(each for each in path.iterdir() if not each.name.startswith((".", "__"))):
        name = _printable(entry.name)
        if entry.is_dir():
            found[f"{name}/"] = entry / ENTRY_FILE
        elif entry.suffix.lower() == ".py":
            found[name] = entry
        else:
            others.append(name)
    if others:
        warnings.warn(f"These are not graded, since they are not .py files: {', '.join(others)}.", stacklevel=2)
    if not found:
        raise ValueError(f"{path} has no submissions. Each is a .py file, or a folder with an {ENTRY_FILE}.")
    return found


def _contents(file: Path, has_folder: bool, submissions: set[Path]) -> Iterator[Any]:
    """Yield a submission's code, and the sizes and times of the other files that it may read."""
    others = file.parent.rglob("*") if has_folder else file.parent.iterdir()
    for path in sorted({file, *others} - (submissions - {file})):
        with contextlib.suppress(OSError):  # its process reports what it cannot read
            if path.suffix.lower() == ".py":
                yield from (path.name, path.read_bytes())
            elif path.is_file():
                yield path.name, path.stat().st_size, path.stat().st_mtime_ns


def _printable(text: str) -> str:
    """Spell out any character that would move a terminal's cursor, or that cannot be written to a file."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


class Examiner:
    """Runs the submissions, with one process alive at a time, and keeps the reason why each failed one did."""

    def __init__(self, files: dict[str, Path], time_limit: float, echo: bool) -> None:
        self.failures: dict[str, str] = {}
        self.clipped = {name: ClippedActions() for name in files}
        self._files, self._echo = files, echo
        self._time_limit = _checks.number("The time limit", time_limit, 0.0, 1e6, above=True)
        self._name = ""
        self._process: Process | None = None
        self._cleanup = contextlib.ExitStack()

    def entrant(self, name: str) -> Entrant:
        """Return a submission as an agent of a comparison, with a fingerprint that changes with its files."""
        contents = _contents(self._files[name], name.endswith("/"), set(self._files.values()))
        entrant = factory_entrant(partial(self.begin_episode, name))
        return replace(entrant, fingerprint=fingerprint(self._time_limit, *contents))

    def begin_episode(self, name: str, env: gym.Env, seed: int) -> "Examiner":
        """Have a submission build its agent, and stand in for that agent. This is the factory that `compare` calls."""
        if name not in self.failures and not self._files[name].is_file():
            self.failures[name] = f"There is no {self._files[name].name} in it."
        if name in self.failures:
            raise Failure(self.failures[name])
        if name != self._name or self._process is None:
            self._process = self._start(name)
        self._process.seconds = 0.0
        self._ask((env.spec, _agents_seed(seed)), "while the agent was being built")
        return self

    def _start(self, name: str) -> Process:
        """Return a new process for a submission, in an empty working folder."""
        self.close()
        self._name = name
        folder = tempfile.TemporaryDirectory(prefix="abpc-gym-", ignore_cleanup_errors=True)
        self._cleanup.enter_context(folder)
        file = str(self._files[name].resolve())
        process = Process("abpc_gym.grading.worker", file, echo=self._echo, folder=folder.name)
        self._cleanup.callback(process.close)
        process.wait_until_ready()
        return process

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Prediction:
        """Return the action of the submission whose episode it is."""
        answer = self._ask(observation, f"at step {observation[0] + 1:.0f}")
        action = np.array(answer.get("action"), float)
        self.clipped[self._name].count(action)
        return action, None

    def _ask(self, request: Any, when: str) -> dict[str, Any]:
        assert self._process is not None
        try:
            return self._process.ask(request, self._time_limit)
        except TimeoutError as place:
            reason = f"It took more than the {self._time_limit:g} s that an episode may take{place}."
        except Failure as failure:
            reason = str(failure)
        reason = _printable(reason.replace(f"{self._files[self._name].resolve().parent}{os.sep}", ""))
        self.failures[self._name] = f"It failed {when}. {reason}"
        self.close()
        raise Failure(self.failures[self._name])

    def close(self) -> None:
        """Stop any process, and remove its working folder."""
        self._cleanup.close()
        self._process = None


def _agents_seed(seed: int) -> int:
    """Return a seed for the agent's own random numbers. From the episode's, it could work out the coming signals."""
    return int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:4], "little")
