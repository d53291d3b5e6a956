"""What a controller is doing, in words."""

from contextvars import ContextVar
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.control.supervision.commands import STUCK
from abpc_gym.control.supervision.monitor import SETTLED, STALLED
from abpc_gym.control.supervision.readings import LONG_LOSS
from abpc_gym.control.supervision.state import SUSPECT, Rules, Watch, latest

Mode = Literal["learning", "controlling", "manual", "fallback"]
_UNSETTLED = STALLED // 2
"""A model that leaves the error beyond its tolerance for so many samples, for no other reason, is not yet learnt."""
_OFFSET = 1.5
_SWING = 0.4
"""A loop that does not settle is lost if its ``offset`` or its ``swing`` is above these."""
_PROGRESS = 0.9
"""An error that falls to this share in half the log's length is on its way."""
_NEAR_A_BOUND = 0.15
"""As a share of the output's range so far."""
_PLURALS = {"is": "are", "has": "have", "its": "their", "point": "points", "limit": "limits"}

IS_SILENCED = ContextVar("IS_SILENCED", default=False)
"""A comparison sets this, since its faults are on purpose and its costs tell the outcome."""


class Status(NamedTuple):
    """What a controller is doing.

    Attributes
    ----------
    mode
        ``"learning"`` while it has no model that it can rely on; ``"controlling"``; ``"manual"`` while someone else
        sets the input; or ``"fallback"`` while a fault keeps it from checking its model against the plant.
    reason
        Why, in a sentence.
    """

    mode: Mode
    reason: str


class LoopWarning(RuntimeWarning):
    """A sensor or an actuator has failed, or the loop is not reaching its set point."""


def _named(what: str, chosen: NDArray[Any], predicate: str = "") -> str:
    """Return "the input", "input 2" or "inputs 1 and 3", and then a predicate, which is given in the singular."""
    *others, last = (str(place + 1) for place in np.flatnonzero(chosen))
    if others:
        words = [f"{what}s {', '.join(others)} and {last}", *(_PLURALS.get(word, word) for word in predicate.split())]
    else:
        words = [f"the {what}" if len(chosen) == 1 else f"{what} {last}", *predicate.split()]
    return " ".join(words)


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def describe(rules: Rules, watch: Watch, bounds: tuple[Array, Array]) -> tuple[Status, bool]:
    """Return the first lane's status, and whether that is a fault. ``bounds`` are those of the outputs."""
    loop = watch.loop[0]
    sensors = watch.sensors[0]
    actuators = watch.actuators[0]
    has_failed = sensors["missing"] >= LONG_LOSS
    if loop.is_manual:
        return Status("manual", "The input is set by hand, and the controller goes on learning."), False
    if loop.held_for or sensors["is_frozen"].any() or has_failed.all():
        return Status("fallback", _sentence(_fault(rules, watch))), True
    is_stuck = actuators["ignored_for"] >= (STUCK if loop.is_learning else STALLED)
    if (is_stuck | (actuators["is_overridden"] > 0)).all() and loop.distance > 1.0:
        reason = "The applied input does not follow the command, so it is overridden or the actuator is stuck."
        return Status("manual", reason), loop.off_setpoint_for >= STALLED

    mode, text, is_fault = _progress(rules, watch, bounds)
    if not sensors["is_used"].all() and loop.n_logged:
        lost = _named("sensor", sensors["is_used"] == 0)
        text += f"; a prediction stands in for the lost or impossible reading of {lost}"
    return Status(mode, _sentence(text)), is_fault or bool(has_failed.any())


def _progress(rules: Rules, watch: Watch, bounds: tuple[Array, Array]) -> tuple[Mode, str, bool]:
    """Return the mode of a loop that runs by itself, how it stands to its set point, and whether that is a fault."""
    loop = watch.loop[0]
    sensors = watch.sensors[0]
    is_tracked = rules.outputs["is_tracked"] > 0
    with np.errstate(all="ignore"):
        distances = np.nan_to_num(np.abs(sensors["error"]) / sensors["tolerance"]) * is_tracked
    is_away = (distances > 1.0) & (sensors["is_used"] > 0)
    outputs = partial(_named, "output", is_away if is_away.any() else distances == distances.max())
    is_limited = (watch.actuators["command"][0, :, None] == rules.inputs["limits"]).any(axis=1)
    to_bounds = np.abs(np.subtract(bounds, sensors["value"])).min(axis=0)
    compromise = None
    if (to_bounds < _NEAR_A_BOUND * np.ptp(sensors["seen"], axis=1)).any():
        compromise = "an output is at its bound"
    elif is_tracked.sum() > len(is_limited):
        compromise = "there are fewer inputs than set points"
    is_unsettled = loop.off_setpoint_for >= _UNSETTLED and not (compromise or is_limited.any())
    mode: Mode = "learning" if loop.is_learning or is_unsettled or loop.finding == SUSPECT else "controlling"

    is_lost = ((np.abs(sensors["offset"]) > _OFFSET) | (sensors["swing"] > _SWING)) & is_tracked
    if loop.off_setpoint_for >= STALLED and is_lost.any():
        cause = compromise or "the model may be wrong, or the move weight too large for these units"
        if loop.is_learning:
            cause = "no input has shown an effect yet"
        elif is_limited.any():
            cause = _named("input", is_limited, "is at its limit")
        is_fault = not (compromise or _is_approaching(watch, is_away))
        return mode, f"{outputs('is not reaching its set point')}: {cause}", is_fault
    if loop.off_setpoint_for >= STALLED:
        return mode, outputs("is swinging about its set point without settling"), False
    if loop.finding == SUSPECT:
        return mode, outputs("has not answered the input") + ", which is being tried again", False
    if loop.is_learning:
        return mode, "it is exciting the plant to learn a model", False
    if loop.settled_for < SETTLED:
        return mode, outputs("has not settled at its set point yet"), False
    return mode, "it is holding the set point", False


def _is_approaching(watch: Watch, is_away: NDArray[np.bool_]) -> bool:
    """Say whether the errors have fallen steadily over the log, as those of a slow plant do."""
    sensors = watch.sensors[0]
    errors = np.abs(latest(watch, 0, watch.log.shape[1])[:, : len(sensors)] - sensors["reference"])[:, is_away]
    earlier, later = (np.nan_to_num(half).max(axis=0, initial=0.0) for half in np.array_split(errors, 2))
    return bool(is_away.any() and (later < _PROGRESS * earlier).all())


def _fault(rules: Rules, watch: Watch) -> str:
    sensors = watch.sensors[0]
    is_dead = watch.actuators["is_dead"][0]
    action = "the input follows the model's prediction"
    if sensors["is_frozen"].any():
        fault = f"the reading of {_named('sensor', sensors['is_frozen'])} is frozen"
    elif not watch.loop[0].held_for:
        fault = "no sensor gives a valid reading"
    else:
        action = "it is held, and tried again from time to time"
        fault = "the input has no effect, or a load has put the set point out of reach"
        if is_dead.any():
            fault = _named("input", is_dead, "has no effect")
    return f"{fault}, so {'the fallback runs' if rules.has_fallback else action}"
