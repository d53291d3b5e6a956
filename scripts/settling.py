"""Print the share of random plants that AutoABPC settles: python scripts/settling.py [PLANTS [FIRST_SEED]]

Each plant has its family's standard task, with the noise of the scenario ``noise`` and the load of ``step`` together.
It has settled if its true output stays within 5 % of the reference over the last 50 steps.
"""

import sys

import gymnasium as gym
import numpy as np
from joblib import Parallel, delayed
from scipy.stats import binomtest

from abpc_gym import AutoABPC, env_ids, rollout
from abpc_gym.report.tables import Table, markdown
from abpc_gym.scenarios import Scenario, built_in

LAST_STEPS, TOLERANCE = 50, 0.05


def settles(env_id: str, seed: int) -> bool:
    spec = gym.spec(env_id)
    env = Scenario({}, built_in("step", spec).wrappers + built_in("noise", spec).wrappers).make(spec)
    run = rollout(env, AutoABPC(env, seed=seed), seed)
    errors = np.abs(run.outputs / run.references[-1] - 1)[-LAST_STEPS:]
    return not run.diverged and bool(errors.max() < TOLERANCE)


if __name__ == "__main__":
    count, first = (int(sys.argv[place]) if sys.argv[place:] else usual for place, usual in ((1, 500), (2, 1000)))
    rows = []
    for env_id in env_ids("random"):
        settled = sum(Parallel(-1)(delayed(settles)(env_id, seed) for seed in range(first, first + count)))
        low, high = binomtest(settled, count).proportion_ci()
        rows.append([env_id, f"{settled} of {count}", f"{settled / count:.1%} [{low:.1%}, {high:.1%}]"])
    print(markdown([Table(f"From seed {first}", ["Family", "Settled", "Share, with a 95 % interval"], rows)]))
