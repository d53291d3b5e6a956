"""The paper's ``report.html``: what was reproduced and what differs, and then each experiment."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from abpc_gym.benchmark.rollout import METRICS
from abpc_gym.paper import sweep as frequency_sweep
from abpc_gym.paper.captions import Check
from abpc_gym.paper.experiments import EXPERIMENTS
from abpc_gym.paper.verdicts import why_held_to_a_range
from abpc_gym.plots.signals import plot_sweep
from abpc_gym.plots.style import data_uri, png
from abpc_gym.report.pages import write_page

Rows = list[dict[str, Any]]


class Section(NamedTuple):
    """An experiment: its rows of ``tables.csv``, its figures as (title, data URI), and the paper's statements on it."""

    name: str
    title: str
    rows: Rows
    figures: list[tuple[str, str]]
    statements: list[Check]


def embedded(figure: Figure, example: str) -> tuple[str, str]:
    """Return a figure as a `Section` holds it. Its title names the plant, so that it can be copied by itself."""
    figure.suptitle(f"{EXPERIMENTS[example].problem} ({example}). {figure.get_suptitle()}")
    return figure.get_suptitle(), data_uri(png(figure))


def sweep_section(points: Rows, claims: list[Check]) -> Section:
    """Return the section on E2b's frequency sweep, for which the paper has no table."""
    figures = []
    for noise, title in ((0.0, "Without noise"), (frequency_sweep.NOISE, "With noise")):
        curves = frequency_sweep.curves(points, noise) | {"no control": frequency_sweep.open_loop()}
        figures.append(embedded(plot_sweep(frequency_sweep.FREQUENCIES, curves, title=title), "E2b"))
    return Section("Sweep", "the frequency sweep of E2b", [], figures, claims)


def write_paper_page(path: Path, summary: str, sections: Sequence[Section], warmups: Rows) -> None:
    """Write the page."""
    rows = [row for section in sections for row in section.rows]
    statements = [(section.name, *check) for section in sections for check in section.statements]
    write_page(
        path,
        "abpc_gym.paper",
        "paper.html",
        summary=summary,
        sections=sections,
        warmups=warmups,
        failed=[row for row in rows if row["verdict"] != "pass"],
        ranged=[(row, why) for row in rows if (why := why_held_to_a_range(row["example"], row["criterion"]))],
        statements=statements,
        differing=[(name, claim, measured) for name, claim, measured, holds in statements if not holds],
        metrics=METRICS,
        version=version("abpc-gym"),
    )
