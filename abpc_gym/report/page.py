"""``report.html``: the answer first, and then the detail of each cell."""

from collections import Counter
from typing import Any

from abpc_gym.benchmark.formats import oracles
from abpc_gym.benchmark.leaderboard import Cell, Standing, cells
from abpc_gym.benchmark.results import Results
from abpc_gym.plots.style import data_uri, png, same_colours
from abpc_gym.report import overview, tables, verdict
from abpc_gym.report.by_plant import has_plants_to_show, plot_by_plant
from abpc_gym.report.charts import Charts
from abpc_gym.report.contest import contests_of
from abpc_gym.report.events import events
from abpc_gym.report.front import notes, overviews
from abpc_gym.report.pages import packed, plotting_library, write_page
from abpc_gym.report.standings import cell_table, pair_tables
from abpc_gym.report.training import histories, training

_FIRST_SHOWN = 3
"""A cell's trajectories begin with this many of its best agents, and the oracle, since more would hide one another."""
_LEGEND_FACTORS = (1, 3, 10, 30, 100)


def write_report_page(results: Results) -> None:
    """Write the page."""
    run, by_cell, episodes = results.run, contests_of(results).standings, cells(results.episodes)
    charts, profiles = Charts(run["agents"]), {}
    scenarios = list(dict.fromkeys(scenario for _, scenario in by_cell))
    if len(run["agents"]) > 1:
        profiles["all scenarios"] = packed(charts.profiles(episodes.values()))
        for scenario in scenarios if len(scenarios) > 1 else ():
            own = [cell for (_, name), cell in episodes.items() if name == scenario]
            profiles[f"{scenario} alone"] = packed(charts.profiles(own))
    write_page(
        results.folder / "report.html",
        "abpc_gym.report",
        "report.html",
        run=run,
        oracles=oracles(run),
        answer=verdict.answer(results),
        reservations=verdict.reservations(results),
        caveats=notes(results),
        ranking=overview.ranking(results),
        group_titles=overview.GROUP_TITLES,
        heat=overview.heat_map(results),
        legend=[overview.Square(factor) for factor in (*_LEGEND_FACTORS, float("inf"))],
        most_numbered=overview.MOST_NUMBERED,
        colours=charts.colours,
        places=charts.places,
        overviews=overviews(results),
        cells=[_detail(results, standings, episodes[key], charts) for key, standings in by_cell.items()],
        profiles=profiles,
        learning=[(each, packed(charts.learning(each.curves, each.lines))) for each in training(results)],
        failures=Counter((row["agent"], row["error"]) for row in results.episodes if row["error"]).most_common(50),
        library=plotting_library(),
        interval=tables.interval,
        percent=tables.percent,
        short_name=tables.short_name,
    )


def _detail(results: Results, standings: list[Standing], cell: Cell, charts: Charts) -> dict[str, Any]:
    env, scenario, agents = standings[0].env, standings[0].scenario, [each.agent for each in standings]
    runs, setting = results.rollouts(env, scenario), results.run["scenarios"][scenario][env]
    contests = contests_of(results)
    drawn = [agent for agent in agents if agent in runs]
    first_shown = oracles(results.run) + [agent for agent in drawn if agent not in oracles(results.run)][:_FIRST_SHOWN]
    return {
        "env": env,
        "scenario": scenario,
        "setting": setting,
        "table": cell_table(contests, (env, scenario)),
        "pairs": pair_tables(contests, (env, scenario)),
        "switches": [(agent, agent in first_shown, runs[agent].diverged) for agent in drawn],
        "trajectories": runs and packed(charts.trajectories(runs, events(setting, runs.values()))),
        "spread": len(results.run["seeds"]) > 1 and packed(charts.spread(cell, agents)),
        "samples": len(agents) > 1 and packed(charts.samples(standings, histories(results, standings))),
        "plants": has_plants_to_show(results, env) and _plants_picture(results, env, scenario, cell),
        "notes": [
            f"{agent}: {note}"
            for agent in agents
            for note in dict.fromkeys(each["note"] for each in results.run["agents"][agent][env])
            if note
        ],
    }


def _plants_picture(results: Results, env: str, scenario: str, cell: Cell) -> str:
    with same_colours(results.run["agents"]):
        return data_uri(png(plot_by_plant(results, env, scenario, cell)))
