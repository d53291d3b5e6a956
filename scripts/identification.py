"""Measure how well `identify` models random plants, and whether it warns: python scripts/identification.py

The table goes into docs/identification.md. It takes about ten minutes on two cores.
"""

import sys
from pathlib import Path

import numpy as np
from doc_tables import write_table
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "identification"))
import random_logs

SEEDS = range(1000, 1200)
POOR_FIT = 50
GOOD_FIT = 80

if __name__ == "__main__":
    outcomes = Parallel(-1)(delayed(random_logs.run)(seed) for seed in SEEDS)
    fits = np.array([each.fit for each in outcomes])
    has_warned = np.array([each.has_warned for each in outcomes])
    classes = {
        f"Over {GOOD_FIT} %": fits > GOOD_FIT,
        f"{POOR_FIT} to {GOOD_FIT} %": (fits >= POOR_FIT) & (fits <= GOOD_FIT),
        f"Under {POOR_FIT} %": ~(fits >= POOR_FIT),
    }
    header = ["Fit to the true plant", "Models with no warning", "Models with a warning"]
    rows = [[name, str(sum(among & ~has_warned)), str(sum(among & has_warned))] for name, among in classes.items()]
    write_table("docs/identification.md", "random-logs", [header, *rows])
