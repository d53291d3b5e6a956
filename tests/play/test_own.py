"""The user's own agents and plants, in a tab and in a browser."""

import re
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from playing import (
    AGENTS,
    costs,
    each_size,
    exported,
    line_of,
    of_type,
    run_on,
    run_out,
    serving,
    start,
    starting,
    step,
    visiting,
    with_own_files,
)
from playwright.sync_api import expect
from support import LINEAR

from abpc_gym import register_plant
from abpc_gym.plants import DifferenceEquation
from abpc_gym.play import beliefs
from abpc_gym.play.menu import Menu
from abpc_gym.play.tab import Tab


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return with_own_files(tmp_path)


def printed_costs(folder, code):
    (folder / "replay.py").write_text(code, encoding="utf-8")
    printed = subprocess.run([sys.executable, "replay.py"], cwd=folder, capture_output=True, text=True, check=True)
    return [float(cost) for cost in re.findall(r": (\S+) after", printed.stdout)]


@pytest.mark.parametrize(
    ("agent", "failure"),
    [
        ("mine:Raises", f"step 21. ZeroDivisionError: division by zero (mine.py, line {line_of('1 / 0')}, in"),
        ("mine:Hangs", f"step 21. It gave no answer within 1 s (mine.py, line {line_of('while True')}, in"),
        ("mine:Crashes", "step 21. Its process ended with status 7"),
        ("mine:Absent", "It could not be built. ValueError: Cannot load the agent 'mine:Absent'"),
    ],
)
def test_an_agent_that_fails_stops_alone(folder, agent, failure):
    steps = [{"do": "step"}] * 30
    tab = Tab(Menu(agents=[agent], time_limit=1))
    commands = [*steps, {"do": "push", "direction": 1}, *steps, {"do": "export"}]
    answers = tab.turn([start(agents=[{"name": agent}, {"name": "pid"}]), *commands])
    (frame,) = of_type(answers, "frame")
    (alone,) = of_type(tab.turn([start(), *commands]), "frame")
    assert failure in frame["players"][0]["failure"]
    assert frame["players"][1] == alone["players"][1]
    assert frame["verdict"] == f"No winner. “{agent}” stopped, and is not ranked."
    assert f"# '{agent}' had stopped" in of_type(answers, "code")[0]["text"]


def test_an_agent_that_returns_inputs_for_actions_gets_a_hint(folder):
    (folder / "volts.py").write_text(AGENTS.replace("GAIN * error", "3 + GAIN * error"))
    tab = Tab(Menu(agents=["volts:Steady", "mine:Steady"]))
    answers = tab.turn([start(agents=[{"name": "volts:Steady"}, {"name": "mine:Steady"}]), *[{"do": "step"}] * 10])
    wrong, right = (player["hint"] for player in of_type(answers, "frame")[0]["players"])
    tab.turn([start()])  # which ends the agents' processes
    assert ("in the plant's units?" in wrong, right) == (True, "")


def test_the_replay_ends_before_a_failure_that_was_still_to_come(folder):
    tab = Tab(Menu(agents=["mine:Raises"]))
    agents = [{"name": "mine:Raises"}, {"name": "oracle"}]
    answers = tab.turn([start(agents=agents, task="random"), *[{"do": "step"}] * 15, {"do": "export"}])
    shown = [player["cost"] for player in of_type(answers, "frame")[0]["players"]]
    tab.turn([start()])  # which ends the agent's process
    assert printed_costs(folder, of_type(answers, "code")[0]["text"]) == pytest.approx(shown, rel=1e-5)


