"""A log's rows, or the most eventful stretches of a long one, in the form in which a model is fitted to them."""

from collections.abc import Sequence

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.auto.estimation.samples import CONTEXT, MEASURED, START, Samples

LONGEST_LAG = 35
"""A model reads at most so many of its steps back."""
_BLOCK = 500
_MOST_BLOCKS = 8
"""The structure is searched on at most so many blocks of so many rows."""


def eventful(rows: Array) -> list[slice]:
    """Return all the rows if they are few, and otherwise the stretches in which the channels vary most."""
    if len(rows) <= _MOST_BLOCKS * _BLOCK:
        return [slice(0, len(rows))]
    variances = rows.var(axis=0)
    blocks = np.array_split(rows / np.sqrt(np.where(variances > 0, variances, 1.0)), len(rows) // _BLOCK)
    edges = np.cumsum([0, *map(len, blocks)]).tolist()
    found: list[slice] = []
    for place in np.sort(np.argsort([block.var(axis=0).sum() for block in blocks])[-_MOST_BLOCKS:]):
        follows_on = found and found[-1].stop == edges[place]
        found.append(slice(found.pop().start if follows_on else edges[place], edges[place + 1]))
    return found


def as_samples(rows: Array, p: int, stretches: Sequence[slice] | None = None) -> Samples:
    """Return some stretches of the rows, or all, each after its context. Before the log, its first row was held."""
    stretches = stretches or [slice(0, len(rows))]
    places = np.concatenate([np.arange(each.start - LONGEST_LAG, each.stop) for each in stretches])
    marks = np.concatenate(
        [np.repeat([CONTEXT, START, MEASURED], [LONGEST_LAG, 1, each.stop - each.start - 1]) for each in stretches]
    )
    return Samples(rows[np.maximum(places, 0)], marks, places, LONGEST_LAG, np.ones((len(places), p), bool))
