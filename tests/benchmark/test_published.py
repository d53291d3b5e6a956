"""The episodes that ship for the leaderboards' pages."""

import pytest
from support import LINEAR

from abpc_gym import compare
from abpc_gym.benchmark import published


def test_agents_that_were_published_apart_have_the_scores_of_one_comparison(tmp_path, monkeypatch):
    monkeypatch.setattr(published, "FOLDER", tmp_path)
    settings = {"scenarios": ["noise"], "episodes": 3}
    for agent in ("oracle", "pid"):
        published.write("small", compare(LINEAR, agent, **settings))
    apart, together = (
        published.read({"oracle": "small", "pid": "small"}),
        compare(LINEAR, ["oracle", "pid"], **settings),
    )
    assert [(each.agent, each.score) for each in apart.scores] == [(each.agent, each.score) for each in together.scores]


@pytest.mark.parametrize("path", sorted((published.FOLDER / "field").glob("*.json.xz")), ids=lambda path: path.name)
def test_a_published_episode_is_what_the_code_gives(path):
    agent = path.name.partition(".")[0]
    cell = {"env": "ABPC-TCLab-v0", "scenario": "outage", "seed": 1000}
    (stored,) = (row for row in published.read_agent("field", agent)[1] if cell.items() <= row.items())
    (now,) = compare(cell["env"], agent, scenarios=cell["scenario"], episodes=1).episodes
    assert now["cost"] == pytest.approx(stored["cost"], rel=0.05), f"Run scripts/leaderboard.py --agents {agent}"
