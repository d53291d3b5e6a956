"""What one output's models do with a new sample: filter it, test it for a change of the plant, and search on."""

from typing import Any, TypeAlias

from abpc_gym.control.auto.change import (
    CHANGED,
    DETECTOR,
    TRIAL_STEPS,
    UNCHANGED,
    accept_change,
    detect,
    improve_change,
    in_use,
    suppose_a_change,
)
from abpc_gym.control.auto.constants import MOST_JUMPS, Constants
from abpc_gym.control.auto.estimation.evidence import OVERFLOW, FitProblem, is_for_simulation
from abpc_gym.control.auto.estimation.filtering import FilterWork, run_filter
from abpc_gym.control.auto.estimation.samples import Samples, first_since, restart_filter_at
from abpc_gym.control.auto.model.structure import MODEL, NEVER, Model
from abpc_gym.control.auto.search.contest import BEST, SearchWork, refit
from abpc_gym.control.auto.search.schedule import SCHEDULE, earn_budget, search, search_is_due, seed_turn
from abpc_gym.control.runtime.jit import jit
from abpc_gym.control.runtime.records import record

ESTIMATOR = record(models=(MODEL, 2), detector=DETECTOR, schedule=SCHEDULE)
"""All that learns one output. Its models are at the places `UNCHANGED` and `CHANGED`."""
Estimator: TypeAlias = Any

_SETTLED_FREEDOM = 12
"""A model with no more degrees of freedom than these is not expected to predict, so its errors mean nothing."""


@jit
def model_in_use(estimator: Estimator) -> Model:
    """Return the more probable of an output's models."""
    return in_use(estimator.models, estimator.detector)


@jit
def is_settled(model: Model) -> bool:
    """Say whether a model has seen enough samples for its errors to mean something."""
    return model.freedom > _SETTLED_FREEDOM


@jit
def _n_explained(estimator: Estimator, samples: Samples) -> int:
    return len(samples.rows) - first_since(samples, estimator.models[UNCHANGED].since)


@jit
def filter_newest(
    estimator: Estimator, samples: Samples, output: int, may_change: bool, constants: Constants, work: FilterWork
) -> tuple[float, float]:
    """Filter the newest sample, and begin a trial if it raises the alarm.

    Returns the error e of the model in use, and its *miss*: e²/S, or zero if that model was not yet settled.
    """
    models = estimator.models
    detector = estimator.detector
    unchanged = models[UNCHANGED]
    used = model_in_use(estimator)
    time = samples.times[len(samples.times) - 1]

    sums = used_sums = run_filter(unchanged, samples, output, True, work)
    if detector.trial != NEVER:
        changed_sums = run_filter(models[CHANGED], samples, output, True, work)
        if used.change == models[CHANGED].change:
            used_sums = changed_sums
    miss = min(used_sums.squares, OVERFLOW) if is_settled(used) else 0.0

    change = detect(detector, sums.squares / unchanged.variance, time, constants.jump_price)
    is_alarm = change != NEVER
    if is_alarm and may_change and detector.trial == NEVER and is_settled(unchanged):
        detector.trial = time
        models[CHANGED] = unchanged
        suppose_a_change(models[CHANGED], output, change, constants.change_size, work.psi)
    earn_budget(estimator.schedule, max(_n_explained(estimator, samples), 1), is_alarm)
    return used_sums.error, miss


@jit
def needs_a_fit(estimator: Estimator, samples: Samples) -> bool:
    """Say whether `improve_models` is to run at this step. During a trial it always is."""
    return estimator.detector.trial != NEVER or search_is_due(estimator.schedule, _n_explained(estimator, samples))


@jit
def improve_models(estimator: Estimator, seed: int, problem: FitProblem, work: SearchWork) -> bool:
    """Fit an output's models to all the samples, search, and end a trial that is due. Return what `search` does."""
    models = estimator.models
    detector = estimator.detector
    samples = problem.samples
    best = work.models[BEST]
    if detector.trial != NEVER:
        work.models[BEST] = models[CHANGED]
        seed_turn(estimator.schedule, seed, problem, work)
        improve_change(problem, work)
        models[CHANGED] = best

    work.models[BEST] = models[UNCHANGED]
    is_sound = search(estimator.schedule, seed, problem, work)
    if detector.trial != NEVER and samples.times[len(samples.times) - 1] - detector.trial >= TRIAL_STEPS:
        detector.trial = NEVER
        if models[CHANGED].evidence > best.evidence:
            work.models[BEST] = models[CHANGED]
            accept_change(best)
            refit(BEST, 0, problem, work)
    if best.n_jumps == MOST_JUMPS and detector.trial == NEVER and not is_for_simulation(problem.prior):
        _retire_oldest_jump(best, samples)
    models[UNCHANGED] = best
    return is_sound


@jit
def _retire_oldest_jump(model: Model, samples: Samples) -> None:
    """Make room for another jump. The filter starts again where the oldest one was, which allows for it as well."""
    oldest = 0
    for i in range(model.n_jumps):
        if model.jumps[i] < model.jumps[oldest]:
            oldest = i
    restart_filter_at(samples, min(first_since(samples, model.jumps[oldest]), len(samples.rows) - 1))
    model.n_jumps -= 1
    model.jumps[oldest] = model.jumps[model.n_jumps]
