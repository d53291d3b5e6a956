"""Measure what a prior or a kept model costs on a plant that differs from it: python scripts/priors.py

The table goes into docs/priors.md. It takes about five minutes on two cores.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
from doc_tables import write_table
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "control"))
import mismatch

SEEDS = range(1000, 1100)
HARMFUL = 1.5
SOURCES = {"prior": "a prior", "kept": "a kept model"}

if __name__ == "__main__":
    columns = list(itertools.product(reversed(mismatch.KINDS), SOURCES))
    found = Parallel(-1)(delayed(mismatch.cost_ratios)(*column, seed) for column in columns for seed in SEEDS)
    by_change = np.reshape(found, (len(columns), len(SEEDS), -1)).transpose(2, 0, 1)
    header = ["The plant", *(f"`{kind.__name__}`, with {SOURCES[source]}" for kind, source in columns)]
    rows = [
        [change, *(f"{np.median(ratios):.2f} ({np.sum(ratios > HARMFUL)})" for ratios in by_column)]
        for change, by_column in zip(mismatch.CHANGES.values(), by_change, strict=True)
    ]
    write_table("docs/priors.md", "mismatch", [header, *rows])
