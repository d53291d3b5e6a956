"""Which stored episodes a comparison may keep.

An episode is kept if it is provably what running it again would give: our own agent, or a policy of plain arrays, on
our own environment, with the same settings, weights, code and libraries. No hash can see all that a user's agent or
plant depends on. Their episodes are kept only to take up a run that was stopped, and the user is then told.
"""

import reprlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from abpc_gym.agents.entry.entrant import PROVABLE
from abpc_gym.benchmark.formats import Key, Run
from abpc_gym.benchmark.store import AXES, Store, digest


class Start(NamedTuple):
    """A run that is ready to go on: its store, the episodes that it already has, and what to tell the user."""

    store: Store
    reused: set[Key]
    messages: list[str]


def run_name(run: Run) -> str:
    """Return the hash that stands for ``{run}`` in a folder's name. The order of agents and seeds does not matter."""
    agents = {name: {env: _agent(run, name, env) for env in run["envs"]} for name in run["agents"]}
    settings = [run["envs"], run["scenarios"], agents, sorted(run["seeds"]), run["practice"], bool(run.get("against"))]
    return digest([_software(run), *settings])[:8]


def _software(run: Run) -> Any:
    return run["code"], run["versions"]


def _agent(run: Run, name: str, env: str) -> list[str]:
    return [entrant["fingerprint"] for entrant in run["agents"][name][env]]


def users_code(run: Run, key: Key) -> str | None:
    """Return the name of an episode's environment, agent or scenario that runs the user's code, if any does."""
    if not run["envs"][key.env]["built_in"]:
        return key.env
    if not all(each["kind"] in PROVABLE for each in run["agents"][key.agent][key.env]):
        return key.agent
    wrappers = run["scenarios"][key.scenario][key.env]["wrappers"]
    return key.scenario if any(":" in name for name, _ in wrappers) else None


def begin(folder: Path, run: Run, fresh: bool) -> Start:
    """Start a run in ``folder``, or take up or extend the one there. What it does not keep is set aside, not lost."""
    store, stored = Store(folder, run), Store.find(folder)
    if stored is None:
        store.save()
        return Start(store, set(), [])
    if not fresh and (conflict := next(_conflicts(stored.run, run), None)):
        raise FileExistsError(
            f"{folder} holds a different run: {conflict}. A folder can only grow, so name all that it has, or choose "
            "another folder, or start it anew with --fresh (fresh=True)."
        )
    keep = set() if fresh else {key for key in stored if _may_keep(stored.run, run, key) and _succeeded(stored, key)}
    earlier = stored.set_aside(key for key in stored if key not in keep)
    stopped = "" if stored.run["finished"] else ", a run that was stopped"
    messages = [f"Reusing {len(keep):,} of {len(store):,} episodes from {folder}{stopped}."] if keep else []
    unproven = [key for key in keep if users_code(run, key)]
    if unproven:
        own = sorted({str(users_code(run, key)) for key in unproven})
        note = (
            f"{len(unproven):,} episodes of {', '.join(own)} are from a run that was stopped, and we cannot see "
            "whether your code or its data changed in between. If they did, run again with --fresh (fresh=True)."
        )
        messages.append(note)
        run["notes"].append(note)
    if earlier:
        reason = "nothing is to be reused" if fresh else _why_again(stored.run, run)
        messages.append(f"Stored episodes are run again, since {reason}. They were moved to {earlier}.")
    store.save()
    return Start(store, keep, messages)


def _conflicts(stored: Run, wanted: Run) -> Iterator[str]:
    """Yield the ways in which a run is not the stored one or an extension of it."""
    if stored["practice"] != wanted["practice"]:
        yield f"its practice is {stored['practice']}"
    if bool(stored.get("against")) != bool(wanted.get("against")):
        yield f"it {'is' if stored.get('against') else 'is not'} set against the published agents"
    for axis in AXES:
        asked = set(wanted[axis])
        if left_out := [each for each in stored[axis] if each not in asked]:
            yield f"its {axis} include {reprlib.repr(left_out)}"
            return
    for env, description in stored["envs"].items():
        for name, by_env in stored["agents"].items():
            sources = [[each["source"] for each in own[env]] for own in (by_env, wanted["agents"][name])]
            changed = _agent(stored, name, env) != _agent(wanted, name, env)
            if changed and None not in sources[0] and set(sources[0]) != set(sources[1]):
                yield f"its agent {name!r} is {', '.join(dict.fromkeys(sources[0]))}"
        if description == wanted["envs"][env]:  # otherwise the plant was edited, and the scenarios' sizes with it
            for name, by_env in stored["scenarios"].items():
                if by_env[env] != wanted["scenarios"][name][env]:
                    yield f"its scenario {name!r} has other settings or signals"


def _may_keep(stored: Run, wanted: Run, key: Key) -> bool:
    unchanged = (
        _software(stored) == _software(wanted)
        and stored["envs"][key.env] == wanted["envs"][key.env]
        and _agent(stored, key.agent, key.env) == _agent(wanted, key.agent, key.env)
    )
    return unchanged and not (users_code(wanted, key) and stored["finished"])


def _succeeded(store: Store, key: Key) -> bool:
    episode = store.get(key)
    return episode is not None and not episode[0]["error"]


def _why_again(stored: Run, wanted: Run) -> str:
    if _software(stored) != _software(wanted):
        return "abpc-gym or a library has changed"
    return "they are of your own agent, plant or wrapper, which may have changed, or else failed or are damaged"
