"""Measure what halving and doubling each constant of AutoController does: python scripts/sensitivity.py [PLANTS]

The table goes into docs/auto-method.md.
It runs on the two random families alone, and on tuning seeds. Every setting meets the same plants and the same noise.
"""

import sys

import gymnasium as gym
import numpy as np
from doc_tables import write_table
from joblib import Parallel, delayed

from abpc_gym import AutoABPC, AutoController, env_ids
from abpc_gym._checks import Array
from abpc_gym.agents.scoring import run_lanes
from abpc_gym.control.auto.constants import Constants
from abpc_gym.scenarios import built_in

STEPS, DEAREST = 300, 1e4
"""An episode that diverges counts as costing the second."""
CONDITIONS = (("mixed", None), ("nominal", None), ("noise", (-0.6, 1.05)))
"""Scenarios, each with its output bounds."""
NAMES = [name for name in Constants._fields if name != "untested_doubt"]  # it plays no part in a first episode


def log_costs(constants: Constants, plants: int) -> Array:
    AutoController._constants, found = constants, []
    for spec in map(gym.spec, env_ids("random")):
        for place, (scenario, bounds) in enumerate(CONDITIONS):
            envs = built_in(scenario, spec).make_vec(spec, plants, steps=STEPS, output_bounds=bounds)
            found.append(run_lanes(envs, AutoABPC(envs, seed=place, threads=1), place * plants).costs)
    return np.log(np.minimum(np.concatenate(found), DEAREST))


def scaled(name: str, factor: float) -> Constants:
    value, least = getattr(Constants(), name), 1.0 if name == "probe_growth" else 0.0
    return Constants()._replace(**{name: least + factor * (value - least)})


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 50
    settings = [Constants(), *(scaled(name, factor) for name in NAMES for factor in (0.5, 2.0))]
    usual, *others = Parallel(-1)(delayed(log_costs)(each, count) for each in settings)
    changes = [
        f"{100 * np.expm1(each.mean()):+z.0f} ± {100 * each.std() / np.sqrt(len(each)):.0f}" for each in others - usual
    ]
    rows = [
        [f"`{name}`", f"{getattr(Constants(), name):g}", *changes[2 * i : 2 * i + 2]] for i, name in enumerate(NAMES)
    ]
    write_table("docs/auto-method.md", "sensitivity", [["Constant", "Value", "Halved, %", "Doubled, %"], *rows])
