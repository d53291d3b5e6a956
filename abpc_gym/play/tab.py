"""One browser tab: its match, and its answer to each command. Nothing is shared between tabs."""

import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from abpc_gym import _checks
from abpc_gym.agents.entry.user_code import describe_error, edited_modules
from abpc_gym.play import messages
from abpc_gym.play.demonstrations import DEMONSTRATIONS
from abpc_gym.play.export import replay_code
from abpc_gym.play.match import Match
from abpc_gym.play.menu import Menu
from abpc_gym.play.messages import Message
from abpc_gym.play.script import Script
from abpc_gym.play.setup import MatchSetup, fields

FRAME_SECONDS = 1 / 30
USUAL_SPEED, SLOW_SPEED, MOST_SPEED = 30.0, 3.0, 1000.0
"""In steps a second."""
_STEPPING_SHARE = 0.4
"""At most this share of a frame goes to further steps, so that slow agents slow the episode and not the page."""
_ON_A_MATCH = ("run", "step", "aim", "push", "spike", "hold", "break", "steer", "probe", "export")
_STARTS = ("start", "demonstrate")
_COMMANDS = (*_STARTS, "speed", *_ON_A_MATCH)


class Tab:
    """Call `turn` once for each frame."""

    def __init__(self, menu: Menu) -> None:
        self.running = False
        self._menu = menu
        self._match: Match | None = None
        self._chosen_speed = USUAL_SPEED
        self._slow_from: int | None = None
        self._steps_due = 0.0
        self._stepped_input = 0
        self._n_commands = 0
        self._rows_sent = 0
        self._script_sent: Script | None = None
        self._answers: list[Message] = []
        edited_modules()  # from now on it notices an edit to the user's plants

    def turn(self, commands: Sequence[Any]) -> list[Message]:
        """Carry out the commands that have come, take the steps that are due, and return what the page must know."""
        self._answers = []
        self._n_commands += len(commands)
        for command in _without_outdated(commands):
            with self._reporting(is_start=isinstance(command, dict) and command.get("do") in _STARTS):
                self._obey(fields("A command", command))
        if match := self._match:
            with self._reporting():
                self._advance(match)
            if match.script is not self._script_sent:
                self._answers.append(messages.script(match))
            if commands or self._rows_sent <= match.k:
                pace = {"running": self.running, "speed": self._speed(match), "commands": self._n_commands}
                self._answers.append(messages.frame(match, self._rows_sent, self._stepped_input) | pace)
            self._script_sent = match.script
            self._rows_sent = match.k + 1
        return self._answers

    @contextmanager
    def _reporting(self, is_start: bool = False) -> Iterator[None]:
        """Show a refusal or a warning on the page, where the user is looking."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            warnings.simplefilter("always", RuntimeWarning)
            try:
                yield
            except Exception as error:  # a user's plant may raise anything
                text = str(error) if isinstance(error, ValueError | TypeError) else describe_error(error)
                self._answers.append({"type": "error", "text": text, "is_start": is_start})
        self._answers += [{"type": "warning", "text": str(each.message)} for each in caught]

    def _is_slowed(self, match: Match) -> bool:
        return self._slow_from is not None and match.k >= self._slow_from

    def _speed(self, match: Match) -> float:
        return min(self._chosen_speed, SLOW_SPEED) if self._is_slowed(match) else self._chosen_speed

    def _advance(self, match: Match) -> None:
        if not self.running:
            return
        self._steps_due += self._speed(match) * FRAME_SECONDS
        deadline = time.perf_counter() + _STEPPING_SHARE * FRAME_SECONDS
        while round(self._steps_due, 9) >= 1 and not match.ended:
            match.step()
            has_time = time.perf_counter() < deadline and match.k != self._slow_from
            self._steps_due = self._steps_due - 1 if has_time else 0.0
        self.running = not match.ended

    def _obey(self, command: Mapping[str, Any]) -> None:
        name = _checks.choice("command", command.get("do"), _COMMANDS)
        match = self._match
        if name == "start":
            setup = MatchSetup.read(command.get("setup"), self._menu)
            if command.get("again") is True and match and match.setup.env == setup.env:
                self._start(setup, match.script, self._slow_from)
            else:
                self._start(setup, Script())
        elif name == "demonstrate":
            chosen = DEMONSTRATIONS[_checks.choice("demonstration", command.get("name"), DEMONSTRATIONS)]
            self._start(chosen.setup, chosen.script, chosen.slow_from, chosen.story)
        elif name == "speed":
            self._chosen_speed = _checks.number("The speed", command.get("speed"), 0.0, MOST_SPEED, above=True)
            if match and self._is_slowed(match):
                self._slow_from = None
        elif match is None:
            raise ValueError("Nothing is running yet. Choose a plant and two agents, and start.")
        else:
            self._act_on(match, name, command)

    def _act_on(self, match: Match, name: str, command: Mapping[str, Any]) -> None:
        match name:
            case "run":
                self.running = command.get("running") is True and not match.ended
            case "step" if not match.ended:
                self.running = False
                match.step()
            case "aim":
                match.aim(command.get("output"), command.get("level"))
            case "push":
                match.push(command.get("direction"))
            case "spike":
                match.spike()
            case "hold":
                match.hold(command.get("kind"), command.get("size"))
            case "break":
                match.break_plant(command.get("coefficient"), command.get("factor"))
            case "steer":
                match.steer(command.get("inputs"))
            case "probe":
                self._stepped_input = _checks.integer("The input", command.get("input"), 0, len(match.face.inputs) - 1)
            case "export":
                self.running = False  # so that the page goes on showing the costs that the program prints
                self._answers.append({"type": "code", "text": replay_code(match)})

    def _start(self, setup: MatchSetup, script: Script, slow_from: int | None = None, story: str = "") -> None:
        match = Match(setup, script, self._menu.time_limit)
        if self._match:
            self._match.close()
        self._match = match
        self._slow_from = slow_from
        self._steps_due = 0.0
        self._stepped_input = 0
        self._rows_sent = 0
        self._script_sent = None
        self.running = not setup.by_hand  # a driver needs a moment to reach the controls
        self._answers.append(messages.opening(match, story, slow_from))
        if edited := edited_modules():
            text = f"You have edited {', '.join(edited)}, but the plant is still the old one. Reload this page."
            self._answers.append({"type": "warning", "text": text})


def _without_outdated(commands: Sequence[Any]) -> list[Any]:
    """Of a run of set points for one output, keep the last. A drag sends many, and each would remake the episode."""

    def aims_at(command: Any) -> Any:
        return command.get("output") if isinstance(command, dict) and command.get("do") == "aim" else None

    following = [*map(aims_at, commands[1:]), None]
    return [each for each, after in zip(commands, following, strict=False) if after is None or aims_at(each) != after]
