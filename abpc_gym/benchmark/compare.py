"""`compare`: agents on identical rollouts."""

import dataclasses
import os
import platform
import tempfile
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from abpc_gym import _checks
from abpc_gym._progress import progress_bar
from abpc_gym.agents.base import env_spec
from abpc_gym.agents.registry import Entrant, Source, resolve
from abpc_gym.benchmark import scenarios as built_in
from abpc_gym.benchmark.episode import run_episode
from abpc_gym.benchmark.results import Results
from abpc_gym.benchmark.store import Store, digest, identity
from abpc_gym.benchmark.workers import run_all
from abpc_gym.envs.registration import ENV_IDS

FIRST_REPORT_SEED = 1000
MAX_EPISODES = 1_000_000


def compare(
    envs: str | Sequence[str],
    agents: Source | Sequence[Source] | Mapping[str, Source] = ("abpc", "ppo"),
    *,
    scenarios: str | Sequence[str | Mapping[str, Any]] = "nominal",
    episodes: int = 20,
    seed: int | Sequence[int] = FIRST_REPORT_SEED,
    reference: Any = None,
    disturbance: Any = None,
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Run each agent on the same seeds of each environment and scenario, with a fresh agent for each episode.

    Parameters
    ----------
    envs
        Environment ids, or ``"all"``.
    agents
        Built-in names, paths to trained models, ``"module:factory"``, or functions of ``(env, seed)``. A dictionary
        gives them names of your own.
    scenarios
        Built-in names, or dictionaries like the ``[[scenario]]`` tables of a suite file.
    episodes, seed
        The episodes have seeds ``seed``, ``seed`` + 1, …, unless ``seed`` lists them.
        Our agents were tuned on seeds below 1000.
    reference, disturbance
        Your own, for every scenario: a CSV file, or a row of numbers for each step.
    out
        The folder for the results. The same call resumes there, and a different one is refused. ``{run}`` in it
        stands for a hash of the settings. Without it no report is made, and the
        results last as long as the returned object.
    jobs
        Processes to use; −1 for one on each core.
    scheduler
        The address of a Dask scheduler to use instead. Needs the ``cluster`` extra.
    """
    specs = {spec.id: spec for spec in map(env_spec, _listed("envs", ENV_IDS if envs in ("all", ["all"]) else envs))}
    sources = _named(agents)
    seeds = _seeds(seed, episodes)
    listed = [built_in.with_signals(each, reference, disturbance) for each in _listed("scenarios", scenarios)]
    conditions = built_in.resolve_all(listed, specs)
    entrants = {
        name: {env: resolve(source, spec.make()) for env, spec in specs.items()} for name, source in sources.items()
    }
    run = {
        "versions": {name: version(name) for name in ("abpc-gym", "gymnasium", "numpy", "scipy", "numba", "daqp")}
        | {"python": platform.python_version()},
        "envs": {env: _describe_env(spec.make()) for env, spec in specs.items()},
        "scenarios": {
            name: {env: _checks.plain(dataclasses.asdict(each)) for env, each in by_env.items()}
            for name, by_env in conditions.items()
        },
        "agents": {
            name: {env: list(map(_describe, each)) for env, each in by_env.items()} for name, by_env in entrants.items()
        },
        "seeds": list(seeds),
    }
    temporary = tempfile.TemporaryDirectory(prefix="abpc-gym-") if out is None else None
    folder = Path(temporary.name if temporary else str(out).replace("{run}", digest(identity(run))[:8]))
    with run_all(jobs, scheduler) as run_jobs:
        store = Store.begin(folder, run)
        total = len(specs) * len(conditions) * len(sources) * len(seeds)
        missing = [key for key in store.keys() if store.row(key) is None]  # noqa: SIM118

        def arguments(key: Any) -> tuple[Any, ...]:
            trained = entrants[key.agent][key.env]  # training seeds take turns
            return key, specs[key.env], conditions[key.scenario][key.env], trained[key.seed % len(trained)]

        with progress_bar("Episodes", total, progress) as advance:
            for done, finished in enumerate(run_jobs(run_episode, map(arguments, missing)), total - len(missing) + 1):
                store.put(*finished)
                advance(done)
            advance(total)
    results = Results(store)
    results._temporary = temporary
    if temporary is None:
        from abpc_gym.benchmark.report import write_report

        write_report(results)
    return results


def _listed(name: str, values: Any) -> list[Any]:
    listed = list(values) if isinstance(values, list | tuple) else [values]
    if not listed:
        raise ValueError(f"{name} is empty. Give at least one.")
    return listed


def _seeds(seed: Any, episodes: int) -> Sequence[int]:
    if isinstance(seed, list | tuple | range):
        return list(dict.fromkeys(_checks.integer("seed", each, 0, 2**62) for each in _listed("seed", list(seed))))
    first = _checks.integer("seed", seed, 0, 2**62)
    return range(first, first + _checks.integer("episodes", episodes, 1, MAX_EPISODES))


def _named(agents: Any) -> dict[str, Source]:
    if isinstance(agents, Mapping):
        return {str(name): agents[name] for name in _listed("agents", list(agents))}
    named: dict[str, Source] = {}
    for source in _listed("agents", agents):
        name = (
            str(source) if isinstance(source, str | os.PathLike) else getattr(source, "__name__", type(source).__name__)
        )
        if named.setdefault(name, source) is not source and not isinstance(source, str | os.PathLike):
            raise ValueError(f"Two agents are called {name!r}. Pass a dictionary to give them names.")
    return named


def _describe(entrant: Entrant) -> dict[str, Any]:
    return {name: value for name, value in vars(entrant).items() if name != "build"}


def _describe_env(env: Any) -> dict[str, Any]:
    base = env.unwrapped
    env.reset(seed=0)
    facts = {name: getattr(base, name) for name in ("steps", "move_weight", "input_limit", "output_limit", "signals")}
    probe = env.step(np.full(env.action_space.shape, 0.1))  # tells apart plants that differ only in a user's function
    for _ in range(4):
        probe = probe if probe[2] or probe[3] else env.step(np.full(env.action_space.shape, -0.2))
    facts["response"] = [f"{value:.9g}" for value in probe[4]["output"]]
    return _checks.plain(facts | dataclasses.asdict(base.layout))
