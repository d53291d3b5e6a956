import json
import os
import re
from importlib.metadata import version

import gymnasium as gym
import pytest
from support import LINEAR, MIMO, python, read_csv

from abpc_gym import ABPC, ENV_IDS, rollout


def test_list(cli):
    status, said = cli("list")
    assert status == 0
    assert all(name in said for name in (*ENV_IDS, "abpc-paper", "ppo"))


def test_run(cli, tmp_path):
    assert cli("run", LINEAR, "--agent", "abpc", "--seed", 4, "--out", "one")[0] == 0
    env = gym.make(LINEAR)
    assert float(read_csv(tmp_path / "one" / "episodes.csv")[0]["cost"]) == rollout(env, ABPC(env, seed=4), 4).cost
    assert (tmp_path / "one" / "trajectories.png").read_bytes().startswith(b"\x89PNG")


def test_compare_pairs_the_agents_on_every_environment(cli, tmp_path):
    assert cli("compare", *ENV_IDS, "--agents", "abpc", "ppo", "--episodes", 2, "--seed", 0, "--out", "all")[0] == 0
    rows = read_csv(tmp_path / "all" / "episodes.csv")
    assert len(rows) == 7 * 2 * 2
    assert (
        len({(row["env"], row["seed"], row["signals"]) for row in rows}) == len({row["signals"] for row in rows}) == 14
    )
    assert {row["diverged"] for row in rows} == {"0"}
    assert json.loads((tmp_path / "all" / "run.json").read_text())["format"] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "ABPC-Hamerstein-v0"], "Did you mean 'ABPC-Hammerstein-v0'"),
        (["compare", LINEAR, "--agents", "abpc", "pppo"], "Did you mean 'ppo'"),
        (["compare", LINEAR, "--agents", "gone/model.zip"], "no model at"),
        (["compare", LINEAR, "--agents", "nowhere:build"], "No module named 'nowhere'"),
        (["compare", LINEAR, "--episodes", 0], "at least 1"),
        (["train", LINEAR, "--algo", "dqn"], "ppo, sac, td3"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(cli, tmp_path, arguments, message):
    status, said = cli(*arguments)
    assert (status, said.count("\n")) == (2, 1)
    assert message in said
    assert not list(tmp_path.iterdir())


def test_version(cli):
    assert cli("--version") == (0, f"abpc-gym {version('abpc-gym')}\n")


def test_a_console_with_a_legacy_code_page(tmp_path):
    code = f"""
from abpc_gym.cli import main
for arguments in (["list"], ["-h"], ["compare", "-h"], ["compare", {MIMO!r}, "--agents", "π=zero", "--episodes", "1"]):
    try:
        main(arguments)
    except SystemExit as stop:
        assert not stop.code
"""
    said = python(code, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="cp1252")
    assert "in -> out" in said
    assert re.search(r"\\u03c0[ |]+nothing[ |]+inf ", said)
