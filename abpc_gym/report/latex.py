"""Tables in LaTeX, at 9 pt. Nothing is scaled: a table that is too wide for one column of a paper is split."""

import math
from collections.abc import Iterable, Iterator, Sequence

from abpc_gym.report.tables import Table

_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "∞": r"$\infty$", "×": r"$\times$",
    "µ": r"$\mu$", "−": "$-$", "–": "--", "†": r"\dag{}",
}  # fmt: skip
_MOST_FLOATS = 12
"""LaTeX gives up if too many tables are waiting for a page, so it is made to place them after this many."""
_MOST_LINES = 30
"""Of the rows in one part, which leaves room on the page for lines that wrap early."""

# Widths, in points.
_COLUMN = 229.0
"""That of LaTeX's own article with two columns. IEEE's and ACM's are wider."""
_PADDING = 3.0
_WIDEST_CELL = 100.0
"""Longer text is wrapped."""
_LETTERS = dict.fromkeys(".,[]il'", 2.6) | dict.fromkeys(" ()-fjrst", 3.7) | dict.fromkeys("acez0123456789†", 4.7)
_WIDE_LETTERS = "mwMW%∞×−<>&#@+=_"
_WIDE = 9.5
_CAPITAL = 7.3
_OTHER = 5.2
_BOLD = 1.17
"""A bold letter is wider by this factor."""


def latex(tables: Iterable[Table], notes: Iterable[str] = ()) -> str:
    """Return the tables in LaTeX, for the booktabs package."""
    lines = [r"% Needs \usepackage{booktabs}", *(f"% Note: {_escaped(note)}" for note in notes)]
    for index, part in enumerate(part for table in tables for part in _parts(table)):
        if index and index % _MOST_FLOATS == 0:
            lines.append(r"\clearpage")
        lines += _float(part)
    return "\n".join(lines)


def _escaped(text: str) -> str:
    return " ".join(text.split()).translate(str.maketrans(_ESCAPES))  # type: ignore[arg-type]


def _width(text: str, is_bold: bool = False) -> float:
    """Return a bound on the width of some text in Computer Modern, which is wider than Times."""
    unusual = (_WIDE if each in _WIDE_LETTERS else _CAPITAL if each.isupper() else _OTHER for each in text)
    return sum(map(_LETTERS.get, text, unusual)) * (_BOLD if is_bold else 1.0)


def _column_width(table: Table, index: int) -> float:
    cells = [_width(row[index], row[0] == table.winner) for row in table.rows]
    return 2 * _PADDING + min(max(*cells, *map(_width, table.header[index].split())), _WIDEST_CELL)


def _parts(table: Table) -> Iterator[Table]:
    """Yield a table in parts that each fit a column and a page. Each has the agents' names."""
    widths = [_column_width(table, index) for index in range(len(table.header))]
    widths[0] += _width("†") - 2 * _PADDING  # the table has no padding at its edges
    chosen = [[0]]
    for index in range(1, len(widths)):
        if len(chosen[-1]) > 1 and sum(widths[each] for each in (*chosen[-1], index)) > _COLUMN:
            chosen.append([0])
        chosen[-1].append(index)
    lines = max(math.ceil(_width(text, is_bold=True) / _WIDEST_CELL) for row in table.rows for text in row)
    n_rows = max(_MOST_LINES // lines, 1)
    starts = range(0, len(table.rows), n_rows)
    count = len(chosen) * len(starts)
    for number, (columns, first) in enumerate(((columns, first) for columns in chosen for first in starts), 1):
        yield table._replace(
            title=table.title + (f" (part {number} of {count})" if count > 1 else ""),
            header=[table.header[index] for index in columns],
            rows=[[row[index] for index in columns] for row in table.rows[first : first + n_rows]],
        )


def _cell(text: str, is_bold: bool = False) -> str:
    if _width(text, is_bold) <= _WIDEST_CELL:
        return _escaped(text)
    breakable = " ".join(r"\allowbreak{}".join(map(_escaped, word)) for word in text.split())
    return rf"\parbox[t]{{{_WIDEST_CELL:g}pt}}{{\raggedright {breakable}}}"


def _heading(text: str) -> str:
    return r"\shortstack[r]{" + r"\\".join(rf"\strut {_cell(word)}" for word in text.split()) + "}"


def _row(table: Table, row: Sequence[str]) -> str:
    name, *others = cells = [_cell(text, row[0] == table.winner) for text in row]
    if row[0] == table.winner:
        cells = [rf"\textbf{{{cell}}}" for cell in cells]
    elif row[0] in table.group_winners:
        cells = [name + _escaped("†"), *others]
    return " & ".join(cells) + r" \\"


def _float(table: Table) -> list[str]:
    caption = " ".join(filter(None, (f"{table.title}.", table.caption, table.legend)))
    header = " & ".join([_cell(table.header[0]), *map(_heading, table.header[1:])]) + r" \\"
    return [
        r"\begin{table}[htbp]",
        r"\centering",
        rf"\caption{{{_escaped(caption)}}}",
        r"\smallskip",
        rf"\fontsize{{9}}{{10.5}}\selectfont\setlength{{\tabcolsep}}{{{_PADDING:g}pt}}",
        rf"\begin{{tabular}}{{@{{}}l{'r' * (len(table.header) - 1)}@{{}}}}",
        r"\toprule",
        header,
        r"\midrule",
        *(_row(table, row) for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
        "",
    ]
