"""Fitting a model's parameters, and the state at the start of each stretch, to the errors of its free run."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from abpc_gym._checks import Array
from abpc_gym.control.auto.estimation.samples import CONTEXT, MEASURED, Samples
from abpc_gym.control.auto.model.curves import SHARPEST
from abpc_gym.control.auto.model.kinds import Role
from abpc_gym.control.auto.model.terms import kinds_with
from abpc_gym.control.auto.simulation import FreeRun
from abpc_gym.control.auto.state import Indices

FULL_FIT = 30
"""The most steps of a fit."""
_RUNAWAY = 10.0
"""An error is cut off at this many times its output's range."""
_TOLERANCE = 1e-4
"""A fit ends when a step lowers the squared errors by less than this share."""
POOR_FIT = 60.0
"""The user is told of a `percent_fit` below this."""
_WIDTHS = 0.01, 1.0
"""The least and the most width of a curve or a bend, as a share of its channel's range."""


def free_rows(samples: Samples) -> Indices:
    """Return the rows that a free run computes, which are all but the first of each unbroken stretch."""
    is_sample = samples.marks != CONTEXT
    return 1 + np.flatnonzero(is_sample[1:] & is_sample[:-1])


def judged_rows(samples: Samples) -> Indices:
    """Return those of the `free_rows` that were measured."""
    free = free_rows(samples)
    return free[samples.marks[free] == MEASURED]


class Parameters:
    """The weights, the loads, and the centres and widths of some outputs' models, as one vector.

    Attributes
    ----------
    values
        Those of the models as they were given. A width is there as its logarithm.
    """

    def __init__(self, run: FreeRun, outputs: Collection[int]) -> None:
        self._run = run._replace(models=run.models.copy(), loads=run.loads.copy())
        self._terms = terms = self._run.models["terms"]
        is_chosen = np.isin(np.arange(len(terms)), list(outputs))
        is_fitted = is_chosen[:, None] & (np.arange(terms.shape[1]) < run.models["n_terms"][:, None])
        self._outputs = np.flatnonzero(is_chosen)
        self._weighted = np.nonzero(is_fitted)
        self._shaped = np.nonzero(is_fitted & np.isin(terms["kind"], kinds_with(Role.CURVE, Role.FUNCTION)))
        is_curve = np.isin(terms["kind"][self._weighted], kinds_with(Role.CURVE))
        self._largest_weights = np.where(is_curve, SHARPEST, np.inf)
        channels = terms["channel"][..., 0][self._shaped]
        self._centres = run.trusted[:, channels]
        self._log_widths = np.log(np.outer(_WIDTHS, run.spans[channels]))
        weights, loads = terms["weight"][self._weighted], run.loads[self._outputs]
        centres, log_widths = terms["centre"][self._shaped], np.log(terms["width"][self._shaped])
        self.values = np.concatenate([weights, loads, centres, log_widths])
        self._ends = np.cumsum([len(weights), len(loads), len(centres)]).tolist()

        # The units in which a fit steps: each term moves its output by about its range.
        factors = terms["channel"][self._weighted]
        is_factor = np.arange(factors.shape[1]) < terms["n_factors"][self._weighted][:, None]
        sizes = run.spans[self._weighted[0]] / np.where(is_factor, run.spans[factors], 1.0).prod(axis=1)
        of_weights = np.where(is_curve, 1.0, sizes)
        self.units = np.concatenate([of_weights, run.spans[self._outputs], run.spans[channels], np.ones(len(channels))])

    def run_with(self, values: Array) -> FreeRun:
        """Return the models with these values, each held to its range. The next call overwrites the result."""
        first, second, third = self._ends
        self._terms["weight"][self._weighted] = values[:first].clip(-self._largest_weights, self._largest_weights)
        self._run.loads[self._outputs] = values[first:second]
        if third > second:
            self._terms["centre"][self._shaped] = values[second:third].clip(*self._centres)
            self._terms["width"][self._shaped] = np.exp(values[third:].clip(*self._log_widths))
        return self._run


class Fit(NamedTuple):
    """A model, and how it simulates the samples.

    Attributes
    ----------
    outputs
        The simulated outputs, at every row that is not context.
    errors
        The measured less the simulated outputs at the `judged_rows`, as shares of each output's range.
    starts
        The corrections to the outputs from which each stretch starts, in the same shares.
    jacobian
        Of the errors that were fitted, with a column for each of the `Parameters` in its unit, and then for the starts.
    """

    run: FreeRun
    outputs: Array
    errors: Array
    starts: Array
    jacobian: Array


def fit(
    run: FreeRun,
    samples: Samples,
    *,
    outputs: Collection[int] | None = None,
    n_rows: int | None = None,
    steps: int = FULL_FIT,
    starts: Array | None = None,
) -> Fit:
    """Minimise the errors before the row ``n_rows``, over the starts and the parameters of some ``outputs`` or of all.

    A stretch starts from outputs that were measured with noise, or only assumed. So they may be corrected, and each
    correction counts as one more error. ``starts`` is a first guess of them.
    """
    p = len(run.models)
    parameters = Parameters(run, range(p) if outputs is None else outputs)
    n = len(parameters.values)
    spans = run.spans[:p]
    free = free_rows(samples)
    fitted = free if n_rows is None else free[free < n_rows]
    firsts = free[np.diff(free, prepend=-1) > 1]
    corrected = [(first - 1 - i, o) for first in firsts for o in range(p) for i in range(run.models["order"][o])]
    start_rows, start_outputs = np.array(corrected).T
    guess = np.append(np.zeros(n), np.zeros(len(corrected)) if starts is None else starts)

    def run_with(change: Array) -> FreeRun:
        return parameters.run_with(parameters.values + parameters.units * change[:n])

    def simulated(change: Array, rows: Indices) -> Array:
        table = samples.rows.copy()
        table[start_rows, start_outputs] += change[n:] * spans[start_outputs]
        run_with(change).run(table, rows)
        return table[:, :p]

    def errors(simulation: Array, rows: Indices) -> Array:
        return np.fmax(np.fmin((samples.rows[:, :p] - simulation)[rows] / spans, _RUNAWAY), -_RUNAWAY)

    def residuals(change: Array) -> Array:
        return np.concatenate([errors(simulated(change, fitted), fitted).ravel(), change[n:]])

    with np.errstate(all="ignore"):  # a trial step may run away
        found = least_squares(residuals, guess, x_scale="jac", ftol=_TOLERANCE, max_nfev=steps)
        simulation = simulated(found.x, free)
        judged = errors(simulation, judged_rows(samples))
    return Fit(run_with(found.x), simulation[samples.marks != CONTEXT], judged, found.x[n:], found.jac)


def root_mean_squares(errors: Array) -> Array:
    """Return that of each column."""
    return np.sqrt(np.mean(errors**2, axis=0))


def percent_fit(errors: Array, measured: Array) -> Array:
    """Return 100 (1 − RMS error / standard deviation) for each output. A constant at the mean would score 0."""
    with np.errstate(all="ignore"):
        return 100.0 * (1.0 - root_mean_squares(errors) / measured.std(axis=0))


def fit_warning(found: Fit, samples: Samples) -> str | None:
    """Return a warning if a model simulates the samples poorly."""
    p = found.errors.shape[1]
    fits = percent_fit(found.errors * found.run.spans[:p], samples.rows[judged_rows(samples), :p])
    if not (fits < POOR_FIT).any():
        return None
    return (
        f"The model's fit to the log is only {np.nanmin(fits):.0f} %. Noise, loads or terms that it lacks make up the "
        "rest. Log larger moves of the input, or for longer."
    )
