"""The search for a more probable model: change the best one in one way, fit the result, and keep it if it wins.

Only the evidence decides what is kept. The chances and sizes with which rivals are drawn say which are tried first,
and are no part of the model.
"""

import numpy as np

from abpc_gym.control.auto.constants import MOST_JUMPS
from abpc_gym.control.auto.contest import (
    BEST,
    RIVAL,
    SearchWork,
    keep_the_better,
    refit,
)
from abpc_gym.control.auto.disturbance_rivals import add_jump, change_jump, change_noise, change_sinusoid
from abpc_gym.control.auto.evidence import IMPOSSIBLE, Problem
from abpc_gym.control.auto.model import (
    set_order,
)
from abpc_gym.control.auto.structure_rivals import (
    change_curve,
    raise_order,
    refine,
    reselect_taps,
    reselect_terms,
    start_afresh,
)
from abpc_gym.control.runtime.jit import jit

TAPS, TERMS, NOISE, HIGHER, LOWER, AFRESH, WAVE, NEW_JUMP, OLD_JUMP, CURVE = range(10)
ROUND = np.array([TAPS, TERMS, NOISE, HIGHER, CURVE, LOWER, AFRESH, WAVE, NOISE, NEW_JUMP, OLD_JUMP, CURVE])
"""The kinds of rival, in the order in which they take turns."""


@jit
def try_rival(kind: int, problem: Problem, work: SearchWork) -> None:
    """Set one rival of this kind against the best model."""
    work.models[RIVAL] = work.models[BEST]
    model, output = work.models[RIVAL], problem.output
    if kind == TAPS:
        reselect_taps(False, problem, work)
    elif kind == TERMS:
        reselect_terms(problem, work)
    elif kind == HIGHER and model.order < problem.highest_order:
        raise_order(model, problem, work)
        reselect_taps(False, problem, work)
        refine(problem, work)
    elif kind == LOWER and model.order > 1:
        set_order(model, output, model.order - 1)
        refit(RIVAL, 1, IMPOSSIBLE, problem, work)
        reselect_taps(False, problem, work)
    elif kind == AFRESH:
        start_afresh(model, problem, work)
    elif kind == CURVE:
        if not change_curve(model, problem, work):
            return
    elif problem.redundancy:  # a simulation has no disturbance
        return
    elif kind == WAVE:
        change_sinusoid(model, problem, work)
    elif kind == NEW_JUMP and model.n_jumps < MOST_JUMPS:
        add_jump(model, work)
    elif kind == OLD_JUMP and model.n_jumps:
        change_jump(model, problem, work)
    elif kind == NOISE:
        change_noise(model, work)
    else:
        return
    if problem.redundancy:
        model.drift = model.process_noise = 0.0
    keep_the_better(problem, work)
