"""`reproduce_paper`: the tables, the figures and the page."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from abpc_gym import _checks
from abpc_gym._progress import progress_bar
from abpc_gym.benchmark.workers import run_all
from abpc_gym.io.locking import sole_writer
from abpc_gym.io.writing import write_csv
from abpc_gym.paper import sweep as frequency_sweep
from abpc_gym.paper.captions import captions
from abpc_gym.paper.experiments import EXPERIMENTS, KERNELS, cases, run_case, score
from abpc_gym.paper.figures import figures
from abpc_gym.paper.page import Rows, Section, embedded, sweep_section, write_paper_page
from abpc_gym.paper.verdicts import table_row
from abpc_gym.paper.warmups import spread
from abpc_gym.plots.style import same_colours


@dataclass
class Reproduction:
    """Our runs of the paper's experiments, beside its numbers.

    Attributes
    ----------
    rows
        The rows of ``tables.csv``: each of the paper's runs, with our measures, the published ones and a verdict.
    warmups
        The rows of ``warmups.csv``: how each run spreads over other warm-ups.
    sweep
        The rows of ``sweep.csv``: the points of E2b's frequency sweep.
    claims
        Each of the paper's claims about the sweep, what we measure, and whether the claim holds.
    """

    rows: Rows
    warmups: Rows = field(default_factory=list)
    sweep: Rows = field(default_factory=list)
    claims: list[tuple[str, str, bool]] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """Whether every row is met."""
        return all(row["verdict"] == "pass" for row in self.rows)

    @property
    def summary(self) -> str:
        """The verdict in a sentence."""
        met = sum(row["verdict"] == "pass" for row in self.rows)
        exact = sum(row["deviation"] <= 1e-4 for row in self.rows)
        return f"{met} of {len(self.rows)} rows are met, {exact} of them to 1e-4."


def reproduce_paper(
    examples: str | Sequence[str] = (),
    *,
    out: str | Path | None = None,
    sweep: bool = True,
    seeds: int = 0,
    jobs: int = -1,
    progress: bool = False,
) -> Reproduction:
    """Run the paper's experiments, and compare with its numbers.

    Parameters
    ----------
    examples
        Some of E1, E2a, E2b, E3, E4, E5, E6, E6-noise and E7; all by default.
    out
        A folder for ``tables.csv`` and ``report.html``. Without it nothing is drawn or written.
    sweep
        Whether E2b includes its frequency sweep.
    seeds
        Run each row again over this many other warm-ups.
    jobs
        Processes to use; −1 for one on each core.
    progress
        Whether to show progress bars.

    Returns
    -------
    Reproduction
        Our numbers beside the published ones, with a verdict on each row.
    """
    names = _chosen([examples] if isinstance(examples, str) else examples)
    seeds = _checks.integer("seeds", seeds, 0, 100_000)
    folder = None if out is None else Path(out)
    with run_all(jobs) as run_jobs, nullcontext() if folder is None else sole_writer(folder):
        if folder is not None and (folder / "run.json").exists():
            raise FileExistsError(
                f"{folder} holds a comparison, whose report this would replace. Choose another folder."
            )

        def gather(title: str, function: Any, calls: list[tuple[Any, ...]]) -> list[Any]:
            done: dict[int, Any] = {}
            with progress_bar(title, len(calls), progress and bool(calls)) as advance:
                for index, answer in run_jobs(_numbered, [(i, function, *call) for i, call in enumerate(calls)]):
                    done[index] = answer
                    advance(len(done))
            return [done[index] for index in range(len(calls))]

        sections = gather("Experiments", _section, [(name, folder is not None) for name in names])
        result = Reproduction([row for section in sections for row in section.rows])
        result.warmups = gather(
            "Other warm-ups", spread, [(case, seeds) for name in names for case in cases(name) if seeds]
        )
        if sweep and "E2b" in names:
            result.sweep = gather("Frequency sweep", frequency_sweep.run_point, frequency_sweep.POINTS)
            result.claims = frequency_sweep.claims(result.sweep)
        if folder is not None:
            _write(folder, result, sections)
    return result


def _chosen(examples: Sequence[str]) -> list[str]:
    groups = {name.lower(): [name] for name in EXPERIMENTS} | {"e2": ["E2a", "E2b"]}
    named = {
        name
        for each in examples
        for name in groups.get(str(each).lower()) or [_checks.choice("example", each, EXPERIMENTS)]
    }
    return [name for name in EXPERIMENTS if name in named or not named]


def _numbered(index: int, function: Any, *arguments: Any) -> tuple[int, Any]:
    return index, function(*arguments)


def _section(name: str, draw: bool) -> Section:
    runs = {case: run_case(case, record_model=draw) for case in cases(name)}
    rows = [table_row(case, score(case, run), run) for case, run in runs.items()]
    with same_colours(KERNELS):
        drawn = [embedded(figure, name) for figure in figures(name, runs)] if draw else []
    checked = captions(name, runs) if draw else []
    return Section(name, EXPERIMENTS[name].title, rows, drawn, checked)


def _write(folder: Path, result: Reproduction, sections: list[Section]) -> None:
    for name, rows in (("tables", result.rows), ("warmups", result.warmups), ("sweep", result.sweep)):
        if rows:
            write_csv(folder / f"{name}.csv", list(rows[0]), rows)
    with same_colours(KERNELS):
        sweep = [sweep_section(result.sweep, result.claims)] if result.sweep else []
    write_paper_page(folder / "report.html", result.summary, sections + sweep, result.warmups)
