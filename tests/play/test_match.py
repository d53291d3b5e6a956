"""An episode that is changed while it runs is the same for all its players, and can be replayed."""

import json
import re
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playing import of_type, replayed, start
from scipy import signal
from support import LINEAR, MIMO

from abpc_gym import make_agent
from abpc_gym.play import beliefs, messages
from abpc_gym.play.export import replay_code
from abpc_gym.play.match import Match
from abpc_gym.play.menu import Menu
from abpc_gym.play.script import Script
from abpc_gym.play.setup import AgentChoice, MatchSetup
from abpc_gym.play.tab import Tab

TANKS = "ABPC-QuadrupleTank-v0"


COMMANDS = st.one_of(
    st.builds(dict, do=st.just("push"), direction=st.sampled_from([-1, 1])),
    st.builds(dict, do=st.just("aim"), output=st.just(0), level=st.floats(-1, 15)),
    st.builds(dict, do=st.just("hold"), kind=st.sampled_from(["load", "noise", "delay"]), size=st.integers(0, 3)),
    st.builds(dict, do=st.just("hold"), kind=st.sampled_from(["frozen", "stiction", "outage"]), size=st.integers(0, 1)),
    st.builds(dict, do=st.just("spike")),
    st.builds(dict, do=st.just("break"), coefficient=st.none()),
    st.builds(dict, do=st.just("steer"), inputs=st.floats(0, 4).map(lambda u: [u, u])),
)
AGENTS = [{"name": name} for name in ("oracle", "abpc", "auto-abpc", "mpc", "pid", "deepc", "ppo-robust")] + [
    {"name": "abpc", "settings": {"kernel": "linear", "warmup": 30, "forgetting": 0.97}}
]


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.sampled_from([LINEAR, TANKS]),
    st.lists(st.sampled_from(AGENTS), min_size=2, max_size=2),
    st.sampled_from(["standard", "random"]),
    st.integers(1000, 1005),
    st.lists(st.tuples(COMMANDS, st.integers(0, 12)), min_size=3, max_size=8),
)
def test_the_exported_code_gives_the_costs_that_were_shown(env, agents, task, seed, doings):
    tab = Tab(Menu())
    (opening,) = of_type(tab.turn([start(env, agents, task=task, seed=seed, by_hand=True)]), "opening")
    for command, steps in doings:
        if command["do"] == "steer":
            command = command | {"inputs": command["inputs"][: len(opening["inputs"])]}
        tab.turn([command, *[{"do": "step"}] * steps])
        if command["do"] == "break":  # what follows then comes between actions that are recorded
            tab.turn([start(env, agents, task=task, seed=seed, by_hand=True) | {"again": True}])
    answers = tab.turn([{"do": "step"}, {"do": "export"}])
    shown = [np.inf if each["cost"] is None else each["cost"] for each in of_type(answers, "frame")[0]["players"]]
    costs = replayed(of_type(answers, "code")[0]["text"])
    assert [costs[name] for name in opening["players"]] == pytest.approx(shown, rel=1e-12)


def test_each_change_reaches_both_agents_alike_and_leaves_the_past():
    def played(change):
        match = Match(MatchSetup(LINEAR, (AgentChoice("pid"), AgentChoice("pid")), 120), Script())
        for k in range(120):
            if k == 45:
                change(match)
            match.step()
        first, second = (np.array(player.rows) for player in match.players)
        assert (first == second).all()
        return first

    undisturbed = played(lambda match: None)
    for change in (
        lambda match: match.push(1),
        lambda match: match.aim(0, -0.3),
        lambda match: match.hold("load", -1),
        lambda match: match.hold("noise", 2),
        lambda match: match.hold("delay", 1),
        lambda match: match.hold("frozen", 1),
        lambda match: match.hold("stiction", 1),
        lambda match: match.hold("outage", 1),
        lambda match: match.spike(),
        lambda match: match.break_plant(None, None),
        lambda match: match.break_plant("b", 0.5),
    ):
        rows = played(change)
        assert (rows[:46] == undisturbed[:46]).all()
        assert abs(rows[-1, -1] - undisturbed[-1, -1]) > 1e-3


