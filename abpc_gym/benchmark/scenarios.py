"""The conditions under which agents are compared."""

from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from abpc_gym import _checks, wrappers

_TOLD = ("steps", "preview", "history", "move_weight", "input_limit", "output_limit")


@dataclass(frozen=True)
class Scenario:
    """Arguments for ``gym.make``, and wrappers as (name, arguments), innermost first."""

    arguments: dict[str, Any] = field(default_factory=dict)
    wrappers: tuple[tuple[str, dict[str, Any]], ...] = ()

    def make(self, spec: EnvSpec, **more: Any) -> Any:
        """Return the environment."""
        env = gym.make(spec, disable_env_checker=True, **self.arguments | more)
        for name, arguments in self.wrappers:
            env = getattr(wrappers, name)(env, **arguments)
        return env

    def make_blind(self, spec: EnvSpec) -> Any:
        """Return what an agent is built on: the same spaces and cost, and nothing else of the scenario."""
        told = {name: value for name, value in self.arguments.items() if name in _TOLD or value == "paper"}
        if "reference" in self.arguments:
            told["steps"] = Scenario(self.arguments).make(spec).unwrapped.steps
        return Scenario(told).make(spec)


def resolve_all(names: list[Any], specs: dict[str, EnvSpec]) -> dict[str, dict[str, Scenario]]:
    """Return each scenario on each environment."""
    return {_checks.choice("scenario", name, ["nominal"]): dict.fromkeys(specs, Scenario()) for name in names}
