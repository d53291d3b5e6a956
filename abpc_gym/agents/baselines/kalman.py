"""An extended Kalman filter for a plant's state and for constant loads.

The model is the nominal plant f, h with a disturbance that is a random walk (Muske and Badgwell, 2002):

    x_k = f(x_{k−1}, u_k + d^u_{k−1}, w_k + d^w_{k−1}),    d_k = d_{k−1} + e_k,    y_k = h(x_k) + v_k,

where the process disturbance w, the load's change e and the noise v are white. The load d has a part on the inputs and,
if the plant has a load of its own such as its feed, a part there. The estimate of d stops moving only when the
predicted output equals the measured one, which is what makes a plan that allows for it free of offset.
"""

from collections.abc import Callable
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from abpc_gym._checks import Array
from abpc_gym.plants.base import Plant, Values, stacked

_NUDGE = 1e-4
"""The step of a finite difference in a random variable, as a share of its standard deviation."""


class Uncertainty(NamedTuple):
    """The standard deviations, for each channel, of the initial state, of d_0, and of w, e and v."""

    start: Array
    load: Array
    process: Array
    load_change: Array
    noise: Array


class _Differences:
    """Finite differences with a step for each entry of a point. A step of zero gives no slope."""

    def __init__(self, nudges: Array) -> None:
        self._offsets = nudges[:, None] * np.eye(len(nudges), len(nudges) + 1, 1)
        self._divisors = np.where(nudges > 0, nudges, 1.0)

    def of(self, function: Callable[[Values], Values], point: Array) -> tuple[Array, Array]:
        """Return a function's value and its Jacobian, from one call with a lane for each nudge."""
        values = stacked(function(list(point[:, None] + self._offsets)), (len(point) + 1,))
        return values[:, 0], (values[:, 1:] - values[:, :1]) / self._divisors


class KalmanFilter:
    """The estimate of (x, d) and its covariance P, for one episode.

    Parameters
    ----------
    start, held
        The nominal initial state, and the input at which the plant has rested.
    nudges
        The steps of the finite differences in x and then in d^u.
    """

    def __init__(self, plant: Plant, start: Array, held: Array, uncertainty: Uncertainty, nudges: Array) -> None:
        self._plant, self._uncertainty = plant, uncertainty
        nudges = np.concatenate([nudges, _NUDGE * uncertainty.load[len(held) :]])
        self._in_estimate = _Differences(nudges)
        self._in_estimate_and_w = _Differences(np.concatenate([nudges, _NUDGE * uncertainty.process]))
        self._coefficients = plant.flat().tolist()
        state, slopes = _Differences(_NUDGE * uncertainty.start).of(lambda at: plant.rest(at, held.tolist()), start)
        self._n = len(state)
        self._estimate = np.concatenate([state, np.zeros(len(uncertainty.load))])
        self._covariance = block_diag((slopes * uncertainty.start**2) @ slopes.T, np.diag(uncertainty.load**2))
        self._load_change = np.diag(np.concatenate([np.zeros(self._n), uncertainty.load_change**2]))  # Cov(e)
        self._identity = np.eye(len(self._estimate))
        self._noise_covariance = np.eye(plant.n_outputs)  # R, once the outputs are scaled

    @property
    def state(self) -> Array:
        """The estimate of x_k."""
        return self._estimate[: self._n]

    @property
    def loads(self) -> dict[str, Array]:
        """The estimate of d_k, by the place where each part acts."""
        split = self._n + self._plant.n_inputs
        on_inputs, on_process = self._estimate[self._n : split], self._estimate[split:]
        return {"input": on_inputs} | ({"process": on_process} if len(on_process) else {})

    def predict(self, u: Array) -> None:
        """Step the estimate, with P ← F P Fᵀ + G Cov(w) Gᵀ + Cov(e), where F and G are the slopes in (x, d) and w."""
        n, size, process = self._n, len(self._estimate), self._uncertainty.process

        def following(at: Values) -> Values:
            x, d, w = at[:n], at[n:size], at[size:]
            loaded = [a + b for a, b in zip_longest([*u, *w], d, fillvalue=0.0)]
            return self._plant.step(x, loaded[: len(u)], loaded[len(u) :], self._coefficients) + d

        point = np.concatenate([self._estimate, np.zeros(len(process))])
        self._estimate, slopes = self._in_estimate_and_w.of(following, point)
        f, g = slopes[:, :size], slopes[:, size:]
        self._covariance = f @ self._covariance @ f.T + (g * process**2) @ g.T + self._load_change

    def correct(self, y: Array) -> None:
        """Take in a measurement, with the gain K = P Hᵀ (H P Hᵀ + R)⁻¹ and Joseph's form for P.

        The outputs are divided by the noise's standard deviation, so that R = I in any units.
        """
        noise = self._uncertainty.noise
        expected, slopes = self._in_estimate.of(lambda at: self._plant.output(at[: self._n]), self._estimate)
        h = slopes / noise[:, None]
        hp = h @ self._covariance
        gain = np.linalg.solve(hp @ h.T + self._noise_covariance, hp).T
        self._estimate = self._estimate + gain @ ((y - expected) / noise)
        kept = self._identity - gain @ h
        self._covariance = kept @ self._covariance @ kept.T + gain @ gain.T
