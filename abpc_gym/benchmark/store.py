"""A run's folder: ``run.json``, and one file in ``episodes/`` for each finished episode."""

import hashlib
import io
import json
import zipfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym._writing import write_atomically

FORMAT = 1
Row = dict[str, Any]
_OUR_FILES = ("episodes.csv", "episodes", "report.html", "trajectories.png", "leaderboard.md", "leaderboard.tex")


class Key(NamedTuple):
    """Which episode."""

    env: str
    scenario: str
    agent: str
    seed: int


def digest(value: Any) -> str:
    """Return a short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def identity(run: dict[str, Any]) -> dict[str, Any]:
    """Return what makes a run the same run: all that its numbers depend on, in no particular order."""
    return {
        "environments": run["envs"],
        "scenarios": run["scenarios"],
        "agents": {
            name: {env: [each["fingerprint"] for each in entrants] for env, entrants in agent.items()}
            for name, agent in run["agents"].items()
        },
        "seeds": sorted(run["seeds"]),
        "versions of abpc-gym": run["versions"]["abpc-gym"],
    }


class Store:
    """An existing run's folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            self.run: dict[str, Any] = json.loads((folder / "run.json").read_bytes())
            version = self.run["format"]
            if version <= FORMAT:
                identity(self.run)
        except FileNotFoundError:
            raise FileNotFoundError(f"{folder} has no run.json. Give a folder that `abpc-gym compare` wrote.") from None
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError(
                f"{folder / 'run.json'} is damaged, or not ours ({error!r}). Use another folder."
            ) from error
        if version > FORMAT:
            raise ValueError(
                f"{folder} has format {version}, and this abpc-gym reads up to {FORMAT}. Upgrade abpc-gym."
            )

    @classmethod
    def begin(cls, folder: Path, run: dict[str, Any]) -> "Store":
        """Start a run in ``folder``, or take up the same run there. A different one is never touched."""
        if (folder / "run.json").exists():
            stored, wanted = identity(cls(folder).run), identity(json.loads(json.dumps(run)))
            if differences := [name for name in wanted if wanted[name] != stored[name]]:
                raise FileExistsError(
                    f"{folder} holds a different run: the {' and '.join(differences)} differ. Choose another folder."
                )
        elif taken := [name for name in _OUR_FILES if (folder / name).exists()]:
            raise FileExistsError(
                f"{folder} already holds {taken[0]}, which this run would replace. Choose another folder."
            )
        else:
            folder.mkdir(parents=True, exist_ok=True)
            write_atomically(folder / "run.json", json.dumps({"format": FORMAT} | run, indent=1) + "\n")
        (folder / "episodes").mkdir(exist_ok=True)
        return cls(folder)

    def keys(self) -> Iterator[Key]:
        """Yield every episode of the run, finished or not."""
        return (Key(*key) for key in product(*(self.run[name] for name in ("envs", "scenarios", "agents", "seeds"))))

    def _path(self, key: Key) -> Path:
        return self.folder / "episodes" / f"{digest(key)}.npz"

    def put(self, key: Key, row: Row, arrays: dict[str, Any]) -> None:
        """Store a finished episode."""
        content = io.BytesIO()
        np.savez_compressed(content, format=FORMAT, row=np.frombuffer(json.dumps(row).encode(), np.uint8), **arrays)
        write_atomically(self._path(key), content.getvalue())

    def row(self, key: Key) -> Row | None:
        """Return an episode's results, or None if it has not finished or its file is damaged."""
        try:
            with self._path(key).open("rb") as file, np.load(file) as stored:
                return json.loads(stored["row"].tobytes())
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def arrays(self, key: Key) -> dict[str, Array]:
        """Return an episode's trajectories; none if its agent failed."""
        with np.load(self._path(key)) as stored:
            return {name: stored[name] for name in stored if name not in ("format", "row")}
