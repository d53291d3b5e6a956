"""A log that begins at rest shows one exact point of the plant's static curve, in only a few rows.

A fit would give that point up for a little less error elsewhere. So the rest is taken to have lasted longer.
"""

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.auto.estimation.samples import CONTEXT, PREDICTED, START, Samples
from abpc_gym.control.auto.offline.criterion import EXACT

_FEWEST_ROWS = 5
_STANDARD_ERRORS = 2.0
_MOST_DRIFT = 1.0
"""At the steepest slope that the first rows allow, an output would cross at most this share of its range in the log."""
_ADDED_SHARE = 0.25
"""Of the number of samples."""


def first_rest(inputs: Array, outputs: Array) -> Array | None:
    """Return the mean outputs before the inputs first move, if there are enough such rows and they are flat."""
    n = int((inputs != inputs[0]).any(axis=1).argmax())
    if n < _FEWEST_ROWS:
        return None
    times = np.arange(n) - (n - 1) / 2
    means = outputs[:n].mean(axis=0)
    slopes = times @ outputs[:n] / (times @ times)
    variances = np.sum((outputs[:n] - means - np.outer(times, slopes)) ** 2, axis=0) / (n - 2)
    margins = _STANDARD_ERRORS * np.sqrt(variances / (times @ times))
    spans = np.ptp(outputs, axis=0)
    may_be_flat = np.abs(slopes) <= 2 * margins + EXACT * spans / n
    is_known = len(outputs) * (np.abs(slopes) + margins) <= _MOST_DRIFT * spans
    return means if (may_be_flat & is_known).all() else None


def with_a_longer_rest(samples: Samples, outputs: Array | None) -> Samples:
    """Put rows at rest before the samples. They are marked as `PREDICTED`, so they are fitted but never judged."""
    if outputs is None:
        return samples
    depth = samples.depth
    n = int(_ADDED_SHARE * len(samples.rows))
    rest = np.concatenate([outputs, samples.rows[depth, len(outputs) :]])
    rows = np.vstack([np.tile(rest, (depth + n, 1)), samples.rows[depth:]])
    marks = np.append(np.repeat([CONTEXT, START, PREDICTED], [depth, 1, n]), samples.marks[depth + 1 :])
    return Samples(rows, marks, np.arange(len(rows)), depth, np.ones((len(rows), len(outputs)), bool))
