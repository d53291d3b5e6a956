"""One agent on its own copy of the episode."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from abpc_gym._checks import Array
from abpc_gym.agents.base import Prediction
from abpc_gym.agents.entry.user_code import describe_error
from abpc_gym.envs.env import unwrap
from abpc_gym.isolation.process import Failure
from abpc_gym.play.agents import LocalAgent, RemoteAgent, View
from abpc_gym.scenarios import Scenario

Builder = Callable[[gym.Env], LocalAgent | RemoteAgent]
"""Takes the running environment, and returns an agent for its episode."""


class Hand:
    """The user as an agent: it holds the action that was last set."""

    def __init__(self, action: Array) -> None:
        self.action = action

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Prediction:
        """Return ``(action, state)``."""
        return self.action, state


class Player:
    """An agent, its environment, and what has happened so far.

    Attributes
    ----------
    actions
        Those of the steps 1 to k.
    rows
        For each of the steps 0 to k: the true outputs, the measured outputs, the inputs and the cost so far.
    failure
        Why it has stopped, if its agent or its plant has raised an error or its agent has hung.
    """

    def __init__(
        self, label: str, build: Builder, spec: EnvSpec, scenario: Scenario, seed: int, *, sees_plant: bool = False
    ) -> None:
        self.label = label
        self._build = build
        self._spec = spec
        self._seed = seed
        self._sees_plant = sees_plant
        self._begin(scenario)

    @property
    def is_out(self) -> bool:
        """Whether it has diverged or stopped."""
        return self.diverged or bool(self.failure)

    def _begin(self, scenario: Scenario) -> None:
        self.actions: list[Array] = []
        self.rows: list[list[float]] = []
        self.cost = 0.0
        self.diverged = False
        self.failure = ""
        self._record(self._reset(scenario))
        try:
            self.agent = self._build(self.env)
        except Failure as failure:  # any other error is a setting of one of our agents, which refuses the match
            self.failure = f"It could not be built. {failure}"

    def _reset(self, scenario: Scenario) -> dict[str, Any]:
        self.env = scenario.make(self._spec, render_mode="rgb_array")  # it then keeps what `scene` needs
        self._observation, info = self.env.reset(seed=self._seed)
        return info

    @contextmanager
    def _stopping_on_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a user's plant may raise anything
            reason = error if isinstance(error, Failure) else describe_error(error)
            self.failure = f"It stopped at step {len(self.rows)}. {reason}"

    def step(self) -> None:
        """Take one step, unless it is out."""
        if self.is_out:
            return
        with self._stopping_on_errors():
            action = self.agent.act(self._observation)
            self._observation, _, self.diverged, _, info = self.env.step(action)
            self.actions.append(action)
            self.cost = math.inf if self.diverged else self.cost + info["cost"]
            self._record(info)

    def view(self, stepped_input: int) -> View:
        """Return what the page shows of its agent."""
        if not self.is_out:
            with self._stopping_on_errors():
                return self.agent.view(len(self.actions), stepped_input)
        return {}

    def _record(self, info: dict[str, Any]) -> None:
        layout = unwrap(self.env).layout
        measured = self._observation[layout.outputs][: layout.n_outputs]
        self.rows.append([*info["output"], *measured, *info["input"], self.cost])

    def move_to(self, scenario: Scenario) -> None:
        """Go on in a scenario that has the same past and another future.

        An environment fixes all its signals at the reset. So a new one is made, and the same actions bring it to the
        present. The agent notices nothing, except the oracle, which reads its environment and has to start again.
        """
        if self.is_out:
            return
        if self._sees_plant:
            taken = len(self.actions)
            self._begin(scenario)
            for _ in range(taken):
                self.step()
            return
        self._reset(scenario)
        for action in self.actions:
            self._observation = self.env.step(action)[0]
