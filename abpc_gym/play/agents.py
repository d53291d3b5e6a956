"""An agent as the playground uses it. Ours run in the tab's process, and each of the user's in one of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym._checks import Array
from abpc_gym.agents.adaptive import AdaptiveAgent
from abpc_gym.agents.base import Agent, Asker
from abpc_gym.control.abpc.controller import Controller
from abpc_gym.envs.drawing.scene import current_plan
from abpc_gym.isolation.clipping import ClippedActions
from abpc_gym.isolation.process import Failure, Process
from abpc_gym.play import beliefs

View = dict[str, Any]
"""What the page shows of an agent's state, as data that JSON can hold."""

_LEAST_BUILDING_SECONDS = 60.0
"""An agent may take this long to be built, since it may import a large library or fit a model."""


def numbers(values: ArrayLike | None) -> Any:
    """Return an array as JSON can hold it. A number that is not finite becomes null."""
    if values is None:
        return None
    table = np.asarray(values, float)
    return np.where(np.isfinite(table), table, None).tolist()  # type: ignore[call-overload]


class LocalAgent:
    """An agent in this process, for one episode."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self.act = Asker(agent)

    def view(self, k: int, stepped_input: int) -> View:
        """Return its status, its plan and its model at step k, as far as it has them."""
        controller = getattr(self._agent, "controller", None)
        view: View = {"learns": isinstance(self._agent, AdaptiveAgent)}
        status: Any = getattr(self._agent, "status", None) or getattr(controller, "status", None)
        if hasattr(status, "mode") and hasattr(status, "reason"):
            view["status"] = {"mode": str(status.mode), "reason": str(status.reason)}
        if plan := current_plan(self._agent, k):
            view["plan"] = {"first": plan.first, "inputs": numbers(plan.inputs), "outputs": numbers(plan.outputs)}
        if (believed := beliefs.believed_response(self._agent, stepped_input)) is not None:
            view["believed"] = numbers(believed)
        return view

    def covariance(self) -> float:
        """Return the trace of the covariance P of its least squares, or NaN if it has none."""
        controller = getattr(self._agent, "controller", None)
        return float(np.trace(controller.covariance)) if isinstance(controller, Controller) else np.nan


class RemoteAgent:
    """An agent of the user's, for one episode. Its process is new, and so reads its files as they are now.

    Its methods raise `Failure` if it raises, crashes or hangs.
    """

    def __init__(self, time_limit: float) -> None:
        self._time_limit = time_limit
        self._process = Process("abpc_gym.play.agent_worker", echo=True)
        self.close = self._process.close
        self.clipped = ClippedActions()

    def build(self, members: tuple[str, ...], env: str, arguments: Mapping[str, Any], seed: int) -> None:
        """Have it built on a plant, with these arguments of ``gym.make``."""
        self._process.wait_until_ready()
        self._ask(("build", members, env, arguments, seed), max(self._time_limit, _LEAST_BUILDING_SECONDS))

    def act(self, observation: Array) -> Array:
        """Return its action."""
        action = np.array(self._ask(("act", observation), self._time_limit)["action"])
        self.clipped.count(action)
        return action

    def view(self, k: int, stepped_input: int) -> View:
        """Return its `LocalAgent.view`."""
        return self._ask(("view", k, stepped_input), self._time_limit)

    def _ask(self, request: tuple[Any, ...], limit: float) -> dict[str, Any]:
        self._process.seconds = 0.0
        try:
            return self._process.ask(request, limit)
        except Failure:
            self.close()
            raise
        except TimeoutError as place:
            self.close()
            raise Failure(
                f"It gave no answer within {limit:g} s{place}. If it is only slow, raise --time-limit."
            ) from None
