"""`compare`: agents on identical rollouts."""

import sys
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from gymnasium.envs.registration import EnvSpec

from abpc_gym import _checks
from abpc_gym._progress import progress_bar
from abpc_gym.agents.base import env_spec
from abpc_gym.agents.entry.entrant import DoesNotApply, Entrant, entrant_for
from abpc_gym.agents.entry.registry import Source, name_agents, resolve
from abpc_gym.agents.entry.user_code import edited_modules
from abpc_gym.agents.scoring import TUNING_SEEDS
from abpc_gym.benchmark import published, reuse
from abpc_gym.benchmark.briefing import Briefing
from abpc_gym.benchmark.episode import run_episode
from abpc_gym.benchmark.formats import Key, Run
from abpc_gym.benchmark.opponents import check_comparable, find_opponents
from abpc_gym.benchmark.practice import LAST_SCORED_SEED, MOST_PRACTICE
from abpc_gym.benchmark.provenance import describe_run
from abpc_gym.benchmark.published import Published
from abpc_gym.benchmark.results import Caveat, Results
from abpc_gym.benchmark.scenarios import resolve_all, with_signals
from abpc_gym.benchmark.store import OPPONENTS
from abpc_gym.benchmark.workers import run_all
from abpc_gym.envs.registration import ENV_IDS, env_ids, known_tags
from abpc_gym.io.locking import sole_writer
from abpc_gym.scenarios import Scenario
from abpc_gym.tuning.records import find_record

FIRST_REPORT_SEED = TUNING_SEEDS
MAX_SEEDS = 1_000_000
_FLOATS_IN_A_ROW = 128
"""About the memory that one episode's results take while they are held."""


def compare(
    envs: str | Sequence[str],
    agents: Source | Sequence[Source] | Mapping[str, Source] = ("abpc", "ppo"),
    *,
    scenarios: str | Sequence[str | Mapping[str, Any]] = "nominal",
    episodes: int = 20,
    seed: int | Sequence[int] = FIRST_REPORT_SEED,
    practice: int = 0,
    reference: Any = None,
    disturbance: Any = None,
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
    against: str | None = None,
) -> Results:
    """Run each agent on the same seeds of each environment and scenario, with a fresh agent for each episode.

    Parameters
    ----------
    envs
        Environment ids, or tags such as ``"paper"``. ``"all"`` is the paper's seven.
    agents
        Built-in names, paths to trained models, ``"module:factory"``, or functions of ``(env, seed)``. A dictionary
        gives them names of your own. A list in an agent's place, or ``"name=first,second"``, has one for each of its
        training seeds. A built-in agent is left out, with a warning, on a built-in environment that it is not for.
    scenarios
        Built-in names, such as ``"noise"``, or dictionaries like the ``[[scenario]]`` tables of a suite file.
    episodes, seed
        The episodes have seeds ``seed``, ``seed`` + 1, …, unless ``seed`` lists them.
        Our agents were tuned on seeds below 1000.
    practice
        Before each scored episode, an agent that can learn runs this many of the same scenario, on other seeds. They
        count as its prior samples. On a family they have the scored plant.
    reference, disturbance
        A reference or a process disturbance of your own, for every scenario: a CSV file, or a row of numbers for each
        step.
    out
        The folder for the results and the report. A call that names all that the folder has resumes or extends it, and
        any other call is refused, as is one while another writes there. ``{run}`` in it stands for a hash of the
        settings. Without a folder no report is made, and the results last as long as the returned object.
    jobs
        Processes to use; −1 for one on each core.
    scheduler
        The address of a Dask scheduler to use instead. Needs the ``cluster`` extra.
    progress
        Whether to show a progress bar.
    fresh
        Reuse nothing that ``out`` holds. It is moved to ``out/earlier``.
    against
        ``"published"`` adds the leaderboards' agents from their shipped costs, without running them. The environments,
        the scenarios and the seeds must be among those of the shipped suites.

    Returns
    -------
    Results
        The episodes, with their leaderboard, scores and paired comparisons.

    Examples
    --------
    >>> results = compare("ABPC-LinearSISO-v0", ["abpc", "zero"], episodes=3)
    >>> [standing.agent for standing in results.leaderboard]
    ['abpc', 'zero']
    """
    specs = {spec.id: spec for spec in map(env_spec, _expand_tags(_listed("envs", envs)))}
    sources = name_agents(agents)
    seeds = _seeds(seed, episodes)
    practice = _checks.integer("practice", practice, 0, MOST_PRACTICE)
    listed = [with_signals(each, reference, disturbance) for each in _listed("scenarios", scenarios)]
    total = len(specs) * len(listed) * len(sources) * len(seeds)
    _checks.fits_memory(f"The results of {total:,} episodes", total * _FLOATS_IN_A_ROW, "Split the comparison.")
    conditions = resolve_all(listed, specs)
    opponents = None
    if against is not None:
        _checks.choice("against", against, ["published"])
        check_comparable(listed, practice)
        sources, opponents = _divide(sources, find_opponents(specs, conditions, seeds, sources))
    entrants, left_out = _enter(sources, specs)
    _try_out(entrants, conditions, specs)
    run = describe_run(specs, conditions, entrants, seeds, practice, left_out)
    if opponents:
        opponents = _set_against(run, opponents)
    users_code = any(reuse.users_code(run, Key(*cell, 0)) for cell in product(specs, conditions, entrants))
    if users_code and (edited := edited_modules()):
        warnings.warn(
            f"Python is still running the old code of {', '.join(edited)}, which changed after its import. "
            "Reload it with importlib.reload, or restart Python.",
            stacklevel=2,
        )

    def arguments(key: Key) -> tuple[Key, EnvSpec, Scenario, Entrant, int]:
        trained = entrants[key.agent][key.env]
        return key, specs[key.env], conditions[key.scenario][key.env], entrant_for(trained, key.seed), practice

    temporary = tempfile.TemporaryDirectory(prefix="abpc-gym-") if out is None else None
    folder = Path(temporary.name if temporary else str(out).replace("{run}", reuse.run_name(run)))
    everyone = [entrant for by_env in entrants.values() for own in by_env.values() for entrant in own]
    own_wrappers = [kind for by_env in conditions.values() for each in by_env.values() for kind in each.own_wrappers]
    with run_all(jobs, scheduler, partial(Briefing.of, specs, everyone, own_wrappers)) as run_jobs, sole_writer(folder):
        store, reused, messages = reuse.begin(folder, run, fresh)
        if opponents:
            published.save(folder / OPPONENTS, opponents)
        for message in messages:
            print(message, file=sys.stderr)
        missing = (arguments(key) for key in store if key not in reused)
        with progress_bar("Episodes", len(store), progress) as advance:
            for done, ended in enumerate(run_jobs(run_episode, missing), len(reused) + 1):
                store.put(*ended)
                advance(done)
            advance(len(store))
        results = Results(store, reused=len(reused), temporary=temporary, opponents=opponents)
        if temporary is None:
            from abpc_gym.report.files import write_report

            write_report(results)
        store.save(finished=True)
        results.run["finished"] = True  # with opponents it is a copy
    for caveat in results.caveats():
        warnings.warn(caveat, Caveat, stacklevel=2)
    return results


