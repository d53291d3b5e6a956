"""The commands. Each imports what it needs when it runs, so that ``--help`` is quick."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import abpc_gym
from abpc_gym.cli import identifying, teaching
from abpc_gym.cli.tables import show_table

if TYPE_CHECKING:
    from abpc_gym.benchmark.results import Results

app = typer.Typer(
    help="Control environments for Gymnasium, and adaptive control against RL on identical rollouts.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Env = Annotated[
    str, Argument(help="An id from `abpc-gym list`, or module:id for a plant of your own.", show_default=False)
]
Out = Annotated[Path | None, Option(help="The folder for the results. By default, a new one in results/.")]
Jobs = Annotated[int, Option(help="How many processes to use, or -1 for one on each core.")]
Reference = Annotated[Path | None, Option(help="A CSV file of your own reference, with a row for each step.")]
Disturbance = Annotated[Path | None, Option(help="A CSV file of a process disturbance, with a row for each step.")]
Fresh = Annotated[bool, Option("--fresh", help="Run every episode again. The old ones move to the subfolder earlier/.")]
_AGENT = (
    "An agent is a name from `abpc-gym list`, the path of a trained model or of tuned settings, "
    "or module:factory for a class or function of your own that builds one."
)
_MEASURES = (
    "rmse and iae are the tracking error's root mean square and the sum of its absolute values.\n"
    "tv is the sum of the input's absolute moves, and peak is its largest absolute value."
)
_MOST_TABLES = 8
"""Beyond this many tables, the terminal gets only the overviews."""
_ONLY_IN_FILES = ("IQM cost", "× oracle", "told", "tuning samples", "prior samples", "training s", "µs a step")
_GROUP = "Write name=agent to rename one, and name=first,second,third for one agent with several training seeds."


def _print_version(asked: bool) -> None:
    if asked:
        print(f"abpc-gym {abpc_gym.__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, Option("--version", help="Show the version and exit.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Take the options that come before a command."""


@app.command("list")
def list_all() -> None:
    """List the environments, the agents and the scenarios."""
    from abpc_gym import scenarios
    from abpc_gym.agents.entry.built_in import AGENTS
    from abpc_gym.envs.catalogue import PROBLEMS

    rows = [
        (
            env,
            " ".join([*each.tags, each.example]).strip(),
            each.summary,
            f"{each.plant.n_inputs} → {each.plant.n_outputs}",
            str(each.steps),
        )
        for env, each in zip(abpc_gym.env_ids(), PROBLEMS.values(), strict=True)
    ]
    show_table("Environments", ("id", "tag", "plant", "in → out", "steps"), rows, text_columns=3)
    show_table(
        "Agents", ("name", "what it is"), [(name, each.summary) for name, each in AGENTS.items()], text_columns=2
    )
    show_table("Scenarios", ("name", "what it is"), scenarios.SUMMARIES.items(), text_columns=2)


@app.command()
def run(
    env: Env,
    agent: Annotated[str, Option(help=_AGENT)] = "abpc",
    versus: Annotated[str | None, Option(help="A second agent, to run beside the first on the same episode.")] = None,
    seed: Annotated[int, Option(help="The episode's seed.")] = 1000,
    scenario: Annotated[str, Option(help="A scenario from `abpc-gym list`.")] = "nominal",
    reference: Reference = None,
    disturbance: Disturbance = None,
    video: Annotated[Path | None, Option(help="Record the episode in this .gif file.")] = None,
    out: Out = None,
    fresh: Fresh = False,
) -> None:
    """Run one episode, and plot it."""
    if video and video.suffix.lower() != ".gif":
        raise ValueError(f"--video writes a GIF. Name a file such as {video.stem}.gif.")
    agents = [agent] if versus is None else [agent, versus]
    results = abpc_gym.compare(
        env,
        agents,
        scenarios=scenario,
        episodes=1,
        seed=seed,
        reference=reference,
        disturbance=disturbance,
        out=out or "results/run-{run}",
        fresh=fresh,
    )
    _stop_if_all_failed(results)
    names = ("cost", "rmse", "iae", "tv", "peak")
    rows = [
        (row["agent"], "yes" if row["diverged"] else "no", *(f"{row[name]:.4g}" for name in names))
        for row in results.episodes
    ]
    show_table(f"{env}, seed {seed}", ("agent", "diverged", *names), rows)
    print(_MEASURES)
    print(f"Wrote the results and trajectories.png to {results.folder}")
    if video:
        from abpc_gym.filming import film

        film(video, results, agents)
        print(f"Wrote {video}")


