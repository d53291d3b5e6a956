"""The process of a `RemoteAgent`. It never has the running environment, but only a copy with no scenario."""

import os
import sys
from typing import Any

from abpc_gym import _checks
from abpc_gym._lifetime import end_with_parent
from abpc_gym.agents.base import env_spec, interface_of
from abpc_gym.control.supervision.status import IS_SILENCED
from abpc_gym.isolation.serving import serve
from abpc_gym.play.agents import LocalAgent
from abpc_gym.running import make_agent
from abpc_gym.scenarios import Scenario


class _Responder:
    def build(self, members: tuple[str, ...], env: str, arguments: dict[str, Any], seed: int) -> dict[str, Any]:
        blind = Scenario(arguments).make_blind(env_spec(env))
        self._n_inputs = interface_of(blind).layout.n_inputs
        self._agent = LocalAgent(make_agent(members if len(members) > 1 else members[0], blind, seed))
        return {}

    def act(self, observation: Any) -> dict[str, Any]:
        return {"action": _checks.vector("The action", self._agent.act(observation), self._n_inputs).tolist()}

    def view(self, k: int, stepped_input: int) -> dict[str, Any]:
        return self._agent.view(k, stepped_input)

    def __call__(self, request: tuple[Any, ...]) -> dict[str, Any]:
        method, *arguments = request
        return getattr(self, method)(*arguments)


if __name__ == "__main__":
    end_with_parent(int(sys.argv[1]))
    sys.path.append(os.getcwd())  # for module:factory
    IS_SILENCED.set(True)  # the page shows the status
    serve(_Responder())
