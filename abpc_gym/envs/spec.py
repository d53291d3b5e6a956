"""A spec that reports the episode's length without making ``gym.make`` impose it."""

import dataclasses
import sys
from typing import Any

from gymnasium.envs.registration import EnvSpec

_REBUILDERS = (EnvSpec.__module__, dataclasses.__name__)
"""The modules that build from a spec: ``gym.make`` and ``gym.make_vec``; ``replace``, and ``asdict`` for JSON."""


class ControlSpec(EnvSpec):
    """Gymnasium's ``max_episode_steps`` has two meanings, which this class keeps apart.

    Wrappers and users read it as the episode's length. ``gym.make`` reads it as a ``TimeLimit`` to add, which would
    cut ``gym.make(env.spec, steps=longer)`` short at the old length. Gymnasium has no hook between the two, so the
    answer depends on the module that asks: one that builds from the spec gets only a limit that the user asked for.
    """

    _time_limit: int | None
    _length: tuple[int, dict[str, Any]] | None = None  # with the arguments for which it holds

    @classmethod
    def of(cls, spec: EnvSpec, length: int, **changes: Any) -> "ControlSpec":
        """Return a copy of ``spec``, with any fields changed, for episodes of ``length`` steps."""
        plain = dataclasses.replace(spec, **changes)
        copy = cls(**_fields(plain))
        copy._length = length, copy.kwargs
        return copy

    @property
    def max_episode_steps(self) -> int | None:
        """The number of steps after which an episode is truncated."""
        length, arguments = self._length or (None, None)
        if length is None or arguments is not self.kwargs or sys._getframe(1).f_globals.get("__name__") in _REBUILDERS:
            return self._time_limit
        return min(length, self._time_limit or length)

    @max_episode_steps.setter
    def max_episode_steps(self, limit: int | None) -> None:
        self._time_limit = limit

    def __eq__(self, other: object) -> bool:
        """Say whether the two build the same environment, as a spec and its copy through JSON do."""
        if not isinstance(other, EnvSpec):
            return NotImplemented
        return _fields(dataclasses.replace(self)) == _fields(dataclasses.replace(other))


def _fields(spec: EnvSpec) -> dict[str, Any]:
    return {field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init}
