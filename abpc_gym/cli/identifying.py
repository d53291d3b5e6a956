"""The command that finds a model of a log."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import abpc_gym
from abpc_gym.cli.tables import show_table

_COLUMNS = "by name or by number from 0. By default, those called {0}, or {0}1, {0}2 and so on."


def identify(
    log: Annotated[Path, Argument(help="A CSV file or an .xlsx workbook, with a row for each sample.")],
    inputs: Annotated[list[str] | None, Option(help=f"The columns of the inputs, {_COLUMNS.format('u')}")] = None,
    outputs: Annotated[list[str] | None, Option(help=f"The columns of the outputs, {_COLUMNS.format('y')}")] = None,
    sample_time: Annotated[
        float | None, Option(help="The time between two rows. By default it is read from the log's time column.")
    ] = None,
    sheet: Annotated[str | None, Option(help="The name of a workbook's sheet, if it has several.")] = None,
    out: Annotated[Path | None, Option(help="The folder for the page. By default, one in results/.")] = None,
) -> None:
    """Find a model of a log, and write a page with its fit, its step response and any warnings."""
    from abpc_gym.identification.page import paths, write_model_page
    from abpc_gym.logs.readers import read_named_log
    from abpc_gym.report.pages import figure_text

    found = read_named_log(log, _columns(inputs), _columns(outputs), sheet=sheet)
    row_time, time = (found.row_time, found.time_name) if sample_time is None else (sample_time, "Time")
    page = (out or Path("results") / f"identify-{log.stem}") / "model.html"
    page.parent.mkdir(parents=True, exist_ok=True)
    model = abpc_gym.identify(found.inputs, found.outputs, row_time)
    write_model_page(page, model, found, log.name, time)
    rows = [
        (path["input"], path["output"], *(figure_text(path[name], 3) for name in ("gain", "margin", "dead_time")))
        for path in paths(model, found)
    ]
    title = f"A {'linear' if model.is_linear else 'nonlinear'} model, with a sample time of {model.sample_time:.3g}"
    show_table(title, ("from", "to", "gain", "± (95 %)", "dead time"), rows, text_columns=2)
    print(f"Its fit to the rows that were held out is {', '.join(f'{fit:.0f} %' for fit in model.held_out.fit)}.")
    print(f"Wrote {page}")


def _columns(given: list[str] | None) -> list[str | int] | None:
    return [int(each) if each.isdecimal() else each for each in given] if given else None
