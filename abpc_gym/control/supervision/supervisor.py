"""The supervisor's rarer work: keep the trusted model, diagnose a fault, hold the input, and run the fallback."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control.runtime.jit import owned
from abpc_gym.control.supervision import diagnosis
from abpc_gym.control.supervision.commands import FIRST_SHARE
from abpc_gym.control.supervision.monitor import LOOP_BREAK
from abpc_gym.control.supervision.state import (
    CALL_THE_FALLBACK,
    DIAGNOSE,
    EFFECTIVE,
    KEEP_THE_MODEL,
    LONGEST_WINDOW,
    RESTORE_THE_MODEL,
    SUSPECT,
    WARN,
    Rules,
    Watch,
    latest,
)

Fallback = Callable[[Array, Array], ArrayLike]

_NEGLIGIBLE = 0.01
_SMALL = 0.3
"""An input has no effect if its γ may be `_NEGLIGIBLE`, and is surely below `_SMALL`."""
_LEAST_MOVE = 0.1
"""As a share of the range that an input has covered. A sticking valve may ignore less."""
_FARTHEST = 4.0
"""The trusted model says nothing of a move beyond this multiple of the range on which it was learnt."""
_FROZEN_STEPS = 3.0
_FROZEN_SHARE = 0.05
"""A reading is frozen if it should have moved by so many steps of its resolution, and this share of its range."""
_ROWS_BEFORE = 8
"""A test also takes in so many samples before the error grew large, beside the model's lags."""
_ROWS_FOR_A_MEAN = 5
_UNEXPLAINED = 0.5
_MOST_COMEBACKS = 4
"""If the loop has not settled after so many, the trusted model is no longer true of the plant."""
_HOLDS_FOR_SOME_INPUTS = 3
"""If other inputs still act, the controller then learns to do without those that do not."""
_HANDOVER_STEPS = 10


class Supervised(Protocol):
    """What the supervisor needs of a controller."""

    _memory: Any

    def _slopes(self, memory: Any, lane: int) -> Array:
        """Return a lane's model, linearised in physical units, with the axes (output, lag, channel)."""

    def _estimate(self, lane: int) -> Array:
        """Return a lane's latest outputs, with predictions in place of the readings that were not used."""

    def _resume(self, lane: int, rows: Array) -> None:
        """Have a lane keep its model and forget its signals, and then take these rows of the log."""


