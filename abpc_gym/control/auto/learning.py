"""What one output's model does with a new sample: filter it, watch for a change of the plant, and search on.

Each output has two models. The first takes the plant to be the same throughout. After a surprise the second takes it to
have changed, equation (7). The more probable of the two is used, and when the trial ends it is the one that stays.
"""

import math
from typing import Any, TypeAlias

from abpc_gym.control.auto.constants import (
    EFFORT,
    FIRST_SAMPLES,
    MOST_JUMPS,
    MOST_RIVALS,
    PATIENCE,
    TINY,
    TRIAL_STEPS,
    Constants,
)
from abpc_gym.control.auto.contest import (
    BEST,
    FIT_STEPS,
    RIVAL,
    SearchWork,
    chance,
    keep_the_better,
    refit,
)
from abpc_gym.control.auto.evidence import IMPOSSIBLE, Problem
from abpc_gym.control.auto.filtering import FilterWork, run_filter
from abpc_gym.control.auto.model import DIFFERENCE, NEVER, SINUSOID, Model, clear, record
from abpc_gym.control.auto.search import ROUND, try_rival
from abpc_gym.control.auto.store import START, Store, first_since
from abpc_gym.control.numerics.linalg import dot, fill, forward_substitute
from abpc_gym.control.runtime.jit import jit

UNCHANGED, CHANGED = range(2)
WATCH = record("onset trial turn losses", "surprise credit")
"""When the errors began to be too large, and when the trial began; the rivals tried so far, and those that lost in a
row; the CUSUM of the squared errors; and the rivals that may be tried now."""
Watch: TypeAlias = Any

_USUAL_SQUARE = 2.5
"""The CUSUM grows by what e²/σ²S has beyond this. It raises the alarm at twice the price of a jump."""
_SETTLED_FREEDOM = 12
"""A model with fewer samples to spare makes no claim, so its errors are no surprise."""
_LONGEST_ONSET = 10
_MANY_SAMPLES, _BATCH = 100, 3
"""With more samples than these, rivals are tried a few at a time, so that most steps need no fit at all."""
_SLOW_POLE, _DAMPING = 0.01, 0.2
"""The sizes against which a change in the weight of x, and in those of its differences, is measured."""
_RANDOM_NUMBERS = 256
_NOTABLE_WIN, _WEARIEST = 1.0, 5.0
"""A win by fewer nats than the first counts as a loss. Losses slow the search by at most the second factor."""


@jit
def in_use(models: Any, watch: Watch) -> Model:
    """Return the more probable of an output's models."""
    return models[int(watch.trial != NEVER and models[CHANGED].evidence > models[UNCHANGED].evidence)]


@jit
def follow(
    models: Any,
    watch: Watch,
    store: Store,
    count: int,
    output: int,
    may_change: bool,
    constants: Constants,
    work: FilterWork,
) -> float:
    """Filter the newest sample, and earn the credit for a search. Return the error with which it was predicted."""
    time, used, error = store.times[count - 1], in_use(models, watch), 0.0
    model, has_claim = models[UNCHANGED], used.freedom > _SETTLED_FREEDOM
    for index in range(2 if watch.trial != NEVER else 1):
        sums = run_filter(models[index], store, count, output, True, work)
        if models[index].change == used.change:
            error, store.misses[count - 1, output] = sums.error, min(sums.squares, -IMPOSSIBLE) if has_claim else 0.0
        if index == UNCHANGED:
            square = sums.squares / model.variance
            watch.surprise = max(watch.surprise + square - _USUAL_SQUARE, 0.0) if square < -IMPOSSIBLE else math.inf
    alarm = watch.surprise > 2.0 * constants.jump_price
    if alarm and may_change and watch.trial == NEVER and model.freedom > _SETTLED_FREEDOM:
        models[CHANGED], watch.trial = model, time
        _suppose_a_change(models[CHANGED], output, max(watch.onset, time - _LONGEST_ONSET), constants, work)
    if alarm or watch.surprise == 0.0:
        watch.surprise, watch.onset = 0.0, time + 1
    watch.losses *= not alarm
    samples = max(count - first_since(store, count, model.since), 1)
    weariness = min(1.0 + watch.losses / PATIENCE, _WEARIEST)
    earned = EFFORT * (1 + (samples < FIRST_SAMPLES)) / (samples * weariness) + alarm * (len(ROUND) + 1)
    watch.credit = min(watch.credit + earned, MOST_RIVALS + 1.0)
    return error