def test_the_true_response_is_scipys_and_the_learners_come_to_believe_it():
    match = Match(MatchSetup(LINEAR, (AgentChoice("abpc"), AgentChoice("auto-abpc")), 250), Script())
    for _ in range(120):
        match.step()
    expected = signal.lfilter([0.5, 0.3], [1, -1.5, 0.7], np.ones(beliefs.STEPS))
    for player in match.players:
        env, u = player.env.unwrapped, np.array(player.rows[-1][2:3])
        assert beliefs.true_response(env, u, 0)[:, 0] == pytest.approx(expected, rel=1e-9)
        assert np.ravel(player.view(0)["believed"]) == pytest.approx(expected, rel=0.02)


def test_a_belief_about_several_channels_is_the_true_response():
    match = Match(MatchSetup(MIMO, (AgentChoice("abpc"), AgentChoice("auto-abpc")), 250), Script())
    for _ in range(150):
        match.step()
    for player, channel in product(match.players, range(2)):
        env = player.env.unwrapped
        truth = beliefs.true_response(env, env.scene().moment.input, channel)[:8]
        believed = np.array(player.view(channel)["believed"])[:8]
        assert believed == pytest.approx(truth, abs=0.03 * abs(truth).max())


def test_every_plant_can_be_played_and_disturbed(env_id):
    tab = Tab(Menu())
    answers = tab.turn([start(env_id, [{"name": "abpc"}, {"name": "ppo-robust"}], by_hand=True)])
    held = ({"do": "hold", "kind": kind, "size": 1} for kind in ("delay", "frozen", "stiction", "outage"))
    for command in ({"do": "push", "direction": 1}, {"do": "break"}, {"do": "spike"}, *held):
        answers += tab.turn([command, {"do": "step"}])
    assert of_type(answers, "error") == []
    assert all(player["shapes"] for player in of_type(answers, "frame")[-1]["players"])
    json.dumps(answers, allow_nan=False)


def test_running_again_repeats_what_was_done():
    tab, steps = Tab(Menu()), [{"do": "step"}] * 30
    first = tab.turn([start(), *steps, {"do": "push", "direction": 1}, *steps])
    changed = start(agents=[{"name": "abpc", "settings": {"horizon": 2}}, {"name": "pid"}])
    again, afresh = (tab.turn([changed | {"again": flag}, *steps, *steps]) for flag in (True, False))
    (abpc, pid), (other_abpc, same_pid), (_, undisturbed_pid) = (
        [player["cost"] for player in of_type(answers, "frame")[0]["players"]] for answers in (first, again, afresh)
    )
    assert (same_pid == pid, other_abpc == abpc, undisturbed_pid == pid) == (True, False, False)


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (start(agents=[{"name": "own_agent:Integrator"}, {"name": "pid"}]), "agent"),
        (start(agents=[{"name": "./model.zip"}, {"name": "pid"}]), "agent"),
        (start(env="some_module:Other-v0"), "environment"),
        (start(agents=[{"name": "abpc", "settings": {"kernel": "math:sin"}}, {"name": "pid"}]), "kernel"),
        (start(agents=[{"name": "abpc", "settings": {"excitation": "log.csv"}}, {"name": "pid"}]), "setting"),
        (start(agents=[{"name": "abpc", "settings": {"forgetting": 2}}, {"name": "pid"}]), "forgetting"),
        (start(TANKS, [{"name": "sac"}, {"name": "pid"}]), "sac cannot run on this plant"),
        (start(steps=10**9), "steps"),
        (start(seed="1000"), "seed"),
        ({"do": "start"}, "named fields"),
        ({"do": ["push"]}, "command"),
        ({"do": "push", "direction": None}, "direction"),
        ({"do": "aim", "output": 5, "level": 0}, "no set point"),
        ({"do": "aim", "output": 0, "level": float("nan")}, "set point"),
        ({"do": "hold", "kind": "delay", "size": 0.5}, "delay"),
        ({"do": "break", "coefficient": "__class__", "factor": 2}, "coefficient"),
        ({"do": "steer", "inputs": [1, 2]}, "inputs"),
        ("push", "named fields"),
    ],
)
def test_a_bad_command_is_refused_and_changes_nothing(command, reason):
    tab, twin, steps = Tab(Menu()), Tab(Menu()), [{"do": "step"}] * 5
    for each in (tab, twin):
        each.turn([start(), *steps])
    (error,) = of_type(tab.turn([command]), "error")
    assert reason in error["text"]
    assert tab.turn(steps) == twin.turn([{"do": "probe", "input": 0}, *steps])  # a frame counts the commands


