"""How much each published row owes to its warm-up."""

from typing import Any

import numpy as np

from abpc_gym.benchmark.rollout import METRICS
from abpc_gym.paper.experiments import Case, run_case, score

FIRST_SEED = 1000
DIVERGED = 100.0
QUANTILES = {"p05": 0.05, "median": 0.5, "p95": 0.95}


def spread(case: Case, count: int) -> dict[str, Any]:
    """Run a row over other warm-ups. The quantiles are over the runs whose outputs stayed within `DIVERGED`."""
    runs = (run_case(case, seed) for seed in range(FIRST_SEED, FIRST_SEED + count))
    held = [score(case, run) for run in runs if np.abs(run.outputs).max() <= DIVERGED]
    row = case._asdict() | {"warmups": count, "diverged_share": (count - len(held)) / count}
    for name in METRICS:
        for label, level in QUANTILES.items():
            row[f"{name}_{label}"] = float(np.quantile([each[name] for each in held], level)) if held else None
    return row
