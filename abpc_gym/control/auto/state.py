"""The working arrays of an `AutoController`. `saving` lists those that go into a file."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import LARGEST, Array
from abpc_gym.control.auto.change import N_HYPOTHESES
from abpc_gym.control.auto.constants import KEPT_SAMPLES, LONGEST_DEAD_TIME, MOST_TAPS
from abpc_gym.control.auto.doubt import DoubtWork
from abpc_gym.control.auto.estimation.evidence import IMPOSSIBLE, Prior
from abpc_gym.control.auto.estimation.samples import CHANNEL, LEAST_SIZE
from abpc_gym.control.auto.learning import ESTIMATOR
from abpc_gym.control.auto.model.kinds import DIFFERENCE
from abpc_gym.control.auto.model.structure import FIRST_DRIFT, MODEL, NEVER
from abpc_gym.control.auto.planning import PlanProblem
from abpc_gym.control.auto.search.contest import SEARCH_WORK
from abpc_gym.control.numerics.riccati import Objective
from abpc_gym.control.runtime.port import new_counts
from abpc_gym.control.runtime.records import record

Indices = NDArray[np.int64]

INPUT = record(
    tried=(float, 2),  # the lowest and the highest value whose effect has been seen
    amplitude=float,  # of its probing
    probe=float,  # what that added to the last input
    untested=float,  # the V / G that is added to its doubt until this episode has confirmed an earlier model
)
TALLY = record(
    n_rows=int,  # the stored samples
    planned=int,  # whether the last input came from a plan
    is_relative=int,  # whether the origin is to be the next episode's first sample, as a linear prior has none
    peak_stake=float,  # the most that has been at stake
)
OUTLOOK = record(
    noise=float,  # the variance of its next prediction
    stake=float,
    doubt=float,  # δ of equation (8), for all the inputs together
)
"""How one output stands at this step."""

_STRETCHES = 6
"""Beside `KEPT_SAMPLES`, there is room for the context of so many stretches."""


class AutoSetup(NamedTuple):
    """What never changes.

    Attributes
    ----------
    goal
        The cost's weights, and the limits of the inputs. Any measured disturbances count as further inputs, which
        each step pins to their present values.
    bounds
        A `BOUND` for each output, in physical units. Its price is NaN if none was given.
    dither
        A table of probes within ±1, which repeats.
    seed
        Its one entry is the seed of the search.
    depth
        The longest lag that a term may read.
    """

    goal: Objective
    bounds: Any
    dither: Array
    seed: Indices
    depth: int
    prior: Prior


class AutoMemory(NamedTuple):
    """What a controller remembers. The first axis of each array is the lane: one controller of a batch.

    Attributes
    ----------
    counts, error
        The counters of `port`, and each output's last prediction error.
    plan, planned_outputs
        The planned inputs, and the outputs that they should give, in physical units.
    rows, marks, times, is_measured
        The `Samples`. Only the first ``tally.n_rows`` are in use.
    misses
        The squared error with which each output of a row was predicted when it came.
    channels, inputs, estimators, tally
        A `CHANNEL` for each output and input, an `INPUT` for each input, an `ESTIMATOR` for each output, and a `TALLY`.
    """

    counts: Indices
    error: Array
    plan: Array
    planned_outputs: Array
    rows: Array
    marks: Indices
    times: Indices
    is_measured: NDArray[np.bool_]
    misses: Array
    channels: Any
    inputs: Any
    estimators: Any
    tally: Any


class AutoWork(NamedTuple):
    """Scratch space, one for each thread.

    Attributes
    ----------
    search
        Its one entry is a `SEARCH_WORK`.
    models, outlooks
        For each output, the model in use and an `OUTLOOK`.
    needed_since
        For each channel, the time from which a model needs its samples.
    expected
        The prediction of the new sample, in physical units.
    """

    search: Any
    models: Any
    outlooks: Any
    doubt: DoubtWork
    plan: PlanProblem
    needed_since: Indices
    expected: Array
    commands: Array


def depth_for(lag: int) -> int:
    """Return how many samples back a model may read."""
    return max(LONGEST_DEAD_TIME, lag) + MOST_TAPS


def capacity(depth: int) -> int:
    """Return how many samples can be stored."""
    return KEPT_SAMPLES + _STRETCHES * depth


def ignorant_models(p: int) -> Any:
    """Return the models of each output before any sample: the output stays where it is."""
    models = np.zeros((p, N_HYPOTHESES), MODEL)
    models["n_terms"] = 1
    models["order"] = 1
    models["evidence"] = IMPOSSIBLE
    models["drift"] = FIRST_DRIFT
    models["innovation_variance"] = 1.0
    models["variance"] = LARGEST**2
    own_level = models["terms"][..., 0]
    own_level["kind"] = DIFFERENCE
    own_level["n_factors"] = 1
    own_level["channel"][..., 0] = np.arange(p)[:, None]
    return models


def new_estimators(p: int) -> Any:
    """Return those of one lane before any sample."""
    estimators = np.zeros((1, p), ESTIMATOR)
    estimators["models"] = ignorant_models(p)
    trials = estimators["detector"]["trial"]
    trials["began"] = trials["episode"] = NEVER
    return estimators


def new_memory(p: int, m: int, horizon: int, depth: int) -> AutoMemory:
    """Return one lane that knows nothing."""
    n_rows = capacity(depth)
    memory = AutoMemory(
        counts=new_counts(),
        error=np.zeros((1, p)),
        plan=np.zeros((1, horizon, m)),
        planned_outputs=np.zeros((1, horizon + depth, p)),
        rows=np.zeros((1, n_rows, p + m)),
        marks=np.zeros((1, n_rows), np.int64),
        times=np.zeros((1, n_rows), np.int64),
        is_measured=np.zeros((1, n_rows, p), bool),
        misses=np.zeros((1, n_rows, p)),
        channels=np.zeros((1, p + m), CHANNEL),
        inputs=np.zeros((1, m), INPUT),
        estimators=new_estimators(p),
        tally=np.zeros(1, TALLY),
    )
    memory.channels["rms"] = memory.channels["rms_change"] = LEAST_SIZE
    return memory


def new_work(setup: AutoSetup, horizon: int) -> AutoWork:
    """Return scratch space for one thread."""
    p = len(setup.bounds)
    m = len(setup.goal.low)
    return AutoWork(
        search=np.zeros(1, SEARCH_WORK),
        models=np.zeros(p, MODEL),
        outlooks=np.zeros(p, OUTLOOK),
        doubt=DoubtWork.of_size(p, m, setup.depth, round(setup.prior.constants.response_steps)),
        plan=PlanProblem.of_size(setup.goal, horizon, setup.depth),
        needed_since=np.zeros(p + m, np.int64),
        expected=np.zeros(p),
        commands=np.zeros(m),
    )
