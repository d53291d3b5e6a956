"""What the user has done to an episode, as a scenario that `compare` can run.

Nothing here ever changes a step that has been taken, or a reference that an agent has seen. So the episode that the
finished script describes is exactly the one that was played.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.envs.problem import ScenarioSizes

PUSH_STEPS, PUSH_LOADS = 5, 1.5
"""A push lasts so many steps, and is so many times the load of the scenario ``step``."""
MOST_CONDITIONS = 100
"""Each is a wrapper, and Python allows calls to nest only so deeply."""


class Condition(NamedTuple):
    """A push, a load, noise, a delay or a fault, from step ``start`` to step ``stop``.

    The ``size`` of a delay is in steps. A fault multiplies its ``coefficient`` by the size or, if it names none, is
    that of the scenario ``fault``. Any other size is a multiple of the standard scenario's.
    """

    kind: str
    size: float
    start: int
    stop: int | None = None
    coefficient: str | None = None

    def acts_at(self, k: int) -> bool:
        """Say whether it acts at step k."""
        return self.start <= k and (self.stop is None or k <= self.stop)

    def wrapper(self, sizes: ScenarioSizes) -> tuple[str, dict[str, Any]]:
        """Return its wrapper's name and arguments.

        A stream that is named by its start keeps its random numbers when the condition is given a ``stop``. The names
        also decide the order in which signals are summed, so a later condition cannot change an earlier rounding.
        """
        steps = {"start": self.start} | ({} if self.stop is None else {"stop": self.stop})
        stream = {"stream": f"{self.start:04d}-{self.kind}"}
        match self.kind:
            case "push" | "load":
                amplitude = _times(self.size, sizes.load)
                return "Disturbance", {"kind": "step", "amplitude": amplitude, "at": sizes.load_at} | steps | stream
            case "noise":
                return "MeasurementNoise", {"std": _times(self.size, sizes.sensor_error)} | steps | stream
            case "delay":
                return "Actuator", {"delay": int(self.size)} | steps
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
    """The conditions and the set points, in the order in which they were given."""

    conditions: tuple[Condition, ...] = ()
    set_points: tuple[SetPoint, ...] = ()

    def adding(self, condition: Condition) -> "Script":
        """Return the script with one more condition, in place of any of its kind that starts at the same step."""
        if len(self.conditions) >= MOST_CONDITIONS:
            raise ValueError(f"An episode can have {MOST_CONDITIONS} disturbances. Start afresh for more.")
        others = (each for each in self.conditions if (each.kind, each.start) != (condition.kind, condition.start))
        return replace(self, conditions=(*others, condition))

    def ending(self, kind: str, k: int) -> "Script":
        """Return the script in which no condition of this kind acts after step k, or is still to come."""
        kept = []
        for each in self.conditions:
            if each.kind != kind:
                kept.append(each)
            elif each.start <= k:
                kept.append(each._replace(stop=k) if each.acts_at(k) else each)
        return replace(self, conditions=tuple(kept))

    def aiming(self, new: SetPoint) -> "Script":
        """Return the script with a new set point, in place of any later ones of its output."""
        kept = (each for each in self.set_points if each.output != new.output or each.start < new.start)
        return replace(self, set_points=(*kept, new))

    def reference(self, own: Array) -> Array:
        """Return the rows r_1, r_2, … from those of the environment's own task."""
        rows = own.copy()
        for start, output, level in self.set_points:
            rows[start - 1 :, output] = level
        return rows
