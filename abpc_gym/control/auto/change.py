"""Noticing a change of the plant.

An output's first model takes the plant to be the same throughout. When a CUSUM test finds its errors too large, a
*trial* begins, in which a second model takes the plant to have changed. The more probable of the two is used. When the
trial ends the second stays only if it has clearly won, since the earlier samples then no longer count.
`search.change_rivals` looks for the most probable change.
"""

import math
from typing import Any, TypeAlias

from abpc_gym.control.auto.constants import Constants
from abpc_gym.control.auto.estimation.evidence import OVERFLOW
from abpc_gym.control.auto.model.structure import NEVER, Model
from abpc_gym.control.auto.search.change_rivals import TRIAL
from abpc_gym.control.runtime.jit import jit
from abpc_gym.control.runtime.records import record

UNCHANGED, CHANGED, EARLIER, N_HYPOTHESES = range(4)
"""The places of an output's models. The last is a copy of the first from the time of the alarm."""
DETECTOR = record(
    cusum=float,
    onset=int,  # when the CUSUM began to rise
    trial=TRIAL,
)
Detector: TypeAlias = Any

TRIAL_STEPS = 25
_ALLOWANCE = 2.5
"""The CUSUM grows by what e²/σ²S has beyond this."""
_LONGEST_ONSET = 10
"""A change is first placed at most so many steps back."""


@jit
def in_use(models: Any, detector: Detector) -> Model:
    """Return the more probable of an output's models."""
    if detector.trial.began != NEVER and models[CHANGED].evidence > models[UNCHANGED].evidence:
        return models[CHANGED]
    return models[UNCHANGED]


@jit
def has_clearly_changed(models: Any, constants: Constants) -> bool:
    """Say whether the second model has won its trial by enough to give up the earlier samples."""
    return bool(models[CHANGED].evidence > models[UNCHANGED].evidence + constants.jump_price)


@jit
def detect(detector: Detector, square: float, time: int, jump_price: float) -> int:
    """Add a sample's e²/σ²S to the CUSUM. If that raises the alarm, return the time of the change, or else `NEVER`.

    Half the CUSUM is in nats, and the alarm comes when those would pay for a jump of the load.
    """
    detector.cusum = max(detector.cusum + square - _ALLOWANCE, 0.0) if square < OVERFLOW else math.inf
    is_alarm = detector.cusum > 2.0 * jump_price
    change = max(detector.onset, time - _LONGEST_ONSET) if is_alarm else NEVER
    if is_alarm or detector.cusum == 0.0:
        detector.cusum = 0.0
        detector.onset = time + 1
    return change
