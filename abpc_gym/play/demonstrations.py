"""Ready episodes that each show one thing, read from ``demonstrations.toml``."""

import tomllib
from pathlib import Path
from typing import NamedTuple

from abpc_gym.play.menu import Menu
from abpc_gym.play.script import Condition, Script
from abpc_gym.play.setup import MatchSetup


class Demonstration(NamedTuple):
    """A setup and a script, with what to look for. From step ``slow_from`` on, it is shown slowly and close up."""

    title: str
    story: str
    setup: MatchSetup
    script: Script
    slow_from: int | None


def _read() -> dict[str, Demonstration]:
    found = {}
    menu = Menu()
    for name, table in tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")).items():
        setup = MatchSetup.read(table["setup"], menu)
        script = Script(tuple(Condition(**each) for each in table["changes"]))
        found[name] = Demonstration(table["title"], table["story"], setup, script, table.get("slow_from"))
    return found


DEMONSTRATIONS = _read()
