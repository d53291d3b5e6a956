"""All that is fixed before an episode starts, and the protocol by which wrappers add to it."""

import hashlib
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.envs.rig import Rig
from abpc_gym.envs.streams import Stream


@dataclass
class Episode:
    """One episode for each lane. Tables have shape (lanes, rows, channels), and row k belongs to step k.

    Attributes
    ----------
    tables
        Those in use of ``"process"``, ``"input"`` and ``"output"`` (disturbances), ``"noise"``, ``"change"``
        (added to the plant's flat coefficients), ``"plant"`` (the member of a family) and ``"delay"`` (in steps, for an
        `EpisodeDelay`).
    periodic, persistent
        The parts of ``tables`` that a model of the plant would foresee, and would expect to stay as they are.
    """

    start: Array
    reference: Array
    steps: int
    initial_input: Array
    tables: dict[str, Array] = field(default_factory=dict)
    periodic: dict[str, Array] = field(default_factory=dict)
    persistent: dict[str, Array] = field(default_factory=dict)

    def add(self, name: str, values: Array, outlook: str | None = None) -> None:
        """Add ``values`` to a table; ``outlook`` is ``"periodic"``, ``"persistent"`` or None (unforeseeable)."""
        values = np.broadcast_to(values, (len(self.start), self.steps + 1, values.shape[-1]))
        first = name not in self.tables
        self.tables[name] = self.tables.get(name, 0.0) + values
        if outlook:
            part = getattr(self, outlook)
            part[name] = self.tables[name] if first else part.get(name, 0.0) + values  # shared, to save memory

    def digest(self, rig: Rig) -> str:
        """Return a hash of everything, the actions aside, that decides what the first lane does."""
        digest = hashlib.sha256(rig.describe().encode())
        for name, values in [("start", self.start), ("reference", self.reference), *sorted(self.tables.items())]:
            digest.update(name.encode() + (values[0] + 0.0).astype("<f8").tobytes())
        if self.initial_input.any():
            digest.update(self.initial_input.astype("<f8").tobytes())
        return digest.hexdigest()[:16]


class Effect(Protocol):
    """What a wrapper does to the environment below it."""

    @property
    def key(self) -> str:
        """The name of its random stream: its own settings, so that no other wrapper can disturb the draw."""

    @property
    def widths(self) -> dict[str, int]:
        """The number of channels of each table that `draw` adds to."""

    def mount(self, rig: Rig) -> None:
        """Add any hardware to the rig."""

    def draw(self, episode: Episode, stream: Stream) -> None:
        """Add any signals to the episode."""