@jit
def _suppose_a_change(model: Model, output: int, time: int, constants: Constants, work: FilterWork) -> None:
    """Equation (7): from ``time`` on, each weight is its old value plus a share of it, beside the old doubt."""
    model.change, model.earlier_occam, n, unit = time, model.occam, model.n_terms, work.features
    for i in range(n):
        term = model.terms[i]
        fill(unit[:n], 0.0)
        unit[i] = 1.0
        forward_substitute(model.factor, unit, n)
        size = abs(term.weight)
        if term.kind == DIFFERENCE and term.channel[0] == output:
            size = _DAMPING if term.lag[0] else size + _SLOW_POLE
        spread = math.sqrt((constants.change_size * size) ** 2 + model.variance * dot(unit[:n], unit) + TINY)
        term.inherited, term.inherited_spread = term.weight, 0.0 if term.kind == SINUSOID else spread


@jit
def search_is_due(watch: Watch, samples: int) -> bool:
    """Say whether the models are to be fitted again at this step."""
    return watch.trial != NEVER or watch.credit >= (_BATCH if samples > _MANY_SAMPLES else 1)


@jit
def search(models: Any, watch: Watch, seed: int, problem: Problem, work: SearchWork) -> bool:
    """Fit an output's models to all the samples, and spend the credit on rivals. Return whether the arithmetic held."""
    best, output, store = work.models[BEST], problem.output, problem.store
    work.counter = seed + _RANDOM_NUMBERS * (watch.turn * problem.n_outputs + output)
    if watch.trial != NEVER:
        work.models[BEST] = models[CHANGED]
        _search_for_the_change(problem, work)
        models[CHANGED] = best
    work.models[BEST] = models[UNCHANGED]
    if problem.redundancy:
        best.drift = best.process_noise = 0.0
    sound = refit(BEST, FIT_STEPS, IMPOSSIBLE, problem, work) > IMPOSSIBLE
    if not sound:
        clear(best, output, 1)
        refit(BEST, FIT_STEPS, IMPOSSIBLE, problem, work)
    watch.credit = max(watch.credit - 1.0, 0.0)
    while watch.credit >= 1.0:
        watch.credit, watch.turn = watch.credit - 1.0, watch.turn + 1
        work.counter = seed + _RANDOM_NUMBERS * (watch.turn * problem.n_outputs + output)
        to_beat = best.evidence + _NOTABLE_WIN
        try_rival(ROUND[(watch.turn - 1) % len(ROUND)], problem, work)
        watch.losses = 0 if best.evidence > to_beat else watch.losses + 1
    if watch.trial != NEVER and store.times[problem.n_rows - 1] - watch.trial >= TRIAL_STEPS:
        watch.trial = NEVER
        if models[CHANGED].evidence > best.evidence:
            work.models[BEST] = models[CHANGED]
            best.since, best.change, best.n_jumps, best.first_load = best.change, NEVER, 0, best.state[best.order]
            refit(BEST, 0, IMPOSSIBLE, problem, work)
    if best.n_jumps == MOST_JUMPS and watch.trial == NEVER and not problem.redundancy:
        _retire_oldest_jump(best, store, problem.n_rows)
    models[UNCHANGED] = best
    return sound


@jit
def _search_for_the_change(problem: Problem, work: SearchWork) -> None:
    """Fit the model of a changed plant, and try another time for the change, or another size."""
    refit(BEST, FIT_STEPS, IMPOSSIBLE, problem, work)
    work.models[RIVAL] = work.models[BEST]
    rival, upwards = work.models[RIVAL], chance(work, 0.5)
    if chance(work, 0.3):
        rival.change = max(rival.change + (1 if upwards else -1), 0)
    else:
        for term in rival.terms[: rival.n_terms]:
            term.inherited_spread *= 3.0 if upwards else 1 / 3
    keep_the_better(problem, work)


@jit
def _retire_oldest_jump(model: Model, store: Store, count: int) -> None:
    """Make room for another jump. The filter starts again where the oldest one was, which allows for it as well."""
    oldest = 0
    for i in range(model.n_jumps):
        oldest = i if model.jumps[i] < model.jumps[oldest] else oldest
    row = min(first_since(store, count, model.jumps[oldest]), count - 1)
    store.marks[row], model.n_jumps = min(store.marks[row], START), model.n_jumps - 1
    model.jumps[oldest] = model.jumps[model.n_jumps]
