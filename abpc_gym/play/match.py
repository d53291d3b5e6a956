"""Two agents, and perhaps the user, on one episode that can be changed while it runs."""

from contextlib import ExitStack
from functools import cache, partial
from typing import Any

import gymnasium as gym
import numpy as np

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.agents.abpc import ABPC
from abpc_gym.agents.base import env_spec
from abpc_gym.agents.entry.built_in import AGENTS
from abpc_gym.agents.entry.entrant import Entrant
from abpc_gym.envs.env import unwrap
from abpc_gym.play import USUAL_TIME_LIMIT
from abpc_gym.play.agents import LocalAgent, RemoteAgent
from abpc_gym.play.menu import USER
from abpc_gym.play.players import Hand, Player
from abpc_gym.play.script import Condition, Script, SetPoint
from abpc_gym.play.setup import AgentChoice, MatchSetup
from abpc_gym.running import entrants_on, make_agent
from abpc_gym.scenarios import Scenario

HELD = {"load": (-3, 3), "noise": (0, 10), "delay": (0, 10), "frozen": (0, 1), "stiction": (0, 10), "outage": (0, 1)}
"""The conditions that hold until they are changed, with their least and greatest sizes."""
_OF_WHOLE_SIZE = ("delay", "frozen", "outage")
_MOST_FACTOR = 100.0
_BEYOND_THE_LEVELS = 0.25
"""A set point may pass the levels of the random task by this share of their range."""


@cache
def _prepared(name: str, env: str) -> list[Entrant]:
    """Return one of our agents on a plant. Learning a prior or tuning can take many seconds, so it is done once."""
    return entrants_on(env_spec(env), name)


