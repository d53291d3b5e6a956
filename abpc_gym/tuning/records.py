"""The settings that a built-in agent runs with on an environment."""

import gymnasium as gym

from abpc_gym.agents.base import interface_of
from abpc_gym.agents.records import Record, tuned
from abpc_gym.tuning.pid import short_pid_search

_NO_DEFAULTS = {"pid": short_pid_search}
"""The agents that cannot run untuned, each with the search that it gets on a plant that has no record."""


def find_record(agent: str, env: gym.Env) -> Record:
    """Return the stored record of an agent's search on a plant, or search now if the agent needs it."""
    record = tuned(agent).get(interface_of(env).name, {})
    return _NO_DEFAULTS[agent](env) if not record and agent in _NO_DEFAULTS else record
