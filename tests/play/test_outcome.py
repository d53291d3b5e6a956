"""The sentence on who has won follows from the costs."""

import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from abpc_gym.play.outcome import Tally, verdict


@pytest.mark.parametrize(
    ("costs", "expected"),
    [
        ((3.0, 2.0), "Winner of this episode: “b”. “a” cost 50 % more."),
        ((1.0, 1234.0), "Winner of this episode: “a”. “b” cost 1230 times as much."),
        ((0.0, 0.0), "Level: “a” and “b”."),
        ((0.0, 2.0), "Winner of this episode: “a”. “b” cost 2, against nothing."),
        ((math.inf, 9.0), "Winner of this episode: “b”. “a” lost the plant."),
        ((math.inf, math.inf), "No winner. “a” lost the plant. “b” lost the plant."),
        ((1.0, 1.001, 4.0), "Level: “a” and “b”. “c” cost 4 times as much."),
    ],
)
def test_the_sentence(costs, expected):
    assert verdict([Tally(name, cost, False) for name, cost in zip("abc", costs, strict=False)], True) == expected


@given(st.lists(st.tuples(st.floats(1e-6, 1e6), st.booleans()), min_size=2, max_size=3))
def test_the_leader_has_the_least_cost_of_those_that_still_run(players):
    tallies = [Tally(name, *each) for name, each in zip("abc", players, strict=False)]
    text = verdict(tallies, False)
    running = {each.label: each.cost for each in tallies if not each.has_stopped}
    assert text.startswith("No winner") == (len(running) < 2)
    for leader in re.findall(r"In the lead: “(.)”", text):
        assert running[leader] == min(running.values())
    for name, size, unit in re.findall(r"“(.)” cost (\S+) (%|times)", text):
        ratio = 1 + float(size) / 100 if unit == "%" else float(size)
        assert ratio == pytest.approx(running[name] / min(running.values()), rel=0.006)
