"""Columns of numbers from a CSV file as people save it. What is ambiguous is refused, with its line."""

import csv
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym._reading import read_text

_ALIASES = {
    "reference": ("r", "ref", "reference", "setpoint", "sp", "target"),
    "disturbance": ("d", "dist", "disturbance"),
    "inputs": ("u", "in", "input"),
    "outputs": ("y", "out", "output"),
    "index": ("k", "n", "step", "sample", "index", "t", "time", "timestamp", "date", "datetime"),
}
_ROLES = {alias: role for role, aliases in _ALIASES.items() for alias in aliases}
_NUMERIC = re.compile(
    r"[-+−–]?[.,]?\d[\d.,'’\s]*([eE][-+−]?\d+)?|[-+]?(nan|inf|infinity|n/?a|null|none)", re.IGNORECASE
)
_COMMENT = re.compile(r'[" ]*#(?![A-Z/0]+[!?]|N/?A\b|NV\b|##)')  # not a spreadsheet's #DIV/0!, #N/A or ####
_UNSURE = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class _Line(NamedTuple):
    number: int
    cells: list[str]


def _label(cell: str) -> tuple[str | None, int]:
    """Return a column's role and channel, from a name such as ``Output 2 [V]``."""
    name = re.sub(r"\(\D*\)|\[\D*\]|_k\b|[\s_\-\[\]()]", "", cell.casefold())
    match = re.fullmatch(r"([a-z]+)(\d*)", name)
    return (_ROLES.get(match[1]), int(match[2] or 0)) if match and len(match[2]) < 5 else (None, 0)


def _names_only(line: str) -> bool:
    """Say whether a line is two or more known column names, as in the commented header that NumPy writes."""
    words = re.split(r"[,;\s]+", line.strip())
    return len(words) > 1 and all(_label(word)[0] for word in words)


def _split(lines: Iterable[tuple[int, str]], delimiter: str) -> list[_Line]:
    rows = []
    for number, line in lines:
        try:
            cells = (
                line.split()
                if delimiter == " "
                else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            )
        except csv.Error as error:
            raise ValueError(f"line {number}: {error}. Save the file as CSV again.") from None
        cells = [cell.strip(" \t\xa0\u200b\u202f\ufeff") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(_Line(number, cells))
    return rows


class _Table:
    """A file cut into a header, if it has one, and rows of text."""

    def __init__(self, text: str, decimal: str | None) -> None:
        uncommented = (re.sub(r"^# ?(?=\w)", "", line) if _names_only(line[1:]) else line for line in text.split("\n"))
        lines = [(n, line) for n, line in enumerate(uncommented, 1) if line.strip() and not _COMMENT.match(line)]
        declared = re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" "), re.IGNORECASE) if lines else None
        tail = [line for _, line in lines if re.search(r"\d", line)][-5:]
        tail += tail[-1:]  # in a short file the last line must outvote a title
        marks = (mark for mark in ";\t|," if 2 * sum(mark in line for line in tail) > len(tail))
        self._delimiter = declared[1] if declared else next(marks, "")
        if not self._delimiter:  # one column, unless the header names several between spaces
            self._delimiter = (
                " " if any(_names_only(line) and not re.search("[,;]", line) for _, line in lines[:50]) else ";"
            )
        self.header, self.rows = self._find_header(_split(lines[bool(declared) :], self._delimiter))
        if self._delimiter == "," and self.header and len(self.header.cells) == 1 and _label(self.header.cells[0])[0]:
            self._delimiter = ";"  # a header of one column: the commas are decimal
            self.rows = _split([line for line in lines if line[0] > self.header.number], ";")
        self._decimal = decimal
        width = len((self.header or self.rows[0]).cells)
        for row in self.rows:
            if len(row.cells) > width:
                raise ValueError(
                    f"line {row.number} has {len(row.cells)} cells, "
                    f"and line {(self.header or self.rows[0]).number} has "
                    f"{width}. If the commas are decimal, separate the columns with semicolons."
                )
            row.cells.extend([""] * (width - len(row.cells)))

    @staticmethod
    def _find_header(rows: list[_Line]) -> tuple[_Line | None, list[_Line]]:
        """The header is the last line with a known name before the numbers, or else the last of the leading text."""
        numeric = [any(_NUMERIC.fullmatch(cell) for cell in row.cells) for row in rows[:200]]
        starts = (
            i
            for i, row in enumerate(rows[:200])
            if numeric[i] and not any(cell[:1].isalpha() and not _NUMERIC.fullmatch(cell) for cell in row.cells)
        )
        first = next(starts, len(numeric))
        known = [i for i in range(first) if not numeric[i] and any(_label(cell)[0] for cell in rows[i].cells)]
        place = known[-1] if known else first - 1
        if place + 1 >= len(rows) or not any(numeric):
            raise ValueError("it has no rows of numbers.")
        if (
            not known
            and place >= 0
            and (numeric[place] or not all(cell[:1].isalpha() for cell in rows[place].cells if cell))
        ):
            raise ValueError(
                f"line {rows[place].number} is neither a header nor numbers: {', '.join(rows[place].cells)[:60]!r}."
            )
        return (rows[place] if place >= 0 else None), rows[place + 1 :]

    def columns(self, role: str) -> list[int]:
        """Return the columns that the header gives this role, in the order of their channels."""
        if self.header is None:
            return []
        found = sorted((_label(cell)[1], i) for i, cell in enumerate(self.header.cells) if _label(cell)[0] == role)
        numbers = [number for number, _ in found]
        if role != "index" and len(found) > 1 and numbers != list(range(numbers[0], numbers[0] + len(found))):
            raise ValueError(
                f"line {self.header.number}: number the columns of the {role} 1, 2, … with none twice or left out."
            )
        return [column for _, column in found]

    def numbers(self, columns: list[int]) -> Array:
        """Return some columns, having checked that any index column counts evenly."""
        for column in self.columns("index"):
            self._check_index(column)
        cells = [(row.number, _tidy(row.cells[column])) for row in self.rows for column in columns]
        decimal = self._decimal or self._find_decimal(cells)
        return np.array([_number(line, cell, decimal) for line, cell in cells]).reshape(len(self.rows), -1)

    def _find_decimal(self, cells: list[tuple[int, str]]) -> str:
        marked = [(line, cell) for line, cell in cells if "," in cell or "." in cell]
        for _, cell in marked:
            last = max(".,", key=cell.rfind)
            if cell.count(last) > 1:
                return "," if last == "." else "."
            if not _UNSURE.fullmatch(cell):
                return last
        for line, cell in marked:
            if "," in cell or (self._delimiter == ";" and len(self.rows[0].cells) > 1):
                raise ValueError(
                    f"line {line}: the mark in {cell!r} could be decimal or separate thousands. "
                    'Write one of the numbers with more decimals, or pass decimal="," or "." from Python.'
                )
        return "."

    def _check_index(self, column: int) -> None:
        for row in self.rows:
            if not re.search(r"\d", row.cells[column]):
                raise ValueError(
                    f"line {row.number}: {row.cells[column][:40]!r} is no step or time. Remove the line, or fill it in."
                )
        cells = [_tidy(row.cells[column]) for row in self.rows]
        try:  # a counter may have thousands marks; a time has decimals
            readings = [np.diff([float(cell.replace(",", ".")) for cell in cells])]
        except ValueError:  # clock times, which we do not check
            return
        readings.append(np.diff([float(re.sub(r"[.,](?=\d{3}$)", "", cell).replace(",", ".")) for cell in cells]))
        with np.errstate(all="ignore"):
            uneven = [
                np.flatnonzero(~(np.abs(gaps - np.median(gaps)) < 0.5 * np.median(gaps)))
                for gaps in readings
                if len(gaps)
            ]
        if uneven and all(map(len, uneven)):
            row = self.rows[uneven[0][0] + 1]
            raise ValueError(
                f"line {row.number}: {row.cells[column]!r} breaks the even rise of the steps. "
                "Give one row for each step, in order."
            )


