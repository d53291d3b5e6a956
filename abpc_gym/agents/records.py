"""Settings found by ``python -m abpc_gym.benchmark.tuning``, stored with the record of each search."""

import json
from functools import cache
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent / "tuned"


@cache
def tuned(agent: str) -> dict[str, dict[str, Any]]:
    """Return an agent's search records, by problem. Each has the ``samples`` it took and the ``settings`` that won."""
    path = FOLDER / f"{agent}.json"
    return json.loads(path.read_bytes())["problems"] if path.exists() else {}
