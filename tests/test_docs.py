"""Every code block in the README and the docs runs, and every link leads somewhere."""

import re
import runpy
import shlex
import subprocess
import sys

import pytest
from support import ROOT

PAGES = [
    ROOT / "README.md",
    *(page for folder in ("docs", "envs", "agents") for page in sorted((ROOT / folder).rglob("*.md"))),
    *sorted((ROOT / "examples").glob("*/README.md")),
]


def case(page):
    is_a_guide = page.parent.name == "guides"
    return pytest.param(page, id=str(page.relative_to(ROOT)), marks=[pytest.mark.slow] * is_a_guide)


@pytest.mark.parametrize("page", [case(page) for page in PAGES])
def test_page(page, cli, tmp_path):
    text, names = page.read_text(encoding="utf-8"), {}
    for folder in ("examples", "agents"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        assert language in ("python", "sh", "toml")
        if file := re.match(r"# (\w+\.(?:py|toml))\n", code):  # the page tells the reader to save it
            (tmp_path / file[1]).write_text(code, encoding="utf-8")
            continue
        if language == "python":
            exec(code, names)
            continue
        for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
            if program == "make":  # `make test` is what runs this; of the others, run the product's own command
                recipe = subprocess.check_output(["make", "-n", *arguments], cwd=ROOT, text=True)
                for command in re.findall(r"bin/abpc-gym (?!play)(.*)", recipe):  # tests/play starts that one
                    assert cli(*command.split())[0] == 0
            elif arguments[:2] == ["-m", "pip"]:
                assert arguments[2:] == ["install", "."]  # which scripts/check_wheel.sh tries
            elif arguments[0] == "play":  # it never ends, and tests/play starts it
                continue
            elif program == "python":
                if "rl_zoo3.train" in arguments:
                    pytest.importorskip("rl_zoo3")
                subprocess.run([sys.executable, *arguments], check=True)
            else:
                assert (program, cli(*arguments)[0]) == ("abpc-gym", 0)


def test_the_tables_of_settings_are_those_that_their_command_writes():
    script = runpy.run_path(str(ROOT / "scripts" / "doc_tables.py"))
    for name, (page, rows) in script["TABLES"].items():
        text = (ROOT / page).read_text("utf-8")
        assert script["with_table"](text, name, rows()) == text, "Run scripts/doc_tables.py"