@app.command()
def compare(
    envs: Annotated[
        list[str] | None,
        Argument(
            help="Environment ids, or a tag: `paper`, `classic` or `random`. `all` is the paper's seven.",
            show_default=False,
        ),
    ] = None,
    agents: Annotated[list[str] | None, Option(help=f"The agents; abpc and ppo by default. {_AGENT} {_GROUP}")] = None,
    scenarios: Annotated[
        list[str] | None, Option(help="The conditions to run under, from `abpc-gym list`; nominal by default.")
    ] = None,
    episodes: Annotated[
        int | None, Option(help="How many episodes each agent runs in each scenario; 20 by default.")
    ] = None,
    seed: Annotated[
        int | None, Option(help="The first seed; 1000 by default, as our agents were tuned below it.")
    ] = None,
    practice: Annotated[
        int | None, Option(help="How many unscored episodes an agent that can learn runs before each scored one.")
    ] = None,
    suite: Annotated[
        Path | None,
        Option(help="A TOML file of these settings, or `full`, `classic`, `field` or `random`. Options override it."),
    ] = None,
    reference: Reference = None,
    disturbance: Disturbance = None,
    jobs: Jobs = 1,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler to run on.")] = None,
    out: Out = None,
    fresh: Fresh = False,
    against: Annotated[
        str | None, Option(help="`published` adds the leaderboards' agents from their shipped costs, with no run.")
    ] = None,
) -> None:
    """Run agents head to head on identical rollouts. The same command resumes a run that was stopped."""
    from abpc_gym.agents.entry.built_in import AGENTS

    settings = abpc_gym.load_suite(suite) if suite else {}
    if episodes is not None and isinstance(settings.get("seed"), list):
        if seed is None and not 1 <= episodes <= len(settings["seed"]):
            raise ValueError(
                f"The suite lists {len(settings['seed'])} seeds, so --episodes must be from 1 to that. "
                "For more, also give a first --seed."
            )
        settings["seed"] = settings["seed"][:episodes]
    own = {each.get("name"): each for each in settings.get("scenarios", ()) if isinstance(each, dict)}
    given: dict[str, object] = {
        "envs": envs or None,
        "agents": agents,
        "scenarios": scenarios and [own.get(name, name) for name in scenarios],
        "episodes": episodes,
        "seed": seed,
        "practice": practice,
    }
    given |= {"reference": reference, "disturbance": disturbance}
    settings |= {name: value for name, value in given.items() if value is not None}
    if "envs" not in settings:
        raise ValueError("Name an environment, such as ABPC-Hammerstein-v0, or give --suite.")
    if against and not agents and all(name in AGENTS for name in settings.get("agents", ())):
        raise ValueError("--against sets an agent of yours against the published ones. Name it with --agents.")
    settings["against"] = against
    folder = out or "results/compare-{run}"
    results = abpc_gym.compare(**settings, jobs=jobs, scheduler=scheduler, out=folder, progress=True, fresh=fresh)
    _stop_if_all_failed(results)
    _show(results)


def _stop_if_all_failed(results: "Results") -> None:
    if all(row["error"] for row in results.episodes if row["agent"] not in results.run.get("against", ())):
        raise ValueError("Every episode failed. Set ABPC_GYM_TRACEBACK=1 to see the whole traceback.")


@app.command()
def report(
    folder: Annotated[Path, Argument(help="A folder that `compare` wrote.")],
    all_figures: Annotated[
        bool, Option("--all-figures", help="Write PDF and SVG figures for every scenario, and not only the first.")
    ] = False,
) -> None:
    """Build the report and the leaderboards again from stored results."""
    from abpc_gym.report.files import report as write_again

    _show(write_again(folder, all_figures=all_figures))


def _show(results: "Results") -> None:
    from abpc_gym.report import verdict
    from abpc_gym.report.front import leaderboard_tables, overviews

    tables = leaderboard_tables(results)
    too_many = len(tables) > _MOST_TABLES and len(results.run["envs"]) > 1
    for table in overviews(results) if too_many else tables:
        kept = [index for index, name in enumerate(table.header) if name not in _ONLY_IN_FILES]
        rows = ([row[i] for i in kept] for row in table.rows)
        marks = dict.fromkeys(table.group_winners, "wins its group") | ({table.winner: "wins"} if table.winner else {})
        show_table(table.title, [table.header[i] for i in kept], rows, marks=marks)
    for agent, by_env in results.run["agents"].items():
        for env, entrants in by_env.items():
            for note in dict.fromkeys(each["note"] for each in entrants if each["note"]):
                print(f"{agent} on {env}: {note}")
    print(*verdict.sentences(results), sep="\n")
    print(f"Wrote episodes.csv and report.html to {results.folder}")


@app.command()
def train(
    env: Env,
    algo: Annotated[
        str, Option(help="ppo, sac, td3, recurrent-ppo, or meta-rl, which needs a family or `random`.")
    ] = "ppo",
    steps: Annotated[
        int | None, Option(help="How many plant samples to train on. By default, as many as the shipped policy had.")
    ] = None,
    seed: Annotated[int, Option(help="The training seed.")] = 0,
    scenario: Annotated[str, Option(help="The scenario to train under, such as mixed.")] = "random",
    memory: Annotated[
        int | None, Option(help="How many past samples the policy sees. By default, those in the observation.")
    ] = None,
    out: Out = None,
) -> None:
    """Train a policy. Needs the rl extra. The same command resumes a run that was stopped."""
    from abpc_gym.agents.entry.built_in import AGENTS

    unusual = ([] if scenario == "random" else [scenario]) + ([] if memory is None else [f"memory{memory}"])
    folder = out or _folder_name(algo, env, *unusual, str(seed))
    record = abpc_gym.train(
        env, algo, steps=steps, seed=seed, scenario=scenario, memory=memory, out=folder, progress=True
    ).record
    print(f"Trained on {record['samples']:,} samples in {record['seconds']:.0f} s. To compare it:")
    path = f"./{folder}" if str(folder) in AGENTS else str(folder)  # the bare name would be the built-in agent
    print(f"  abpc-gym compare {env} --agents abpc {_quoted(path)} oracle")


