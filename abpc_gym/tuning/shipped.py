"""Renewing the records that ship in the package."""

import json

import gymnasium as gym

from abpc_gym import _checks
from abpc_gym.agents.entry.built_in import AGENTS, tunable_agents
from abpc_gym.agents.records import FOLDER
from abpc_gym.envs.catalogue import PROBLEMS
from abpc_gym.io.writing import write_atomically
from abpc_gym.tuning.rl import MOVES, search_recipe
from abpc_gym.tuning.search import budget_for, search

_ALGORITHMS = {f"{algorithm}-robust": algorithm for algorithm in MOVES}


def main(agent: str, *names: str) -> None:
    """Tune an agent on some problems, or all, and store the records in the package."""
    path = FOLDER / f"{_checks.choice('agent to tune', agent, [*tunable_agents(), *_ALGORITHMS])}.json"
    for name in names or PROBLEMS:
        spec = gym.spec(f"ABPC-{_checks.choice('problem', name, PROBLEMS)}-v0")
        if not names and AGENTS[agent].why_not(spec.make()):
            continue
        record = (
            search_recipe(spec, _ALGORITHMS[agent]) if agent in _ALGORITHMS else search(spec, agent, budget_for(agent))
        )
        problems = json.loads(path.read_bytes())["problems"] if path.exists() else {}
        write_atomically(path, json.dumps({"format": 1, "problems": problems | {name: record}}, indent=1) + "\n")
        print(name, {key: value for key, value in record.items() if key != "ranges"}, flush=True)
