"""The score, and the account of what each agent had."""

import numpy as np
import pytest
from scipy.stats import gmean
from support import LINEAR, UNSTABLE

from abpc_gym import compare
from abpc_gym.agents.records import tuned
from abpc_gym.benchmark.score import estimate_score, scores
from abpc_gym.report.tables import count


def cell(**costs):
    return {
        agent: {seed: {"cost": cost, "early_cost": cost, "training_seed": None} for seed, cost in enumerate(own)}
        for agent, own in costs.items()
    }


def test_the_score_is_the_geometric_mean_of_capped_ratios_of_medians():
    cells = {
        ("a", "s"): cell(ours=[2, 8, 50], oracle=[4, 1, 2]),
        ("b", "s"): cell(ours=[np.inf, np.inf, 1], oracle=[1, 1, 1]),
        ("c", "s"): cell(ours=[900, 900, 900], oracle=[1, 1, 1]),
        ("the oracle diverges", "s"): cell(ours=[1, 1, 1], oracle=[np.inf] * 3),
        ("unfinished", "s"): cell(ours=[1, 1], oracle=[1, 1, 1]),
    }
    oracle, ours = scores(cells, ["ours", "oracle"], range(3))
    assert (oracle.score.value, ours.score.value) == pytest.approx((1, gmean([4, 100, 100])))
    assert (len(ours.cells), ours.diverged) == (3, 2 / 9)
    assert np.isnan(ours.score.low)
    assert scores({("a", "s"): cell(ours=[1])}, ["ours"], [0]) == []


@pytest.mark.parametrize(("training_seeds", "spread"), [(1, 0.0), (3, 1.0)])
def test_its_interval_covers_the_truth(training_seeds, spread):
    random, n, truth, covered = np.random.default_rng(0), 21, np.array([[0.3], [1.0], [2.0]]), []
    groups = np.arange(n) % training_seeds
    for _ in range(200):
        oracle = np.exp(random.normal(size=n) + 0.2 * random.normal(size=(3, n)))
        own = 0.5 * random.normal(size=(3, n)) + spread * random.normal(size=training_seeds)[groups]
        _, low, high = estimate_score(oracle * np.exp(truth + own), oracle, groups)
        covered.append(low <= np.exp(truth.mean()) <= high)
    assert 0.9 < np.mean(covered) < 1


def test_the_score_heads_the_leaderboard_and_every_table_has_the_account(tmp_path):
    results = compare([LINEAR, UNSTABLE], ["abpc-clean", "pid", "mpc", "oracle"], episodes=1, out=tmp_path)
    tables = (tmp_path / "leaderboard.md").read_text().split("### ")[1:]
    assert tables[0].startswith("Score over 2 cells")
    assert all("| told | tuning samples | prior samples |" in table for table in tables)
    samples = {agent: count(tuned(agent, "LinearSISO")["samples"]) for agent in ("abpc-clean", "pid")}
    assert f"| order | {samples['abpc-clean']} | 0 |" in tables[2]
    assert f"| nothing | {samples['pid']} | 0 |" in tables[2]
    assert "| nominal model | – | 0 |" in tables[2]
    costs = {
        agent: [row["cost"] for row in results.episodes if row["agent"] == agent] for agent in results.run["agents"]
    }
    for each in results.scores:
        assert each.score.value == pytest.approx(gmean(costs[each.agent]) / gmean(costs["oracle"]))


def test_on_a_family_a_seed_on_which_the_oracle_diverged_does_not_count():
    cells = {("f", "s"): cell(oracle=[1, 1, 1, np.inf, np.inf], a=[2, 3, 4, 50, 50], b=[1.1, 1.2, 9, np.inf, np.inf])}
    found = {each.agent: each.score.value for each in scores(cells, ["oracle", "a", "b"], range(5), {"f"})}
    assert found == pytest.approx({"oracle": 1.0, "a": 3.0, "b": 1.2})
