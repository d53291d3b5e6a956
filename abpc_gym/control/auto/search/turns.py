"""The kinds of rival, and the order in which they take turns."""

import numpy as np

from abpc_gym.control.auto.constants import MOST_JUMPS
from abpc_gym.control.auto.estimation.evidence import FitProblem, is_for_simulation
from abpc_gym.control.auto.search.contest import RIVAL, SearchWork, begin_rival, keep_the_better
from abpc_gym.control.auto.search.disturbance_rivals import add_jump, change_jump, change_noise, change_sinusoid
from abpc_gym.control.auto.search.structure_rivals import (
    change_curve,
    lower_order,
    raise_order,
    reselect_taps,
    reselect_terms,
    start_afresh,
)
from abpc_gym.control.runtime.jit import jit_out_of_line

OTHER_TAPS, OTHER_TERMS, HIGHER_ORDER, LOWER_ORDER, FRESH_MODEL, OTHER_CURVE = range(6)
OTHER_NOISE, OTHER_SINUSOID, NEW_JUMP, OTHER_JUMP = range(6, 10)
ROUND = np.array(
    [
        OTHER_TAPS,
        OTHER_TERMS,
        OTHER_NOISE,
        HIGHER_ORDER,
        OTHER_CURVE,
        LOWER_ORDER,
        FRESH_MODEL,
        OTHER_SINUSOID,
        OTHER_NOISE,
        NEW_JUMP,
        OTHER_JUMP,
        OTHER_CURVE,
    ]
)


@jit_out_of_line
def try_rival(kind: int, problem: FitProblem, work: SearchWork) -> None:
    """Set one rival of this kind against the best model. A kind that does not apply to that model loses its turn."""
    begin_rival(work)
    model = work.models[RIVAL]
    has_disturbances = not is_for_simulation(problem.prior)  # a model that is to simulate has none
    if kind == OTHER_TAPS:
        reselect_taps(False, problem, work)
    elif kind == OTHER_TERMS:
        reselect_terms(problem, work)
    elif kind == HIGHER_ORDER and model.order < problem.prior.highest_order:
        raise_order(problem, work)
    elif kind == LOWER_ORDER and model.order > 1:
        lower_order(problem, work)
    elif kind == FRESH_MODEL:
        start_afresh(problem, work)
    elif kind == OTHER_CURVE:
        if not change_curve(problem, work):
            return
    elif kind == OTHER_NOISE and has_disturbances:
        change_noise(model, work.rng)
    elif kind == OTHER_SINUSOID and has_disturbances:
        change_sinusoid(problem, work)
    elif kind == NEW_JUMP and has_disturbances and model.n_jumps < MOST_JUMPS:
        add_jump(model, work.rng)
    elif kind == OTHER_JUMP and has_disturbances and model.n_jumps:
        change_jump(problem, work)
    else:
        return
    if not has_disturbances:
        model.drift = model.process_noise = 0.0
    keep_the_better(problem, work)
