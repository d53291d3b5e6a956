"""The supervisor's part of a compiled step: one call before the controller learns, and one after it acts."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import LARGEST, Array
from abpc_gym.control.numerics.linalg import copy, fill
from abpc_gym.control.runtime.jit import jit
from abpc_gym.control.runtime.port import FAILURES, STEP_INDEX, Port
from abpc_gym.control.supervision.commands import note_applied, shape
from abpc_gym.control.supervision.monitor import follow
from abpc_gym.control.supervision.readings import screen
from abpc_gym.control.supervision.state import KEEP_THE_MODEL, Loop, Rules, Watch


@jit
def admit(
    rules: Rules, watch: Watch, port: Port, lane: int, counts: NDArray[np.int64], predicted: Array
) -> tuple[bool, bool]:
    """Leave NaN in the port for each reading that the controller must not use.

    Returns whether the controller is to take the sample, and whether its last input reached the plant. An episode
    waits for its first reading, and the set point stands in for any other that it then lacks.
    """
    loop = watch.loop[lane]
    y = port.y[lane]
    reference = port.reference[lane, 0]
    is_first = counts[STEP_INDEX] < 0
    loop.requests = 0
    for reading in y:
        counts[FAILURES] += rules.has_tests and abs(reading) > LARGEST  # it would overflow the estimator
    has_acted = note_applied(watch.actuators[lane], loop, port.applied[lane])
    n_used = screen(rules, watch.sensors[lane], loop, y, predicted, reference)
    follow(rules, watch.sensors[lane], loop, watch.log[lane], y, port.applied[lane], reference)
    if is_first and not n_used:
        copy(port.u[lane], port.applied[lane, : port.u.shape[1]])
        return False, has_acted
    if is_first:
        for output in range(len(y)):
            y[output] = reference[output] if math.isnan(y[output]) else y[output]
    elif loop.held_for:
        fill(y, math.nan)
    return True, has_acted


@jit
def release(rules: Rules, watch: Watch, port: Port, lane: int, is_learning: bool) -> int:
    """Turn the controller's input in the port into the command, and return the lane's requests."""
    loop = watch.loop[lane]
    if loop.is_learning and not is_learning:
        loop.off_setpoint_for = 0
    loop.is_learning = is_learning
    is_frozen = False
    for output in range(watch.sensors.shape[1]):
        is_frozen |= watch.sensors[lane, output].is_frozen > 0
    shape(rules, watch.actuators[lane], loop, is_frozen and not is_learning, port.u[lane])
    if loop.requests & KEEP_THE_MODEL:
        _note_trusted_point(watch.sensors[lane], watch.actuators[lane], loop)
    return loop.requests


@jit
def _note_trusted_point(sensors: Any, actuators: Any, loop: Loop) -> None:
    """Note where the loop stands, since `Supervisor` is about to keep a copy of the model."""
    for output in range(len(sensors)):
        sensors[output].trusted_at = sensors[output].fast_mean
    for a in range(len(actuators)):
        actuators[a].trusted_at = actuators[a].applied
        copy(actuators[a].trusted_range, actuators[a].seen)
    loop.has_trusted = True
    loop.trusted_age = 0
