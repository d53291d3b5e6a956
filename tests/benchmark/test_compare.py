import json
import os
import subprocess
import sys
import time
import tracemalloc

import gymnasium as gym
import pytest
import rivals
from distributed import LocalCluster
from support import LINEAR, ROOT, UNSTABLE, read_csv

import abpc_gym
from abpc_gym import compare, load_results, load_suite
from abpc_gym.agents.baselines.oracle import Oracle
from abpc_gym.scenarios import STANDARD_SCENARIOS
from abpc_gym.wrappers import Actuator

AGENTS = ["abpc", "ppo", "deepc", "oracle", "pid", "rivals:stalls"]
RUN = {"scenarios": ["noise"], "episodes": 4}


def numbers(results):
    rows = ({name: value for name, value in row.items() if not name.endswith("seconds")} for row in results.episodes)
    estimates = [(each.agent, each.median, each.oracle_ratio) for each in results.leaderboard]
    return sorted(rows, key=lambda row: (row["agent"], row["seed"])), estimates, set(results.pairs)


@pytest.fixture(scope="module")
def serial():
    return numbers(compare(UNSTABLE, AGENTS, **RUN))


def test_processes_and_another_order_give_the_same_results(serial):
    assert numbers(compare(UNSTABLE, AGENTS[::-1], **RUN, jobs=2)) == serial


