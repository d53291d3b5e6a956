"""What a report says first, and the files that it writes for a paper."""

from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import pyplot
from support import LINEAR

import abpc_gym
from abpc_gym.plots.style import finish
from abpc_gym.report import overview, verdict
from abpc_gym.report.events import events


class Constant:
    def __init__(self, action):
        self.action = np.array([action])

    def predict(self, observation):
        return self.action, None


def holding(action):
    return lambda env: Constant(action)


def said(envs, agents, **settings):
    return " ".join(verdict.sentences(abpc_gym.compare(envs, agents, **settings)))


def test_a_lead_is_sure_only_with_enough_episodes():
    # Five wins out of five have a chance of 1/32 by luck, which is above 2.5 %. Six out of six have 1/64.
    assert "abpc is ahead, but not surely ahead of zero" in said(LINEAR, ["zero", "abpc"], episodes=5)
    text = said(LINEAR, ["zero", "abpc", "oracle"], episodes=6)
    assert text.startswith("abpc wins.") and "zero is next" in text


def test_the_score_says_how_sure_it_is():
    settings = {"scenarios": ["nominal", "noise"]}
    assert "too few episodes" in said(LINEAR, ["zero", "abpc", "oracle"], episodes=2, **settings)
    assert said(LINEAR, ["zero", "abpc", "oracle"], episodes=10, **settings).startswith("abpc wins overall.")


def test_agents_are_grouped_by_what_they_had_of_the_plant():
    declared = holding(0.0)
    declared.told, declared.prior_samples = "nothing", 0
    groups = {
        "nothing": ["autotune-pid", "meta-rl", "zero", "declared"],
        "nominal model": ["mpc"],
        "simulator": ["abpc", "abpc-paper", "deepc", "ppo", "mpc-robust"],
        "unknown": ["undeclared"],
        "true plant": ["oracle"],
    }
    had = {agent: group for group, agents in groups.items() for agent in agents}
    agents = {agent: agent for agent in had} | {"declared": declared, "undeclared": holding(0.0)}
    assert {each.agent: each.had for each in abpc_gym.compare(LINEAR, agents, episodes=1).leaderboard} == had
    practised = abpc_gym.compare(LINEAR, ["auto-abpc", "meta-rl"], episodes=1, practice=1).leaderboard
    assert {each.agent: each.had for each in practised} == {"auto-abpc": "simulator", "meta-rl": "nothing"}


def test_the_first_third_and_the_rest_are_those_of_the_trajectory(comparison):
    costs = np.array([comparison.rollouts(seed=seed)["abpc"].costs for seed in comparison.run["seeds"]])
    standing = next(each for each in comparison.leaderboard if each.agent == "abpc")
    parts = costs[:, :83].sum(axis=1), costs[:, 83:].sum(axis=1)  # of 250 steps
    assert (standing.early, standing.late) == pytest.approx(np.median(parts, axis=1))


def test_ties_divergence_and_no_contest_name_no_winner():
    assert said(LINEAR, {"a": holding(0.0), "b": holding(0.0)}, episodes=2).startswith("a and b tie")
    text = said("ABPC-CubicNARX-v0", {"a": holding(1.0), "b": holding(0.9)}, episodes=2)
    assert text.startswith("Nobody wins") and "a (100 %) and b (100 %)" in text
    assert said(LINEAR, ["abpc", "oracle"], episodes=2).startswith("There is no contest")


def test_an_agent_that_was_told_the_model_is_marked():
    assert "mpc was told the plant's nominal model" in said(LINEAR, ["mpc", "zero"], episodes=1)


def test_the_heat_map_is_the_ratio_of_medians_and_marks_the_least(comparison):
    heat = overview.heat_map(comparison)
    for column, cell in enumerate(heat.cells):
        rows = [row for row in comparison.episodes if (row["env"], row["scenario"]) == cell]
        medians = {agent: np.median([row["cost"] for row in rows if row["agent"] == agent]) for agent in heat.rows}
        best = min(medians.keys() - {"oracle"}, key=medians.get)
        for agent, squares in heat.rows.items():
            assert squares[column].factor == pytest.approx(medians[agent] / medians["oracle"])
            assert squares[column].leads == (agent == best)


@pytest.mark.parametrize(
    "scenario",
    ["step", "fault", {"name": "own", "wrappers": [{"wrapper": "PlantChange", "kind": "jump", "scale": {"b": 0.5}}]}],
)
def test_an_event_is_drawn_where_the_output_first_departs(scenario):
    results = abpc_gym.compare(LINEAR, {"held": holding(0.1)}, scenarios=["nominal", scenario], episodes=1)
    name = list(results.run["scenarios"])[1]
    nominal, changed = (results.rollouts(scenario=each)["held"] for each in ("nominal", name))
    (event,) = events(results.run["scenarios"][name][LINEAR], [changed])
    assert event.step == 1 + np.flatnonzero(nominal.outputs != changed.outputs)[0]


@pytest.mark.parametrize("scenario", ["frozen", "outage"])
def test_a_fault_is_drawn_over_the_steps_that_it_changes(scenario):
    results = abpc_gym.compare(LINEAR, ["pid"], scenarios=["nominal", scenario], episodes=1)
    nominal, faulty = (results.rollouts(scenario=each)["pid"] for each in ("nominal", scenario))
    begin, end = events(results.run["scenarios"][scenario][LINEAR], [faulty])
    assert begin.step <= 1 + np.flatnonzero(nominal.outputs != faulty.outputs)[0] <= end.step


def test_the_terminal_marks_the_winner(cli):
    printed = cli("compare", LINEAR, "--agents", "zero", "oracle", "abpc", "--episodes", 6)[1]
    assert "abpc (wins)" in printed and printed.count("(wins)") == 1


def test_the_figures_are_vector_files(comparison):
    folder = comparison.folder / "figures"
    kinds = {file.stem.split("-")[0] for file in folder.iterdir()}
    assert kinds == {"ranking", "heat", "profile", "learning", "trajectories", "spread", "samples"}
    for file in folder.glob("*.svg"):
        assert ElementTree.parse(file).getroot().tag.endswith("svg")
        content = file.with_suffix(".pdf").read_bytes()
        assert content.startswith(b"%PDF") and b"/Type3" not in content
        text = file.read_text("utf-8")  # Matplotlib puts each label there as a comment
        assert "SISO" in text and "nominal" in text, f"{file.name} names no plant, or no scenario"


@pytest.mark.parametrize("low, high", [(1.8, 1.9), (0.9, 4), (3, 400), (0.02, 15)])
def test_logarithmic_ticks_are_plain_and_apart(low, high):
    figure, panel = pyplot.subplots(figsize=(4, 2))
    panel.set(xscale="log", xlim=(low, high))
    finish(figure, None).canvas.draw()
    labels = [each for each in panel.get_xticklabels(which="both") if each.get_text()]
    labels = [each for each in labels if low <= each.get_position()[0] <= high]
    assert [float(each.get_text()) for each in labels] == pytest.approx([each.get_position()[0] for each in labels])
    boxes = [each.get_window_extent() for each in labels]
    assert len(boxes) >= 2 and all(box.count_overlaps(boxes) == 1 for box in boxes)
