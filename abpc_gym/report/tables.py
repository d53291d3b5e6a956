"""The leaderboard as tables of text, and those as Markdown and LaTeX."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from abpc_gym.benchmark.leaderboard import Pair, Standing
from abpc_gym.benchmark.score import CAP, Score
from abpc_gym.benchmark.statistics import Estimate
from abpc_gym.report.pages import figure_text


class Table(NamedTuple):
    """The first column is text, and the others are numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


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


def standings_table(standings: Sequence[Standing]) -> Table:
    """Return the table of one environment and scenario."""
    columns = {
        "agent": [each.agent for each in standings],
        "episodes": [str(each.episodes) for each in standings],
        "× oracle on each plant": [interval(each.oracle_ratio if each.by_ratio else None) for each in standings],
        "median cost": [interval(each.median) for each in standings],
        "IQM cost": [interval(each.iqm) for each in standings],
        "× oracle": [interval(None if each.by_ratio else each.oracle_ratio) for each in standings],
        "diverged %": [percentage(each.diverged) for each in standings],
        "violation": [interval(each.violation) for each in standings],
        "violated %": [percentage(each.violated) if each.violated else "–" for each in standings],
        "failed": [str(each.failed) for each in standings],
        "told": [each.told or "–" for each in standings],
        "tuning samples": [count(each.tuning_samples) for each in standings],
        "prior samples": [count(each.prior_samples) for each in standings],
        "training s": [figure_text(each.training_seconds, 3) for each in standings],
        "µs a step": [figure_text(each.step_seconds and 1e6 * each.step_seconds, 3) for each in standings],
    }
    # The episodes are shown only if the agents have different numbers of them, as in a run that was interrupted.
    optional = dict.fromkeys(("× oracle on each plant", "× oracle", "violation", "violated %"), "–")
    for name, empty in (optional | {"episodes": columns["episodes"][0], "failed": "0"}).items():
        if set(columns[name]) == {empty}:
            del columns[name]
    return Table(
        f"{standings[0].env}, {standings[0].scenario}", list(columns), list(zip(*columns.values(), strict=True))
    )


ACCOUNT_HEADER = ("told", "tuning samples", "prior samples")


def _count_range(values: Sequence[float | None]) -> str:
    """Return the least and the greatest of some numbers of samples, or a dash if any is unknown."""
    known = [value for value in values if value is not None]
    if len(known) < len(values):
        return "–"
    return " to ".join(dict.fromkeys((count(min(known)), count(max(known)))))


def _account(standings: Sequence[Standing]) -> tuple[str, str, str]:
    """Return what one agent was told, and the samples that it had for a cell, over several cells."""
    return (
        ", ".join(dict.fromkeys(each.told or "–" for each in standings)),
        _count_range([each.tuning_samples for each in standings]),
        _count_range([each.prior_samples for each in standings]),
    )


def score_table(scores: Sequence[Score], standings: Sequence[Standing]) -> Table:
    """Return the agents' scores, with what each had to reach its own."""
    scored, everywhere = set(scores[0].cells), {(each.env, each.scenario) for each in standings}
    counted = [each for each in standings if (each.env, each.scenario) in scored]
    rows = [
        (
            each.agent,
            interval(each.score),
            percent(each.diverged),
            *_account([standing for standing in counted if standing.agent == each.agent]),
        )
        for each in scores
    ]
    over = f"{len(scored)}" if scored == everywhere else f"{len(scored)} of the {len(everywhere)}"
    figure = "the median ratio to the oracle" if all(each.by_ratio for each in counted) else "median cost / oracle's"
    title = f"Score over {over} cells: geometric mean of {figure}, each at most {CAP:g}"
    return Table(title, ("agent", "score", "diverged %", *ACCOUNT_HEADER), rows)


def _mean_ranks(by_env: dict[str, dict[str, Standing]], everyone: set[str]) -> dict[str, float]:
    """Return each agent's mean rank over the environments that every agent has run, since only those ranks compare.

    Agents rank as in the standings. Ties share their ranks.
    """
    ranks: dict[str, list[float]] = {agent: [] for agent in everyone}
    for agents in by_env.values():
        if agents.keys() == everyone:
            scores = {agent: each.merit for agent, each in agents.items()}
            ordered = sorted(scores.values())
            for agent, score in scores.items():
                ranks[agent].append(ordered.index(score) + (1 + ordered.count(score)) / 2)
    return {agent: fmean(own) for agent, own in ranks.items() if own}


