"""The episodes behind the leaderboards' pages, without their trajectories.

A run is a folder with one file for each agent, so a change to one agent does not need the others to be run again.
Each file holds the ``run.json`` of its own comparison, and so names the code and the libraries that gave it.
"""

import json
import lzma
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abpc_gym._checks import Array
from abpc_gym.benchmark.formats import COLUMNS, Key, Row, Run, checked_run
from abpc_gym.benchmark.results import Results
from abpc_gym.benchmark.store import Store
from abpc_gym.io.archives import check_format, json_object
from abpc_gym.io.writing import write_atomically

FOLDER = Path(__file__).parent / "published_runs"
FORMAT = 1
_DIGITS = 4
"""The significant digits that are kept of every figure but the cost, which is kept whole."""


def path_of(name: str, agent: str) -> Path:
    """Return the file of an agent's episodes in a run."""
    return FOLDER / name / f"{agent}.json.xz"


def write(name: str, results: Results) -> None:
    """Publish a comparison of one agent."""
    (agent,) = results.run["agents"]
    columns = {column: [_rounded(column, row[column]) for row in results.episodes] for column in COLUMNS}
    content = json.dumps({"format": FORMAT, "run": results.run, "episodes": columns})
    (FOLDER / name).mkdir(parents=True, exist_ok=True)
    write_atomically(path_of(name, agent), lzma.compress(content.encode()))


def _rounded(column: str, value: Any) -> Any:
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) and column != "cost" else value


def read_agent(name: str, agent: str) -> tuple[Run, list[Row]]:
    """Return the comparison that one agent's episodes came from, and those episodes."""
    path = path_of(name, agent)
    stored = json_object(lzma.decompress(path.read_bytes()))
    check_format(path, stored.get("format"), FORMAT)
    columns = stored["episodes"]
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    return checked_run(stored["run"], stored["run"]["format"]), rows


class _PublishedStore(Store):
    def __init__(self, folder: Path, run: Run, rows: list[Row]) -> None:
        super().__init__(folder, run)
        self._rows = {Key(*(row[field] for field in Key._fields)): row for row in rows}

    def get(self, key: Key) -> tuple[Row, dict[str, Array]] | None:
        return (self._rows[key], {}) if key in self._rows else None


def read(sources: Mapping[str, str]) -> Results:
    """Return some agents, each from the run named for it, as one comparison with the settings of the first.

    Its statistics refuse episodes that met different signals.
    """
    runs, episodes = zip(*(read_agent(name, agent) for agent, name in sources.items()), strict=True)
    run = runs[0] | {
        "agents": {agent: own["agents"][agent] for agent, own in zip(sources, runs, strict=True)},
        "left_out": [note for own in runs for note in own["left_out"]],
    }
    return Results(_PublishedStore(FOLDER, run, [row for own in episodes for row in own]))
