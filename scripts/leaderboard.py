"""Run every suite, and write the leaderboards' pages and the README's chart from the results: make leaderboard

Each agent's episodes are published in the package, and the pages are written from there. All of it takes about three
hours on one core, so name the agents whose code has changed, as in --agents abpc pcac. Any whose episodes are missing
run too. One that this very code has already run is skipped, so the command resumes if it is stopped.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import jinja2
from joblib import Parallel, delayed

import abpc_gym
from abpc_gym.agents.entry.built_in import AGENTS
from abpc_gym.benchmark import published
from abpc_gym.benchmark.results import Caveat
from abpc_gym.benchmark.store import Store
from abpc_gym.envs.facts import code_fingerprint
from abpc_gym.plots.style import finish, panels, png, rendered
from abpc_gym.report import front, overview, tables, verdict
from abpc_gym.report.overview_figures import draw_ranking, plot_heat_map
from abpc_gym.report.standings import ACCOUNT_HEADER

DOCS = Path(__file__).parent.parent / "docs"
RUNS: dict[str, tuple[str, dict[str, Any]]] = {
    "full": ("full", {}),
    "practice": ("full", {"agents": ["auto-abpc", "abpc", "oracle"], "practice": 1}),
    "stress": ("full", {"scenarios": ["stress"]}),
    "classic": ("classic", {}),
    "random": ("random", {}),
    "field": ("field", {"agents": [each for each in abpc_gym.load_suite("field")["agents"] if "mpc" not in each]}),
}
"""Each run's suite, and the settings that it overrides. On the field suite, MPC would take longer than all the rest."""
PAGES = {
    "leaderboard.md": ("full", "practice", "stress"),
    "leaderboard-classic.md": ("classic", "random"),
    "leaderboard-field.md": ("field",),
}
"""The runs that each page shows."""
IN_THE_CHART = {"full": "The paper's seven plants, eight scenarios", "classic": "The ten classics, eight scenarios"}


def command(name: str) -> str:
    suite, changes = RUNS[name]
    options = (f" --{key} {' '.join(value) if isinstance(value, list) else value}" for key, value in changes.items())
    return f"abpc-gym compare --suite {suite}{''.join(options)}"


def without_the_account(table: tables.Table) -> tables.Table:
    """Leave out what each agent had, which the table of scores has already said."""
    kept = -len(ACCOUNT_HEADER)
    return table._replace(header=table.header[:kept], rows=[row[:kept] for row in table.rows])


def described(name: str, results: abpc_gym.Results) -> dict[str, Any]:
    """Return what a page says of a run, and draw its heat map."""
    (heat_map,) = rendered(plot_heat_map(overview.heat_map(results)), ["png"])
    (DOCS / "pictures" / f"{name}.png").write_bytes(heat_map)
    scores, *scenarios = front.overviews(results)
    seeds = results.run["seeds"]
    return {
        "source": f"These results are from `{command(name)}`, on seeds {min(seeds)}–{max(seeds)}.",
        "verdict": "\n".join(f"- {sentence}" for sentence in verdict.sentences(results)),
        "heat_map": f"![Each agent's median cost over the oracle's, in each cell](pictures/{name}.png)",
        "scores": tables.markdown([scores]),
        "scenarios": tables.markdown(map(without_the_account, scenarios)),
        "notes": "\n".join(
            f"- {note.replace('; see solver_failures in episodes.csv', '')}" for note in results.caveats()
        ),
    }


def draw_chart(runs: dict[str, abpc_gym.Results]) -> None:
    figure, (row,) = panels(1, len(IN_THE_CHART), height=4.0, width=12.0)
    for panel, (name, title) in zip(row, IN_THE_CHART.items(), strict=True):
        draw_ranking(panel, overview.ranking(runs[name]))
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
    return published.shipped({agent: name}).run["code"] == code_fingerprint()


def run(name: str, agent: str) -> None:
    warnings.simplefilter("ignore", Caveat)  # the pages have them
    began = time.process_time()
    results = abpc_gym.compare(**settings_of(name) | {"agents": [agent]})
    published.save(published.path_of(name, agent), published.Published(results.run, results.episodes))
    print(f"{name}: {agent} took {time.process_time() - began:.0f} s", flush=True)


def read(name: str) -> abpc_gym.Results:
    """Return a run as a comparison with no agent of its own."""
    shipped = published.shipped(sources(name))
    return abpc_gym.Results(Store(published.FOLDER, shipped.run | {"agents": {}, "left_out": []}), opponents=shipped)


def write_pages(pages: list[str]) -> None:
    runs = {name: read(name) for page in pages for name in PAGES[page]}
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
    needed = (each for page in arguments.pages for name in PAGES[page] for each in sources(name).items())
    due = [
        (name, agent)
        for agent, name in dict.fromkeys(needed)
        if not published.path_of(name, agent).exists() or (agent in arguments.agents and not is_current(name, agent))
    ]
    Parallel(-1, batch_size=1)(delayed(run)(*each) for each in due)
    write_pages(arguments.pages)
