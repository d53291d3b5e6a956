"""The arrays of an `AutoController`. Channels are the outputs and then the inputs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import LARGEST, Array
from abpc_gym.control.auto import constants as sizes
from abpc_gym.control.auto.constants import Constants
from abpc_gym.control.auto.contest import SEARCH_WORK
from abpc_gym.control.auto.doubt import DoubtWork
from abpc_gym.control.auto.evidence import IMPOSSIBLE
from abpc_gym.control.auto.learning import WATCH
from abpc_gym.control.auto.model import DIFFERENCE, MODEL, N_STATES, NEVER, record
from abpc_gym.control.auto.planning import Planner
from abpc_gym.control.auto.store import LEAST_SIZE
from abpc_gym.control.numerics.riccati import Objective, Stages
from abpc_gym.control.runtime.port import new_counts

Indices = NDArray[np.int64]
TALLY = record("n_rows planned", "peak_stake")
"""The rows in the store; whether the last input came from a plan; and the most that has been at stake."""
_ROOM_FOR_CONTEXT = 6


class Setup(NamedTuple):
    """What never changes.

    ``bounds`` is as in `Planner`, with NaN for a price that was not given. ``dither`` is a table of probes within ±1,
    which repeats, and ``seed`` holds the seed of the search. ``depth`` is the longest lag that a term may read, and
    the orders and ``redundancy`` are as in `Problem`.
    """

    goal: Objective
    bounds: Array
    dither: Array
    seed: Indices
    depth: int
    simplest_order: int
    highest_order: int
    redundancy: float
    constants: Constants


class Memory(NamedTuple):
    """What a controller remembers. The first axis of each array is the lane.

    Attributes
    ----------
    plan, states
        The planned inputs, and the outputs that they should give, in physical units.
    origin
        The first sample, from which all that follows is measured.
    least, most, tried
        The range seen of each channel, and the lowest and the highest value of each input whose effect has been seen.
    rows, marks, times, misses
        The `Store`.
    levels, moves
        As in `Problem`.
    models, watches
        For each output, the model of an unchanged and of a changed plant, and the watch for a change.
    amplitude, probe
        The size of each input's probing, and what it added to the last input.
    """

    counts: Indices
    error: Array
    plan: Array
    states: Array
    origin: Array
    least: Array
    most: Array
    tried: Array
    rows: Array
    marks: Indices
    times: Indices
    misses: Array
    levels: Array
    moves: Array
    models: Any
    watches: Any
    tally: Any
    amplitude: Array
    probe: Array


class Work(NamedTuple):
    """Scratch space, one for each thread.

    ``models`` are those in use. ``squares`` and ``variances`` describe each output's step response to each input, after
    that input's dead time in ``delays``.
    """

    search: Any
    models: Any
    doubt: DoubtWork
    planner: Planner
    squares: Array
    variances: Array
    delays: Indices
    stakes: Array
    doubts: Array
    noises: Array
    spans: Array
    point: Array
    since: Indices


def depth_for(lag: int) -> int:
    """Return how many samples back a model may read."""
    return max(sizes.LONGEST_DEAD_TIME, lag) + sizes.MOST_TAPS


def capacity(depth: int) -> int:
    """Return how many rows the store has."""
    return sizes.KEPT_SAMPLES + _ROOM_FOR_CONTEXT * depth


def new_memory(p: int, m: int, horizon: int, depth: int) -> Memory:
    """Return one lane that knows nothing: each output stays where it is."""
    width, n_rows = p + m, capacity(depth)
    models, watches = np.zeros((1, p, 2), MODEL), np.zeros((1, p), WATCH)
    models["n_terms"], models["order"], models["change"], models["evidence"] = 1, 1, NEVER, IMPOSSIBLE
    models["drift"], models["innovation_variance"], models["variance"] = 1.0, 1.0, LARGEST**2
    first = models["terms"][..., 0]
    first["kind"], first["n_factors"], first["channel"][..., 0] = DIFFERENCE, 1, np.arange(p)[:, None]
    watches["trial"] = NEVER
    shapes = {
        "error": (p,), "plan": (horizon, m), "states": (horizon + depth, p), "tried": (m, 2), "rows": (n_rows, width),
        "misses": (n_rows, p), "amplitude": (m,), "probe": (m,),
    } | dict.fromkeys(("origin", "least", "most"), (width,))  # fmt: skip
    arrays: dict[str, Any] = {name: np.zeros((1, *shape)) for name, shape in shapes.items()}
    arrays |= {name: np.zeros((1, n_rows), np.int64) for name in ("marks", "times")}
    arrays |= {name: np.full((1, width), LEAST_SIZE) for name in ("levels", "moves")}
    return Memory(counts=new_counts(), models=models, watches=watches, tally=np.zeros(1, TALLY), **arrays)


def _floats(*shapes: int | tuple[int, ...]) -> list[Any]:
    return [np.zeros(shape) for shape in shapes]


def _integers(*shapes: int | tuple[int, ...]) -> list[Any]:
    return [np.zeros(shape, np.int64) for shape in shapes]


def new_work(setup: Setup, horizon: int) -> Work:
    """Return scratch space for one thread."""
    p, m, depth, steps = len(setup.bounds), len(setup.goal.low), setup.depth, round(setup.constants.response_steps)
    width, terms = p + m, sizes.MOST_TERMS
    doubt = DoubtWork(
        *_floats((2 * depth + steps, width), (p, terms, 3), (p, N_STATES), (p, steps, terms), terms, (terms, 2))
    )
    line, variables = (2 * depth + 1 + horizon, width), (depth + 1) * width
    parts: list[Any] = [
        Objective(*(array.copy() for array in setup.goal)),
        *_floats(
            (horizon, p), m, (p, 3), (horizon, p), (2, width), (p, depth + horizon), line, line, line, (N_STATES, 2)
        ),
        *_integers((depth + 1, width), (variables, 2)),
        Stages.of_size(horizon, p, variables - m, m),
        depth,
    ]
    arrays = [*_floats((m, p), (m, p)), *_integers(m), *_floats(p, p, p, width, width), *_integers(p)]
    return Work(np.zeros(1, SEARCH_WORK), np.zeros(p, MODEL), doubt, Planner(*parts), *arrays)
