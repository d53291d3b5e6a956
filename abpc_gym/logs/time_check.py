"""Holding a table to its time column, and naming the row that breaks it."""

import re
import warnings
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from abpc_gym.logs.cells import quote
from abpc_gym.logs.numbers import parse_number, why_unreadable
from abpc_gym.logs.sampling import Cause, Fault, find_fault
from abpc_gym.logs.stamps import DateOrder, any_stamp, as_seconds, parse_stamp
from abpc_gym.logs.table import LogTable
from abpc_gym.logs.time_columns import TimeColumn, readings_as_numbers

_OPT_OUT = 'From Python, time="name" chooses another time column, and time=False reads the rows as they are.'


def check_sampling(table: LogTable, time: TimeColumn, day_first: bool | None, source: str) -> None:
    """Refuse a table unless its rows are evenly spaced in time, with the oldest first. ``source`` is for warnings."""
    cells = _cells(table, time)
    if numbers := readings_as_numbers(cells):
        faults = [find_fault(values, may_be_coarse=not time.is_counter) for values in numbers]
    else:
        faults = _faults_in_stamps(cells, day_first, source) or [_fault_in_labels(table, cells, day_first, source)]
    found = [fault for fault in faults if fault]
    if len(found) == len(faults):
        row, cause = max(found, key=lambda fault: fault.row)  # The reading that holds for longest is the likely one.
        raise ValueError(
            f"{table.rows[row].place}: {quote(cells[row])} after {quote(cells[row - 1])} on "
            f"{table.rows[row - 1].place} breaks the even rise of the steps: {cause.value}. {_OPT_OUT}"
        )


def clock_of(table: LogTable, time: TimeColumn, day_first: bool | None) -> tuple[float, str] | None:
    """Return the mean time between the rows of an evenly sampled table, and its name, unless they are in doubt."""
    cells = _cells(table, time)
    name = table.name(time.columns[0]) or "Time"
    readings = readings_as_numbers(cells)
    if not readings:
        name = "Time (s)"
        stamps = ([stamp for cell in cells if (stamp := parse_stamp(cell, order))] for order in _orders(day_first))
        readings = [as_seconds(each) for each in stamps if len(each) == len(cells)]
    lengths = {float(each[-1] - each[0]) for each in readings if not find_fault(each, may_be_coarse=True)}
    return (lengths.pop() / (len(cells) - 1), name) if len(lengths) == 1 and min(lengths) > 0 else None


def _cells(table: LogTable, time: TimeColumn) -> list[str]:
    parts = [table.cells(column) for column in time.columns]
    return parts[0] if len(parts) == 1 else [" ".join(pair).strip() for pair in zip(*parts, strict=True)]


def _orders(day_first: bool | None) -> list[DateOrder]:
    return list(DateOrder) if day_first is None else [DateOrder.DAY if day_first else DateOrder.MONTH]


def _faults_in_stamps(cells: Sequence[str], day_first: bool | None, source: str) -> list[Fault | None]:
    """Return the fault, or None, under each order of the date that fits every cell."""
    faults: dict[DateOrder, Fault | None] = {}
    for order in _orders(day_first):
        if order is DateOrder.YEAR and None in faults.values():
            break  # A year of two digits seldom comes first, so that is tried only when nothing else works.
        stamps = [stamp for cell in cells if (stamp := parse_stamp(cell, order))]
        if len(stamps) == len(cells):
            seconds = as_seconds(stamps)
            # Stamps that never change are too coarse to tell anything.
            faults[order] = find_fault(seconds, may_be_coarse=True) if np.ptp(seconds) else None
    even = [order for order, fault in faults.items() if fault is None]
    if 0 < len(even) < len(faults):
        warnings.warn(
            f"{source}: the dates are read with the {even[0].value} first, since only then are the rows evenly spaced. "
            "Pass day_first=True or False to say which is meant, or write them as in 2024-01-31.",
            stacklevel=2,
        )
    return list(faults.values())


def _fault_in_labels(table: LogTable, cells: Sequence[str], day_first: bool | None, source: str) -> Fault | None:
    """Handle a column that no reading fits: some cell is damaged, or all are labels of an unknown form."""
    fits = [[parse_number(cell, decimal) is not None for cell in cells] for decimal in ".,"]
    fits += [[parse_stamp(cell, order) is not None for cell in cells] for order in _orders(day_first)]
    best = max(fits, key=sum)
    labels = [[float(digits) for digits in re.findall(r"\d+", cell)] for cell in cells]
    if not any(best) and not any(map(any_stamp, cells)):
        best = [bool(label) and not cell.startswith(("=", "#")) for label, cell in zip(labels, cells, strict=True)]
    if not all(best):
        row = best.index(False)
        problem = why_unreadable(cells[row], "a step or a time like the others")
        raise ValueError(f"{table.rows[row].place}: {problem} {_OPT_OUT}")
    falls = [row for row in range(1, len(labels)) if labels[row] < labels[row - 1]]
    if 2 * len(falls) > sum(label != before for before, label in pairwise(labels)):
        return Fault(falls[0], Cause.NEWEST_FIRST)
    warnings.warn(
        f"{source}: times such as {quote(cells[0])} are in no known form, so gaps cannot be found. {_OPT_OUT}",
        stacklevel=2,
    )
    return None
