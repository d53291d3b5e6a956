"""What an agent had of the plant before its episode. Agents that had the same are compared like against like."""

from collections.abc import Iterable, Mapping
from typing import Any

NOTHING = "nothing"
NOMINAL_MODEL = "nominal model"
SIMULATOR = "simulator"
UNKNOWN = "unknown"
TRUE_PLANT = "true plant"
GROUPS = (NOTHING, NOMINAL_MODEL, SIMULATOR, UNKNOWN, TRUE_PLANT)
"""From the least to the most. What is unknown may be anything but the plant that is running."""

_BY_WHAT_WAS_TOLD = {NOTHING: NOTHING, NOMINAL_MODEL: NOMINAL_MODEL, TRUE_PLANT: TRUE_PLANT}


def group_of(entrant: Mapping[str, Any], prior_samples: float | None) -> str:
    """Return the group of an entrant in ``run.json``. Its ``prior_samples`` in an episode include any practice."""
    told = _BY_WHAT_WAS_TOLD.get(entrant["told"], UNKNOWN)
    if entrant["sees_plant"] or told == TRUE_PLANT:
        return TRUE_PLANT
    if entrant.get("prepared_elsewhere"):
        has_simulated = (prior_samples or 0) > (entrant["prior_samples"] or 0)
    else:
        has_simulated = bool(prior_samples or entrant["tuning_samples"])
    has_papers_settings = entrant["told"] == "order" and entrant["kind"] == "built-in"  # they were chosen on the plant
    if has_simulated or has_papers_settings:
        return SIMULATOR
    return UNKNOWN if prior_samples is None and told == NOTHING else told


def most_of(groups: Iterable[str]) -> str:
    """Return the group of an agent over several cells."""
    return max(groups, key=GROUPS.index)
