"""Estimates with 95 % intervals that cover training seeds as well as episodes.

``groups`` labels each episode with its training seed. Where the values come from several agents, it has a column for
each. docs/statistics.md explains the methods, and scripts/coverage.py measures them.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import bdtrik, betaincinv, fdtri, stdtrit

from abpc_gym._checks import Array

TAIL = 0.025
"""The chance that the truth lies beyond one end of an interval."""

LEAST_TRAINING_SEEDS = 3
"""From two, Student's margin is uselessly wide, and still too often misses when episodes diverge."""

LEAST_EPISODES_SHARING_SEEDS = 10
"""Fewer episodes from three training seeds fall all on one side of the truth too often."""

Statistic = Callable[[Array], Any]
Grouping = NDArray[np.intp]
"""The number of each episode's training seed, counted from zero."""


class Estimate(NamedTuple):
    """A statistic with its 95 % confidence interval.

    Attributes
    ----------
    value
        The statistic.
    low, high
        The ends of the interval. They are NaN if there are too few episodes or training seeds for one.
    """

    value: float
    low: float
    high: float

    def subtracted_from(self, total: float) -> "Estimate":
        """Subtract this estimate from a number. Missing ends stay the same NaN, so equal results compare equal.

        Parameters
        ----------
        total
            The number.

        Returns
        -------
        Estimate
            That of the difference.
        """
        if np.isnan(self.low):
            return self._replace(value=total - self.value)
        return Estimate(total - self.value, total - self.high, total - self.low)


