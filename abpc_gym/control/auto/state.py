"""The arrays of an `AutoController`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.control.auto.terms import Terms
from abpc_gym.control.auto.tuning import Tuning
from abpc_gym.control.numerics.riccati import Objective, Stages
from abpc_gym.control.runtime.jit import jit

Indices = NDArray[np.int64]
SAMPLES, MISS, DEAF, WARY, PLANNING = range(5)
"""A lane's tallies: the samples in its sums; its recent prediction error, as a share of the outputs' size; the steps
for which it ignores surprises, and for which another would mean that the plant has changed; whether it has begun to
plan."""


class Setup(NamedTuple):
    """What never changes. ``dither`` is a table of probing inputs within ±1, which repeats."""

    terms: Terms
    goal: Objective
    dither: Array
    tuning: Tuning


class Memory(NamedTuple):
    """What a controller remembers. The first axis of each array is the lane; channels are the outputs, then the inputs.

    Attributes
    ----------
    plan, states
        The planned inputs and outputs.
    origin, least, most
        For each channel, the first sample, from which all signals are measured, and the range seen since.
    filtered, gram, provisional
        The last two filtered rows of (terms, outputs), the sum of all their outer products, and the first two rows.
    selected, size
        Each output's terms, and how many they are.
    mean, relevance, group
        The prior of their weights: its mean, its variance, and the typical variance of the older and the nonlinear
        terms.
    theta, spread, factor
        The posterior: its mean, its variance over the residual's, and the Cholesky factor of its information.
    variance, freedom
        The residual's variance, and its degrees of freedom.
    offset, expected
        The residual's slowly varying part, and what the filter expects of it at the next two steps.
    probe
        The size of each input's probing.
    """

    counts: Indices
    outputs: Array
    inputs: Array
    error: Array
    plan: Array
    states: Array
    origin: Array
    least: Array
    most: Array
    filtered: Array
    gram: Array
    provisional: Array
    tallies: Array
    selected: Indices
    size: Indices
    mean: Array
    relevance: Array
    group: Array
    theta: Array
    spread: Array
    factor: Array
    variance: Array
    freedom: Array
    offset: Array
    expected: Array
    probe: Array


class Work(NamedTuple):
    """Scratch space, one for each thread.

    Attributes
    ----------
    line, trial
        The planned samples and then the past ones, newest first, so that each step's window is a slice.
    sizes, precision
        The size of each variable, and the prior precision of each term for an output of size 1.
    weights, factors, kept, trusted
        The terms that matter to the plan, and the range within which each variable's nonlinear terms are believed.
    slot, variable
        Each variable's place in the planner's (u, x), and the reverse.
    """

    line: Array
    trial: Array
    row: Array
    sizes: Array
    precision: Array
    projected: Array
    scores: Array
    small: Array
    weights: Array
    trusted: Array
    factors: Indices
    kept: Indices
    slot: Indices
    variable: Indices
    stages: Stages
    goal: Objective


@jit
def channel_size(memory: Memory, lane: int, channel: int) -> float:
    """Return how far a channel has been from its origin."""
    return max(memory.most[lane, channel], -memory.least[lane, channel], 1e-30)
