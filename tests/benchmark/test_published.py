"""The episodes that ship for the leaderboards, and a comparison against them."""

import lzma

import gymnasium as gym
import pytest
from support import LINEAR

from abpc_gym import compare, load_results, load_suite
from abpc_gym.benchmark import published

SMALL = {"scenarios": ["noise", "step"], "episodes": 3}


@pytest.fixture
def small(tmp_path, monkeypatch):
    """Publish three agents on a few episodes, of which one lacks a scenario."""
    monkeypatch.setattr(published, "FOLDER", tmp_path / "published")
    for scenario, agents in (("noise", ["oracle", "pid", "zero"]), ("step", ["oracle", "pid"])):
        for agent in agents:
            results = compare(LINEAR, agent, scenarios=scenario, episodes=4)
            published.save(published.path_of(scenario, agent), published.Published(results.run, results.episodes))


def figures(results):
    return results.scores, sorted(map(repr, results.pairs))


@pytest.mark.filterwarnings("ignore:These are left out")
def test_an_agent_against_the_published_has_the_figures_of_one_comparison(small, tmp_path, monkeypatch):
    together = compare(LINEAR, {"mine": "ppo", "oracle": "oracle", "pid": "pid"}, **SMALL)
    with pytest.warns(UserWarning, match="only some of their episodes are published: zero"):
        against = compare(LINEAR, {"mine": "ppo", "pid": "pid"}, against="published", out=tmp_path / "run", **SMALL)
    assert repr(figures(against)) == repr(figures(together))
    assert list(against.rollouts()) == ["mine"] and len(list((tmp_path / "run" / "episodes").iterdir())) == 6
    assert "were not run here" in (tmp_path / "run" / "report.html").read_text("utf-8")
    assert compare(LINEAR, {"mine": "ppo"}, against="published", out=tmp_path / "run", **SMALL).reused == 6
    with pytest.raises(FileExistsError, match="is set against the published"):
        compare(LINEAR, {"mine": "ppo"}, out=tmp_path / "run", **SMALL)

    monkeypatch.setattr(published, "FOLDER", tmp_path / "a later version")
    assert repr(figures(load_results(tmp_path / "run"))) == repr(figures(together))
    copy = tmp_path / "run" / "published.json.xz"
    text = lzma.decompress(copy.read_bytes())
    spoilt = [text.replace(*each) for each in ((b'"cost": [', b'"cost": [1, '), (b'"pid", "pid"', b'"pid", []'))]
    for content in (copy.read_bytes()[:-40], *map(lzma.compress, (b"{}", *spoilt))):
        copy.write_bytes(content)
        with pytest.raises(ValueError, match="published.json.xz"):
            load_results(tmp_path / "run")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"episodes": 5}, "--episodes 4"),
        ({"scenarios": ["delay"]}, "Nothing is published for"),
        ({"scenarios": [{"name": "own", "base": "noise"}]}, "Only built-in scenarios"),
        ({"reference": [0.5]}, "Only built-in scenarios"),
        ({"practice": 1}, "had no practice"),
        ({"agents": {"pid": "zero"}}, "name of a published agent"),
        ({"against": "publishd"}, "published"),
    ],
)
def test_what_cannot_be_paired_is_refused_before_anything_runs(small, tmp_path, change, said):
    with pytest.raises(ValueError, match=said):
        compare(LINEAR, **{"agents": {"mine": "zero"}, "against": "published", **SMALL} | change, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_another_plant_under_the_same_id_is_refused(small, monkeypatch):
    monkeypatch.setitem(gym.spec(LINEAR).kwargs, "b", [0.5, 0.3, 0.1])
    with pytest.raises(ValueError, match="not the episode that was published"):
        compare(LINEAR, {"mine": "zero"}, against="published", **SMALL)


def test_the_command_fails_if_every_episode_of_the_users_agent_does(small, cli, tmp_path):
    (tmp_path / "broken_agent.py").write_text("def make(env):\n    raise RuntimeError\n")
    options = ["--scenarios", "noise", "--episodes", 2, "--against", "published"]
    status, printed = cli("compare", LINEAR, "--agents", "broken_agent:make", *options)
    assert (status, "Every episode failed" in printed) == (2, True)


def test_the_command_needs_an_agent_of_the_users(cli):
    status, printed = cli("compare", "--suite", "full", "--against", "published")
    assert (status, "--agents" in printed) == (2, True)


@pytest.mark.parametrize("agent", load_suite("classic")["agents"])
def test_a_published_episode_is_what_the_code_gives(agent):
    cell = {"env": "ABPC-TCLab-v0", "scenario": "step", "seed": 1000}
    (stored,) = (row for row in published.shipped({agent: "classic"}).rows if cell.items() <= row.items())
    (now,) = compare(cell["env"], agent, scenarios=cell["scenario"], episodes=1).episodes
    assert now["signals"] == stored["signals"]
    assert now["cost"] == pytest.approx(stored["cost"], rel=0.05), f"Run scripts/leaderboard.py --agents {agent}"
