"""The linear model that simulates one output best: its order, each input's dead time and taps, and its weights.

    A(q) y = Σ_a B_a(q) u_a + load

The weights are found by the iteration of Steiglitz and McBride (1965): solve the equation by least squares, filter it
by 1/A, and solve it again. The filtered error of the equation is the error of a free run. Nothing here is random.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq

from abpc_gym._checks import Array
from abpc_gym.control.auto import plain
from abpc_gym.control.auto.estimation.samples import Samples
from abpc_gym.control.auto.model.kinds import DIFFERENCE, TAP
from abpc_gym.control.auto.model.terms import DIFFERENCES
from abpc_gym.control.auto.offline.criterion import Criterion
from abpc_gym.control.auto.offline.fitting import free_rows, judged_rows
from abpc_gym.control.auto.simulation import FreeRun

_HIGHEST_ORDER = 4
_FIRST_POLE = 0.8
_LEAST_DAMPING = 0.03
"""The damping ratio of a pair of poles."""
_SLOWEST = 0.5
"""The longest time constant, as a share of the log's length, unless a longer one is worth its price."""
_INTEGRATOR_PRICE = 4
"""As a number of parameters."""
_ITERATIONS = 3
"""Of a trial that begins at the best denominator so far."""
_FINAL_ITERATIONS = 10
_DEPENDENT = 1e-11
"""A combination of columns of unit length that is smaller than this is taken to be zero."""
_ROWS_FOR_A_WEIGHT = 4
"""No order is tried whose weights would have fewer rows each."""

Taps = tuple[range, ...]
"""The lags at which each input acts."""


class _Trial(NamedTuple):
    """``A`` is (1, a_1, …, a_n), and ``weights`` has those of the taps and then the load."""

    A: Array
    taps: Taps
    weights: Array
    errors: Array

    def judged(self, criterion: Criterion) -> float:
        """A pole counts twice, since its part in the initial state is fitted too. A dead time has its prior price."""
        n_parameters = 2 * (len(self.A) - 1) + sum(map(len, self.taps))
        prices = sum(np.log(1 + lags.start) for lags in self.taps if lags)
        return criterion(self.errors, n_parameters) + 2 * float(prices)


def best_linear(samples: Samples, p: int, trusted: Array) -> FreeRun:
    """Return the linear model of the first p channels. Each is driven by the inputs alone."""

    equations = [_Equation(samples, output, p) for output in range(p)]
    terms, loads = zip(*(each.as_terms(_search(each)) for each in equations), strict=True)
    return FreeRun.of(terms, np.array(loads), trusted)


class _Equation:
    """The equation of one output at each row of a free run, with every channel as a share of its range."""

    def __init__(self, samples: Samples, output: int, p: int) -> None:
        spans = np.ptp(samples.rows, axis=0)
        self.has_moved = spans[p:] > 0
        self.longest_lag = samples.depth
        self._spans = np.where(spans > 0, spans, 1.0)
        self._table = samples.rows / self._spans
        self._output = output
        self._p = p
        self.rows = free_rows(samples)
        self.least_decay = 1.0 / (_SLOWEST * len(self.rows))
        self._is_judged = np.isin(self.rows, judged_rows(samples))
        self._starts = np.flatnonzero(np.diff(self.rows, prepend=-1) > 1)

    def _past_outputs(self, order: int) -> Array:
        return self._table[self.rows[:, None] - np.arange(order + 1), self._output]

    def _forcing(self, order: int, taps: Taps) -> Array:
        """Return a column for each tap, one for the load, and ``order`` pulses for the state at each start."""
        inputs = [self._table[self.rows - lag, self._p + a] for a, lags in enumerate(taps) for lag in lags]
        pulses = np.arange(len(self.rows))[:, None] == (self._starts[:, None] + np.arange(order)).ravel()
        return np.column_stack([*inputs, np.ones(len(self.rows)), pulses])

    def solve(self, order: int, taps: Taps, A: Array, iterations: int) -> _Trial:
        """Iterate from the denominator ``A``, which may be of another order."""
        from scipy.signal import lfilter  # it takes half a second to import, which a controller is spared

        past = self._past_outputs(order)
        forcing = self._forcing(order, taps)
        columns = np.column_stack([past, forcing])
        for _ in range(iterations):
            filtered = lfilter([1.0], A, columns, axis=0)
            A = _damped(np.append(1.0, -_least_squares(filtered[:, 1:], filtered[:, 0])[:order]), self.least_decay)
        target = lfilter([1.0], A, past @ A)
        responses = lfilter([1.0], A, forcing, axis=0)
        weights = _least_squares(responses, target)
        return _Trial(A, taps, weights[: sum(map(len, taps)) + 1], (target - responses @ weights)[self._is_judged])

    def as_terms(self, trial: _Trial) -> tuple[list[plain.Term], float]:
        """Return the terms and the load of equation (1), in which x_k − x_{k−1} is a sum of differences of x."""
        order = len(trial.A) - 1
        of_lags = -trial.A[1:] - np.eye(order)[0]
        of_differences = np.linalg.solve(DIFFERENCES[:order, :order].T, of_lags)
        terms = [plain.Term(DIFFERENCE, ((power, self._output),), of_differences[power]) for power in range(order)]
        factors = [(lag, self._p + a) for a, lags in enumerate(trial.taps) for lag in lags]
        *weights, load = trial.weights * self._spans[self._output]
        for factor, weight in zip(factors, weights, strict=True):
            terms.append(plain.Term(TAP, (factor,), weight / self._spans[factor[1]]))
        return terms, load


