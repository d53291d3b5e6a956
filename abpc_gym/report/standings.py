"""The tables of a comparison: its scores, each scenario, each cell, and the pairs of agents in a cell."""

from collections.abc import Callable, Sequence

from abpc_gym.benchmark.groups import GROUPS
from abpc_gym.benchmark.leaderboard import Pair, Standing
from abpc_gym.benchmark.score import CAP, Score
from abpc_gym.report.contest import CellKey, Contest, Contests, cost_ratio
from abpc_gym.report.pages import figure_text
from abpc_gym.report.tables import Table, count, interval, percent, percentage, short_name

ACCOUNT_HEADER = ("told", "tuning samples", "prior samples")
_BRACKETS = "Lower is better, and brackets are 95 % intervals."
_COSTS = "A cost is the plant's own weighted sum of squares over an episode, and is ∞ if that diverged."


def _marked(table: Table, contest: Contest) -> Table:
    return table._replace(winner=contest.winner, group_winners=tuple(contest.group_winners))


def _figure(value: float | None) -> str:
    return figure_text(value, 3)


def cell_table(contests: Contests, key: CellKey) -> Table:
    """Return the table of one environment and scenario."""
    standings = contests.standings[key]
    worst = "worst tenth, × oracle" if standings[0].by_ratio else "worst tenth"
    columns = {
        "agent": [each.agent for each in standings],
        "had": [each.had for each in standings],
        "episodes": [str(each.episodes) for each in standings],
        "× oracle on each plant": [interval(each.oracle_ratio if each.by_ratio else None) for each in standings],
        "median cost": [interval(each.median) for each in standings],
        worst: [_figure(each.worst_tenth) for each in standings],
        "first third": [_figure(each.early) for each in standings],
        "the rest": [_figure(each.late) for each in standings],
        "IQM cost": [interval(each.iqm) for each in standings],
        "× oracle": [interval(None if each.by_ratio else each.oracle_ratio) for each in standings],
        "diverged %": [percentage(each.diverged) for each in standings],
        "violation": [interval(each.violation) for each in standings],
        "violated %": [percentage(each.violated) if each.violated else "–" for each in standings],
        "failed": [str(each.failed) for each in standings],
        "told": [each.told or "–" for each in standings],
        "tuning samples": [count(each.tuning_samples) for each in standings],
        "prior samples": [count(each.prior_samples) for each in standings],
        "training s": [_figure(each.training_seconds) for each in standings],
        "µs a step": [_figure(each.step_seconds and 1e6 * each.step_seconds) for each in standings],
    }
    # The episodes are shown only if the agents have different numbers of them, as in a run that was interrupted.
    optional = dict.fromkeys(("× oracle on each plant", "× oracle", "violation", "violated %"), "–")
    for name, empty in (optional | {"episodes": columns["episodes"][0], "failed": "0"}).items():
        if set(columns[name]) == {empty}:
            del columns[name]
    units = f"{_COSTS} Ratios have no unit, and a violation is in spans of the output. {_BRACKETS}"
    table = Table(", ".join(key), list(columns), list(zip(*columns.values(), strict=True)), units)
    return _marked(table, contests.by_cell[key])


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


def _measures_header(contests: Contests) -> tuple[str, ...]:
    return "score" if contests.has_oracle else "relative cost", "worst tenth", "mean rank"


def _measures(score: Score | None) -> tuple[str, ...]:
    return (interval(score.score), _figure(score.worst_tenth), _figure(score.mean_rank)) if score else ("–",) * 3


def _yardstick(contests: Contests) -> str:
    return "the oracle's cost" if contests.has_oracle else "the least cost on the same seed"


def score_table(contests: Contests) -> Table:
    """Return the agents' scores, in groups by what they had."""
    scored = set(contests.scores[0].cells)
    counted = [each for key in scored for each in contests.standings[key]]
    rows = [
        (
            each.agent,
            contests.had[each.agent],
            *_measures(each),
            _figure(each.early),
            _figure(each.late),
            percent(each.diverged),
            *_account([standing for standing in counted if standing.agent == each.agent]),
        )
        for each in sorted(contests.scores, key=lambda each: GROUPS.index(contests.had[each.agent]))
    ]
    over = f"{len(scored)}" + ("" if scored == contests.standings.keys() else f" of the {len(contests.standings)}")
    name, base = ("Score", "oracle's") if contests.has_oracle else ("Relative cost", "least")
    figure = "the median ratio to the oracle" if all(each.by_ratio for each in counted) else f"median cost / {base}"
    title = f"{name} over {over} cells: geometric mean of {figure}, each at most {CAP:g}"
    header = ("agent", "had", *_measures_header(contests), "first third", "the rest", "diverged %", *ACCOUNT_HEADER)
    units = f"The worst tenth, the first third and the rest are also multiples of {_yardstick(contests)}. {_BRACKETS}"
    return _marked(Table(title, header, rows, units), contests.overall)


def scenario_table(contests: Contests, scenario: str) -> Table:
    """Return each agent's figures in one scenario, and its median cost on each environment, with any divergence."""
    by_env = {
        env: {each.agent: each for each in standings}
        for (env, name), standings in contests.standings.items()
        if name == scenario
    }
    scores = {each.agent: each for each in contests.scores_by_scenario[scenario]}
    agents = dict.fromkeys([*scores, *(agent for own in by_env.values() for agent in own)])

    def cell(each: Standing | None) -> str:
        if each is None:
            return "–"
        figure, share = each.merit
        return "×" * each.by_ratio + _figure(figure) + (f" ({percent(share)}%)" if share else "")

    rows = [
        (
            agent,
            *_measures(scores.get(agent)),
            *(cell(own.get(agent)) for own in by_env.values()),
            *_account([own[agent] for own in by_env.values() if agent in own]),
        )
        for agent in agents
    ]
    header = ("agent", *_measures_header(contests), *map(short_name, by_env), *ACCOUNT_HEADER)
    ratios = any(each.by_ratio for own in by_env.values() for each in own.values())
    shown = "median cost" + ratios * ", or with × its median ratio to the oracle's"
    units = f"The {header[1]} and the worst tenth are multiples of {_yardstick(contests)}. {_COSTS} {_BRACKETS}"
    n_scored = min((len(each.cells) for each in scores.values()), default=0)
    covered = f"; the {header[1]} covers {n_scored} of the plants" * (n_scored < len(by_env))
    table = Table(f"{scenario}: {shown} (share that diverged){covered}", header, rows, units)
    return table._replace(winner=contests.by_scenario[scenario].winner)


def pair_tables(contests: Contests, key: CellKey) -> list[Table]:
    """Return the paired comparisons of one cell as matrices."""
    agents, found = [each.agent for each in contests.standings[key]], contests.by_cell[key].pairs
    shows: dict[str, Callable[[Pair], str]] = {
        "Median of the row's cost over the column's on the same seed": lambda pair: interval(cost_ratio(pair)),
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
        if found
    ]
