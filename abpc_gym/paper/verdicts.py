"""Our numbers against the published ones. Nothing here feeds back into a run."""

import csv
from decimal import Decimal
from functools import cache
from typing import Any

import numpy as np

from abpc_gym.benchmark.rollout import METRICS, Rollout
from abpc_gym.paper.experiments import DATA, Case

_EXACT = 1e-4
_PRINTED, _RESULTS = "paper table", "author's results file"
_DIVERGES, _TV_WITHIN = "diverges: rmse above 100", "tv to"
_E3_RANGES = {
    "unitary": {"tv": (3.50, 4.42), "peak": (0.457, 0.628)},
    "linear": {"tv": (3.67, 4.38)},
    "rbf": {"tv": (2.20, 2.46)},
}
_E3_OUTPUT_90 = (1.0835, -0.0600, 1.9971)


@cache
def _published() -> dict[Case, dict[str, dict[str, str]]]:
    by_case: dict[Case, dict[str, dict[str, str]]] = {}
    with (DATA / "published.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            case = Case(
                row["example"], row["kernel"], float(row["amplitude"]) if row["amplitude"] else None, int(row["lag"])
            )
            by_case.setdefault(case, {})[row["source"]] = row
    return by_case


def _within(ours: dict[str, float], row: dict[str, str], tolerance: float, names: tuple[str, ...] = METRICS) -> bool:
    """A value printed in the paper also gets half a unit of its last digit."""
    return all(
        abs(ours[name] - float(row[name]))
        <= tolerance * float(row[name])
        + (row["source"] == _PRINTED) * 0.5 * 10.0 ** int(Decimal(row[name]).as_tuple().exponent)
        for name in names
        if row[name]
    )


def _judge(case: Case, ours: dict[str, float], run: Rollout) -> tuple[bool, str]:
    """Return whether the row is met, and by what rule."""
    sources = _published()[case]
    target = sources[_RESULTS]
    if case.example == "E3":
        ranges = _E3_RANGES[case.kernel]
        met = all(low <= ours[name] <= high for name, (low, high) in ranges.items())
        rule = [f"{name} in {low}–{high}" for name, (low, high) in ranges.items()]
        if "peak" not in ranges:
            met &= _within(ours, target, _EXACT, ("peak",))
            rule.append("peak to 1e-4")
        if case.kernel != "linear":
            met &= len(run.outputs) >= 90 and np.allclose(run.outputs[89], _E3_OUTPUT_90, rtol=0, atol=1e-3)
            rule.append("y₉₀ to 1e-3")
        return met, ", ".join(rule)
    if target["tolerance"] == "qualitative":
        return ours["rmse"] > 100, _DIVERGES
    met = all(_within(ours, row, float(row["tolerance"])) for row in sources.values())
    if (case.example, case.kernel) == ("E7", "poly2"):
        return met and _within(ours, target, _EXACT, ("peak",)), f"{_TV_WITHIN} {target['tolerance']}, peak to 1e-4"
    return met, f"to {target['tolerance']}"


def why_held_to_a_range(example: str, criterion: str) -> str | None:
    """Return why a row cannot be held to its digits, or None if it can."""
    if example == "E3":
        return "The warm-up is the same on both inputs, so rounding decides how that symmetry breaks."
    if criterion == _DIVERGES:
        return "The run diverges, in the paper too, and that amplifies every rounding error."
    if criterion.startswith(_TV_WITHIN):
        return "The least-squares problem is ill-conditioned."
    return None


def table_row(case: Case, ours: dict[str, float], run: Rollout) -> dict[str, Any]:
    """Return a row of ``tables.csv``. ``deviation`` is the largest relative one from the author's results file."""
    target = _published()[case][_RESULTS]
    published = {name: float(target[name]) for name in METRICS if target[name]}
    met, rule = _judge(case, ours, run)
    return (
        case._asdict()
        | ours
        | {f"published_{name}": published.get(name) for name in METRICS}
        | {"deviation": max(abs(ours[name] / value - 1) for name, value in published.items())}
        | {"criterion": rule, "verdict": "pass" if met else "fail"}
    )
