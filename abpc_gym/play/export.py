"""The Python program that replays a match, using only the public interface."""

from functools import cache

import jinja2
import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym.play.match import Match
from abpc_gym.play.menu import USER
from abpc_gym.play.setup import AgentChoice


def replay_code(match: Match) -> str:
    """Return a program that runs the match's episode with `compare`, and prints each cost up to the present step."""
    setup, scenario = match.setup, match.scenario(match.script)
    actions = match.players[-1].actions or [match.hand.action]
    stopped = [player.label for player in match.players if player.failure]
    if len(stopped) == len(match.players):
        raise ValueError("Every agent has stopped, so there is no cost to replay. Mend them, and run again.")
    agents = {label: agent for label, agent in zip(setup.labels, setup.agents, strict=True) if label not in stopped}
    return _template().render(
        setup=setup,
        k=match.k,
        agents={label: _source(agent) for label, agent in agents.items()},
        stopped=stopped,
        has_own_agent=any(agent.members for agent in agents.values()),
        wrappers=[_checks.plain({"wrapper": name} | arguments) for name, arguments in scenario.wrappers],
        set_points=_changes(match.reference) if match.script.set_points else None,
        actions=_changes(actions) if setup.by_hand else None,
        user=USER,
    )


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("abpc_gym.play")
    templates = jinja2.Environment(loader=loader, trim_blocks=True, keep_trailing_newline=True)
    templates.filters["repr"] = repr
    return templates.get_template("replay.py.jinja")


def _source(agent: AgentChoice) -> str:
    if agent.members:
        return repr(list(agent.members) if len(agent.members) > 1 else agent.members[0])
    arguments = "".join(f", {key}={value!r}" for key, value in agent.settings.items())
    return f"lambda env, seed: abpc_gym.ABPC(env, seed{arguments})" if arguments else repr(agent.name)


def _changes(rows: ArrayLike) -> dict[int, list[float]]:
    """Return the rows that differ from the one before, by their steps, which count from 1."""
    table = np.array(rows, float)
    changed = np.flatnonzero(np.r_[True, (table[1:] != table[:-1]).any(axis=1)])
    return {int(place) + 1: table[place].tolist() for place in changed}
