"""The settings that a built-in agent runs with on an environment."""

import gymnasium as gym

from abpc_gym.agents.base import interface_of
from abpc_gym.agents.entry.built_in import AGENTS
from abpc_gym.agents.records import Record, tuned
from abpc_gym.tuning.search import budget_for, search


def find_record(name: str, env: gym.Env) -> Record:
    """Return the stored record of an agent's search on a plant, or search now if the agent needs it."""
    agent = AGENTS[name]
    record = tuned(name, interface_of(env).name)
    if record or not agent.needs_settings or agent.why_not(env):
        return record
    assert env.spec is not None
    return agent.own_search(env.spec) if agent.own_search else search(env.spec, name, budget_for(name, quick=True))
