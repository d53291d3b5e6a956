"""Tables of text, the form of the numbers in them, and those tables as Markdown."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from abpc_gym.benchmark.statistics import Estimate
from abpc_gym.report.pages import figure_text


class Table(NamedTuple):
    """The first column has names, and the others mostly numbers. The ``caption`` says what their units are."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    winner: str | None = None
    group_winners: tuple[str, ...] = ()

    @property
    def legend(self) -> str:
        """What the marks on the names mean, if there are any."""
        marks = ["The winner is in bold."] if self.winner else []
        marks += ["A † marks the winner of those that had the same."] * any(set(self.group_winners) - {self.winner})
        return " ".join(marks)


def _with_interval(found: Estimate, text: Callable[[float], str]) -> str:
    """Return ``value [low, high]``, or the bare value if it has no interval."""
    value, low, high = (number + 0.0 for number in found)  # adding zero turns -0.0 into 0.0
    return text(value) if math.isnan(low) or math.isnan(high) else f"{text(value)} [{text(low)}, {text(high)}]"


def interval(found: Estimate | None, scale: float = 1.0) -> str:
    """Return an estimate to three digits."""
    return "–" if found is None else _with_interval(found, lambda number: figure_text(scale * number, 3))


def percent(share: float) -> str:
    """Return whole percent, with as many decimals as keep a share that is neither none nor all from reading so."""
    decimals = 0
    while 0 < share < 1 and round(100 * share, decimals) in (0, 100):
        decimals += 1
    return f"{100 * share:.{decimals}f}"


def percentage(found: Estimate) -> str:
    """Return the estimate of a share in percent."""
    return _with_interval(found, percent)


def count(value: float | None) -> str:
    """Return a number of samples, shortened."""
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value is not None and float(f"{value:.3g}") >= size:
            return f"{value / size:.3g}{suffix}"
    return figure_text(value)


def short_name(env: str) -> str:
    """Return an id without our prefix and version."""
    return env.removeprefix("ABPC-").removesuffix("-v0")


def _markdown_text(text: str) -> str:
    text = re.sub(r"[\\`*_|$~#]|\[(?=.*\]\s*[(\[:])", r"\\\g<0>", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(tables: Iterable[Table], notes: Iterable[str] = ()) -> str:
    """Return the tables in Markdown, after any notes."""
    lines = [f"**Note.** {_markdown_text(note)}\n" for note in notes]
    for table in tables:
        header, *rows = ([_markdown_text(text) for text in row] for row in (table.header, *table.rows))
        for row, (name, *_) in zip(rows, table.rows, strict=True):
            row[0] = f"**{row[0]}**" if name == table.winner else row[0] + "†" * (name in table.group_winners)
        lines += [f"### {_markdown_text(table.title)}", "", _markdown_row(header)]
        lines += ["|---" + "|--:" * (len(header) - 1) + "|", *map(_markdown_row, rows), ""]
        lines += [table.legend, ""] if table.legend else []
    return "\n".join(lines)


def _markdown_row(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cells) + " |"
