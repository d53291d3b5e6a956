"""What a page may choose from: the built-in plants and agents, and those that the command line named."""

from collections.abc import Sequence
from functools import cache

from gymnasium.envs.registration import EnvSpec

from abpc_gym import _checks
from abpc_gym.agents.base import env_spec, interface_of
from abpc_gym.agents.entry.built_in import AGENTS
from abpc_gym.agents.entry.registry import check_member, means_built_in, split_group
from abpc_gym.agents.records import tuned
from abpc_gym.agents.rl.policy_files import shipped
from abpc_gym.envs.registration import env_ids
from abpc_gym.play import USUAL_TIME_LIMIT

USER = "you"
_LONGEST_TIME_LIMIT = 1e6
_USUAL_AGENTS = ("abpc", "ppo-robust")


class Menu:
    """The names that a page may send. Nothing else is ever imported or opened.

    Attributes
    ----------
    envs
        Each plant by its name, which is ``module:id`` for one of the user's.
    built_in_agents
        Their names.
    own_agents
        The paths or factories of each of the user's agents, one for each training seed.
    first_env, first_agents
        What the page begins with. With no plant named, it chooses one itself.
    time_limit
        The seconds that an agent of the user's may take for a step.
    """

    def __init__(
        self, envs: Sequence[str] = (), agents: Sequence[str] = (), time_limit: float = USUAL_TIME_LIMIT
    ) -> None:
        self.time_limit = _checks.number("The time limit", time_limit, 0.0, _LONGEST_TIME_LIMIT, above=True)
        self.envs: dict[str, EnvSpec] = {name: env_spec(name) for name in (*envs, *env_ids())}
        self.built_in_agents = [name for name, agent in AGENTS.items() if agent.in_playground or name in agents]
        self.own_agents: dict[str, tuple[str, ...]] = {}
        names = [self._add_agent(text) for text in agents]
        self.first_env = envs[0] if envs else None
        self.first_agents = list(dict.fromkeys([*names, *_USUAL_AGENTS]))[:2]

    def _add_agent(self, text: str) -> str:
        if means_built_in(text):
            return text
        name, members = split_group(text)
        if name in (*AGENTS, USER):
            raise ValueError(f"The playground already has an agent called {name}. Name yours as mine={members[0]}.")
        for member in members:
            if not means_built_in(member):
                check_member(member)
            elif AGENTS[member].is_yardstick:
                raise ValueError(f"{member} reads the running plant, so it cannot be renamed here. Write {member}.")
        if self.own_agents.setdefault(name, tuple(members)) != tuple(members):
            raise ValueError(f"Two agents are called {name!r}. Give each a name of its own, as name=agent.")
        return name

    def unavailable(self, env: str) -> dict[str, str]:
        """Return the built-in agents that cannot run on a plant, each with the reason as a clause."""
        return {name: reason for name, reason in _reasons(env).items() if reason and name in self.built_in_agents}


@cache
def _reasons(env_name: str) -> dict[str, str | None]:
    env = env_spec(env_name).make()
    plant = interface_of(env).name
    reasons = {}
    for name, agent in AGENTS.items():
        reasons[name] = agent.why_not(env)
        if reasons[name]:
            continue
        if agent.needs_policy and not shipped(plant, name):
            reasons[name] = "no such policy ships for it"
        elif agent.is_slow and not tuned(name, plant):
            reasons[name] = "it would have to be tuned first, which takes long"
    return reasons
