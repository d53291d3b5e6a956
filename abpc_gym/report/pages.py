"""Self-contained HTML pages. Everything put into one is escaped."""

import base64
import functools
import json
import math
import zlib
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


def _compressed(text: str) -> str:
    return base64.b64encode(zlib.compress(text.encode())).decode()


def packed(chart: Any) -> str:
    """Return a chart in the form that the page's script unpacks. No text in it can be taken for markup."""
    return _compressed(json.dumps(chart, separators=(",", ":"), allow_nan=False))


@functools.cache
def plotting_library() -> str:
    """Return plotly.js in that form, so that a page works offline."""
    from plotly.offline import get_plotlyjs

    return _compressed(get_plotlyjs())


def write_page(path: Path, package: str, template: str, **values: Any) -> None:
    """Fill a template of ``package``, which may extend this package's ``base.html``."""
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(name) for name in (package, "abpc_gym.report")])
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters["figure"] = figure_text
    write_atomically(path, pages.get_template(template).render(values))
