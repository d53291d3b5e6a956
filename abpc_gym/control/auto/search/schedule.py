"""When an output's model is searched, and how many rivals are tried.

A rival costs a pass over all the samples. So each step earns a budget of rivals that falls with the number of samples,
and the work of a step stays about the same.
"""

from typing import Any, TypeAlias

from abpc_gym.control.auto.estimation.evidence import IMPOSSIBLE, FitProblem, is_for_simulation
from abpc_gym.control.auto.model.structure import clear
from abpc_gym.control.auto.search.contest import BEST, FULL_FIT, SearchWork, refit
from abpc_gym.control.auto.search.turns import ROUND, try_rival
from abpc_gym.control.runtime.jit import jit
from abpc_gym.control.runtime.records import record

SCHEDULE = record(
    budget=float,  # how many rivals may be tried now; fitting the best model counts as one
    turn=int,  # the rivals tried so far
    failed_turns=int,  # the turns since the last alarm, or since a rival won by more than _NOTABLE_WIN
)
Schedule: TypeAlias = Any

MOST_RIVALS = 20
"""In one step, for one output."""
FULL_BUDGET = MOST_RIVALS + 1.0
_EFFORT = 180
"""A step earns this many fits, divided by the number of samples and by the slowdown. The first refits the best model.

Up to `_MANY_SAMPLES` nothing is saved up, so there a step that earns no more than one fit tries no rival.
"""
_FIRST_SAMPLES = 30
"""With fewer samples a step earns twice as many, since an unstable plant will not wait."""
_FAILED_TURNS_FOR_HALF_SPEED = 60
_GREATEST_SLOWDOWN = 5.0
_NOTABLE_WIN = 1.0
"""A win by fewer nats counts as a failed turn."""
_MANY_SAMPLES = 100
_BATCH = 3
"""With many samples the budget is saved up until it is this large, so that most steps need no fit at all."""
_NUMBERS_FOR_A_RIVAL = 256
"""Each rival has so many random numbers of its own, so that its draws do not depend on those of the one before."""


@jit
def earn_budget(schedule: Schedule, n_samples: int, alarm: bool, is_idle: bool) -> None:
    """Add one step's budget. An ``alarm``, which says that the model is failing, earns a whole round of rivals.

    An idle loop earns nothing else. Its samples show only the sensor and the feedback, which needless terms would fit.
    """
    if alarm:
        schedule.failed_turns = 0
    effort = 2 * _EFFORT if n_samples < _FIRST_SAMPLES else _EFFORT
    slowdown = min(1.0 + schedule.failed_turns / _FAILED_TURNS_FOR_HALF_SPEED, _GREATEST_SLOWDOWN)
    earned = 0.0 if is_idle else effort / (n_samples * slowdown)
    if alarm:
        earned += len(ROUND) + 1
    schedule.budget = min(schedule.budget + earned, FULL_BUDGET)


@jit
def search_is_due(schedule: Schedule, n_samples: int) -> bool:
    """Say whether there is enough budget to fit the model again at this step."""
    return schedule.budget >= (_BATCH if n_samples > _MANY_SAMPLES else 1)


@jit
def seed_turn(schedule: Schedule, seed: int, problem: FitProblem, work: SearchWork) -> None:
    """Set the random numbers to those of this output's present turn."""
    work.rng.counter = seed + _NUMBERS_FOR_A_RIVAL * (schedule.turn * problem.n_outputs + problem.output)


@jit
def search(schedule: Schedule, seed: int, problem: FitProblem, work: SearchWork) -> bool:
    """Fit ``work.models[BEST]`` to all the samples, and spend the budget on rivals.

    Returns False if that model's arithmetic had failed, in which case the search began again from nothing.
    """
    best = work.models[BEST]
    if is_for_simulation(problem.prior):
        best.drift = best.process_noise = 0.0
    is_sound = refit(BEST, FULL_FIT, problem, work) > IMPOSSIBLE
    if not is_sound:
        clear(best, problem.output, 1)
        refit(BEST, FULL_FIT, problem, work)
    schedule.budget = max(schedule.budget - 1.0, 0.0)
    while schedule.budget >= 1.0:
        kind = ROUND[schedule.turn % len(ROUND)]
        schedule.budget -= 1.0
        schedule.turn += 1
        seed_turn(schedule, seed, problem, work)
        notable = best.evidence + _NOTABLE_WIN
        try_rival(kind, problem, work)
        schedule.failed_turns = 0 if best.evidence > notable else schedule.failed_turns + 1
    return is_sound
