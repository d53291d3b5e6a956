"""What one output's models do with a new sample: filter it, test it for a change of the plant, and search on."""

from typing import Any, TypeAlias

from abpc_gym.control.auto.change import (
    CHANGED,
    DETECTOR,
    EARLIER,
    N_HYPOTHESES,
    TRIAL_STEPS,
    UNCHANGED,
    detect,
    has_clearly_changed,
    in_use,
)
from abpc_gym.control.auto.constants import MOST_JUMPS, Constants
from abpc_gym.control.auto.estimation.evidence import OVERFLOW, FitProblem, is_for_simulation
from abpc_gym.control.auto.estimation.filtering import FilterWork, run_filter
from abpc_gym.control.auto.estimation.samples import Samples, first_since, restart_filter_at
from abpc_gym.control.auto.model.structure import MODEL, NEVER, Model, put_model
from abpc_gym.control.auto.search.change_rivals import improve_change
from abpc_gym.control.auto.search.contest import BEST, RIVAL, SearchWork, begin_rival, keep_the_better, refit
from abpc_gym.control.auto.search.schedule import SCHEDULE, earn_budget, search, search_is_due, seed_turn
from abpc_gym.control.runtime.jit import jit
from abpc_gym.control.runtime.records import record

ESTIMATOR = record(models=(MODEL, N_HYPOTHESES), detector=DETECTOR, schedule=SCHEDULE)
"""All that learns one output. Its models are at the places `UNCHANGED`, `CHANGED` and `EARLIER`."""
Estimator: TypeAlias = Any

_SETTLED_FREEDOM = 12
"""A model with no more degrees of freedom than these is not expected to predict, so its errors mean nothing."""
_PROVEN_FREEDOM = 50
_STEPS_FOR_A_JUMP = 6
"""A jump of the load is tried in so many first steps of a trial, since at the alarm it only just pays its price."""
_STEPS_BETWEEN_EVENTS = 12
"""An alarm that comes sooner after the one that began a trial is put down to the same event."""


@jit
def model_in_use(estimator: Estimator) -> Model:
    """Return the more probable of an output's models."""
    return in_use(estimator.models, estimator.detector)


@jit
def is_any_on_trial(estimators: Any) -> bool:
    """Say whether some output's model is being tried against a change of the plant."""
    n_trials = 0
    for output in range(len(estimators)):
        n_trials += estimators[output].detector.trial.began != NEVER
    return n_trials > 0


@jit
def is_settled(model: Model) -> bool:
    """Say whether a model has seen enough samples for its errors to mean something."""
    return model.freedom > _SETTLED_FREEDOM


@jit
def is_proven(model: Model) -> bool:
    """Say whether a model has held for so long that a large error more likely comes from a load than from its terms."""
    return model.freedom > _PROVEN_FREEDOM


@jit
def _n_explained(estimator: Estimator, samples: Samples) -> int:
    return len(samples.rows) - first_since(samples, estimator.models[UNCHANGED].since)


@jit
def filter_newest(
    estimator: Estimator,
    samples: Samples,
    output: int,
    may_change: bool,
    is_idle: bool,
    constants: Constants,
    work: FilterWork,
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
    if detector.trial.began != NEVER:
        changed_sums = run_filter(models[CHANGED], samples, output, True, work)
        if models[CHANGED].evidence > unchanged.evidence:
            used_sums = changed_sums
    miss = min(used_sums.squares, OVERFLOW) if is_settled(used) else 0.0

    change = detect(detector, sums.squares / unchanged.variance, time, constants.jump_price)
    is_alarm = change != NEVER
    if is_alarm and may_change and _is_a_new_event(estimator, time) and is_settled(unchanged):
        if unchanged.n_jumps == MOST_JUMPS:
            _retire_oldest_jump(unchanged, samples)
        detector.trial.began = time
        detector.trial.onset = detector.trial.time = change
        put_model(models, EARLIER, unchanged)
        put_model(models, CHANGED, unchanged)
    earn_budget(estimator.schedule, max(_n_explained(estimator, samples), 1), is_alarm, is_idle)
    return used_sums.error, miss


@jit
def _is_a_new_event(estimator: Estimator, time: int) -> bool:
    """Say whether an alarm begins a trial. One trial explains one event, so a second load must have its own."""
    began = estimator.detector.trial.began
    is_first_explained = estimator.models[UNCHANGED].evidence >= estimator.models[CHANGED].evidence
    return began == NEVER or (is_first_explained and time - began >= _STEPS_BETWEEN_EVENTS)


@jit
def needs_a_fit(estimator: Estimator, samples: Samples) -> bool:
    """Say whether `improve_models` is to run at this step. During a trial it always is."""
    return estimator.detector.trial.began != NEVER or search_is_due(
        estimator.schedule, _n_explained(estimator, samples)
    )


@jit
def improve_models(estimator: Estimator, seed: int, problem: FitProblem, work: SearchWork) -> bool:
    """Fit an output's models to all the samples, search, and end a trial that is due. Return what `search` does."""
    models = estimator.models
    samples = problem.samples
    best = work.models[BEST]
    trial = estimator.detector.trial
    trial_age = samples.times[len(samples.times) - 1] - trial.began
    if trial.began != NEVER:
        put_model(work.models, BEST, models[CHANGED])
        seed_turn(estimator.schedule, seed, problem, work)
        improve_change(trial, models[EARLIER:], problem, work)
        put_model(models, CHANGED, best)

    put_model(work.models, BEST, models[UNCHANGED])
    if trial.began != NEVER and trial_age < _STEPS_FOR_A_JUMP and best.n_jumps < MOST_JUMPS and is_proven(best):
        _try_a_jump(trial.onset, problem, work)
    is_sound = search(estimator.schedule, seed, problem, work)
    if trial.began != NEVER and trial_age >= TRIAL_STEPS:
        trial.began = NEVER
        put_model(models, UNCHANGED, best)
        if has_clearly_changed(models, problem.prior.constants):
            put_model(work.models, BEST, models[CHANGED])
            refit(BEST, 0, problem, work)
    if best.n_jumps == MOST_JUMPS and trial.began == NEVER and not is_for_simulation(problem.prior):
        _retire_oldest_jump(best, samples)
    put_model(models, UNCHANGED, best)
    return is_sound


@jit
def _try_a_jump(time: int, problem: FitProblem, work: SearchWork) -> None:
    """Try the usual cause of an alarm, before other rivals can explain the same errors by needless terms."""
    best = work.models[BEST]
    for i in range(best.n_jumps):
        if best.jumps[i] >= time - 1:
            return
    refit(BEST, 0, problem, work)
    begin_rival(work)
    rival = work.models[RIVAL]
    rival.jumps[rival.n_jumps] = time
    rival.n_jumps += 1
    keep_the_better(problem, work)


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