class Match:
    """The players, at step ``k``. A change that is refused leaves the match as it was.

    Attributes
    ----------
    close
        Ends the processes of the user's agents.
    """

    def __init__(self, setup: MatchSetup, script: Script, time_limit: float = USUAL_TIME_LIMIT) -> None:
        self.setup = setup
        self.script = script
        self.k = 0
        self._time_limit = time_limit
        self._spec = env_spec(setup.env)
        self._arguments: dict[str, Any] = {"task": setup.task, "steps": setup.steps}
        undisturbed = unwrap(Scenario(self._arguments).make(self._spec, render_mode="rgb_array"))
        undisturbed.reset(seed=setup.seed)
        self.task = undisturbed.definition
        self.face = undisturbed.interface
        self.context = undisturbed.context if self.task.family else None
        self._own_reference = undisturbed.scene().references[1:]
        self.hand = Hand(self.face.action_for(self.face.initial_input))
        new_player = partial(Player, spec=self._spec, scenario=self.scenario(script), seed=setup.seed)
        with ExitStack() as self._processes:
            self.players = [
                new_player(label, partial(self._build, agent), sees_plant=_sees_plant(agent))
                for label, agent in zip(setup.labels, setup.agents, strict=True)
            ]
            if setup.by_hand:
                self.players.append(new_player(USER, lambda env: LocalAgent(self.hand)))
            self.close = self._processes.pop_all().close

    def _build(self, agent: AgentChoice, running: gym.Env) -> LocalAgent | RemoteAgent:
        setup = self.setup
        if agent.members:
            remote = RemoteAgent(self._time_limit)
            self._processes.callback(remote.close)
            remote.build(agent.members, setup.env, self._arguments, setup.seed)
            return remote
        env = running if _sees_plant(agent) else Scenario(self._arguments).make_blind(self._spec)
        if agent.settings:
            return LocalAgent(ABPC(env, setup.seed, **agent.settings))
        return LocalAgent(make_agent(_prepared(agent.name, setup.env), env, setup.seed))

    @property
    def ended(self) -> bool:
        """Whether no player has a step left."""
        return self.k >= self.setup.steps or all(player.is_out for player in self.players)

    @property
    def reference(self) -> Array:
        """The rows r_1, r_2, … as the script has them now."""
        return self.script.reference(self._own_reference)

    @property
    def first_unseen(self) -> int:
        """The first step whose reference is beyond the agents' preview."""
        return self.k + self.face.layout.preview + 1

    def scenario(self, script: Script) -> Scenario:
        """Return the arguments of ``gym.make`` and the wrappers that carry a script out."""
        moved = {"reference": script.reference(self._own_reference)} if script.set_points else {}
        return Scenario(self._arguments | moved, tuple(each.wrapper(self.task) for each in script.conditions))

    def set_point_ranges(self) -> dict[int, tuple[float, float]]:
        """Return the lowest and the highest set point of each output that the plant's task ever moves."""
        low, high = (np.full(self.face.layout.n_outputs, end, float) for end in self.task.problem.levels)
        margin = _BEYOND_THE_LEVELS * (high - low)
        low, high = self.face.output_limits.clip(np.array([low - margin, high + margin]))
        return {int(i): (low[i], high[i]) for i in np.flatnonzero((margin > 0) & (self.face.output_weight > 0))}

    def step(self) -> None:
        """Let every player take the next step."""
        for player in self.players:
            player.step()
        self.k += 1

    def steer(self, inputs: Any) -> None:
        """Set the user's inputs, in the plant's units."""
        self.hand.action = self.face.action_for(_checks.vector("The inputs", inputs, self.face.layout.n_inputs))

    def aim(self, output: Any, level: Any) -> None:
        """Move a set point. It enters at the far end of the preview, since the agents have already seen the rest."""
        ranges = self.set_point_ranges()
        if _checks.integer("The output", output) not in ranges:
            raise ValueError(f"Output {output} has no set point to move. Choose one of {list(ranges)}.")
        level = float(f"{np.clip(_checks.number('The set point', level), *ranges[output]):.5g}")
        if self.first_unseen > self.setup.steps:
            raise ValueError("The agents have seen the rest of this episode's reference. Run again to move it.")
        self._follow(self.script.aiming(SetPoint(self.first_unseen, output, level)))

    def push(self, direction: Any) -> None:
        """Disturb the plant for a few steps, in the direction 1 or −1."""
        self._change("push", _checks.number("The direction", direction, -1.0, 1.0))

    def spike(self) -> None:
        """Put the next reading of every sensor far off."""
        self._change("spike", 1.0)

    def hold(self, kind: Any, size: Any) -> None:
        """Set one of the `HELD` conditions from the next step on. A size of zero ends it."""
        check = _checks.integer if _checks.choice("condition", kind, HELD) in _OF_WHOLE_SIZE else _checks.number
        self._change(kind, check(f"The size of {kind}", size, *HELD[kind]))

    def break_plant(self, coefficient: Any, factor: Any) -> None:
        """Multiply a coefficient by a factor or, with none named, bring on the plant's standard fault."""
        for each in self.script.changes:
            if each.kind == "fault":
                raise ValueError(f"The plant breaks at step {each.start}. Start afresh to break it in another way.")
        if coefficient is None:
            self._change("fault", 1.0)
            return
        factor = _checks.number("The factor", factor, -_MOST_FACTOR, _MOST_FACTOR)
        self._change("fault", factor, _checks.choice("coefficient", coefficient, self.task.plant.coefficients))

    def _change(self, kind: str, size: float, coefficient: str | None = None) -> None:
        self._follow(self.script.changing(Condition(kind, size, self.k + 1, coefficient=coefficient)))

    def _follow(self, script: Script) -> None:
        if self.ended:
            raise ValueError("The episode has ended. Run it again, or start afresh.")
        scenario = self.scenario(script)
        scenario.make(self._spec)  # the wrappers check their arguments before any player has moved
        self.script = script
        for player in self.players:
            player.move_to(scenario)


def _sees_plant(agent: AgentChoice) -> bool:
    return not agent.members and AGENTS[agent.name].is_yardstick
