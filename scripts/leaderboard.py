"""Run every suite, and write the leaderboards' pages and the README's chart from the results: make leaderboard

Each agent's episodes are published in the package, and the pages are written from there. All of it takes three hours or
more on one core, so name the agents whose code has changed, as in --agents abpc pcac. Any whose episodes are missing
run too. One that this very code has already run is skipped, so the command resumes if it is stopped.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import jinja2

import abpc_gym
from abpc_gym.agents.entry.built_in import AGENTS
from abpc_gym.benchmark import published
from abpc_gym.envs.facts import code_fingerprint
from abpc_gym.plots.style import finish, panels, png, rendered
from abpc_gym.report import front, overview, tables, verdict
from abpc_gym.report.overview_figures import draw_ranking, plot_heat_map

DOCS = Path(__file__).parent.parent / "docs"
RUNS: dict[str, tuple[str, dict[str, Any]]] = {
    "full": ("full", {}),
    "practice": ("full", {"agents": ["auto-abpc", "abpc", "oracle"], "practice": 1}),
    "stress": ("full", {"scenarios": ["stress"]}),
    "classic": ("classic", {}),
    "random": ("random", {}),
    "field": ("field", {"agents": ["oracle", "auto-abpc", "abpc", "pcac", "deepc", "pid", "ppo-robust", "zero"]}),
}
"""Each run's suite, and the settings that it overrides. On the field suite, mpc would take longer than all the rest."""
PAGES = {
    "leaderboard.md": ("full", "practice", "stress"),
    "leaderboard-classic.md": ("classic", "random"),
    "leaderboard-field.md": ("field",),
}
"""The runs that each page shows."""
IN_THE_CHART = {"full": "The paper's seven plants", "classic": "The ten classics"}
YARDSTICKS = ("oracle", "zero", "abpc-paper")
"""The chart leaves these out, so that its axis has room for the others."""


def command(name: str) -> str:
    suite, changes = RUNS[name]
    options = (f" --{key} {' '.join(value) if isinstance(value, list) else value}" for key, value in changes.items())
    return f"abpc-gym compare --suite {suite}{''.join(options)}"


def without_the_account(table: tables.Table) -> tables.Table:
    """Leave out what each agent had, which the table of scores has already said."""
    kept = -len(tables.ACCOUNT_HEADER)
    return tables.Table(table.title, table.header[:kept], [row[:kept] for row in table.rows])


def described(name: str, results: abpc_gym.Results) -> dict[str, Any]:
    """Return what a page says of a run, and draw its heat map."""
    (heat_map,) = rendered(plot_heat_map(overview.heat_map(results)), ["png"])
    (DOCS / "pictures" / f"{name}.png").write_bytes(heat_map)
    scores, *scenarios = front.overviews(results)
    seeds = results.run["seeds"]
    return {
        "source": f"These results are from `{command(name)}`, on seeds {min(seeds)}–{max(seeds)}.",
        "verdict": " ".join(verdict.sentences(results)),
        "heat_map": f"![Each agent's median cost over the oracle's, in each cell](pictures/{name}.png)",
        "scores": tables.markdown([scores]),
        "scenarios": tables.markdown(map(without_the_account, scenarios)),
        "notes": "\n".join(
            f"- {note.replace('; see solver_failures in episodes.csv', '')}" for note in results.caveats()
        ),
    }


def draw_chart(runs: dict[str, abpc_gym.Results]) -> None:
    figure, (row,) = panels(1, len(IN_THE_CHART), height=2.9, width=10.0)
    for panel, (name, title) in zip(row, IN_THE_CHART.items(), strict=True):
        figures = {each.agent: each.score for each in runs[name].scores if each.agent not in YARDSTICKS}
        draw_ranking(panel, overview.Ranking("Cost over the oracle's", figures, []))
        panel.set_title(title)
    (DOCS / "pictures" / "scores.png").write_bytes(png(finish(figure, None), dpi=110))


def settings_of(name: str) -> dict[str, Any]:
    suite, changes = RUNS[name]
    return abpc_gym.load_suite(suite) | changes


def sources(name: str) -> dict[str, str]:
    """Return the run that holds each agent's episodes. Practice makes no difference to an agent that does not learn."""
    suite, changes = RUNS[name]
    agents = settings_of(name)["agents"]
    return {agent: suite if "practice" in changes and not AGENTS[agent].learns else name for agent in agents}


def is_current(name: str, agent: str) -> bool:
    if not published.path_of(name, agent).exists():
        return False
    return published.read_agent(name, agent)[0]["code"] == code_fingerprint()


def run(name: str, agent: str, jobs: int = -1) -> None:
    print(f"{name}: {agent}")
    settings = settings_of(name) | {"agents": [agent]}
    published.write(name, abpc_gym.compare(**settings, jobs=jobs, progress=True))


def write_pages(pages: list[str]) -> None:
    runs = {name: published.read(sources(name)) for page in pages for name in PAGES[page]}
    values = {name: described(name, results) for name, results in runs.items()}
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    templates = jinja2.Environment(loader=loader, undefined=jinja2.StrictUndefined)
    for page in pages:
        (DOCS / page).write_text(templates.get_template(page).render(values).rstrip() + "\n", encoding="utf-8")
    if IN_THE_CHART.keys() <= runs.keys():
        draw_chart(runs)


if __name__ == "__main__":
    everyone = sorted({agent for name in RUNS for agent in settings_of(name)["agents"]})
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", nargs="*", choices=everyone, default=everyone)
    parser.add_argument("--pages", nargs="+", choices=PAGES, default=list(PAGES))
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*solver failed")  # the pages say so
    for name in (name for page in arguments.pages for name in PAGES[page]):
        for agent, source in sources(name).items():
            is_chosen = agent in arguments.agents and not is_current(source, agent)
            if is_chosen or not published.path_of(source, agent).exists():
                run(source, agent)
    write_pages(arguments.pages)
