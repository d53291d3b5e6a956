"""The contest between the best model and one rival: room for both, the fit, and the verdict."""

from typing import Any, TypeAlias

from abpc_gym.control.auto.constants import LEAST_DRIFT
from abpc_gym.control.auto.estimation.evidence import IMPOSSIBLE, FitProblem, fit, is_for_simulation
from abpc_gym.control.auto.estimation.filtering import FILTER_WORK
from abpc_gym.control.auto.model.structure import MODEL, put_model
from abpc_gym.control.auto.search.chances import GENERATOR
from abpc_gym.control.auto.search.selection import REGRESSION
from abpc_gym.control.runtime.jit import jit, jit_out_of_line
from abpc_gym.control.runtime.records import record

# The places of a search's models. A Gauss-Newton step and a lower drift are tried on the third and the fourth. The last
# explains the samples before a supposed change.
BEST, RIVAL, STEPPED, LESS_DRIFT, BEFORE_CHANGE, N_MODELS = range(6)

# The most Gauss-Newton steps in a fit: for a verdict, before the drift is lowered, and in passing.
FULL_FIT = 3
SHORT_FIT = 2
ROUGH_FIT = 1

PERIODOGRAM_SAMPLES = 96
SEARCH_WORK = record(
    models=(MODEL, N_MODELS),
    rng=GENERATOR,
    known_frequency=float,  # that of a sinusoid which another output has found, or zero
    filtering=FILTER_WORK,
    regression=REGRESSION,
    residuals=(float, PERIODOGRAM_SAMPLES),
)
SearchWork: TypeAlias = Any

_CLEAR_WIN = 1e-3
"""In nats. A tie is not left to rounding, which depends on the units."""
_DRIFT_REDUCTIONS = 4
_DRIFT_DIVISOR = 50.0
_LOWEST_REDUCED = 30.0 * LEAST_DRIFT
"""A lower drift than this is not divided again."""
_DRIFT_ALLOWANCE = 15.0
"""A lower drift is not tried for a rival that is behind by more than this and a nat for each sample."""


@jit_out_of_line
def refit(index: int, steps: int, problem: FitProblem, work: SearchWork) -> float:
    """Fit one of the search's models, and return its evidence."""
    return fit(work.models, index, STEPPED, steps, IMPOSSIBLE, problem, work.filtering)


@jit
def begin_rival(work: SearchWork) -> None:
    """Make the rival a copy of the best model."""
    put_model(work.models, RIVAL, work.models[BEST])


@jit_out_of_line
def keep_the_better(problem: FitProblem, work: SearchWork) -> bool:
    """Fit the rival, make it the best model if it wins, and say whether it did."""
    to_beat = work.models[BEST].evidence
    wins = fit(work.models, RIVAL, STEPPED, FULL_FIT, to_beat, problem, work.filtering) > to_beat + _CLEAR_WIN
    if wins:
        put_model(work.models, BEST, work.models[RIVAL])
    return wins


@jit
def n_samples(problem: FitProblem) -> int:
    """Return the number of stored samples, without the first rows of context."""
    return len(problem.samples.rows) - problem.samples.depth


@jit_out_of_line
def fit_with_less_drift(problem: FitProblem, work: SearchWork) -> float:
    """Fit the rival, and lower its drift for as long as that helps. Return by how many nats it is behind the best.

    A drifting load makes up for missing terms, so a rival with better terms may win only once its drift is lowered.
    A model that is to simulate must lose its drift, whether that helps or not.
    """
    models = work.models
    best = models[BEST].evidence
    may_keep_drift = not is_for_simulation(problem.prior)
    evidence = refit(RIVAL, SHORT_FIT, problem, work)
    for _ in range(_DRIFT_REDUCTIONS):
        is_far_behind = evidence + n_samples(problem) + _DRIFT_ALLOWANCE < best
        if models[RIVAL].drift < _LOWEST_REDUCED or (is_far_behind and may_keep_drift):
            break
        put_model(models, LESS_DRIFT, models[RIVAL])
        models[LESS_DRIFT].drift /= _DRIFT_DIVISOR
        if refit(LESS_DRIFT, ROUGH_FIT, problem, work) <= evidence and may_keep_drift:
            break
        put_model(models, RIVAL, models[LESS_DRIFT])
        evidence = models[RIVAL].evidence
    return best - evidence