def _tidy(cell: str) -> str:
    return re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", cell).replace("−", "-").replace("–", "-")


def _number(line: int, cell: str, decimal: str) -> float:
    group, point = re.escape("," if decimal == "." else "."), re.escape(decimal)
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{3}})+"
    if re.fullmatch(rf"[-+]?(({whole})({point}\d*)?|{point}\d+)([eE][-+]?\d+)?", cell, re.ASCII):
        value = float(cell.replace(group[-1], "").replace(decimal, "."))
        if math.isfinite(value):
            return value
    problem = (
        f"{cell[:40]!r} is not a finite number with {decimal!r} as its decimal mark" if cell else "a value is missing"
    )
    raise ValueError(f"line {line}: {problem}. Correct it, or remove the line.")


def _read(path: str | os.PathLike[str], decimal: str | None, extract: Any) -> Any:
    if decimal is not None:
        _checks.choice("decimal mark", decimal, ".,")
    text = read_text(Path(path), guess_code_page=True)
    try:
        return extract(_Table(text, decimal))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_signal(
    path: str | os.PathLike[str], channels: int = 1, *, role: str = "reference", decimal: str | None = None
) -> Array:
    """Read a ``"reference"`` or a ``"disturbance"`` from a CSV file, with one row for each step from step 1.

    Its columns are named ``r`` or ``reference`` (``d`` or ``disturbance``), numbered if there are several. A file with
    just as many other columns, besides a step or a time, needs no such names.
    """
    _checks.choice("role", role, ("reference", "disturbance"))

    def extract(table: _Table) -> Array:
        index = table.columns("index")
        named = table.header.cells if table.header else table.rows[0].cells
        columns = table.columns(role) or [
            i for i, cell in enumerate(named) if i not in index and (cell or not table.header)
        ]
        if len(columns) != channels:
            names = role[0] if channels == 1 else f"{role[0]}1 to {role[0]}{channels}"
            raise ValueError(
                f"line {(table.header or table.rows[0]).number} has {len(columns)} columns for the {role}, "
                "and the plant "
                f"needs {channels}. Name them {names} in a header."
            )
        return table.numbers(columns)

    return _read(path, decimal, extract)


def read_log(path: str | os.PathLike[str], *, decimal: str | None = None) -> tuple[Array, Array]:
    """Read ``(inputs, outputs)`` from a CSV file, for a controller's ``warm_start``. Row k has u_k and y_k.

    Its columns are named ``u`` or ``input``, and ``y`` or ``output``, numbered if there are several.
    """

    def extract(table: _Table) -> tuple[Array, Array]:
        inputs, outputs = table.columns("inputs"), table.columns("outputs")
        if not inputs or not outputs:
            line = (table.header or table.rows[0]).number
            raise ValueError(
                f"line {line}: a log needs a header that names its columns u and y, or u1, u2, … and y1, y2, …."
            )
        values = table.numbers(inputs + outputs)
        return values[:, : len(inputs)], values[:, len(inputs) :]

    return _read(path, decimal, extract)
