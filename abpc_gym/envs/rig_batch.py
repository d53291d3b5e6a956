"""The rigs and their states in a batch of lanes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.envs.rig import Rig
from abpc_gym.plants.base import Values, stacked

Mask = NDArray[np.bool_]


@dataclass
class _Group:
    """The lanes that share a rig. ``state`` has a column for every lane of the batch."""

    rig: Rig
    state: Array
    members: Mask


class RigBatch:
    """All lanes share one rig, except after ``configure``: a lane keeps its old hardware until its episode ends.

    Signals have a row for each channel and a column for each lane.
    """

    def __init__(self, num_envs: int, n_outputs: int) -> None:
        self._shape = n_outputs, num_envs
        self._groups: list[_Group] = []

    def restart(self, lanes: NDArray[np.intp], rig: Rig, state: Values) -> None:
        """Give the chosen lanes this rig, in this state."""
        for group in self._groups:
            group.members[lanes] = False
        own = next((group for group in self._groups if group.rig.same_hardware(rig)), None)
        self._groups = [group for group in self._groups if group is own or group.members.any()]
        if own is None:
            own = _Group(rig, np.zeros((len(state), self._shape[1])), np.zeros(self._shape[1], bool))
            self._groups.append(own)
        own.state[:, lanes], own.members[lanes] = stacked(state, lanes.shape), True

    def step(self, u: Array, now: dict[str, Array]) -> Array:
        """Apply the commands, and return the true outputs."""
        y = np.empty(self._shape)
        for group, lanes, own_now in self._each_group(now):
            own_u = u[:, lanes]
            state = group.rig.step(list(group.state[:, lanes]), list(own_u), own_now)
            y[:, lanes] = stacked(group.rig.output(state, own_now), own_u.shape[1:])
            group.state[:, lanes] = stacked(state, own_u.shape[1:])
        return y

    def measure(self, y: Array, now: dict[str, Array]) -> Array:
        """Return what the sensors make of the true outputs."""
        measured = np.empty(self._shape)
        for group, lanes, own_now in self._each_group(now):
            measured[:, lanes] = group.rig.measure(list(y[:, lanes]), own_now)
        return measured

    def _each_group(self, now: dict[str, Array]) -> Iterator[tuple[_Group, slice | Mask, dict[str, Values]]]:
        for group in self._groups:
            lanes = slice(None) if len(self._groups) == 1 else group.members
            yield group, lanes, {name: list(rows[:, lanes]) for name, rows in now.items()}