def test_dask_gives_the_same_results(serial):
    options = {"processes": True, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        assert numbers(compare(UNSTABLE, AGENTS, **RUN, scheduler=cluster.scheduler_address)) == serial
        assert cluster.scheduler.n_tasks > 0


def test_a_killed_run_resumes_without_repeating_an_episode(serial, tmp_path):
    arguments = ["compare", UNSTABLE, "--agents", *AGENTS, "--scenarios", "noise", "--episodes", "4", "--out", tmp_path]
    run = subprocess.Popen(
        [sys.executable, "-m", "abpc_gym", *arguments], cwd=ROOT / "tests", env=os.environ | {"STALL_AT": "1002"}
    )
    while len(done := {path: path.stat().st_mtime_ns for path in tmp_path.glob("episodes/*.npz")}) < 22:
        assert run.poll() is None
        time.sleep(0.1)
    run.kill()
    run.wait()
    assert len(abpc_gym.report(tmp_path).episodes) == 22
    assert "Only 22 of 24" in (tmp_path / "report.html").read_text(encoding="utf-8")
    done.popitem()[0].write_bytes(b"cut short by a full disk")
    assert numbers(compare(UNSTABLE, AGENTS, **RUN, out=tmp_path)) == serial
    assert all(path.stat().st_mtime_ns == written for path, written in done.items())


def test_a_different_run_is_never_overwritten(tmp_path):
    compare(LINEAR, {"mine": "zero"}, episodes=1, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for changes in ({"seed": 7}, {"scenarios": "noise"}, {"agents": {"mine": "abpc"}}, {"envs": UNSTABLE}):
        with pytest.raises(FileExistsError, match="holds a different run"):
            compare(**{"envs": LINEAR, "agents": {"mine": "zero"}, "episodes": 1} | changes, out=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
    (tmp_path / "run.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(ValueError, match="Upgrade"):
        load_results(tmp_path)
    (tmp_path / "run.json").unlink()
    with pytest.raises(FileExistsError, match="already holds"):
        compare(LINEAR, "zero", episodes=1, out=tmp_path)


def test_failures_are_recorded_and_users_text_stays_text(tmp_path, cli):
    agents = {"<b>x</b>": rivals.Flaky, "=1+1": rivals.Idle, r"_a$\b{$%|": "ppo"}
    compare(LINEAR, agents, episodes=4, out=tmp_path / "out")
    rows = read_csv(tmp_path / "out" / "episodes.csv")
    assert [(row["diverged"], row["error"][:29]) for row in rows[:4]] == [
        ("0", ""), ("1", "RuntimeError: =lost <i>contac"), ("1", "ValueError: The action must b"), ("0", ""),
    ]  # fmt: skip
    assert (rows[1]["cost"], rows[4]["agent"]) == ("inf", "'=1+1")
    files = [tmp_path / "out" / name for name in ("report.html", "leaderboard.md", "leaderboard.tex")]
    page, markdown, latex = texts = [file.read_text(encoding="utf-8") for file in files]
    assert not any(markup in text for text in texts for markup in ("<b>", "<i>"))
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    assert r"\_a\$\\b{\$%\|" in markdown
    assert r"\textless{}b\textgreater{}x" in latex
    assert r"\_a\$\textbackslash{}b\{\$\%\textbar{}" in latex
    for file in files:
        file.unlink()
    status, said = cli("report", tmp_path / "out")
    assert (status, "<b>x</b> failed" in said) == (0, True)
    assert [file.read_text(encoding="utf-8") for file in files] == texts
    assert list(load_results(tmp_path / "out").rollouts(seed=1001)) == list(agents)[1:]


@pytest.mark.parametrize(
    "call",
    [
        lambda: compare(LINEAR, "zero", seed=range(10**9)),
        lambda: compare(LINEAR, "zero", seed=range(10**30)),
        lambda: compare("all", "zero", episodes=10**6),
        lambda: Oracle(env := Actuator(gym.make(LINEAR), delay=2000)).predict(env.reset(seed=0)[0]),
    ],
)
def test_absurd_sizes_are_refused_before_the_memory_is_taken(call):
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit"):
        call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def test_only_the_oracle_is_given_the_running_plant():
    given = []
    compare(LINEAR, lambda env, seed: given.append(env) or rivals.Idle(env, seed), scenarios="shift", episodes=1)
    assert not given[0].spec.additional_wrappers
    with pytest.raises(gym.error.ResetNeeded):
        given[0].step([0.0])


def test_every_scenario_matters_and_the_oracle_survives_it(paper_id):
    assert not any(
        row["diverged"] for row in compare(paper_id, "oracle", scenarios=list(STANDARD_SCENARIOS), episodes=1).episodes
    )
    cost, unprepared = {}, ["ppo", "abpc-clean"]
    for row in compare(
        paper_id, unprepared, scenarios=list(STANDARD_SCENARIOS), episodes=3
    ).episodes:  # every training seed
        cost[row["agent"], row["scenario"]] = cost.get((row["agent"], row["scenario"]), 0.0) + row["cost"]
    for name in STANDARD_SCENARIOS.keys() - {"nominal"}:
        assert max(abs(cost[agent, name] / cost[agent, "nominal"] - 1) for agent in unprepared) > 0.05, name


def test_suites(cli, tmp_path):
    full = load_suite("full")
    assert (tuple(full["envs"]), full["scenarios"]) == (abpc_gym.ENV_IDS, list(STANDARD_SCENARIOS))
    assert (
        cli("compare", LINEAR, "--suite", ROOT / "envs" / "own-scenario.toml", "--episodes", 1, "--out", "out")[0] == 0
    )
    run = load_results(tmp_path / "out").run
    assert (list(run["scenarios"]), list(run["agents"])) == (["nominal", "gusts"], ["abpc", "pid", "ppo"])
    (tmp_path / "listed.toml").write_text(f'envs = "{LINEAR}"\nseeds = [1, 2]\n[[scenario]]\nname = "short"\nsteps = 5')
    assert "lists 2 seeds" in cli("compare", "--suite", "listed.toml", "--episodes", 3)[1]
    assert cli("compare", "--suite", "listed.toml", "--scenarios", "short", "--agents", "zero")[0] == 0
    assert [name for name, _ in run["scenarios"]["gusts"][LINEAR]["wrappers"]] == ["MeasurementNoise", "Disturbance"]
