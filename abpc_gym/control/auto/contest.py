"""What every rival needs: room beside the best model, random numbers, a fit, and the verdict."""

import math
from typing import Any, TypeAlias

import numpy as np

from abpc_gym.control.auto.constants import LEAST_DRIFT
from abpc_gym.control.auto.evidence import IMPOSSIBLE, Problem, fit
from abpc_gym.control.auto.filtering import FILTER_WORK
from abpc_gym.control.auto.model import (
    MODEL,
    record,
)
from abpc_gym.control.auto.selection import REGRESSION
from abpc_gym.control.runtime.jit import jit, jit_out_of_line

BEST, RIVAL, STEPPED, CALMER, N_MODELS = range(5)
"""The models of a search: the best so far, its rival, and two copies on which a fit and a calmer load are tried."""
FIT_STEPS = 3
_CLEAR_WIN = 1e-3
"""In nats. A tie is not left to rounding, which depends on the units."""
PERIODOGRAM_SAMPLES = 96
SEARCH_WORK = record(
    "counter",
    "known_frequency",
    ("models", MODEL, N_MODELS),
    ("filtering", FILTER_WORK),
    ("regression", REGRESSION),
    ("residuals", np.float64, PERIODOGRAM_SAMPLES),
)
"""Scratch space. ``counter`` is the state of the random numbers, and ``known_frequency`` is another output's."""
SearchWork: TypeAlias = Any


@jit_out_of_line
def uniform(work: SearchWork) -> float:
    """Return the next random number in [0, 1), which is a hash of the counter."""
    work.counter = bits = (work.counter + 1) & 0xFFFFFFFF
    for _ in range(2):
        bits = ((bits >> 16) ^ bits) * 0x45D9F3B & 0xFFFFFFFF
    return ((bits >> 16) ^ bits) / 2.0**32


@jit
def chance(work: SearchWork, probability: float) -> bool:
    """Return True with this probability."""
    return uniform(work) < probability


@jit_out_of_line
def log_uniform(work: SearchWork, low: float, high: float) -> float:
    return low * math.exp(math.log(high / low) * uniform(work))


@jit
def below(work: SearchWork, count: int) -> int:
    return int(uniform(work) * count)


@jit_out_of_line
def refit(index: int, steps: int, rival: float, problem: Problem, work: SearchWork) -> float:
    """Fit one of the search's models, and return its evidence."""
    return fit(work.models, index, STEPPED, steps, rival, problem, work.filtering)


@jit_out_of_line
def keep_the_better(problem: Problem, work: SearchWork) -> None:
    """Fit the rival, and make it the best model if it wins."""
    best = work.models[BEST].evidence
    if refit(RIVAL, FIT_STEPS, best, problem, work) > best + _CLEAR_WIN:
        work.models[BEST] = work.models[RIVAL]


@jit_out_of_line
def calm(problem: Problem, work: SearchWork) -> float:
    """Fit the rival, and lower its drift for as long as that helps. Return by how much it is behind."""
    models, best, samples = work.models, work.models[BEST].evidence, problem.n_rows - problem.store.depth
    evidence = refit(RIVAL, 2, IMPOSSIBLE, problem, work)
    for _ in range(4):
        if models[RIVAL].drift < 30.0 * LEAST_DRIFT or (evidence + samples + 15.0 < best and not problem.redundancy):
            break
        models[CALMER] = models[RIVAL]
        models[CALMER].drift /= 50.0
        if refit(CALMER, 1, IMPOSSIBLE, problem, work) <= evidence and not problem.redundancy:
            break
        models[RIVAL] = models[CALMER]
        evidence = models[RIVAL].evidence
    return best - evidence
