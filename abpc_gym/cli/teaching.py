"""The commands for a course: the playground, and the grading of an assignment."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import abpc_gym
from abpc_gym import _checks
from abpc_gym.cli.tables import show_table
from abpc_gym.play import USUAL_TIME_LIMIT


def play(
    envs: Annotated[
        list[str] | None,
        Argument(help="The plant to begin with, and any others of your own, as module:id.", show_default=False),
    ] = None,
    agents: Annotated[
        list[str] | None,
        Option(help="The agents to begin with, named as for compare. Any of your own join the menus."),
    ] = None,
    time_limit: Annotated[
        float, Option(help="The seconds that an agent of your own may take for a step.")
    ] = USUAL_TIME_LIMIT,
    port: Annotated[
        int | None,
        Option(help="The port to listen on. By default 8642, or any other if that is taken.", min=0, max=65535),
    ] = None,
    browser: Annotated[bool, Option(help="Whether to open the page in your browser.")] = True,
) -> None:
    """Open the playground: two agents side by side, on a plant that you disturb. Needs the teach extra."""
    _checks.require("tornado", "teach", "The playground")
    from abpc_gym.play.server import serve

    serve(port, browser, envs=envs or [], agents=agents or [], time_limit=time_limit)


def grade(
    submissions: Annotated[
        Path,
        Argument(help="A folder with a .py file or a folder for each student, or one .py file.", show_default=False),
    ],
    suite: Annotated[
        Path, Option(help="A TOML file of the plants, scenarios and baselines. By default, the course's assignment.")
    ] = Path("assignment"),
    seed: Annotated[int | None, Option(help="The first seed. By default the folder's, or a new secret one.")] = None,
    episodes: Annotated[int | None, Option(help="How many episodes to run in each scenario.")] = None,
    time_limit: Annotated[float, Option(help="The seconds that a submission may compute in one episode.")] = 30.0,
    out: Annotated[Path | None, Option(help="The folder for the results. By default, a new one in results/.")] = None,
    fresh: Annotated[
        bool, Option("--fresh", help="Reuse neither the seed nor the episodes that the folder has.")
    ] = False,
) -> None:
    """Rank students' agents against the baselines. Submissions are code, and run with your rights."""
    from abpc_gym.grading import ranking
    from abpc_gym.report.tables import interval, percent

    settings = abpc_gym.load_suite(suite) | ({} if episodes is None else {"episodes": episodes})
    places, results = ranking.grade(submissions, settings, seed, time_limit, out, progress=True, fresh=fresh)
    rows = [
        (
            str(each.rank or ""),
            each.name + " (baseline)" * each.is_baseline,
            interval(each.score),
            percent(each.diverged),
        )
        for each in places
        if each.diverged is not None
    ]
    show_table("Ranking", ("rank", "agent", "score", "diverged %"), rows, text_columns=2)
    print("The score is the median cost over the oracle's, so lower is better. Brackets hold any 95 % interval.")
    for each in places:
        if each.failure:
            print(f"{each.name} has no score. {each.failure}")
        elif each.beats:
            print(f"{each.name} beats {', '.join(each.beats)}, by a paired test at 95 %.")
    seed = results.run["seeds"][0]
    print(f"Wrote ranking.csv and report.html to {results.folder}. To repeat these episodes, add --seed {seed}")
