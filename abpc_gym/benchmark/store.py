"""A run's folder: ``run.json``, and one file in ``episodes/`` for each episode that has ended."""

import hashlib
import json
import shutil
from collections.abc import Iterable, Iterator
from itertools import count, product
from pathlib import Path
from typing import Any

from abpc_gym._checks import Array
from abpc_gym.benchmark.formats import (
    FORMAT,
    OPTIONAL_ARRAYS,
    PRACTICE,
    TRAJECTORIES,
    Key,
    Row,
    Run,
    checked_row,
    checked_run,
)
from abpc_gym.io.archives import DamagedFile, check_format, json_as_array, json_object, read_arrays, write_arrays
from abpc_gym.io.writing import write_atomically

AXES = ("envs", "scenarios", "agents", "seeds")
"""The parts of a run that its episodes are the product of, in the order of `Key`, but for agents that were left out."""

RANKING = "ranking.csv"
"""What `grade` adds to a folder."""
OPPONENTS = "published.json.xz"
"""The published episodes that a run is set against."""
_REPORT_FILES = ("episodes.csv", "report.html", "leaderboard.md", "leaderboard.tex", "trajectories.png", "figures")


def digest(value: Any) -> str:
    """Return a short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


class Store:
    """A folder and the run in it."""

    def __init__(self, folder: Path, run: Run) -> None:
        self.folder, self.run = folder, run

    @classmethod
    def open(cls, folder: Path) -> "Store":
        """Read the run that a folder holds."""
        try:
            run = json_object((folder / "run.json").read_bytes())
            return cls(folder, checked_run(run, check_format(folder, run.get("format"), FORMAT)))
        except FileNotFoundError:
            raise FileNotFoundError(f"{folder} has no run.json. Give a folder that `abpc-gym compare` wrote.") from None
        except DamagedFile as error:
            raise ValueError(
                f"{folder / 'run.json'} is damaged, or not from abpc-gym: {error}. Restore it, or use another folder."
            ) from error

    @classmethod
    def find(cls, folder: Path) -> "Store | None":
        """Return the run in a folder, or None if one can begin there without replacing a file."""
        if (folder / "run.json").exists():
            return cls.open(folder)
        if taken := [name for name in (*_REPORT_FILES, "episodes") if (folder / name).exists()]:
            raise FileExistsError(
                f"{folder} already holds {taken[0]}, which this run would replace. Choose another folder."
            )
        return None

    def save(self, **changes: Any) -> None:
        """Write ``run.json``."""
        self.run.update(changes, format=FORMAT)
        write_atomically(self.folder / "run.json", json.dumps({"format": FORMAT} | self.run, indent=1) + "\n")
        (self.folder / "episodes").mkdir(exist_ok=True)

    def __len__(self) -> int:
        entered = sum(bool(own) for by_env in self.run["agents"].values() for own in by_env.values())
        return entered * len(self.run["scenarios"]) * len(self.run["seeds"])

    def __iter__(self) -> Iterator[Key]:
        """Yield every episode of the run, ended or not."""
        keys = map(Key._make, product(*(self.run[axis] for axis in AXES)))
        return (key for key in keys if self.run["agents"][key.agent][key.env])

    def _path(self, key: Key) -> Path:
        return self.folder / "episodes" / f"{digest(key)}.npz"

    def put(self, key: Key, row: Row, arrays: dict[str, Array]) -> None:
        """Store an episode."""
        write_arrays(self._path(key), {"format": FORMAT, "row": json_as_array(row)} | arrays)

    def get(self, key: Key) -> tuple[Row, dict[str, Array]] | None:
        """Return an episode's results and trajectories, or None if its file is missing or damaged."""
        try:
            stored = read_arrays(self._path(key))
            version = check_format(self._path(key), stored["format"].tolist(), FORMAT)
            arrays = {name: stored[name] for name in (*TRAJECTORIES, *OPTIONAL_ARRAYS, PRACTICE) if name in stored}
            return checked_row(key, json_object(stored["row"].tobytes()), arrays, version), arrays
        except (FileNotFoundError, KeyError, ValueError):
            return None

    def set_aside(self, keys: Iterable[Key]) -> Path | None:
        """Move some episodes and the report to ``earlier/N``, a run's folder itself. Return it, unless it is empty."""
        files = [path for path in map(self._path, keys) if path.exists()]
        if not files:
            return None
        earlier = next(path for n in count(1) if not (path := self.folder / "earlier" / str(n)).exists())
        (earlier / "episodes").mkdir(parents=True)
        shutil.copyfile(self.folder / "run.json", earlier / "run.json")
        if (self.folder / OPPONENTS).exists():
            shutil.copyfile(self.folder / OPPONENTS, earlier / OPPONENTS)
        report = [*(self.folder / name for name in (*_REPORT_FILES, RANKING)), *self.folder.glob("trajectories-*.png")]
        for file in files + [file for file in report if file.exists()]:
            file.replace(earlier / file.relative_to(self.folder))
        return earlier
