"""`abpc-gym grade`, on a class in which much goes wrong."""

import json
import re
import runpy
import shutil

import numpy as np
import psutil
import pytest
from support import ROOT, read_csv

from abpc_gym import compare, load_results, load_suite
from abpc_gym.benchmark.store import Store

NARX = "ABPC-QuadraticNARX-v0"
ASSIGNMENT = ROOT / "examples" / "assignment"
SUITE = f'format = 1\nenvs = ["{NARX}"]\nscenarios = ["noise"]\nagents = ["pid", "zero"]\nepisodes = 3\n'


def agent(body, top=""):
    return (
        f"import os, sys, numpy as np\n{top}\nclass Agent:\n    def __init__(self, env, seed):\n"
        f"        self.layout, self.env, self.seed = env.unwrapped.layout, env, seed\n"
        f"    def predict(self, obs):\n        {body}\n"
    )


INTEGRATOR = "return obs[self.layout.inputs][:1] + 0.02 * (obs[self.layout.references][0] - obs[1]), None"
FAILING = {
    "raises.py": (agent("return [1 / int(obs[0] - 4)], None"), "step 5. ZeroDivisionError"),
    "hangs.py": (agent("while True: pass"), "more than the 4 s that an episode may take (hangs.py, line 7, in"),
    "hangs_on_import.py": ("import time\ntime.sleep(1000)", "being built. It took more than"),
    "nan.py": (agent("return [np.nan], None"), "The action"),
    "shape.py": (agent("return [0, 0], None"), "The action"),
    "no_pair.py": (agent("return np.zeros(1)"), "pair (action, state)"),
    "exits.py": (agent("sys.exit(0)"), "SystemExit"),
    "dies.py": (agent("os._exit(3)"), "status 3"),
    "syntax.py": ("def (", "SyntaxError"),
    "=empty.py": ("", "class called Agent"),
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "suite.toml").write_text(SUITE)
    (tmp_path / "class").mkdir()
    return tmp_path / "class"


def grade(cli, path, *options):
    status, printed = cli("grade", path, "--suite", "suite.toml", *options)
    assert status == 0, printed
    return printed


def test_each_bad_submission_fails_alone_with_its_reason(cli, folder):
    for name, (code, _) in FAILING.items():
        (folder / name).write_text(code)
    (folder / "no_entry").mkdir()
    (folder / "two_files").mkdir()
    (folder / "two_files" / "gains.py").write_text("GAIN = 0.02")
    (folder / "two_files" / "agent.py").write_text(agent(INTEGRATOR.replace("0.02", "GAIN"), "from gains import GAIN"))
    (folder / "talks.py").write_text(agent("print('{}'); " + INTEGRATOR))
    (folder / "wrong_sign.py").write_text(agent(INTEGRATOR.replace("+", "-")))
    children = psutil.Process().children(recursive=True)

    printed = " ".join(grade(cli, folder, "--seed", 5000, "--time-limit", 4, "--out", "out").split())

    assert set(psutil.Process().children(recursive=True)) <= set(children)
    rows = {row["name"].removeprefix("'"): row for row in read_csv("out/ranking.csv")}
    assert not any(row["name"].startswith("=") for row in rows.values())
    for name, (_, reason) in (FAILING | {"no_entry/": ("", "no agent.py")}).items():
        assert (rows[name]["rank"], rows[name]["score"]) == ("", ""), name
        assert reason in rows[name]["failure"]
        assert f"{name} has no score" in printed
    assert "(raises.py, line 7, in predict)" in rows["raises.py"]["failure"]
    assert [rows[name]["rank"] for name in ("talks.py", "two_files/", "wrong_sign.py", "pid")] == ["1", "1", "3", ""]

    student = runpy.run_path(folder / "talks.py")["Agent"]
    direct = compare(NARX, {"oracle": "oracle", "student": student}, scenarios="noise", episodes=3, seed=5000)
    oracle, mine = ([row["cost"] for row in direct.episodes if row["agent"] == name] for name in ("oracle", "student"))
    assert float(rows["talks.py"]["score"]) == pytest.approx(np.median(mine) / np.median(oracle))


def test_the_seeds_are_hidden_and_can_be_repeated(cli, folder):
    notes = folder.parent / "notes.txt"
    tell = f"print(self.seed, len(self.env.spec.additional_wrappers), len(MEMORY), file=open({str(notes)!r}, 'a'))"
    (folder / "a.py").write_text(agent(f"obs[0] or {tell}; MEMORY.append(1); {INTEGRATOR}", "MEMORY = []"))
    first, second = (
        int(re.search(r"--seed (\d+)", grade(cli, folder, "--out", out))[1]) for out in ("first", "second")
    )
    assert first != second
    assert min(first, second) >= 1000
    grade(cli, folder, "--seed", first, "--out", "again")
    assert read_csv("first/ranking.csv") == read_csv("again/ranking.csv") != read_csv("second/ranking.csv")
    told = np.loadtxt(notes, dtype=np.int64)
    assert not {int(row["seed"]) for row in read_csv("first/episodes.csv")} & set(told[:, 0])
    assert not told[:, 1:].any()  # it has no scenario, and no memory of the last episode


