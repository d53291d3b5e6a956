"""The episodes behind the leaderboards, without their trajectories.

A run is a folder with one file for each agent, so a change to one agent does not need the others to be run again.
Each file holds the ``run.json`` of its own comparison, and so names the code and the libraries that gave it.
"""

import json
import lzma
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from abpc_gym.benchmark.formats import COLUMNS, Row, Run, check_published_rows, checked_run
from abpc_gym.io import schema
from abpc_gym.io.archives import DamagedFile, check_format, json_object
from abpc_gym.io.writing import write_atomically

FOLDER = Path(__file__).parent / "published_runs"
SUFFIX = ".json.xz"
FORMAT = 1
_DIGITS = 4
"""The significant digits that are kept of every figure but the costs, which are kept whole."""


class Published(NamedTuple):
    """A run, and a row for each of its episodes."""

    run: Run
    rows: list[Row]


def path_of(name: str, agent: str) -> Path:
    """Return the file of an agent's episodes in a run."""
    return FOLDER / name / f"{agent}{SUFFIX}"


def save(path: Path, published: Published) -> None:
    """Write episodes to a file."""
    columns = {column: [_rounded(column, row[column]) for row in published.rows] for column in COLUMNS}
    content = json.dumps({"format": FORMAT, "run": published.run, "episodes": columns})
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, lzma.compress(content.encode()))


def _rounded(column: str, value: Any) -> Any:
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) and not column.endswith("cost") else value


def load(path: Path) -> Published:
    """Read what `save` wrote."""
    try:
        stored = json_object(lzma.decompress(path.read_bytes()))
        check_format(path, stored.get("format"), FORMAT)
        schema.check(stored, {"run": {"format": int}, "episodes": dict.fromkeys(COLUMNS, list)})
        columns = [stored["episodes"][column] for column in COLUMNS]
        if len(set(map(len, columns))) > 1:
            raise DamagedFile("its columns differ in length")
        run = checked_run(stored["run"], stored["run"]["format"])
        rows = [dict(zip(COLUMNS, values, strict=True)) for values in zip(*columns, strict=True)]
        check_published_rows(run, rows)
    except (DamagedFile, lzma.LZMAError, FileNotFoundError) as error:
        raise ValueError(
            f"{path} is damaged or missing: {error}. Run the comparison again, or else install abpc-gym again."
        ) from error
    return Published(run, rows)


def shipped(sources: Mapping[str, str]) -> Published:
    """Return some agents, each from the run named for it, as one run with the settings of the first."""
    return joined([load(path_of(name, agent)) for agent, name in sources.items()])


def joined(parts: Iterable[Published]) -> Published:
    """Return runs of different agents on the same episodes as one, with the settings of the first."""
    first, *others = parts
    run, rows = dict(first.run), list(first.rows)
    for other in others:
        run["agents"] = run["agents"] | other.run["agents"]
        run["left_out"] = run["left_out"] + other.run["left_out"]
        rows += other.rows
    return Published(run, rows)
