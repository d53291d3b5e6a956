"""The tables and the notes that every form of a report has: the page, Markdown, LaTeX and the terminal."""

from abpc_gym.benchmark.formats import oracles
from abpc_gym.benchmark.results import Results
from abpc_gym.report.contest import contests_of
from abpc_gym.report.standings import cell_table, scenario_table, score_table
from abpc_gym.report.tables import Table, short_name
from abpc_gym.report.verdict import listed

_MOST_NAMED = 3


def leaderboard_tables(results: Results) -> list[Table]:
    """Return the `overviews`, then the standings on each environment and scenario."""
    contests = contests_of(results)
    return overviews(results) + [cell_table(contests, key) for key in contests.standings]


def overviews(results: Results) -> list[Table]:
    """Return the scores if there are several cells, and a table for each scenario if there are several environments."""
    contests = contests_of(results)
    scenarios = [scenario_table(contests, scenario) for scenario in contests.scores_by_scenario]
    return [score_table(contests), *scenarios] if contests.scores else scenarios


def scope(results: Results) -> str:
    """Return the plants and the scenarios of a run, for the title of a figure."""
    envs, scenarios = list(map(short_name, results.run["envs"])), list(results.run["scenarios"])
    plants = listed(envs) if len(envs) <= _MOST_NAMED else f"{len(envs)} plants, {envs[0]} to {envs[-1]},"
    conditions = f"{len(scenarios)} scenarios, {scenarios[0]} to {scenarios[-1]}"
    return f"{plants} under {listed(scenarios) if len(scenarios) <= _MOST_NAMED else conditions}"


def notes(results: Results) -> list[str]:
    """Return what a reader must know before publishing the numbers."""
    practice = results.run["practice"]
    practised = f"Before each scored episode, agents that can learn had {practice} of practice, on other seeds."
    unscaled = [
        f"Each seed of {env} has another plant, so its costs differ widely. Add the oracle, to rank by the ratio to it."
        for env, facts in results.run["envs"].items()
        if facts["family"] and not oracles(results.run)
    ]
    return [*([practised] if practice else []), *unscaled, *results.run["notes"], *results.caveats()]
