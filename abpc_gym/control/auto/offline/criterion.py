"""Schwarz's criterion, for errors that are correlated."""

from typing import NamedTuple

import numpy as np

from abpc_gym._checks import Array

_FEWEST_INDEPENDENT = 50
"""However smooth the errors are, they count as so many samples."""
EXACT = 1e-6
"""As a share of the output's range. A smaller error is no better."""
_GOOD_ENOUGH = 0.01
"""The same, where no model explains all but noise. Terms that only lower the error below this fit the log alone."""
_WHITE = 0.7
"""Errors of which this share count as independent are taken for noise."""


def n_independent(errors: Array) -> float:
    """Return N / (1 + 2 Σ r_j) for one output's errors, with their autocorrelations r up to the first negative one."""
    n = len(errors)
    covariances = np.fft.irfft(np.abs(np.fft.rfft(errors, 2 * n)) ** 2)[:n]
    if not covariances[0] > 0:
        return n
    correlations = np.append(covariances[1:] / covariances[0], -1.0)
    positive = correlations[: np.argmax(correlations < 0)]
    return float(max(n / (1 + 2 * positive.sum()), min(n, _FEWEST_INDEPENDENT)))


def is_noise(errors: Array) -> bool:
    """Say whether one output's errors leave nothing to explain."""
    return bool(np.mean(errors**2) < EXACT**2 or n_independent(errors) > _WHITE * len(errors))


class Criterion(NamedTuple):
    """N log(mean e² + floor²) + k log N, for k parameters. Lower is better. The errors are shares of the range."""

    n_samples: float
    floor: float

    @classmethod
    def of(cls, least_errors: Array) -> "Criterion":
        """Return the criterion for some rivals, from the errors of the one that fits closest."""
        return cls(n_independent(least_errors), EXACT if is_noise(least_errors) else _GOOD_ENOUGH)

    def __call__(self, errors: Array, n_parameters: float) -> float:
        misfit = self.n_samples * np.log(np.mean(errors**2) + self.floor**2)
        return float(misfit + n_parameters * np.log(self.n_samples))