def _quoted(path: str) -> str:
    return f'"{path}"' if " " in path else path


def _folder_name(*parts: str) -> Path:
    return Path("results") / re.sub(r"[:/]", "-", "-".join(parts))


@app.command()
def tune(
    env: Env,
    agents: Annotated[
        list[str] | None,
        Option(help="Which of abpc, pcac, deepc, pid and mpc-robust to tune; the first four by default."),
    ] = None,
    scenario: Annotated[str, Option(help="The scenario to tune under.")] = "mixed",
    quick: Annotated[bool, Option("--quick", help="Use about a quarter of the episodes.")] = False,
    out: Out = None,
) -> None:
    """Search for agents' settings on a plant, as was done for the built-in ones. Each takes up to some minutes."""
    from abpc_gym.agents.entry.built_in import AGENTS, tunable_agents
    from abpc_gym.tuning.command import check_search, finished_searches
    from abpc_gym.tuning.search import NothingRuns

    folder = out or _folder_name("tuned", env, scenario, *["quick"] * quick)
    usual = [name for name in tunable_agents() if not AGENTS[name].is_slow]
    files = {agent: folder / f"{agent}.json" for agent in agents or usual}
    for agent in files:
        check_search(env, agent, scenario)
    kept = finished_searches(env, scenario, quick, files)
    for agent in kept:
        print(f"Keeping {files[agent]}. If the plant has changed since, delete it and run this again.")
    rows = []
    for agent, file in list(files.items()):
        try:
            record = kept.get(agent) or abpc_gym.tune(
                env, agent, scenario=scenario, quick=quick, out=file, progress=True
            )
        except NothingRuns as error:
            del files[agent]
            if not files:
                raise
            warnings.warn(str(error), stacklevel=1)
            continue
        cost, diverged = f"{record['geometric_mean_cost']:.4g}", f"{100 * record['diverged']:.1f}"
        rows.append((agent, cost, diverged, f"{record['samples']:,}"))
    header = ("agent", "geometric mean cost", "diverged %", "tuning samples")
    show_table(f"The winners on {env}, {scenario}, tuning seeds", header, rows)
    print(f"Wrote the settings to {folder}. To compare them on other seeds:")
    named = " ".join(_quoted(f"tuned-{agent}={file}") for agent, file in files.items())
    print(f"  abpc-gym compare {env} --scenarios nominal {scenario} --agents oracle {named}")


app.command()(identifying.identify)
app.command()(teaching.play)
app.command()(teaching.grade)


@app.command()
def paper(
    examples: Annotated[
        list[str] | None,
        Argument(help="Which of E1, E2a, E2b, E3, E4, E5, E6, E6-noise and E7 to run; all by default."),
    ] = None,
    sweep: Annotated[bool, Option(help="Whether E2b includes its frequency sweep.")] = True,
    seeds: Annotated[int, Option(help="Run each row again over this many other warm-ups.")] = 0,
    jobs: Jobs = -1,
    out: Out = None,
) -> None:
    """Reproduce the paper's tables and figures. Exits with 1 if a row is out of tolerance."""
    folder = out or Path("results") / "-".join(["paper", *(examples or [])])
    result = abpc_gym.reproduce_paper(examples or (), out=folder, sweep=sweep, seeds=seeds, jobs=jobs, progress=True)

    def name(row: dict) -> tuple[str, str]:
        return row["example"], row["kernel"] + (f" ({row['amplitude']}, {row['lag']})" if row["amplitude"] else "")

    metrics = ("rmse", "iae", "tv", "peak")
    rows = [(*name(r), *(f"{r[m]:.4g}" for m in metrics), f"{r['deviation']:.0e}", r["verdict"]) for r in result.rows]
    show_table("Ours against the paper's", ("example", "kernel", *metrics, "off by", ""), rows, text_columns=2)
    print(_MEASURES)
    if result.warmups:
        levels = ("p05", "median", "p95")
        spreads = [
            (
                *name(r),
                f"{r['diverged_share']:.0%}",
                *(f"{r[f'rmse_{q}']:.3g}" if r[f"rmse_{q}"] else "–" for q in levels),
            )
            for r in result.warmups
        ]
        show_table(
            f"RMSE over {seeds} other warm-ups", ("example", "kernel", "diverged", *levels), spreads, text_columns=2
        )
    for claim, measured, holds in result.claims:
        print(f"{'Holds' if holds else 'Does not hold'}: {claim} ({measured}).")
    print(f"{result.summary} Wrote tables.csv and report.html to {folder}")
    raise typer.Exit(0 if result.passed else 1)
