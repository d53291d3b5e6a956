"""`tune`: the built-in agents' search, on any environment."""

from collections.abc import Mapping
from pathlib import Path

from abpc_gym import _checks
from abpc_gym._progress import progress_bar
from abpc_gym.agents.base import env_spec
from abpc_gym.agents.entry.built_in import AGENTS, tunable_agents
from abpc_gym.agents.entry.settings_file import read_search, save_search
from abpc_gym.agents.records import Record
from abpc_gym.envs.facts import describe_job
from abpc_gym.io.locking import sole_writer
from abpc_gym.io.progress_file import ProgressFile
from abpc_gym.scenarios import built_in
from abpc_gym.tuning.search import budget_for, search


def tune(
    env: str,
    agent: str = "abpc",
    *,
    scenario: str = "mixed",
    quick: bool = False,
    out: str | Path | None = None,
    progress: bool = False,
) -> Record:
    """Search for an agent's settings, as was done for the built-in environments. It uses only seeds below 1000.

    Parameters
    ----------
    env
        An environment id.
    agent
        ``"abpc"``, ``"pcac"``, ``"deepc"``, ``"pid"`` or ``"mpc-robust"``.
    scenario
        The built-in scenario to tune under, always with random references.
    quick
        Use about a quarter of the episodes. The search for ``"mpc-robust"`` is always a small one.
    out
        A ``.json`` file for the record. `compare` takes it as an agent. If the search is stopped, the same call
        goes on from where it was.
    progress
        Whether to show a progress bar.

    Returns
    -------
    dict
        The record. Its ``settings`` won, and for ``abpc`` and ``pcac`` they are arguments of `ABPC`.
        ``geometric_mean_cost`` and ``diverged`` are from the last round, and ``samples`` counts all that it took.
    """
    check_search(env, agent, scenario)
    spec, budget = env_spec(env), budget_for(agent, quick)

    def run(progress_file: ProgressFile | None = None) -> Record:
        with progress_bar(f"Tuning {agent}", budget.generations, progress) as advance:
            return {"agent": agent, "env": spec.id} | search(spec, agent, budget, scenario, advance, progress_file)

    if out is None:
        return run()
    file = Path(out)
    if file.suffix.lower() != ".json":
        raise ValueError(f"A search is kept in a .json file. Name one such as {file.with_suffix('.json')}.")
    with sole_writer(file.parent, file.name):
        if file.exists():
            raise _taken(file)
        progress_file = ProgressFile(file, describe_job(spec, agent=agent, scenario=scenario, budget=list(budget)))
        record = run(progress_file)
        save_search(file, record)
        progress_file.discard()
    return record


def check_search(env: str, agent: str, scenario: str) -> None:
    """Refuse a search that could not run, before it takes any time."""
    spec = env_spec(env)
    _checks.choice("agent to tune", agent, tunable_agents())
    if reason := AGENTS[agent].why_not(built_in(scenario, spec).make(spec)):
        raise ValueError(f"{agent} does not apply to {spec.id}: {reason}.")


def finished_searches(env: str, scenario: str, quick: bool, files: Mapping[str, Path]) -> dict[str, Record]:
    """Return the records that a stopped command left in some of its agents' files.

    Refuse a file that holds anything else, and a command that has nothing left to do.
    """
    asked = {"env": env_spec(env).id, "scenario": scenario}
    found = {}
    for agent, file in files.items():
        if not file.exists():
            continue
        try:
            found[agent] = read_search(file)
        except ValueError:
            raise _taken(file) from None
        own = {"agent": agent, "candidates": budget_for(agent, quick).candidates}
        if len(found) == len(files) or not (asked | own).items() <= found[agent].items():
            raise _taken(file)
    return found


def _taken(file: Path) -> FileExistsError:
    return FileExistsError(f"{file} exists already. Choose another place, or delete it.")
