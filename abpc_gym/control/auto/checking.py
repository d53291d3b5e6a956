"""The states that a run can lead to. Compiled code checks no index, so the state in a file is checked against these."""

import numpy as np

from abpc_gym._checks import LARGEST
from abpc_gym.control.auto import constants as sizes
from abpc_gym.control.auto.learning import UNCHANGED
from abpc_gym.control.auto.model import DIFFERENCE, LIMIT, MODEL, N_STATES, NEVER, TERM
from abpc_gym.control.auto.state import Memory, Setup, capacity
from abpc_gym.control.auto.store import CONTEXT, LEAST_SIZE, PREDICTED
from abpc_gym.control.runtime.port import STEP_INDEX
from abpc_gym.control.runtime.ranges import LARGEST_COUNT, Range
from abpc_gym.io.archives import DamagedFile


def ranges(setup: Setup) -> dict[str, Range | None]:
    """Return the range of each array. What a pass of the filter writes is only ever compared, and may be anything."""
    goal, signal = setup.goal, Range(-2 * LARGEST, 2 * LARGEST)
    found: dict[str, Range | None] = dict.fromkeys(("error", "states", "misses", "watches_surprise"))
    found |= dict.fromkeys(
        [f"models_{name}" for name in MODEL.names or ()] + [f"models_terms_{name}" for name in TERM.names or ()]
    )
    found |= dict.fromkeys(
        ("models_since", "models_worst", "watches_onset", "watches_turn", "watches_losses", "times"),
        Range(0, LARGEST_COUNT),
    )
    found |= dict.fromkeys(("models_change", "watches_trial"), Range(NEVER, LARGEST_COUNT))
    found |= dict.fromkeys(("origin", "least", "most", "tried", "rows", "probe"), signal)
    return found | {
        "models_n_terms": Range(1, sizes.MOST_TERMS),
        "models_order": Range(1, sizes.HIGHEST_ORDER),
        "models_n_curves": Range(0, sizes.MOST_TERMS),
        "models_curves": Range(0, sizes.MOST_CANDIDATES - 1),
        "models_sensor_is_curved": Range(0, 1),
        "models_n_jumps": Range(0, sizes.MOST_JUMPS),
        "models_jumps": Range(-LARGEST_COUNT, LARGEST_COUNT),
        "models_n_unknown": Range(0, N_STATES),
        "models_drift": Range(0.0, sizes.MOST_DRIFT),
        "models_process_noise": Range(0.0, sizes.MOST_DRIFT),
        "models_terms_kind": Range(0, LIMIT),
        "models_terms_n_factors": Range(0, 3),
        "models_terms_channel": Range(0, len(setup.bounds) + len(goal.low) - 1),
        "models_terms_lag": Range(0, setup.depth - 2),
        "watches_credit": Range(0.0, sizes.MOST_RIVALS + 1.0),
        "tally_n_rows": Range(0, capacity(setup.depth)),
        "tally_planned": Range(0, 1),
        "marks": Range(CONTEXT, PREDICTED),
        "levels": Range(LEAST_SIZE),
        "moves": Range(LEAST_SIZE),
        "amplitude": Range(0.0, goal.high - goal.low),
        "u": Range(goal.low, goal.high),
        "dither": Range(-1.0, 1.0),
        "seed": Range(0, 2**32),
    }


def check_whole(memory: Memory, depth: int) -> None:
    """Refuse a state whose arrays are each within range, but do not go together."""
    if memory.counts[0, STEP_INDEX] >= 0 and memory.tally[0].n_rows <= depth:
        raise DamagedFile("it has too few samples for an episode that has begun")
    for pair in memory.models[0]:
        for index, model in enumerate(pair):
            terms = model.terms[: model.n_terms]
            if (terms["lag"][terms["kind"] == DIFFERENCE, 0] >= sizes.HIGHEST_ORDER).any():
                raise DamagedFile("a difference in its model is of too high an order")
            if index == UNCHANGED and not np.isfinite(terms["weight"]).all():
                raise DamagedFile("a weight of its model is not a number")
