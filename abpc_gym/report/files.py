"""The files that are made from a run's stored episodes."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from abpc_gym.benchmark.formats import COLUMNS
from abpc_gym.benchmark.leaderboard import Standing, cells
from abpc_gym.benchmark.results import Results, load_results
from abpc_gym.io.writing import write_atomically, write_csv
from abpc_gym.plots.style import data_uri, png
from abpc_gym.report import figures, tables
from abpc_gym.report.pages import write_page
from abpc_gym.report.samples import History, plot_samples, practice_history

_LINES = ("abpc", "auto-abpc", "oracle")
_DPI = 80


def report(folder: str | Path) -> Results:
    """Write ``report.html``, the leaderboards and ``episodes.csv`` again from the episodes stored in a folder."""
    results = load_results(folder)
    if not results.episodes:
        raise ValueError(f"{folder} has no finished episode. Run the same `abpc-gym compare` again to resume it.")
    write_report(results)
    return results


def leaderboard_tables(results: Results) -> list[tables.Table]:
    """Return the `overviews`, then the standings on each environment and scenario."""
    details = [tables.standings_table(each) for each in _by_cell(results).values()]
    return overviews(results) + details


def _by_cell(results: Results) -> dict[tuple[str, str], list[Standing]]:
    return {key: list(group) for key, group in groupby(results.leaderboard, lambda each: (each.env, each.scenario))}


def overviews(results: Results) -> list[tables.Table]:
    """Return the scores if there are several cells, and a table for each scenario if there are several environments."""
    standings = results.leaderboard
    scenarios = dict.fromkeys(each.scenario for each in standings) if len(results.run["envs"]) > 1 else ()
    scored = len(_by_cell(results)) > 1 and results.scores
    return [
        *([tables.score_table(results.scores, standings)] if scored else []),
        *(tables.overview_table(scenario, standings) for scenario in scenarios),
    ]


def _notes(results: Results) -> list[str]:
    practice = results.run["practice"]
    practised = f"Before each scored episode, agents that can learn had {practice} of practice, on other seeds."
    unscaled = [
        f"Each seed of {env} has another plant, so its costs differ widely. Add the oracle, to rank by the ratio to it."
        for env, facts in results.run["envs"].items()
        if facts["family"] and "oracle" not in results.run["agents"]
    ]
    return [*([practised] if practice else []), *unscaled, *results.run["notes"], *results.caveats()]


def write_report(results: Results) -> None:
    """Write every file but the episodes themselves."""
    folder, by_cell, episodes = results.folder, _by_cell(results), cells(results.episodes)
    write_csv(folder / "episodes.csv", COLUMNS, results.episodes)
    leaderboard, caveats = leaderboard_tables(results), _notes(results)
    write_atomically(folder / "leaderboard.md", tables.markdown(leaderboard, caveats))
    write_atomically(folder / "leaderboard.tex", tables.latex(leaderboard, caveats))
    sections: dict[str, list[dict[str, Any]]] = {}
    for (env, scenario), standings in by_cell.items():
        agents, images = [each.agent for each in standings], {}
        if results.rollouts(env, scenario):
            images["Trajectories"] = png(results.plot(env, scenario), _DPI)
            if env not in sections:
                name = "trajectories" if len(results.run["envs"]) == 1 else f"trajectories-{env.replace('/', '-')}"
                write_atomically(folder / f"{name}.png", images["Trajectories"])
        if len(results.run["seeds"]) > 1:
            images["Spread of costs"] = png(
                figures.plot_spread(episodes[env, scenario], agents, "Spread of costs"), _DPI
            )
        if len(agents) > 1:
            images["Cost against samples"] = png(plot_samples(standings, _histories(results, standings)), _DPI)
        pairs = [pair for pair in results.pairs if (pair.env, pair.scenario) == (env, scenario)]
        section = {
            "scenario": scenario,
            "setting": results.run["scenarios"][scenario][env],
            "table": tables.standings_table(standings),
            "pairs": tables.pair_tables(agents, pairs) if pairs else [],
            "images": {title: data_uri(image) for title, image in images.items()},
            "notes": [
                f"{agent}: {note}"
                for agent in agents
                for note in dict.fromkeys(each["note"] for each in results.run["agents"][agent][env])
                if note
            ],
        }
        sections.setdefault(env, []).append(section)
    profiles = {}
    for scenario in dict.fromkeys(scenario for _, scenario in by_cell) if len(results.run["agents"]) > 1 else ():
        own = [cell for (_, name), cell in episodes.items() if name == scenario]
        profiles[scenario] = data_uri(png(figures.plot_profiles(own, scenario), _DPI))
    write_page(
        folder / "report.html",
        "abpc_gym.report",
        "report.html",
        run=results.run,
        caveats=caveats,
        overviews=overviews(results),
        sections=sections,
        profiles=profiles,
        learning=list(_learning(results, by_cell)),
        failures=Counter((row["agent"], row["error"]) for row in results.episodes if row["error"]).most_common(50),
    )


def _histories(results: Results, standings: list[Standing]) -> dict[str, History]:
    """Return how agents' costs fell as they had more samples: in practice or, on the nominal task, in training."""
    env, scenario = standings[0].env, standings[0].scenario
    found = {}
    practice = results.practice(env, scenario)
    for each in standings:
        curves = [entrant["curve"] for entrant in results.run["agents"][each.agent][env]]
        if each.agent in practice:
            found[each.agent] = practice_history(practice[each.agent], each.prior_samples)
        elif scenario == "nominal" and all(curves):
            samples, costs = figures.learning_curve(curves)
            found[each.agent] = History(samples, np.median(costs, axis=0))
    return found


def _learning(results: Results, by_cell: dict[tuple[str, str], list[Standing]]) -> Iterator[dict[str, Any]]:
    """Yield each environment's learning curves, and the samples that RL takes to reach each adaptive agent."""
    for env in results.run["envs"]:
        entrants = {agent: by_env[env] for agent, by_env in results.run["agents"].items()}
        curves = {agent: [each["curve"] for each in own] for agent, own in entrants.items()}
        curves = {agent: own for agent, own in curves.items() if own and all(own)}
        nominal = {each.agent: each.median.value for each in by_cell.get((env, "nominal"), ())}
        lines = {agent: nominal[agent] for agent in _LINES if 0 < nominal.get(agent, 0) < math.inf}
        if not any(cost for own in curves.values() for curve in own for cost in curve["standard"]):
            continue
        answers = []
        for agent, own in curves.items():
            for line in lines.keys() - {"oracle"}:
                samples = figures.samples_to_catch_up(own, lines[line])
                answers.append(
                    f"{agent} catches up with {line} after {tables.count(samples)} samples."
                    if samples
                    else f"{agent} has not caught up with {line} after {tables.count(own[0]['samples'][-1])} samples."
                )
        yield {
            "env": env,
            "answers": sorted(answers),
            "image": data_uri(png(figures.plot_learning(curves, lines, env), _DPI)),
        }
