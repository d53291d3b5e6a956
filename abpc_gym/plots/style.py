"""What all our figures share: colours, labels that stay text, and turning a figure into bytes."""

import base64
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import cycle
from typing import Any

from matplotlib import pyplot, rc_context
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from abpc_gym.envs.drawing.labels import literal

_COLOURS = {
    "abpc": "#0072B2",
    "ppo": "#D55E00",
    "auto-abpc": "#009E73",
    "pcac": "#CC79A7",
    "sac": "#E69F00",
    "abpc-paper": "#56B4E9",
    "deepc": "#7B3294",
    "pid": "#8C564B",
    "oracle": "#444444",
    "zero": "#AAAAAA",
    "mpc": "#999933",
    "ppo-robust": "#B2003C",
    "sac-robust": "#E3CF00",
    "meta-rl": "#F032E6",
    "auto-abpc-prior": "#005F5F",
    "mpc-robust": "#4D5A00",
    "autotune-pid": "#C49C94",
}
_FURTHER_COLOURS = ("#17BECF", "#3CB44B", "#000075", "#FF8A80", "#808000", "#9A7FFF")
_agents_of_the_run: ContextVar[tuple[str, ...]] = ContextVar("agents_of_the_run", default=())


@contextmanager
def same_colours(agents: Iterable[str]) -> Iterator[None]:
    """Give each of these agents one colour in all the figures that are made meanwhile, whichever of them each shows."""
    token = _agents_of_the_run.set(tuple(agents))
    try:
        yield
    finally:
        _agents_of_the_run.reset(token)


def colours(names: Iterable[str]) -> dict[str, str]:
    """Give each built-in agent its own colour in every figure, and other names the colours left over."""
    names = list(names)
    everyone = dict.fromkeys((*_agents_of_the_run.get(), *names))
    spare = [*(colour for name, colour in _COLOURS.items() if name not in everyone), *_FURTHER_COLOURS]
    others = dict(zip((name for name in everyone if name not in _COLOURS), cycle(spare)))
    return {name: (_COLOURS | others)[name] for name in names}


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with a few plain numbers. Matplotlib's own, such as 1.85×10⁰, overprint."""
    low, high = sorted(axis.get_view_interval())
    if high > 1e3 * low:
        return  # whole powers of ten
    few = (
        MaxNLocator(5, steps=[1, 2, 5, 10])
        if high < 5 * low
        else LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,))
    )
    axis.set_major_locator(few)
    axis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    axis.set_minor_formatter(NullFormatter())


def panels(rows: int, columns: int = 1, height: float = 2.0, width: float = 8.0, **options: Any) -> tuple[Figure, Any]:
    """Return a figure and its grid of axes, always two-dimensional."""
    size = (width, 0.9 + height * rows)
    figure, axes = pyplot.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained", **options)
    for panel in axes.flat:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def finish(figure: Figure, title: str | None) -> Figure:
    """Add a title, and one legend below for all the axes, and make logarithmic ticks plain."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
        plain_log_ticks(axis)
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = max(1, min(6, 80 // (6 + max(map(len, entries)))))
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False)
    if title:
        figure.suptitle(literal(title))
    return figure


def png(figure: Figure, dpi: int = 100) -> bytes:
    """Render a figure and close it."""
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=dpi, metadata={"Software": None})
    pyplot.close(figure)
    return content.getvalue()


def rendered(figure: Figure, kinds: Iterable[str]) -> list[bytes]:
    """Render a figure in each of the formats pdf, svg and png that are named, and close it. No date goes in."""
    found = []
    with rc_context({"svg.hashsalt": "abpc-gym", "pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        for kind in kinds:
            content, undated = io.BytesIO(), {"pdf": "CreationDate", "svg": "Date", "png": "Software"}[kind]
            figure.savefig(content, format=kind, dpi=100, metadata={undated: None})
            figure.set_layout_engine("none")  # the layout takes longer than the drawing, and is the same for each
            found.append(content.getvalue())
    pyplot.close(figure)
    return found


def data_uri(image: bytes) -> str:
    """Return a PNG as the ``src`` of an image in a self-contained page."""
    return "data:image/png;base64," + base64.b64encode(image).decode()
