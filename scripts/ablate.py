"""Print what each ingredient of AutoController adds, on tuning seeds: python scripts/ablate.py [SEEDS]"""

import sys

import gymnasium as gym
import numpy as np
from abpc_gym.control.auto.tuning import Tuning
from joblib import Parallel, delayed

from abpc_gym import AutoABPC, AutoController, rollout
from abpc_gym.report.tables import Table, markdown
from abpc_gym.scenarios import Scenario, built_in

WITHOUT = {
    "Nothing": {},
    "Nonlinear terms": {"nonlinear_prior": 1e-12, "most_nonlinear": 1e-12, "term_price": 1e9},
    "Relevance": {"inertia": 1e9, "pooling": 1e9},
    "Added terms": {"term_price": 1e9},
    "The filter": {"first_pole": 0.0, "last_pole": 0.0},
    "The offset": {"offset_gain": 0.0},
    "Surprise": {"surprise": 1e300},
    "The novelty gate": {"least_novelty": 0.0},
    "Care": {"care": 0.0},
    "The trusted range": {"reach": 1e9},
    "Sized probing": {"most_probe": Tuning().least_probe},
}
CASES = {
    ("CubicNARX", "nominal"): 450,
    ("CubicNARX", "delay"): 200,
    ("CubicNARX", "step"): 450,
    ("LinearSISO", "fault"): 250,
    ("UnstableSISO", "noise+step"): 250,
    ("LinearMIMO", "sine"): 60,
    ("Hammerstein", "nominal"): 450,
    ("Hammerstein", "noise"): 450,
}


def row(name: str, seeds: int) -> list[str]:
    AutoController._tuning = Tuning()._replace(**WITHOUT[name])
    cells = [name]
    for (problem, scenario), steps in CASES.items():
        spec = gym.spec(f"ABPC-{problem}-v0")
        wrappers = sum((built_in(part, spec).wrappers for part in scenario.split("+")), ())
        env = Scenario({"steps": steps}, wrappers).make(spec)
        costs = np.array([rollout(env, AutoABPC(env, seed=seed), seed).cost for seed in range(seeds)])
        cells.append(f"{np.median(costs):.3g}" + (f" ({np.isinf(costs).sum()})" if np.isinf(costs).any() else ""))
    return cells


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 10
    rows = Parallel(-1)(delayed(row)(name, count) for name in WITHOUT)
    header = ["Without", *(f"{problem}, {scenario}, {steps} steps" for (problem, scenario), steps in CASES.items())]
    print(markdown([Table(f"Median cost over {count} seeds (episodes that diverged)", header, rows)]))
