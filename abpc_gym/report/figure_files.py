"""A report's figures as files: PDF and SVG in ``figures/``, and a PNG of each environment's trajectories."""

import re
from collections.abc import Iterator

from matplotlib.figure import Figure

from abpc_gym.benchmark.leaderboard import cells
from abpc_gym.benchmark.results import Results
from abpc_gym.io.writing import write_atomically
from abpc_gym.plots.signals import plot_outputs
from abpc_gym.plots.style import rendered, same_colours
from abpc_gym.report import figures, overview
from abpc_gym.report.by_plant import has_plants_to_show, plot_by_plant
from abpc_gym.report.contest import by_cell
from abpc_gym.report.events import events
from abpc_gym.report.front import scope
from abpc_gym.report.overview_figures import plot_heat_map, plot_ranking
from abpc_gym.report.samples import plot_samples
from abpc_gym.report.tables import short_name
from abpc_gym.report.training import histories, training

_VECTOR = ("pdf", "svg")
_OF_A_CELL = ("trajectories", "spread", "samples", "plants")
_LONGEST_NAME = 100
_MOST_TRAJECTORIES = 5
"""More would hide one another, and a file has no switches."""


def write_figures(results: Results, of_every_scenario: bool) -> None:
    """Write the figures. Any that an earlier report of the folder had are written again, so that none is stale."""
    folder, taken = results.folder / "figures", set[str]()
    folder.mkdir(exist_ok=True)

    def unique(*parts: str) -> str:
        """Return a file's name. Users' names may hold anything, and some file systems ignore case."""
        name = re.sub(r"[^\w.-]+", "_", "-".join(parts), flags=re.ASCII)[:_LONGEST_NAME]
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        return name

    def write(name: str, figure: Figure, picture: str = "") -> None:
        files = {folder / f"{name}.{kind}": kind for kind in _VECTOR} | (
            {results.folder / picture: "png"} if picture else {}
        )
        for file, content in zip(files, rendered(figure, files.values()), strict=True):
            write_atomically(file, content)

    with same_colours(results.run["agents"]):
        for parts, figure in _overall(results):
            write(unique(*parts), figure)
        episodes, pictured = cells(results.episodes), set()
        for (env, scenario), standings in by_cell(results).items():
            names = [unique(kind, short_name(env), scenario) for kind in _OF_A_CELL]
            if (
                env in pictured
                and not of_every_scenario
                and not any((folder / f"{name}.pdf").exists() for name in names)
            ):
                continue
            if results.rollouts(env, scenario):
                picture = "trajectories" if len(results.run["envs"]) == 1 else f"trajectories-{env.replace('/', '-')}"
                write(names[0], _trajectories(results, env, scenario), "" if env in pictured else f"{picture}.png")
                pictured.add(env)
            agents, title = [each.agent for each in standings], f"{env}, {scenario}"
            if len(results.run["seeds"]) > 1:
                write(names[1], figures.plot_spread(episodes[env, scenario], agents, title))
            if len(agents) > 1:
                write(names[2], plot_samples(standings, histories(results, standings)))
            if has_plants_to_show(results, env):
                write(names[3], plot_by_plant(results, env, scenario, episodes[env, scenario]))


def _overall(results: Results) -> Iterator[tuple[tuple[str, ...], Figure]]:
    if len(results.run["agents"]) > 1:
        if ranking := overview.ranking(results):
            yield ("ranking",), plot_ranking(ranking, scope(results))
        if len((heat := overview.heat_map(results)).cells) > 1:
            yield ("heat-map",), plot_heat_map(heat)
        yield (
            ("profile",),
            figures.plot_profiles(cells(results.episodes).values(), f"Performance profile:\n{scope(results)}"),
        )
    for each in training(results):
        yield ("learning", short_name(each.env)), figures.plot_learning(each.curves, each.lines, f"{each.env}, nominal")


def _trajectories(results: Results, env: str, scenario: str) -> Figure:
    runs, title = results.rollouts(env, scenario), f"{env}, {scenario}, seed {results.run['seeds'][0]}"
    if len(runs) > _MOST_TRAJECTORIES:
        ranked = [each.agent for each in by_cell(results)[env, scenario] if each.agent in runs]
        runs = {agent: runs[agent] for agent in ranked[:_MOST_TRAJECTORIES]}
        title += f": the best {_MOST_TRAJECTORIES} of {len(ranked)} agents"
    figure = plot_outputs(runs, title=title)
    for step, what in events(results.run["scenarios"][scenario][env], runs.values()):
        for panel in figure.axes:
            panel.axvline(step, color="#5d6877", lw=1, ls="-.")
        top = figure.axes[0]
        top.text(step, 1.02, what, transform=top.get_xaxis_transform(), ha="center", fontsize="small")
    return figure
