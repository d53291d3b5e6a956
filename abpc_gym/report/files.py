"""The files that are made from a run's stored episodes."""

from pathlib import Path

from abpc_gym.benchmark.formats import COLUMNS
from abpc_gym.benchmark.results import Results, load_results
from abpc_gym.benchmark.store import Store
from abpc_gym.io.locking import sole_writer
from abpc_gym.io.writing import write_atomically, write_csv
from abpc_gym.report import tables
from abpc_gym.report.figure_files import write_figures
from abpc_gym.report.front import leaderboard_tables, notes, overviews
from abpc_gym.report.latex import latex
from abpc_gym.report.page import write_report_page

__all__ = ["leaderboard_tables", "overviews", "report", "write_report"]


def report(folder: str | Path, *, all_figures: bool = False) -> Results:
    """Write ``report.html``, the figures, the leaderboards and ``episodes.csv`` again from a folder's stored episodes.

    Parameters
    ----------
    folder
        A folder that `compare` wrote.
    all_figures
        Write the PDF and SVG figures of every scenario, and not only those of each environment's first.

    Returns
    -------
    Results
        What the folder holds.
    """
    Store.open(Path(folder))  # any other folder is refused before a lock is put in it
    with sole_writer(Path(folder)):
        results = load_results(folder)
        if all(row["agent"] in results.run.get("against", ()) for row in results.episodes):
            raise ValueError(f"{folder} has no finished episode. Run the same `abpc-gym compare` again to resume it.")
        write_report(results, all_figures)
    return results


def write_report(results: Results, all_figures: bool = False) -> None:
    """Write every file but the episodes themselves."""
    folder, leaderboard, caveats = results.folder, leaderboard_tables(results), notes(results)
    write_csv(folder / "episodes.csv", COLUMNS, results.episodes)
    write_atomically(folder / "leaderboard.md", tables.markdown(leaderboard, caveats))
    write_atomically(folder / "leaderboard.tex", latex(leaderboard, caveats))
    write_report_page(results)
    write_figures(results, all_figures)