def test_an_agent_that_diverges_stops_alone_and_is_replayed_so():
    match = Match(MatchSetup("ABPC-CartPole-v0", (AgentChoice("zero"), AgentChoice("mpc")), 150), Script())
    while not match.ended:
        match.step()
    assert [player.diverged for player in match.players] == [True, False]
    assert replayed(replay_code(match)) == {"zero": np.inf, "mpc": pytest.approx(match.players[1].cost)}


def test_an_action_during_a_second_run_leaves_the_later_ones():
    setup = MatchSetup(LINEAR, (AgentChoice("pid"), AgentChoice("zero")), 120)

    def played(script, actions):
        match = Match(setup, script)
        for k in range(120):
            for name, *arguments in actions.get(k, ()):
                getattr(match, name)(*arguments)
            match.step()
        return match

    later = {50: [("hold", "load", 1), ("aim", 0, 0.5), ("push", 1)], 70: [("hold", "load", 0)]}
    earlier = {20: [("hold", "load", -2), ("aim", 0, -0.3), ("push", -1)], 60: [("hold", "load", 3)]}
    twice, once = played(played(Script(), later).script, earlier), played(Script(), later | earlier)
    assert twice.players[0].rows == once.players[0].rows
    loads = [each[1:4] for each in twice.script.conditions if each.kind == "load"]
    assert loads == [(-2, 21, 50), (1, 51, 60), (3, 61, 70)]
    assert list(twice.reference[[40, 100], 0]) == [-0.3, 0.5]


def test_a_recorded_fault_is_not_replaced():
    tab = Tab(Menu())
    tab.turn([start(), *[{"do": "step"}] * 9, {"do": "break"}, start() | {"again": True}])
    (error,) = of_type(tab.turn([{"do": "break", "coefficient": "b", "factor": 2}]), "error")
    assert "breaks at step 10" in error["text"]


@pytest.mark.parametrize(("directions", "factor"), [((1, 1), 2), ((-1, -1, -1), -3), ((1, -1), 0)])
def test_pushes_at_one_step_add_up(directions, factor):
    def response(pushes):
        match = Match(MatchSetup(LINEAR, (AgentChoice("zero"), AgentChoice("zero")), 20), Script())
        for direction in pushes:
            match.push(direction)
        while not match.ended:
            match.step()
        return np.array(match.players[0].rows)[:, 0]

    assert response(directions) - response([]) == pytest.approx(factor * (response([1]) - response([])), abs=1e-9)


@pytest.mark.slow
def test_the_menu_offers_just_the_agents_that_can_be_built(env_id):
    menu = Menu()
    for name in menu.built_in_agents:
        if name in menu.unavailable(env_id):
            with pytest.raises(ValueError, match="does not apply"):
                make_agent(name, gym.make(env_id))
        elif name != "auto-abpc-prior":  # the leaderboards build it on every plant, which takes minutes
            make_agent(name, gym.make(env_id))


def test_a_family_is_named_with_the_plant_that_was_drawn():
    env = gym.make("ABPC-RandomLinear-v0")
    env.reset(seed=1000)
    (opening,) = of_type(Tab(Menu()).turn([start(env.spec.id)]), "opening")
    gain, dead_time = map(
        float, re.fullmatch(r"RandomLinear, seed 1000: gain (.+), dead time (.+)", opening["title"]).groups()
    )
    assert (gain, dead_time) == pytest.approx([env.unwrapped.context[key] for key in ("gain", "dead_time")], rel=0.01)


def test_the_warning_of_a_failed_warm_up_advises_only_settings_that_the_page_has():
    timid = {"name": "abpc", "settings": {"warmup": 30, "amplitude": 1e-4}}
    noise = {"do": "hold", "kind": "noise", "size": 1}
    answers = Tab(Menu()).turn([start(agents=[timid, {"name": "pid"}]), noise, *[{"do": "step"}] * 40])
    advised = re.search(r"or raise (.*)\.", of_type(answers, "warning")[0]["text"])[1]
    page = (Path(messages.__file__).parent / "static" / "index.html").read_text(encoding="utf-8")
    assert set(re.split(", | or ", advised)) <= set(re.findall(r'data-setting="(\w+)"', page))