def median(values: Array) -> Any:
    """Return the median along the last axis. Midway between −∞ and ∞ is zero."""
    return _trimmed_mean(values, (values.shape[-1] - 1) // 2)


def interquartile_mean(values: Array) -> Any:
    """Return the mean of the middle half along the last axis."""
    return _trimmed_mean(values, values.shape[-1] // 4)


def worst_tenth(values: Array) -> Any:
    """Return the mean of the highest tenth along the last axis, with that number rounded up."""
    return np.sort(values, axis=-1)[..., values.shape[-1] * 9 // 10 :].mean(axis=-1)


def _trimmed_mean(values: Array, cut: int) -> Any:
    kept = np.sort(values, axis=-1)[..., cut : values.shape[-1] - cut]
    with np.errstate(invalid="ignore"):
        return np.where(np.isneginf(kept[..., 0]) & np.isposinf(kept[..., -1]), 0.0, kept.mean(axis=-1))[()]


class _Quantiles(NamedTuple):
    """The levels of the quantiles whose mean is a statistic, and the chance that one lies beyond one of its limits."""

    levels: tuple[float, ...]
    tail: float


# The errors of many quantiles partly cancel. With 95 % limits for each, the interval of the interquartile mean covers
# 98 % for smooth distributions; with 90 % limits, it has nothing to spare for one with two humps. We take 92 %.
_QUANTILES: dict[Statistic, _Quantiles] = {
    median: _Quantiles((0.5,), TAIL),
    interquartile_mean: _Quantiles(tuple(np.linspace(0.25, 0.75, 21)), 0.04),
}


def estimate(
    statistic: Statistic, values: Array, groups: ArrayLike, *, positive: bool = False, controls: Iterable[Array] = ()
) -> Estimate:
    """Estimate the `median` or the `interquartile_mean` of one value for each episode.

    The interval lies between order statistics, so it assumes nothing about the distribution of the episodes. Several
    training seeds widen each side, in quadrature, by Student's margin for the variance between them. For ``positive``
    values that is done on the logarithm. ``controls`` are the values, on the same episodes, of agents that have no
    training seeds to take turns; they tell hard episodes from bad training seeds.
    """
    if statistic not in _QUANTILES:
        raise ValueError(f"There is no interval for {statistic!r}. Pass median or interquartile_mean.")
    value = float(statistic(values))
    ranks = _confidence_ranks(len(values), *_QUANTILES[statistic])
    groupings = _groupings(groups)
    if ranks is None or not all(map(_supports_an_interval, groupings)):
        return Estimate(value, np.nan, np.nan)

    # Infinite values have no variance, so training seeds that differ in their share of them move the ranks instead.
    infinite = np.sign(values) * np.isinf(values)
    shift = len(values) * np.linalg.norm([_seed_margin(infinite, grouping) for grouping in groupings])
    low_ranks, high_ranks = _widen(*ranks, shift)
    ordered = np.sort(values)
    low = min(value, _lower_limit(ordered, low_ranks))
    high = max(value, -_lower_limit(-ordered[::-1], len(values) + 1 - high_ranks))

    forth, back = (np.log, np.exp) if positive and values.min() > 0 else (np.asarray, np.asarray)
    with np.errstate(all="ignore"):  # diverged episodes are infinite
        residuals = [forth(values), *(forth(values) - forth(control) for control in controls)]
        residuals = [each for each in residuals if np.isfinite(each[np.isfinite(values)]).all()]
        margins = [
            _seed_margin(min(residuals, key=lambda each: _variance_components(each, grouping).within), grouping)
            for grouping in groupings
        ]
        if any(margins) and (finite := [each for each in (value, low, high) if np.isfinite(each)]):
            wider = back(_widen(forth(low), forth(finite[0]), forth(high), np.linalg.norm(margins)))
            low, high = min(low, wider[0]), max(high, wider[1])
    return Estimate(value, float(low), float(high))


def proportion(values: Array, groups: ArrayLike) -> Estimate:
    """Estimate a share, with Clopper and Pearson's interval at the effective number of episodes."""
    share = float(values.mean())
    if len(values) < 2:
        return Estimate(share, np.nan, np.nan)
    size = min((_effective_size(values, grouping) for grouping in _groupings(groups)), default=len(values))
    hits, misses = size * share, size * (1 - share)
    low = betaincinv(hits, misses + 1, TAIL) if hits else 0.0
    high = betaincinv(hits + 1, misses, 1 - TAIL) if misses else 1.0
    return Estimate(share, float(low), float(high))


def _groupings(groups: ArrayLike) -> list[Grouping]:
    """Return the distinct ways in which episodes share training seeds.

    With one training seed, or a new one in every episode, the episodes are independent, and there is none.
    """
    found = set()
    for labels in np.atleast_2d(np.transpose(groups)).tolist():
        numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
        if 1 < len(numbers) < len(labels):
            found.add(tuple(numbers[label] for label in labels))
    return [np.array(grouping) for grouping in sorted(found)]


def _supports_an_interval(grouping: Grouping) -> bool:
    return len(set(grouping)) >= LEAST_TRAINING_SEEDS and len(grouping) >= LEAST_EPISODES_SHARING_SEEDS


@cache
def _confidence_ranks(n: int, levels: tuple[float, ...], tail: float) -> tuple[Array, Array, Array] | None:
    """Return the fractional ranks, from 1 to n, of the quantiles' lower limits, the quantiles and their upper limits.

    The r-th least of n values is above the quantile at level p with chance P(Binomial(n, p) ≤ r − 1), which is solved
    for r (Hutson's interval). There is no answer if even the extremes of the sample miss a quantile too often.
    """
    p = np.array(levels)
    if p.max() ** n > tail:
        return None
    return 1 + bdtrik(tail, n, p), (n + 1) * p, n - bdtrik(tail, n, 1 - p)


def _lower_limit(ordered: Array, ranks: Array) -> float:
    """Return the mean of the order statistics at fractional ranks. Next to an infinite one, a rank is rounded down."""
    places = np.clip(ranks, 1, len(ordered)) - 1
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    if np.isneginf(below).any():
        return -np.inf
    gaps = np.subtract(above, below, out=np.zeros(len(ranks)), where=np.isfinite(above))
    return float(np.mean(below + places % 1 * gaps))


def _widen(low: Array, centre: Array, high: Array, margin: float | np.floating) -> tuple[Array, Array]:
    """Add an independent margin of error to each side of an interval, in quadrature."""
    return centre - np.hypot(centre - low, margin), centre + np.hypot(high - centre, margin)


class _Components(NamedTuple):
    """The variance between training seeds and within them, and how many episodes each training seed has."""

    between: float
    within: float
    sizes: NDArray[np.intp]


def _variance_components(values: Array, grouping: Grouping) -> _Components:
    """Analyse the variance of the finite values, with the training seed as a random effect.

    For n episodes, m_i of them from each of k training seeds, the mean squares have the expectations

        E[MS_within] = σ²_within,   E[MS_between] = σ²_within + σ²_between (n − Σ m_i² / n) / (k − 1).

    From few training seeds, MS_between is usually below its expectation. So it is divided by the median of the F
    distribution, which makes σ²_between too small half of the time and no more (Williams and Tukey's bound, at 50 %).
    """
    finite = np.isfinite(values)
    _, grouping, sizes = np.unique(grouping[finite], return_inverse=True, return_counts=True)
    values, n, k = values[finite], finite.sum(), len(sizes)
    if not 1 < k < n:
        return _Components(0.0, 0.0, sizes)
    means = np.bincount(grouping, values) / sizes
    within = np.sum((values - means[grouping]) ** 2) / (n - k)
    mean_square = sizes @ (means - values.mean()) ** 2 / (k - 1)
    between = (mean_square / fdtri(k - 1, n - k, 0.5) - within) * (k - 1) / (n - sizes @ sizes / n)
    return _Components(max(between, 0.0), within, sizes)


def _seed_margin(values: Array, grouping: Grouping) -> float:
    """Return Student's margin for the mean effect of k training seeds: t(k − 1) σ_between √(Σ m_i²) / n."""
    between, _, sizes = _variance_components(values, grouping)
    if not between:
        return 0.0
    return stdtrit(len(sizes) - 1, 1 - TAIL) * np.sqrt(between * (sizes @ sizes)) / sizes.sum()


def _effective_size(values: Array, grouping: Grouping) -> float:
    """Return how many independent episodes would tell as much about a share, by Korn and Graubard's rule.

    That is n / (design effect) × (t(n − 1) / t(k − 1))². It is never less than if each training seed were one episode.
    """
    between, within, sizes = _variance_components(values, grouping)
    n, k = len(values), len(sizes)
    least = n * n / float(sizes @ sizes)
    design_effect = 1 + (n / least - 1) * between / (between + within) if between else 1.0
    return max(least, n / design_effect * (stdtrit(n - 1, 1 - TAIL) / stdtrit(k - 1, 1 - TAIL)) ** 2)
