"""A plant of plain numbers as data that JSON can hold, and back."""

import reprlib
from typing import Any

from abpc_gym import _checks
from abpc_gym.plants.base import Plant
from abpc_gym.plants.composed import Delayed, Offset
from abpc_gym.plants.linear import ARX, StateSpace

_FIELDS: dict[type[Plant], tuple[str, ...]] = {
    ARX: ("a", "b"),
    StateSpace: ("a", "b", "c", "d", "timing", "taps"),
    Delayed: ("plant", "steps"),
    Offset: ("plant", "u", "y"),
}
"""The constructor arguments of each kind of plant. Stored descriptions use these names and those of the classes."""


def describe_plant(plant: Plant) -> dict[str, Any] | None:
    """Return what `plant_from_description` needs to rebuild a plant exactly, or None if the plant holds code."""
    if type(plant) not in _FIELDS:  # a subclass may have dynamics of its own
        return None
    fields: dict[str, Any] = {
        name: getattr(plant, name) if hasattr(plant, name) else plant.coefficients[name]
        for name in _FIELDS[type(plant)]
    }
    if "plant" in fields:
        fields["plant"] = describe_plant(fields["plant"])
        if fields["plant"] is None:
            return None
    return {"kind": type(plant).__name__} | _checks.plain(fields)


def plant_from_description(description: dict[str, Any]) -> Plant:
    """Return the plant that `describe_plant` described."""
    try:
        return _build(description)
    except (ValueError, TypeError, RecursionError) as error:
        cause = "Its plants are nested too deeply." if isinstance(error, RecursionError) else error
        raise ValueError(f"The plant's description is damaged. {cause} Register the plant again.") from None


def _build(description: Any) -> Plant:
    if not isinstance(description, dict):
        raise TypeError(f"A plant must be a dictionary, got {reprlib.repr(description)}.")
    fields, kinds = dict(description), {kind.__name__: kind for kind in _FIELDS}
    kind = kinds[_checks.choice("kind of plant", fields.pop("kind", None), kinds)]
    if set(fields) != set(_FIELDS[kind]):
        raise ValueError(f"{kind.__name__} needs {list(_FIELDS[kind])}, got {reprlib.repr(list(fields))}.")
    if "plant" in fields:
        fields["plant"] = _build(fields["plant"])
    return kind(**fields)