def overview_table(scenario: str, standings: Iterable[Standing]) -> Table:
    """Return each agent's median cost on each environment, with any divergence, ordered by mean rank."""
    by_env: dict[str, dict[str, Standing]] = {}
    for each in standings:
        if each.scenario == scenario:
            by_env.setdefault(each.env, {})[each.agent] = each
    everyone = {agent for agents in by_env.values() for agent in agents}
    ranks = _mean_ranks(by_env, everyone)

    def cell(each: Standing | None) -> str:
        if each is None:
            return "–"
        figure, share = each.merit
        return "×" * each.by_ratio + figure_text(figure, 3) + (f" ({percent(share)}%)" if share else "")

    rows = [
        (
            agent,
            f"{ranks[agent]:.1f}" if ranks else "–",
            *(cell(agents.get(agent)) for agents in by_env.values()),
            *_account([agents[agent] for agents in by_env.values() if agent in agents]),
        )
        for agent in sorted(everyone, key=lambda agent: (ranks.get(agent, 0), agent))
    ]
    header = ("agent", "mean rank", *map(short_name, by_env), *ACCOUNT_HEADER)
    ratios = any(each.by_ratio for agents in by_env.values() for each in agents.values())
    shown = "median cost" + ratios * ", or with × its median ratio to the oracle's"
    return Table(f"{scenario}: {shown} (share that diverged)", header, rows)


def pair_tables(agents: Sequence[str], pairs: Iterable[Pair]) -> list[Table]:
    """Return the chances of beating, and the differences, of one cell as matrices."""
    found = {(pair.agent, pair.other): pair for pair in pairs}
    shows = {
        "Chance in % that the row's agent has the lower cost on a seed": lambda pair: percentage(pair.beats),
        "Median of the row's cost minus the column's on the same seed": lambda pair: interval(pair.difference),
    }
    return [
        Table(
            title,
            ("agent", *agents),
            [(a, *(show(found[a, b]) if (a, b) in found else "" for b in agents)) for a in agents],
        )
        for title, show in shows.items()
    ]


def _markdown_text(text: str) -> str:
    text = re.sub(r"[\\`*_|$~#]|\[(?=.*\]\s*[(\[:])", r"\\\g<0>", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(tables: Iterable[Table], notes: Iterable[str] = ()) -> str:
    """Return the tables in Markdown, after any notes."""
    lines = [f"**Note.** {_markdown_text(note)}\n" for note in notes]
    for table in tables:
        header, *rows = ("| " + " | ".join(map(_markdown_text, row)) + " |" for row in (table.header, *table.rows))
        lines += [
            f"### {_markdown_text(table.title)}",
            "",
            header,
            "|---" + "|--:" * (len(table.header) - 1) + "|",
            *rows,
            "",
        ]
    return "\n".join(lines)


_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "∞": r"$\infty$", "×": r"$\times$",
    "µ": r"$\mu$", "−": "$-$", "–": "--",
}  # fmt: skip
_MOST_FLOATS = 12
"""LaTeX gives up if too many tables are waiting for a page, so it is made to place them after this many."""


def latex(tables: Iterable[Table], notes: Iterable[str] = ()) -> str:
    """Return the tables in LaTeX, for the booktabs and adjustbox packages."""

    def text(cell: str) -> str:
        return " ".join(cell.split()).translate(str.maketrans(_LATEX))  # type: ignore[arg-type]

    lines = [r"% Needs \usepackage{booktabs,adjustbox}", *(f"% Note: {text(note)}" for note in notes)]
    for index, table in enumerate(tables):
        if index and index % _MOST_FLOATS == 0:
            lines.append(r"\clearpage")
        header, *rows = (" & ".join(map(text, row)) + r" \\" for row in (table.header, *table.rows))
        lines += [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{text(table.title)}}}"]
        lines += [r"\begin{adjustbox}{max width=\linewidth}", rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}"]
        lines += [
            r"\toprule",
            header,
            r"\midrule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{adjustbox}",
            r"\end{table}",
            "",
        ]
    return "\n".join(lines)
