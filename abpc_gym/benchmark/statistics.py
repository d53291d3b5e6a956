"""Estimates with seeded 95 % intervals that cover training seeds as well as episodes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from abpc_gym._checks import Array

RESAMPLES = 2000
_BATCH = 100
Statistic = Callable[[Array], Any]


class Estimate(NamedTuple):
    """A value and its interval, which is NaN if there is only one episode."""

    value: float
    low: float
    high: float


def median(values: Array) -> Any:
    """Return the median along the last axis."""
    return np.median(values, axis=-1)


def interquartile_mean(values: Array) -> Any:
    """Return the mean of the middle half along the last axis."""
    cut = values.shape[-1] // 4
    return np.sort(values, axis=-1)[..., cut : values.shape[-1] - cut].mean(axis=-1)


def estimate(statistic: Statistic, values: Array, groups: Any, *, positive: bool = False) -> Estimate:
    """Bootstrap a statistic of one value for each episode. ``groups`` tells the episodes' training seeds apart.

    Episodes are resampled within their groups. Three training seeds are too few to resample, since no resample could
    leave their range. So each side is widened, in quadrature, by Student's interval for the variance between the groups
    that the episodes do not explain. For ``positive`` values that is done on the logarithm.
    """
    with np.errstate(all="ignore"):  # diverged episodes are infinite
        value = float(statistic(values))
        if len(values) < 2:
            return Estimate(value, np.nan, np.nan)
        parts = [values[groups == group] for group in np.unique(groups)]
        if min(map(len, parts)) < 2:  # nearly every episode has a training seed of its own
            parts = [values]
        rng = np.random.default_rng(0)
        batches = (
            np.hstack([rng.choice(part, (_BATCH, len(part))) for part in parts]) for _ in range(RESAMPLES // _BATCH)
        )
        draws = np.concatenate([statistic(batch) for batch in batches])
        by_group = np.array([statistic(part) for part in parts])
        # Percentile intervals run narrow on small samples; these levels make up for it (Hesterberg's expansion).
        spare = len(values) - len(parts)
        tail = ndtr(np.sqrt(len(values) / spare) * stdtrit(spare, 0.025))
        low = np.quantile(np.where(np.isnan(draws), -np.inf, draws), tail, method="lower")
        high = np.quantile(np.where(np.isnan(draws), np.inf, draws), 1 - tail, method="higher")
        if not np.isfinite([value, *by_group]).all():
            low, high = np.nanmin([low, *by_group]), np.nanmax([high, *by_group])
        elif len(parts) > 1:
            forth, back = (np.log, np.exp) if positive and values.min() > 0 else (np.asarray, np.asarray)
            # Taking off all of the episodes' variance would too often leave none, from so few groups.
            between = np.var(forth(by_group), ddof=1) / len(parts) - 0.65 * np.var(forth(draws[np.isfinite(draws)]))
            extra, centre = stdtrit(len(parts) - 1, 0.975) * np.sqrt(max(between, 0.0)), forth(value)
            low, high = (
                back(centre - np.hypot(centre - forth(low), extra)),
                back(centre + np.hypot(forth(high) - centre, extra)),
            )
            middle = np.mean(forth(by_group))  # where Student's interval belongs, if that is not the statistic itself
            low, high = min(low, back(middle - extra)), max(high, back(middle + extra))
    return Estimate(value, float(low), float(high))


def proportion(values: Array, groups: Any) -> Estimate:
    """Estimate a share. A bootstrap has no width when all episodes agree, so the interval also holds Wilson's."""
    found = estimate(lambda sample: sample.mean(axis=-1), values, groups)
    z, n = ndtri(0.975), len(values)
    centre, half = found.value + z * z / (2 * n), z * np.sqrt(found.value * (1 - found.value) / n + z * z / (4 * n * n))
    low, high = (centre - half) / (1 + z * z / n), (centre + half) / (1 + z * z / n)
    parts = [values[groups == group].mean() for group in np.unique(groups)]
    if len(parts) > 1 and n > 1:
        low, high = min(low, found.low, *parts), max(high, found.high, *parts)
    return Estimate(found.value, float(np.clip(round(low, 15), 0, 1)), float(np.clip(round(high, 15), 0, 1)))
