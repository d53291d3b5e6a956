"""What a saved `AutoController` holds, and the values that each field may have.

The list here is the file's format, and the working state may change without it. A field that is not listed is not
saved, so it must be one that each step derives anew. Compiled code checks no index, so a file is checked as it is read.

A field's name in the file never changes, so some differ from their names in the code. To save a new field, list it here
and raise the format's version in `Learner`, whose ``_restore`` fills in what an older file lacks.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abpc_gym._checks import LARGEST
from abpc_gym.control.auto import constants as sizes
from abpc_gym.control.auto.change import UNCHANGED
from abpc_gym.control.auto.estimation.samples import CONTEXT, LEAST_SIZE, PREDICTED
from abpc_gym.control.auto.model.kinds import DIFFERENCE, KINDS
from abpc_gym.control.auto.model.structure import N_STATES, NEVER
from abpc_gym.control.auto.search.change_rivals import MORE_DRIFT, SAME_NOISE, TRIAL
from abpc_gym.control.auto.search.schedule import FULL_BUDGET
from abpc_gym.control.auto.state import AutoMemory, AutoSetup, capacity
from abpc_gym.control.runtime.fields import ANYTHING, FINITE, LARGEST_COUNT, Allowed, Field
from abpc_gym.control.runtime.port import STEP_INDEX
from abpc_gym.io.archives import DamagedFile

_SIGNAL = Allowed(-2 * LARGEST, 2 * LARGEST)
_COUNT = Allowed(0, LARGEST_COUNT)
_TIME_OR_NEVER = Allowed(NEVER, LARGEST_COUNT)
_FLAG = Allowed(0, 1)
NEW_IN_FORMAT_4 = (
    "is_measured",
    "untested",
    "tally_is_relative",
    "models_begins_with_a_jump",
    "models_load_before_jump",
    *(f"trial_{name}" for name in TRIAL.names or () if name != "began"),
)


def memory_fields(memory: AutoMemory, setup: AutoSetup) -> dict[str, Field]:
    """Return the saved fields of a memory, but for its counters, by their names in the file."""
    channels = memory.channels
    inputs = memory.inputs
    detectors = memory.estimators["detector"]
    trials = detectors["trial"]
    schedules = memory.estimators["schedule"]
    return _model_fields(memory.estimators["models"], channels.shape[1], setup.depth) | {
        "error": Field(memory.error, ANYTHING),
        "plan": Field(memory.plan, FINITE),
        "states": Field(memory.planned_outputs, ANYTHING),
        "rows": Field(memory.rows, _SIGNAL),
        "marks": Field(memory.marks, Allowed(CONTEXT, PREDICTED)),
        "times": Field(memory.times, _COUNT),
        "is_measured": Field(memory.is_measured, ANYTHING),
        "misses": Field(memory.misses, ANYTHING),
        "origin": Field(channels["origin"], _SIGNAL),
        "least": Field(channels["least"], _SIGNAL),
        "most": Field(channels["most"], _SIGNAL),
        "levels": Field(channels["rms"], Allowed(LEAST_SIZE)),
        "moves": Field(channels["rms_change"], Allowed(LEAST_SIZE)),
        "tried": Field(inputs["tried"], _SIGNAL),
        "amplitude": Field(inputs["amplitude"], Allowed(0.0, 2 * LARGEST)),
        "probe": Field(inputs["probe"], _SIGNAL),
        "untested": Field(inputs["untested"], Allowed(0.0)),
        "watches_surprise": Field(detectors["cusum"], ANYTHING),
        "watches_onset": Field(detectors["onset"], _COUNT),
        "watches_trial": Field(trials["began"], _TIME_OR_NEVER),
        "trial_onset": Field(trials["onset"], _COUNT),
        "trial_episode": Field(trials["episode"], _TIME_OR_NEVER),
        "trial_price": Field(trials["price"], ANYTHING),
        "trial_time": Field(trials["time"], _COUNT),
        "trial_share": Field(trials["share"], Allowed(0.0)),
        "trial_has_other_gain": Field(trials["has_other_gain"], _FLAG),
        "trial_delay": Field(trials["delay"], Allowed(-setup.depth, setup.depth)),
        "trial_noise": Field(trials["noise"], Allowed(SAME_NOISE, MORE_DRIFT)),
        "trial_frequency": Field(trials["frequency"], Allowed(0.0, np.pi)),
        "watches_credit": Field(schedules["budget"], Allowed(0.0, FULL_BUDGET)),
        "watches_turn": Field(schedules["turn"], _COUNT),
        "watches_losses": Field(schedules["failed_turns"], _COUNT),
        "tally_n_rows": Field(memory.tally["n_rows"], Allowed(0, capacity(setup.depth))),
        "tally_planned": Field(memory.tally["planned"], _FLAG),
        "tally_is_relative": Field(memory.tally["is_relative"], _FLAG),
        "tally_peak_stake": Field(memory.tally["peak_stake"], FINITE),
    }


def _model_fields(models: Any, n_channels: int, depth: int) -> dict[str, Field]:
    """What a pass of the filter writes is only ever compared, and may be anything."""
    of_model: Mapping[str, Allowed | None] = {
        "n_terms": Allowed(1, sizes.MOST_TERMS),
        "order": Allowed(1, sizes.HIGHEST_ORDER),
        "drift": Allowed(0.0, sizes.MOST_DRIFT),
        "process_noise": Allowed(0.0, sizes.MOST_DRIFT),
        "jumps": Allowed(-LARGEST_COUNT, LARGEST_COUNT),
        "n_jumps": Allowed(0, sizes.MOST_JUMPS),
        "since": _COUNT,
        "first_load": ANYTHING,
        "curves": Allowed(0, sizes.MOST_CANDIDATES - 1),
        "n_curves": Allowed(0, sizes.MOST_TERMS),
        "sensor_is_curved": _FLAG,
        "state": ANYTHING,
        "covariance": ANYTHING,
        "begins_with_a_jump": _FLAG,
        "load_before_jump": ANYTHING,
        "n_unknown": Allowed(0, N_STATES),
        "innovation_variance": ANYTHING,
        "worst": _COUNT,
        "evidence": ANYTHING,
        "variance": ANYTHING,
        "freedom": ANYTHING,
        "step": ANYTHING,
        "factor": ANYTHING,
    }
    of_term: Mapping[str, Allowed | None] = {
        "kind": Allowed(0, len(KINDS) - 1),
        "n_factors": Allowed(0, sizes.MOST_FACTORS),
        "channel": Allowed(0, n_channels - 1),
        "lag": Allowed(0, depth - 2),
        "centre": ANYTHING,
        "width": ANYTHING,
        "weight": ANYTHING,
        "inherited": ANYTHING,
        "inherited_spread": ANYTHING,
    }
    fields = {f"models_{name}": Field(models[name], allowed) for name, allowed in of_model.items()}
    fields["models_gain"] = Field(models["expected_rise"], ANYTHING)
    return fields | {f"models_terms_{name}": Field(models["terms"][name], allowed) for name, allowed in of_term.items()}


def setup_fields(setup: AutoSetup) -> dict[str, Field]:
    """Return what was drawn at random, and so cannot be made again from the settings."""
    return {"dither": Field(setup.dither, Allowed(-1.0, 1.0)), "seed": Field(setup.seed, Allowed(0, 2**32))}


def check_whole(memory: AutoMemory, depth: int) -> None:
    """Refuse a state whose fields are each allowed, but do not go together."""
    if memory.counts[0, STEP_INDEX] >= 0 and memory.tally[0].n_rows <= depth:
        raise DamagedFile("it has too few samples for an episode that has begun")
    for pair in memory.estimators["models"][0]:
        for index, model in enumerate(pair):
            terms = model["terms"][: model["n_terms"]]
            if (terms["lag"][terms["kind"] == DIFFERENCE, 0] >= sizes.HIGHEST_ORDER).any():
                raise DamagedFile("a difference in its model is of too high an order")
            if index == UNCHANGED and not np.isfinite(terms["weight"]).all():
                raise DamagedFile("a weight of its model is not a number")
