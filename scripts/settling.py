"""Write the tables of how many random plants an agent settles: python scripts/settling.py [TABLE ...]

Each plant has its family's standard task, with the noise of the scenario ``noise`` and the load of ``step`` together.
It has settled if its true output stays within 5 % of the reference over the last 50 steps.
"""

import sys
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from doc_tables import Rows, write_table
from joblib import Parallel, delayed
from scipy.stats import binomtest

from abpc_gym import rollout
from abpc_gym.scenarios import Scenario, built_in

LAST_STEPS = 50
TOLERANCE = 0.05
FIRST_SEED = 1000
LINEAR, NONLINEAR = "ABPC-RandomLinear-v0", "ABPC-RandomNonlinear-v0"
PROCESSES = {"kind": ["lags"], "order": (1, 2), "time_constant": (3, 40), "dead_time": (0, 8), "inverse_chance": 0}
Families = dict[str, tuple[str, dict[str, Any]]]
STABLE: Families = {
    "One or two lags of up to 40 steps, and a dead time of up to 8": (LINEAR, PROCESSES),
    "RandomLinear's lags: up to five, a dead time of up to 15, and some inverse responses": (
        LINEAR,
        {"kind": ["lags"]},
    ),
    "Those and its oscillating plants": (LINEAR, {"kind": ["lags", "oscillating"]}),
}
TABLES: dict[str, tuple[str, str, int, Families]] = {
    "auto-abpc": ("agents/auto-abpc.md", "auto-abpc", 500, {env: (env, {}) for env in (LINEAR, NONLINEAR)}),
    "autotune": ("agents/baselines.md", "autotune-pid", 100, STABLE),
}
"""Each table's page, its agent, the number of plants in a row, and the family of each row."""


def settles(agent: str, env_id: str, ranges: dict[str, Any], seed: int) -> bool:
    warnings.simplefilter("ignore", RuntimeWarning)
    spec = gym.spec(env_id)
    env = Scenario({"family": ranges}, built_in("step", spec).wrappers + built_in("noise", spec).wrappers).make(spec)
    run = rollout(env, agent, seed)
    errors = np.abs(run.outputs / run.references[-1] - 1)[-LAST_STEPS:]
    return not run.diverged and bool(errors.max() < TOLERANCE)


def rows(agent: str, count: int, families: Families) -> Rows:
    yield [f"{count} plants, from seed {FIRST_SEED}", "Settled, %"]
    for name, family in families.items():
        settled = sum(Parallel(-1)(delayed(settles)(agent, *family, FIRST_SEED + index) for index in range(count)))
        low, high = binomtest(settled, count).proportion_ci()
        yield [name, f"{100 * settled / count:.0f} [{100 * low:.0f}, {100 * high:.0f}]"]


if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        page, *settings = TABLES[table]
        write_table(page, table, list(rows(*settings)))