def _divide(sources: dict[str, Source], opponents: Published) -> tuple[dict[str, Source], Published | None]:
    """Return the agents to run, and those to take as published. If only published ones are named, those are run."""
    both = sources.keys() & opponents.run["agents"].keys()
    for name in both:
        if sources[name] != name:
            raise ValueError(f"{name!r} is the name of a published agent. Call yours something else, as in mine=….")
    if own := {name: source for name, source in sources.items() if name not in both}:
        return own, opponents
    agents = {name: by_env for name, by_env in opponents.run["agents"].items() if name not in both}
    rows = [row for row in opponents.rows if row["agent"] in agents]
    return sources, Published(opponents.run | {"agents": agents}, rows) if agents else None


def _set_against(run: Run, opponents: Published) -> Published:
    """Note the opponents in a run, and return them with its settings."""
    run["against"] = list(opponents.run["agents"])
    run["notes"].append(
        f"These were not run here, so they have no trajectories or step times: {', '.join(opponents.run['agents'])}. "
        f"Their episodes are those that abpc-gym {opponents.run['versions']['abpc-gym']} published."
    )
    settings = {axis: run[axis] for axis in ("envs", "scenarios", "seeds")}
    return opponents._replace(run=opponents.run | settings)


def _enter(
    sources: Mapping[str, Source], specs: Mapping[str, EnvSpec]
) -> tuple[dict[str, dict[str, list[Entrant]]], list[str]]:
    """Return each agent's entrants on each environment, which are none where it does not apply, and a word on those."""
    entrants: dict[str, dict[str, list[Entrant]]] = {name: {} for name in sources}
    absent: dict[tuple[str, str], list[str]] = {}
    for (name, source), (env, spec) in product(sources.items(), specs.items()):
        try:
            entrants[name][env] = resolve(name, source, spec.make(), find_record)
        except DoesNotApply as reason:
            entrants[name][env] = []
            absent.setdefault((name, str(reason)), []).append(env)
    words = [f"{name} is left out on {', '.join(envs)}: {reason}." for (name, reason), envs in absent.items()]
    present = {name: by_env for name, by_env in entrants.items() if any(by_env.values())}
    if not present:
        raise ValueError(f"No agent is left to run. {' '.join(words)}")
    return present, words


def _try_out(
    entrants: Mapping[str, Mapping[str, Sequence[Entrant]]],
    conditions: Mapping[str, Mapping[str, Scenario]],
    specs: Mapping[str, EnvSpec],
) -> None:
    """Build each agent once for each scenario, so that one that cannot run there is refused and not scored as failed.

    A user's factory is left out, since calling it may cost much or change something.
    """
    for scenario, by_env in conditions.items():
        for env, condition in by_env.items():
            blind = condition.make_blind(specs[env])
            for agent, own in entrants.items():
                try:
                    for entrant in (each for each in own[env] if each.kind != "factory"):
                        entrant.build(blind, 0)
                except ValueError as error:
                    raise ValueError(f"The agent {agent!r} in the scenario {scenario!r}: {error}") from error


def _expand_tags(names: list[str]) -> list[str]:
    tagged = {tag: env_ids(tag) for tag in known_tags()} | {"all": ENV_IDS}
    return [env for name in names for env in (tagged.get(name, [name]) if isinstance(name, str) else [name])]


def _listed(name: str, values: Any) -> list[Any]:
    listed = list(values) if isinstance(values, list | tuple) else [values]
    if not listed:
        raise ValueError(f"{name} is empty. Give at least one.")
    return listed


def _seeds(seed: int | Sequence[int], episodes: int) -> Sequence[int]:
    if isinstance(seed, list | tuple | range):
        if seed[MAX_SEEDS:]:  # a range may be too long for len
            raise ValueError(f"seed lists more than the limit of {MAX_SEEDS:,} seeds. Use fewer.")
        return list(
            dict.fromkeys(_checks.integer("seed", each, 0, LAST_SCORED_SEED) for each in _listed("seed", list(seed)))
        )
    first = _checks.integer("seed", seed, 0, LAST_SCORED_SEED)
    return range(first, first + _checks.integer("episodes", episodes, 1, MAX_SEEDS))
