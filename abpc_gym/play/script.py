"""What the user has done to an episode, as a scenario that `compare` can run.

Nothing here ever changes a step that has been taken, or a reference that an agent has seen. So the episode that the
finished script describes is exactly the one that was played.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.envs.scenario_sizes import scenario_sizes
from abpc_gym.envs.task import Task
from abpc_gym.wrappers.sensor_fault import USUAL_SPIKE

PULSES = {"push": 5, "spike": 1}
"""The kinds of condition that end by themselves, with the steps that they last. Any other holds until it is changed."""
MOST_CONDITIONS = 100
"""Each is a wrapper, and Python allows calls to nest only so deeply."""
_PUSH_LOADS = 1.5
"""A push is so many times the load of the scenario ``step``."""


class Condition(NamedTuple):
    """A disturbance or a fault, from step ``start`` to step ``stop``.

    The ``size`` of a delay is in steps. A fault multiplies its ``coefficient`` by the size or, if it names none, is
    that of the scenario ``fault``. Any other size is a multiple of the usual one.
    """

    kind: str
    size: float
    start: int
    stop: int | None = None
    coefficient: str | None = None

    def wrapper(self, task: Task) -> tuple[str, dict[str, Any]]:
        """Return its wrapper's name and arguments.

        A stream that is named by its start keeps its random numbers when the condition is given a ``stop``. The names
        also decide the order in which signals are summed, so a later condition cannot change an earlier rounding.
        """
        sizes = scenario_sizes(task)
        face = task.interface
        steps = {"start": self.start} | ({} if self.stop is None else {"stop": self.stop})
        stream = {"stream": f"{self.start:04d}-{self.kind}"}
        match self.kind:
            case "push" | "load":
                amplitude = _times(self.size * (_PUSH_LOADS if self.kind == "push" else 1.0), sizes.load)
                return "Disturbance", {"kind": "step", "amplitude": amplitude, "at": sizes.load_at} | steps | stream
            case "noise":
                return "MeasurementNoise", {"std": _times(self.size, sizes.sensor_error)} | steps | stream
            case "spike":
                size = _times(self.size * USUAL_SPIKE, face.output_reach)
                return "SensorFault", {"kind": "spikes", "probability": 1.0, "size": size} | steps | stream
            case "frozen":
                return "SensorFault", {"kind": "frozen"} | steps | stream
            case "delay":
                return "Actuator", {"delay": int(self.size)} | steps
            case "stiction":
                band = _times(self.size * sizes.stiction, 2 * face.usual_limits.half_width)
                return "Actuator", {"stiction": band} | steps
            case "outage":
                last = max(self.start, face.steps) if self.stop is None else self.stop
                return "Actuator", {"outage": [self.start, last], "off": face.initial_input.tolist()}
        change = sizes.change if self.coefficient is None else {"scale": {self.coefficient: self.size}}
        return "PlantChange", {"kind": "jump"} | change | steps


def _times(factor: float, size: Any) -> Any:
    """Return a multiple of a size, with few enough digits to read well in the exported code."""
    return np.vectorize(lambda value: float(f"{factor * value + 0.0:.6g}"))(size).tolist()


class SetPoint(NamedTuple):
    """From step ``start`` on, the reference of one output is ``level``."""

    start: int
    output: int
    level: float


@dataclass(frozen=True)
class Script:
    """The user's actions, in the order of their steps. A new one leaves those that an earlier run recorded.

    Attributes
    ----------
    changes
        Conditions with no ``stop``. One whose size is zero only ends the last of its kind.
    """

    changes: tuple[Condition, ...] = ()
    set_points: tuple[SetPoint, ...] = ()

    @property
    def conditions(self) -> list[Condition]:
        """Those that act, each with its last step if it has one."""
        found = []
        for place, change in enumerate(self.changes):
            stop = next((each.start - 1 for each in self.changes[place + 1 :] if each.kind == change.kind), None)
            if change.kind in PULSES:
                stop = change.start + PULSES[change.kind] - 1
            if change.size or change.kind == "fault":
                found.append(change._replace(stop=stop))
        return found

    def changing(self, new: Condition) -> "Script":
        """Return the script with one more change. At one step, pulses add up, and otherwise the new change holds."""
        changes = {(each.start, each.kind): each for each in self.changes}
        key = new.start, new.kind
        if new.kind in PULSES and key in changes:
            new = new._replace(size=new.size + changes[key].size)
        changed = replace(self, changes=tuple(each for _, each in sorted((changes | {key: new}).items())))
        if len(changed.conditions) > MOST_CONDITIONS:
            raise ValueError(f"An episode can have {MOST_CONDITIONS} disturbances. Start afresh for more.")
        return changed

    def aiming(self, new: SetPoint) -> "Script":
        """Return the script with a new set point, in place of any of its output at the same step."""
        others = (each for each in self.set_points if (each.start, each.output) != (new.start, new.output))
        return replace(self, set_points=tuple(sorted((*others, new))))

    def reference(self, own: Array) -> Array:
        """Return the rows r_1, r_2, … from those of the environment's own task."""
        rows = own.copy()
        for start, output, level in self.set_points:
            rows[start - 1 :, output] = level
        return rows
