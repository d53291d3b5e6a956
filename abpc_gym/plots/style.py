"""What all our figures share: colours, labels that stay text, and turning a figure into bytes."""

import base64
import io
from collections.abc import Iterable
from typing import Any

from matplotlib import pyplot
from matplotlib.figure import Figure

from abpc_gym.envs.labels import literal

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
}


def colours(names: Iterable[str]) -> dict[str, str]:
    """Give each built-in agent its own colour in every figure, and other names the colours left over."""
    names = list(names)
    fixed = {name: colour for name, colour in _COLOURS.items() if name in names}
    spare = [colour for name, colour in _COLOURS.items() if name not in fixed] or list(_COLOURS.values())
    others = [name for name in names if name not in fixed]
    return fixed | {name: spare[index % len(spare)] for index, name in enumerate(others)}


def panels(rows: int, columns: int = 1, height: float = 2.0, width: float = 8.0, **options: Any) -> tuple[Figure, Any]:
    """Return a figure and its grid of axes, always two-dimensional."""
    size = (width, 0.9 + height * rows)
    figure, axes = pyplot.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained", **options)
    for panel in axes.flat:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def finish(figure: Figure, title: str | None) -> Figure:
    """Add a title, and one legend below for all the axes."""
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


def data_uri(image: bytes) -> str:
    """Return a PNG as the ``src`` of an image in a self-contained page."""
    return "data:image/png;base64," + base64.b64encode(image).decode()