def _least_squares(X: Array, y: Array) -> Array:
    sizes = np.maximum(np.linalg.norm(X, axis=0), np.finfo(float).tiny)
    return lstsq(X / sizes, y, cond=_DEPENDENT, lapack_driver="gelsy", check_finite=False)[0] / sizes


def _damped(A: Array, least_decay: float) -> Array:
    """Move the poles into the unit circle. An undamped pair could pass for the response to a periodic input."""
    poles = np.roots(A)
    largest = np.exp(-np.maximum(_LEAST_DAMPING * np.abs(np.angle(poles)), least_decay))
    if (np.abs(poles) <= largest).all():
        return A
    return np.poly(poles / np.maximum(np.abs(poles) / largest, 1.0)).real.astype(float)


def _squares(trial: _Trial) -> float:
    return float(trial.errors @ trial.errors)


def _with(taps: Taps, a: int, lags: range) -> Taps:
    return (*taps[:a], lags, *taps[a + 1 :])


def _search(equation: _Equation) -> _Trial:
    """Return the best model that comes to rest well within the log, unless a slower one is clearly better."""
    settling, _ = _best_order(equation)
    if np.abs(np.roots(settling.A)).max() < np.exp(-2 * equation.least_decay):
        return settling
    equation.least_decay = 0.0
    slow, criterion = _best_order(equation)
    price = _INTEGRATOR_PRICE * np.log(criterion.n_samples)
    return slow if slow.judged(criterion) + price < settling.judged(criterion) else settling


def _best_order(equation: _Equation) -> tuple[_Trial, Criterion]:
    """Find the dead times for each order, take out the taps that are not needed, and choose among the orders."""
    n_moved = int(equation.has_moved.sum())
    most_weights = len(equation.rows) / _ROWS_FOR_A_WEIGHT
    orders = [n for n in range(1, _HIGHEST_ORDER + 1) if n == 1 or 2 * n + (n + 1) * n_moved <= most_weights]
    trials = []
    A = np.array([1.0, -_FIRST_POLE])
    dead_times = [0] * len(equation.has_moved)
    for order in orders:
        n_taps = equation.has_moved * (order + 1)  # one more than the order, for a dead time between two samples
        firsts = np.minimum(dead_times, equation.longest_lag - order)
        taps = tuple(map(range, firsts, firsts + n_taps))
        trials.append(_best_dead_times(equation, equation.solve(order, taps, A, _FINAL_ITERATIONS)))
        A = trials[-1].A
        dead_times = [lags.start for lags in trials[-1].taps]
    criterion = Criterion.of(min(trials, key=_squares).errors)
    judged = partial(_Trial.judged, criterion=criterion)
    return min((_without_needless_taps(equation, trial, judged) for trial in trials), key=judged), criterion


def _best_dead_times(equation: _Equation, best: _Trial) -> _Trial:
    """Try every dead time for one input at a time. With several inputs, go round twice."""
    order = len(best.A) - 1
    moved = np.flatnonzero(equation.has_moved).tolist()
    for a in moved * min(len(moved), 2):
        for first in range(equation.longest_lag - order + 1):
            taps = _with(best.taps, a, range(first, first + order + 1))
            best = min(best, equation.solve(order, taps, best.A, _ITERATIONS), key=_squares)
    return min(best, equation.solve(order, best.taps, best.A, _FINAL_ITERATIONS), key=_squares)


def _without_needless_taps(equation: _Equation, best: _Trial, judged: Callable[[_Trial], float]) -> _Trial:
    """Take out an input's first tap, its last or all of them, or move them by a step, while the criterion falls."""
    while True:
        rivals = []
        for a, lags in enumerate(best.taps):
            shifted = [range(lags.start + step, lags.stop + step) for step in (-1, 1)]
            for fewer in {lags[1:], lags[:-1], range(0), *shifted} - {lags}:
                if fewer.start >= 0 and fewer.stop <= equation.longest_lag + 1:
                    rivals.append(equation.solve(len(best.A) - 1, _with(best.taps, a, fewer), best.A, _ITERATIONS))
        rival = min([best, *rivals], key=judged)
        if rival is best:
            return best
        best = rival