def test_an_edited_submission_is_run_again(cli, folder):
    scores = []
    for body in (INTEGRATOR, "return [0.0], None"):
        (folder / "a.py").write_text(agent(body))
        grade(cli, folder / "a.py", "--seed", 1000, "--out", "out")
        scores.append({row["name"]: float(row["score"]) for row in read_csv("out/ranking.csv")})
    assert scores[0]["a.py"] < scores[1]["a.py"] == scores[1]["zero"]


def test_a_stopped_grading_does_not_keep_the_episodes_of_an_edited_submission(cli, folder):
    (folder / "a.py").write_text(agent(INTEGRATOR))
    grade(cli, folder, "--seed", 1000, "--out", "out")
    run = folder.parent / "out" / "run.json"
    run.write_text(json.dumps(json.loads(run.read_text()) | {"finished": False}))
    (folder / "a.py").write_text(agent("return [0.0], None"))
    assert "a run that was stopped" in grade(cli, folder, "--seed", 1000, "--out", "out")
    scores = {row["name"]: row["score"] for row in read_csv("out/ranking.csv")}
    assert scores["a.py"] == scores["zero"]


def test_actions_in_the_plants_units_get_a_hint(cli, folder):
    (folder / "a.py").write_text(agent("return [3.0], None"))
    (folder / "b.py").write_text(agent(INTEGRATOR))
    printed = grade(cli, folder, "--seed", 1000)
    assert ("Most actions of a.py" in printed, "Most actions of b.py" in printed) == (True, False)


def test_a_folder_without_submissions_is_refused(cli, folder):
    assert "has no submissions" in cli("grade", folder)[1]
    assert "neither a folder" in cli("grade", folder / "missing")[1]


@pytest.mark.slow
def test_the_template_and_the_solution_rank_as_the_handout_says(cli, folder):
    shutil.copy(ASSIGNMENT / "template.py", folder)
    shutil.copy(ROOT / "examples" / "solutions" / "assignment.py", folder)
    assert cli("grade", folder, "--seed", 1000, "--episodes", 6, "--out", "out")[0] == 0
    assert {row["beats"] for row in read_csv("out/ranking.csv")} == {""}  # so few episodes are sure of nothing
    score = {row["name"]: float(row["score"]) for row in read_csv("out/ranking.csv")}
    assert set(score) == {*load_suite("assignment")["agents"], "template.py", "assignment.py"}
    assert score["assignment.py"] < min(score["pid"], score["ppo-robust"])
    assert max(score["pid"], score["ppo-robust"]) < min(score["abpc"], score["auto-abpc"])
    assert max(score["abpc"], score["auto-abpc"]) < score["template.py"] < score["zero"]


def test_time_for_which_a_submission_is_kept_from_running_is_not_counted(cli, folder):
    """Being suspended for longer than its limit stands for a machine that is busy with other work."""
    waker = "import os, signal, time; time.sleep(5); os.kill(os.getppid(), signal.SIGCONT)"
    top = f"import signal, subprocess\nsubprocess.Popen([sys.executable, '-c', {waker!r}])\n"
    top += "os.kill(os.getpid(), signal.SIGSTOP)"
    (folder / "held_up.py").write_text(agent(INTEGRATOR, top))
    grade(cli, folder, "--seed", 5000, "--episodes", 1, "--time-limit", 4, "--out", "out")
    assert next(row for row in read_csv("out/ranking.csv") if row["name"] == "held_up.py")["failure"] == ""


def test_a_stopped_grading_goes_on_with_its_secret_seed(cli, folder, monkeypatch):
    def put_and_stop(*arguments, put=Store.put):
        put(*arguments)
        raise KeyboardInterrupt

    (folder / "a.py").write_text(agent(INTEGRATOR))
    with monkeypatch.context() as patch:
        patch.setattr(Store, "put", put_and_stop)
        status, stopped = cli("grade", folder, "--suite", "suite.toml", "--out", "out")
    assert status != 0
    runs = [stopped, grade(cli, folder, "--out", "out"), grade(cli, folder, "--out", "out", "--fresh")]
    first, resumed, fresh = (re.search(r"The first seed is (\d+)", printed)[1] for printed in runs)
    assert first == resumed != fresh
    assert "a run that was stopped" in runs[1]


def test_a_submission_surely_beats_the_baselines_that_it_beats_on_every_seed(cli, folder):
    (folder / "idle.py").write_text(agent("return [0.0], None"))
    (folder / "integrator.py").write_text(agent(INTEGRATOR))
    suite = folder.parent / "quick.toml"
    suite.write_text(SUITE.replace("episodes = 3", "episodes = 10"))
    assert (
        "integrator.py beats zero, by a paired test"
        in cli("grade", folder, "--suite", suite, "--seed", 1000, "--out", "out")[1]
    )
    costs = {(row["agent"], row["seed"]): row["cost"] for row in load_results("out").episodes}
    assert all(costs["pid", seed] < costs["integrator.py", seed] < costs["zero", seed] for seed in range(1000, 1010))
    beats = {row["name"]: row["beats"] for row in read_csv("out/ranking.csv")}
    assert (beats["integrator.py"], beats["idle.py"]) == ("zero", "")
