"""A comparison from costs that a test chooses."""

from pathlib import Path

import numpy as np

from abpc_gym import Results
from abpc_gym.benchmark.formats import COLUMNS
from abpc_gym.benchmark.published import Published
from abpc_gym.benchmark.store import Store


def results_of(costs, entrants=None, training_seeds=None):
    """Return a comparison with these costs, which are a list for each (environment, scenario, agent)."""
    envs, scenarios, agents = (list(dict.fromkeys(names)) for names in zip(*costs, strict=True))
    counts = dict.fromkeys(agents, 1) | (training_seeds or {})
    rows = [
        dict.fromkeys(COLUMNS)
        | {"env": env, "scenario": scenario, "agent": agent, "seed": seed, "training_seed": seed % counts[agent]}
        | {"cost": cost, "early_cost": 0.4 * cost, "diverged": int(cost == np.inf), "error": "", "prior_samples": 0}
        for (env, scenario, agent), own in costs.items()
        for seed, cost in enumerate(map(float, own))
    ]

    def entrant(agent):
        usual = {"told": "nothing", "tuning_samples": 0, "sees_plant": agent == "oracle"}
        return usual | (entrants or {}).get(agent, {})

    run = {
        "envs": {env: {"family": False} for env in envs},
        "scenarios": {name: {env: {"arguments": {}} for env in envs} for name in scenarios},
        "agents": {agent: dict.fromkeys(envs, [entrant(agent)] * counts[agent]) for agent in agents},
        "seeds": sorted({row["seed"] for row in rows}),
        "left_out": [],
    }
    return Results(Store(Path(), run | {"agents": {}}), opponents=Published(run, rows))
