"""What is chosen before a run: the plant, the episode and the agents."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from abpc_gym import _checks
from abpc_gym.agents.abpc import ABPC
from abpc_gym.agents.entry.built_in import AGENTS
from abpc_gym.comparison import FIRST_REPORT_SEED
from abpc_gym.control.abpc.kernels import NAMED
from abpc_gym.play.menu import Menu

KERNELS = tuple(NAMED)
MOST_STEPS, LARGEST_SEED = 3000, 2**31
_MOST_HORIZON, _MOST_LAG = 100, 10


def _switch(name: str, value: Any) -> bool:
    """Read a truth value, which a menu sends as text."""
    return _checks.choice(name, str(value).lower(), ("true", "false")) == "true"


_SETTINGS: dict[str, Any] = {
    "kernel": partial(_checks.choice, options=KERNELS),
    "lag": partial(_checks.integer, low=1, high=_MOST_LAG),
    "horizon": partial(_checks.integer, low=1, high=_MOST_HORIZON),
    "forgetting": partial(_checks.number, low=0.0, high=1.0, above=True),
    "warmup": partial(_checks.integer, low=0, high=MOST_STEPS),
    "amplitude": partial(_checks.number, low=0.0),
    "dwell": partial(_checks.integer, low=1, high=MOST_STEPS),
    "supervised": _switch,
}
"""The settings of `ABPC` that a page may change, each with its check."""


def fields(what: str, value: Any) -> Mapping[str, Any]:
    """Return a part of a message that must be a JSON object."""
    if not isinstance(value, Mapping):
        raise TypeError(f"{what} must be an object with named fields, got {type(value).__name__}.")
    return value


@dataclass(frozen=True)
class AgentChoice:
    """An agent of the menu, with any settings that replace those of ``abpc``. Only the user's has ``members``."""

    name: str
    settings: dict[str, Any] = field(default_factory=dict)
    members: tuple[str, ...] = ()

    @classmethod
    def read(cls, value: Any, menu: Menu, env: str) -> "AgentChoice":
        """Check what a page sent. The name is only ever looked up in the menu, and is never a path."""
        given = fields("An agent", value)
        name = _checks.choice("agent", given.get("name"), [*menu.own_agents, *menu.built_in_agents])
        if reason := menu.unavailable(env).get(name):
            raise ValueError(f"{name} cannot run on this plant: {reason}.")
        settings = {
            key: _SETTINGS[_checks.choice("setting", key, _SETTINGS)](key, each)
            for key, each in fields("settings", given.get("settings", {})).items()
        }
        if settings and (name not in AGENTS or AGENTS[name].build is not ABPC):
            raise ValueError(f"Only abpc has settings here, and {name} has none. Leave them out.")
        return cls(name, settings, menu.own_agents.get(name, ()))

    @property
    def label(self) -> str:
        """Its name, with the settings that were changed."""
        return ", ".join([self.name, *(f"{key} {value}" for key, value in self.settings.items())])


@dataclass(frozen=True)
class MatchSetup:
    """A plant, an episode of it and two agents. With ``by_hand``, the user is a third."""

    env: str
    agents: tuple[AgentChoice, ...]
    steps: int
    seed: int = FIRST_REPORT_SEED
    task: str = "standard"
    by_hand: bool = False

    @classmethod
    def read(cls, value: Any, menu: Menu) -> "MatchSetup":
        """Check what a page sent."""
        given = fields("The setup", value)
        agents = given.get("agents")
        if not isinstance(agents, list) or len(agents) != 2:
            raise ValueError("Choose two agents.")
        env = _checks.choice("environment", given.get("env"), menu.envs)
        return cls(
            env,
            tuple(AgentChoice.read(agent, menu, env) for agent in agents),
            _checks.integer("The number of steps", given.get("steps"), 1, MOST_STEPS),
            _checks.integer("The seed", given.get("seed"), 0, LARGEST_SEED),
            _checks.choice("task", given.get("task"), ("standard", "random")),
            given.get("by_hand") is True,
        )

    @property
    def labels(self) -> list[str]:
        """A different name for each of the two agents."""
        first, second = (agent.label for agent in self.agents)
        return [first, second if second != first else f"{second} again"]
