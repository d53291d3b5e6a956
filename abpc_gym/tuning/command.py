"""`tune`: the built-in agents' search, on any environment."""

from pathlib import Path

from abpc_gym import _checks
from abpc_gym._progress import progress_bar
from abpc_gym.agents.base import env_spec
from abpc_gym.agents.records import Record
from abpc_gym.agents.tunable import save_search
from abpc_gym.scenarios import built_in
from abpc_gym.tuning.search import FULL, SHORT, SPACES, search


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
        ``"abpc"``, ``"pcac"``, ``"deepc"`` or ``"pid"``.
    scenario
        The built-in scenario to tune under, always with random references.
    quick
        Use about a quarter of the episodes.
    out
        A ``.json`` file for the record. `compare` takes it as an agent.
    progress
        Whether to show a progress bar.

    Returns
    -------
    dict
        The record. Its ``settings`` won, and for ``abpc`` and ``pcac`` they are arguments of `ABPC`.
        ``geometric_mean_cost`` and ``diverged`` are from the last round, and ``samples`` counts all that it took.
    """
    spec, budget = env_spec(env), SHORT if quick else FULL
    file = None if out is None else Path(out)
    check_search(env, agent, scenario, file)
    if file is not None:
        file.parent.mkdir(parents=True, exist_ok=True)
    with progress_bar(f"Tuning {agent}", budget.generations, progress) as advance:
        record = {"agent": agent, "env": spec.id} | search(spec, agent, budget, scenario, advance)
    if file is not None:
        save_search(file, record)
    return record


def check_search(env: str, agent: str, scenario: str, file: Path | None) -> None:
    """Refuse a search that could not run, or whose record could not be kept, before it takes any time."""
    spec = env_spec(env)
    _checks.choice("agent to tune", agent, SPACES)
    built_in(scenario, spec).make(spec)
    if file is not None and file.suffix.lower() != ".json":
        raise ValueError(f"A search is kept in a .json file. Name one such as {file.with_suffix('.json')}.")
    if file is not None and file.exists():
        raise FileExistsError(f"{file} exists already. Choose another place, or delete it.")
