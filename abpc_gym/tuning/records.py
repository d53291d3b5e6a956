"""The settings that a built-in agent runs with on an environment."""

from collections.abc import Callable
from functools import partial

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from abpc_gym.agents.base import interface_of
from abpc_gym.agents.records import Record, tuned
from abpc_gym.tuning.clean_pid import search_clean_pid
from abpc_gym.tuning.search import SHORT, search

_NO_DEFAULTS: dict[str, Callable[[EnvSpec], Record]] = {
    "pid": partial(search, agent="pid", budget=SHORT),
    "pid-clean": search_clean_pid,
}
"""The agents that cannot run untuned, each with the search that it gets on a plant that has no record."""


def find_record(agent: str, env: gym.Env) -> Record:
    """Return the stored record of an agent's search on a plant, or search now if the agent needs it."""
    record = tuned(agent).get(interface_of(env).name, {})
    if record or agent not in _NO_DEFAULTS:
        return record
    assert env.spec is not None
    return _NO_DEFAULTS[agent](env.spec)
