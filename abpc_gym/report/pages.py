"""Self-contained HTML pages. Everything put into one is escaped."""

import math
from pathlib import Path
from typing import Any

import jinja2

from abpc_gym.io.writing import write_atomically


def figure_text(value: float | None, digits: int = 4) -> str:
    """Return a number as people read it; a dash for one that is not known."""
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e9 else f"{value:.{digits}g}"


def write_page(path: Path, package: str, template: str, **values: Any) -> None:
    """Fill a template of ``package``, which may extend this package's ``base.html``."""
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(name) for name in (package, "abpc_gym.report")])
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters["figure"] = figure_text
    write_atomically(path, pages.get_template(template).render(values))