class Supervisor:
    """The supervisor of each lane of a controller.

    Attributes
    ----------
    trusted
        The controller's memory, as it was when each lane had last settled.
    """

    def __init__(self, rules: Rules, fresh: Watch, fallback: Fallback | None) -> None:
        self.rules = rules
        self.fresh = fresh
        self.fallback = fallback
        self.watch = fresh
        self.trusted: Any = None
        self._linearised: dict[int, diagnosis.LinearModel] = {}  # each lane's trusted model, once a test has needed it

    def copy(self) -> "Supervisor":
        """Return one with arrays of its own."""
        rules, fresh, watch, trusted = owned((self.rules, self.fresh, self.watch, self.trusted))
        twin = Supervisor(rules, fresh, self.fallback)
        twin.watch = watch
        twin.trusted = trusted
        return twin

    def drop_lost_models(self, memory: Any, lanes: NDArray[np.bool_] | slice) -> None:
        """Bring the trusted model back in any of these lanes whose episode has ended with the loop lost.

        The model in use has then been fitted to the runaway, and would lose the next episode too.
        """
        loop = self.watch.loop
        is_surprised = (loop["excursion"] > 0) & (loop["surprises"] > 0)
        is_lost = (is_surprised | (loop["excursion"] >= LOOP_BREAK)) & (loop["has_trusted"] > 0)
        lost = np.arange(len(loop))[lanes][is_lost[lanes]]
        for kept, array in zip(self.trusted, memory, strict=True):
            array[lost] = kept[lost]

    def restart(self, lanes: NDArray[np.bool_] | slice, keep_model: bool) -> None:
        """Begin a new episode in some lanes."""
        sensors, actuators, loop, _ = self.watch
        kept = [(loop, "has_trusted"), (sensors, "trusted_at"), (actuators, "trusted_at"), (actuators, "trusted_range")]
        kept = kept if keep_model else []
        values = [array[name][lanes].copy() for array, name in kept]
        for array, fresh in zip(self.watch, self.fresh, strict=True):
            array[lanes] = fresh[0]
        for (array, name), value in zip(kept, values, strict=True):
            array[name][lanes] = value

    def serve(self, controller: Supervised, lane: int, requests: int, u: Array) -> bool:
        """Do what a lane's step has asked for, which may change its command ``u``. Say whether to warn the user."""
        has_found_a_fault = False
        if requests & KEEP_THE_MODEL:
            self._keep(controller, lane)
        if requests & RESTORE_THE_MODEL:
            self._drop_what_an_outage_taught(controller, lane)
            self.watch.loop[lane].held_for = 0
        elif requests & DIAGNOSE:
            with np.errstate(all="ignore"):  # an unstable model may overflow
                has_found_a_fault = self._diagnose(controller, lane, u)
        if requests & CALL_THE_FALLBACK:
            self._call_fallback(controller, lane, u)
        return has_found_a_fault or bool(requests & WARN)

    def _keep(self, controller: Supervised, lane: int) -> None:
        for kept, array in zip(self.trusted, controller._memory, strict=True):
            kept[lane] = array[lane]
        self._linearised.pop(lane, None)

    def _linear_model(self, controller: Supervised, lane: int) -> diagnosis.LinearModel:
        if lane not in self._linearised:
            slopes = controller._slopes(self.trusted, lane)
            self._linearised[lane] = diagnosis.LinearModel.of(slopes, self.watch.log.shape[1])
        return self._linearised[lane]

    def _drop_what_an_outage_taught(self, controller: Supervised, lane: int) -> None:
        """Restore the trusted model, unless the plant would run away while that finds its state again."""
        if not self._linear_model(controller, lane).needs_feedback:
            self._restore(controller, lane, 1)

    def _restore(self, controller: Supervised, lane: int, n_rows: int) -> None:
        """Bring the trusted model back, with the last rows of the log as all that it knows of the present."""
        for kept, array in zip(self.trusted, controller._memory, strict=True):
            array[lane] = kept[lane]
        rows = latest(self.watch, lane, n_rows)
        values = self.watch.sensors["value"][lane]
        rows[0, : len(values)] = np.where(np.isnan(rows[0, : len(values)]), values, rows[0, : len(values)])
        controller._resume(lane, rows)
        loop = self.watch.loop[lane]
        loop.share = FIRST_SHARE
        if loop.n_comebacks >= _MOST_COMEBACKS:
            loop.has_trusted = False

    def _diagnose(self, controller: Supervised, lane: int, u: Array) -> bool:
        """Test the sensors and then the inputs, and say whether one has failed."""
        loop = self.watch.loop[lane]
        model = self._linear_model(controller, lane)
        may_lack_effect = (loop.excursion or loop.surprises) and loop.finding != EFFECTIVE
        if self._finds_a_frozen_sensor(model, lane):
            sensors = self.watch.sensors[lane]
            self._restore(controller, lane, 1 + sensors["repeats"][sensors["is_frozen"] > 0].max())
            loop.excursion = 0
        elif may_lack_effect and self._finds_no_effect(controller, model, lane):
            loop.finding = SUSPECT
            if model.needs_feedback:
                return True
            self._restore(controller, lane, 1)
        else:
            return False
        u[:] = self.watch.actuators["command"][lane] = self._limited(self.watch.actuators["applied"][lane])
        return True

    def _limited(self, u: Array) -> Array:
        return np.clip(u, *self.rules.inputs["limits"].T)

    def _finds_a_frozen_sensor(self, model: diagnosis.LinearModel, lane: int) -> bool:
        """Test (4). Mark the sensors that have stood still while they should have moved, and their logged readings."""
        log = self.watch.log[lane]
        rows = latest(self.watch, lane, len(log))
        found = False
        for output, sensor in enumerate(self.watch.sensors[lane]):
            if not sensor["may_be_frozen"]:
                continue
            n = min(sensor["repeats"], len(log) - model.slopes.shape[1])
            least, most = sensor["seen"]
            visible = _FROZEN_STEPS * max(sensor["resolution"], sensor["tolerance"])
            if diagnosis.expected_move(model, rows, n)[output] > max(visible, _FROZEN_SHARE * (most - least)):
                sensor.is_frozen = found = True
                log[(self.watch.loop[lane].n_logged - 1 - np.arange(n)) % len(log), output] = np.nan
        return found

    def _finds_no_effect(self, controller: Supervised, model: diagnosis.LinearModel, lane: int) -> bool:
        """Test (5), or failing that test (6). Begin a hold if the input is to be held."""
        slopes = model.slopes
        loop = self.watch.loop[lane]
        actuators = self.watch.actuators[lane]
        p, n_lags, _ = slopes.shape
        m = len(actuators)
        rows = latest(self.watch, lane, self.watch.log.shape[1])
        n = min(max(loop.excursion, loop.surprised_for) + n_lags + _ROWS_BEFORE, LONGEST_WINDOW + n_lags, len(rows))
        least, most, least_throughout = diagnosis.effects(slopes, rows, n, m, self._tolerances(lane))
        acts = (least > _SMALL) | (least_throughout > _SMALL)
        is_pushing, is_unexplained = self._judge_the_error(slopes, rows, lane)
        is_limited = (rows[-_ROWS_FOR_A_MEAN:, p : p + m, None] == self.rules.inputs["limits"]).any(axis=2).all()
        if is_limited and is_unexplained and not is_pushing and (most > _SMALL).all():
            loop.n_comebacks += 1  # the model in use drives the wrong way, and nothing speaks against the trusted one
            self._restore(controller, lane, 1)
            loop.excursion = 0
            return False
        if acts.all() or (acts.any() and loop.n_holds >= _HOLDS_FOR_SOME_INPUTS):
            if loop.finding == SUSPECT:  # any earlier, the window may still hold samples from before a fault
                self._drop_what_an_outage_taught(controller, lane)
                loop.finding = EFFECTIVE
            return False

        moves = np.ptp(rows[-n:, p : p + m], axis=0)
        trusted_spans = np.ptp(actuators["trusted_range"], axis=1)
        is_within_the_model = (moves < _FARTHEST * trusted_spans) | (loop.surprises > 0)
        may_be_zero = (least < _NEGLIGIBLE) & (most > -_NEGLIGIBLE) & (np.maximum(most, -least) < _SMALL)
        is_dead = may_be_zero & (moves > _LEAST_MOVE * trusted_spans) & is_within_the_model
        is_overdue = loop.excursion >= 2 * n_lags and loop.excursion % LOOP_BREAK == 0
        is_broken = is_overdue and is_unexplained and not (acts.any() or (most < -_SMALL).any())
        if not (is_dead.any() or is_broken):
            return False

        actuators["is_dead"] = is_dead
        # Only an input that pushes towards the set point will show when the actuator returns.
        if is_pushing and (is_dead.any() or loop.finding == SUSPECT) and not model.needs_feedback:
            loop.held_for = 1
            loop.distance_at_hold = max(loop.distance, 1.0)
            loop.n_holds += 1
        return True

    def _tolerances(self, lane: int) -> Array:
        tolerances = self.watch.sensors["tolerance"][lane]
        return np.where(tolerances > 0, tolerances, np.inf)

    def _judge_the_error(self, slopes: Array, rows: Array, lane: int) -> tuple[bool, bool]:
        """Test (6): say whether the inputs push towards the set point, and whether the model expects less error."""
        sensors = self.watch.sensors[lane]
        actuators = self.watch.actuators[lane]
        p = len(sensors)
        inputs = slice(p, p + len(actuators))
        tolerances = self._tolerances(lane)
        errors = sensors["error"] * self.rules.outputs["is_tracked"]
        change = np.zeros(rows.shape[1])
        change[:p] = sensors["fast_mean"] - sensors["trusted_at"]
        change[inputs] = rows[-_ROWS_FOR_A_MEAN:, inputs].mean(axis=0) - actuators["trusted_at"]
        push = slopes[:, :, inputs].sum(axis=1) @ change[inputs]
        is_pushing = bool((push / tolerances) @ (errors / tolerances) > 0)
        if not is_pushing:  # an input that pulls away is no excuse
            change[inputs] = 0.0
        return is_pushing, diagnosis.unexplained_share(slopes, change, errors, tolerances) > _UNEXPLAINED

    def _call_fallback(self, controller: Supervised, lane: int, u: Array) -> None:
        """Replace the command by the fallback's. It begins at the last input, and the difference then fades out."""
        assert self.fallback is not None
        loop = self.watch.loop[lane]
        sensors = self.watch.sensors[lane]
        actuators = self.watch.actuators[lane]
        applied = actuators["applied"]
        u[:] = actuators["command"] = self._limited(applied)  # in case the fallback raises
        y = np.where(sensors["is_used"], sensors["value"], controller._estimate(lane))
        wanted = _checks.channels("The fallback's result", self.fallback(y, sensors["reference"].copy()), len(u))
        wanted = self._limited(wanted)
        if loop.fallback_for == 1:
            actuators["handover"] = applied - wanted
        wanted += actuators["handover"] * max(1.0 - (loop.fallback_for - 1) / _HANDOVER_STEPS, 0.0)
        rate = self.rules.inputs["rate"]
        u[:] = actuators["command"] = self._limited(np.clip(wanted, applied - rate, applied + rate))
        loop.share = FIRST_SHARE
