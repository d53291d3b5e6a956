"""The public readers of logs, references and disturbances."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.io.reading import read_bytes, read_text
from abpc_gym.logs.numbers import read_numbers
from abpc_gym.logs.table import Column, Columns, LogTable, as_list
from abpc_gym.logs.text import cut_text
from abpc_gym.logs.time_check import check_sampling, clock_of
from abpc_gym.logs.time_columns import TimeColumn, find_time_columns, signal_columns
from abpc_gym.logs.workbook import cut_workbook, is_workbook


def read_log(
    path: str | os.PathLike[str],
    inputs: Columns | None = None,
    outputs: Columns | None = None,
    *,
    time: Columns | Literal[False] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> tuple[Array, Array]:
    """Read a plant's logged inputs and outputs, for a controller's ``warm_start``.

    If the file tells the time, its rows must be evenly spaced, with the oldest first.

    Parameters
    ----------
    path
        A CSV file or an ``.xlsx`` workbook.
    inputs
        A column or a list of them, each by name or by number from 0. Letter case, spaces and the unit do not matter in
        a name. By default they are the columns ``u`` or ``input``, numbered if there are several.
    outputs
        The same for the outputs, which by default are the columns ``y`` or ``output``.
    time
        The time column, or a list of a date column and a clock column, or False to check no times. By default it is
        found from the names and the values.
    sheet
        A workbook's sheet, by name or by number from 0. It is needed if several sheets have numbers.
    decimal
        ``"."`` or ``","``, for a file that leaves the decimal mark in doubt.
    day_first
        Whether 01/02/2024 is in February, for a file that leaves this in doubt.

    Returns
    -------
    tuple of numpy.ndarray
        The inputs and the outputs, with a column for each channel. Row k has u_k and y_k.
    """
    log = read_named_log(path, inputs, outputs, time=time, sheet=sheet, decimal=decimal, day_first=day_first)
    return log.inputs, log.outputs


class NamedLog(NamedTuple):
    """A log with the names of its columns. ``row_time`` is the mean time between its rows, or None if it has none."""

    inputs: Array
    outputs: Array
    input_names: list[str]
    output_names: list[str]
    row_time: float | None
    time_name: str


def read_named_log(
    path: str | os.PathLike[str],
    inputs: Columns | None = None,
    outputs: Columns | None = None,
    *,
    time: Columns | Literal[False] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> NamedLog:
    """Do as `read_log` does, and keep the names and the time."""
    chosen = {"inputs": as_list("inputs", inputs), "outputs": as_list("outputs", outputs)}
    file = _File(path, chosen["inputs"] + chosen["outputs"], time, sheet, decimal, day_first)
    with file.naming_errors():
        table = file.table
        input_columns, output_columns = (
            [table.find(column) for column in columns] or table.with_role(role) for role, columns in chosen.items()
        )
        if not input_columns or not output_columns:
            raise ValueError(
                f"{table.top.place} does not say which columns are the {'outputs' if input_columns else 'inputs'}. "
                f"{table.listing()} Call read_log(path, inputs=[...], outputs=[...]) with their names or numbers, "
                "or give --inputs and --outputs on the command line, "
                "or name them u and y, or u1, u2, … and y1, y2, …, in a header."
            )
        values = file.read(input_columns + output_columns)
    m = len(input_columns)
    names = [table.name(column) or f"Column {column}" for column in input_columns + output_columns]
    return NamedLog(values[:, :m], values[:, m:], names[:m], names[m:], *file.clock)


def read_signal(
    path: str | os.PathLike[str],
    channels: int | None = None,
    *,
    role: str = "reference",
    columns: Columns | None = None,
    time: Columns | Literal[False] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Array:
    """Read a reference or a disturbance.

    Parameters
    ----------
    path
        A CSV file or an ``.xlsx`` workbook.
    channels
        How many columns the signal has. By default it has those in ``columns``, or else one.
    role
        ``"reference"`` or ``"disturbance"``, which decides the names that are looked for.
    columns
        A column or a list of them, each by name or by number from 0. By default they are the columns ``r`` or
        ``reference`` (``d`` or ``disturbance``), numbered if there are several, or else all but steps and times.
    time
        The time column, or a list of a date column and a clock column, or False to check no times. By default it is
        found from the names and the values.
    sheet
        A workbook's sheet, by name or by number from 0. It is needed if several sheets have numbers.
    decimal
        ``"."`` or ``","``, for a file that leaves the decimal mark in doubt.
    day_first
        Whether 01/02/2024 is in February, for a file that leaves this in doubt.

    Returns
    -------
    numpy.ndarray
        A row for each step from step 1, and a column for each channel.
    """
    _checks.choice("role", role, ("reference", "disturbance"))
    chosen = as_list("columns", columns)
    channels = (len(chosen) or 1) if channels is None else _checks.integer("channels", channels, 1)
    if chosen and channels != len(chosen):
        raise ValueError(f"channels is {channels}, but columns gives {len(chosen)}. Give one column for each channel.")
    file = _File(path, chosen, time, sheet, decimal, day_first)
    with file.naming_errors():
        table = file.table
        if chosen:
            return file.read([table.find(column) for column in chosen])
        found = table.with_role(role) or signal_columns(table, channels, file.time_columns)
        if len(found) != channels:
            usual_names = role[0] if channels == 1 else f"{role[0]}1 to {role[0]}{channels}"
            example = [table.key(column) for column in found[:channels] or [table.width - 1]]
            raise ValueError(
                f"{table.top.place} has {len(found)} columns for the {role}, and the plant needs {channels}. "
                f"{table.listing()} Name them {usual_names} in a header, or choose them with a call such as "
                f"read_signal(path, columns={example!r})."
            )
        return file.read(found)


class _File:
    """A file as a table, with the options that both readers share."""

    clock: tuple[float | None, str] = None, "Rows"
    """After `read`, the time between two rows and the name of that time."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        signals: list[Column],
        time: Columns | Literal[False] | None,
        sheet: str | int | None,
        decimal: str | None,
        day_first: bool | None,
    ) -> None:
        if decimal is not None:
            _checks.choice("decimal mark", decimal, ".,")
        if day_first is not None and not isinstance(day_first, bool):
            raise TypeError(f"day_first must be True, False or None, got {day_first!r}.")
        times = [] if time is False else as_list("time", time)
        if len(times) > 2:
            raise ValueError(f"time must be one column, or a date column and a clock column, got {time!r}.")
        self._source, self._decimal, self._day_first, self._finds_time = str(path), decimal, day_first, time is None
        wanted = [column for column in signals + times if isinstance(column, str)]
        content = read_bytes(Path(path))
        text = None if is_workbook(Path(path), content) else read_text(Path(path), guess_code_page=True)
        with self.naming_errors():
            if text is None:
                title, rows = cut_workbook(content, sheet)
                self._source += f", sheet {title!r}"
                delimiter = None
            elif sheet is None:
                delimiter, rows = cut_text(text, wanted)
            else:
                raise ValueError("it is a text file, which has no sheets. Leave out sheet.")
            self.table = LogTable(rows, wanted)
            self.time_columns = tuple(map(self.table.find, times))
        # Semicolons between columns come with decimal commas, and so with points between thousands.
        self._point_is_sure = delimiter != ";" or self.table.width == 1

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Start the message of any refusal with the file and the sheet."""
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self._source}: {error}") from None

    def read(self, columns: list[int]) -> Array:
        """Return the values of some columns, having checked the sampling."""
        table = self.table
        for column in columns:
            if columns.count(column) > 1:
                raise ValueError(
                    f"{table.top.place}: column {table.key(column)!r} is chosen twice. Choose it once. "
                    f"{table.listing()}"
                )
        values = read_numbers(table.rows, columns, self._decimal, self._point_is_sure)
        named = [TimeColumn(self.time_columns)] if self.time_columns else []
        for time in find_time_columns(table, columns) if self._finds_time else named:
            check_sampling(table, time, self._day_first, self._source)
            if not time.is_counter and self.clock[0] is None:
                self.clock = clock_of(table, time, self._day_first) or self.clock
        return values