def test_a_plant_that_raises_only_where_a_step_response_would_go_runs_on():
    def following(y, u):
        if abs(y[1]) > 3:
            raise RuntimeError("too hot")
        return 1.5 * y[1] + u[0]

    env = gym.make(
        register_plant("Touchy-v0", DifferenceEquation(following, lag=1), input_limits=(-2, 2), levels=(-1, 1))
    )
    env.reset(seed=0)
    env.step([0.1])
    response = beliefs.true_response(env.unwrapped, np.array([0.2]), 0)[:, 0]
    assert response[:3] == pytest.approx([1, 2.5, 4.75])
    assert np.isnan(response[-1])


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["--agents", "ada.py"], "ada:Agent"),
        (["--agents", "ppo-robist"], "ppo-robust"),
        (["--agents", "models/best.zip"], "There is no model at"),
        (["--agents", "pid=mine:Steady"], "mine=mine:Steady"),
        (["--agents", "a=mine:Steady", "a=mine:Raises"], "Two agents"),
        (["--agents", "best=oracle"], "Write oracle"),
        (["Oven-v1"], "module:id"),
        (["--time-limit", "0"], "time limit"),
    ],
)
def test_a_wrong_name_is_refused_in_the_terminal(cli, arguments, advice):
    status, printed = cli("play", "--no-browser", *arguments)
    assert (status, advice in printed) == (2, True)


def test_a_page_can_name_only_what_the_command_line_did():
    tab = Tab(Menu(agents=["mine:Steady"]))
    (error,) = of_type(tab.turn([start(agents=[{"name": "mine:Raises"}, {"name": "pid"}])]), "error")
    assert "mine:Steady" in error["text"]


@pytest.mark.slow
@each_size
def test_an_own_agent_runs_on_an_own_plant_and_an_edit_is_picked_up(folder, browser, size):
    arguments = ("oven:Oven-v0", "--agents", "<i>me</i>=mine:Steady", "zero")
    with serving(folder, *arguments) as server, visiting(browser, server, size) as page:
        expect(page.locator("#title")).to_have_text(re.compile("Oven.*, seed 1000"))
        expect(page.locator(".card .name")).to_have_text(["<i>me</i>", "zero"])
        expect(page.locator(".status").first).to_have_text("<b>mine</b> It is proportional.")
        page.click("#push-up")
        run_out(page)
        before = costs(page)

        (folder / "mine.py").write_text(AGENTS.replace("GAIN = 0.01", "GAIN = 0.95"))
        with starting(page):
            page.click("#again")
        run_out(page)
        after = costs(page)
        assert (after[0] < before[0] / 2, after[1]) == (True, before[1])
        expect(page.locator("#outcome")).to_contain_text("Winner of this episode: “<i>me</i>”. “zero” cost")
        assert printed_costs(folder, exported(page)) == pytest.approx(after, rel=1e-5)

        (folder / "mine.py").write_text(AGENTS + "def broken(:\n")
        (folder / "oven.py").write_text((folder / "oven.py").read_text() + "# edited\n")
        page.click("#again")
        expect(page.locator(".failure").first).to_contain_text(f"mine.py, line {len(AGENTS.splitlines()) + 1}")
        expect(page.locator("#notice")).to_contain_text("the plant is still the old one")


@pytest.mark.slow
@each_size
def test_an_agent_that_raises_or_hangs_is_shown_with_its_line(folder, browser, size):
    arguments = (LINEAR, "--agents", "mine:Raises", "pid", "mine:Hangs", "--time-limit", "1")
    with serving(folder, *arguments) as server, visiting(browser, server, size) as page:
        expect(page.locator(".failure").first).to_contain_text(f"mine.py, line {line_of('1 / 0')}")
        run_on(page)
        page.locator("[data-name]").first.select_option("mine:Hangs")
        page.click("#afresh")
        expect(page.locator(".failure").first).to_contain_text(f"mine.py, line {line_of('while True')}")
        expect(page.locator(".failure").first).to_be_in_viewport()
        run_on(page)


@pytest.mark.slow
@each_size
def test_a_tab_that_waits_for_an_agent_stalls_no_other(folder, browser, size):
    arguments = (LINEAR, "--agents", "zero", "pid", "mine:Hangs", "--time-limit", "100000")
    with serving(folder, *arguments) as server, visiting(browser, server, size) as page:
        page.locator("[data-name]").first.select_option("mine:Hangs")
        page.click("#afresh")
        while not (folder / "hanging").exists():
            page.wait_for_timeout(100)
        expect(page.locator("#notice")).to_contain_text("Waiting for an agent")
        other = page.context.new_page()
        other.goto(server.address)
        expect(other.locator("#clock")).to_contain_text("Step")
        run_on(other, 30)
        assert step(page) <= 20
