"""Tables in the terminal."""

from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from abpc_gym.cli.console import as_printed


def show_table(
    title: str,
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    text_columns: int = 1,
    marks: Mapping[str, str] | None = None,
) -> None:
    """Print a table whose first columns are text and the rest numbers. Nothing in it is read as markup.

    ``marks`` has a remark for some of the names that begin the rows.
    """
    table = Table(
        title=Text(as_printed(title), style="bold"), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False
    )
    for index, name in enumerate(header):
        table.add_column(Text(as_printed(name)), justify="left" if index < text_columns else "right", overflow="fold")
    for first, *rest in rows:
        mark = (marks or {}).get(first)
        cells, style = ([f"{first} ({mark})", *rest], "bold green") if mark else ([first, *rest], None)
        table.add_row(*(Text(as_printed(cell)) for cell in cells), style=style)
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)
