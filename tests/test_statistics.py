import numpy as np
import pytest
from scipy import stats

from abpc_gym.benchmark import statistics
from abpc_gym.benchmark.leaderboard import cells, pairs, standings
from abpc_gym.benchmark.report_plots import samples_to_catch_up
from abpc_gym.benchmark.statistics import estimate, interquartile_mean, median, proportion


@pytest.mark.parametrize(("seeds", "between"), [(1, 0.0), (3, 0.0), (3, 0.2), (3, 1.0)])
def test_intervals_cover_the_known_answer_about_95_percent_of_the_time(seeds, between, monkeypatch):
    """Log costs are normal around 0, from episodes and training seeds: the median is 1, and half are below it."""
    monkeypatch.setattr(statistics, "RESAMPLES", 300)
    rng, groups, hits = np.random.default_rng(5), np.arange(21) % seeds, []
    for _ in range(1000):
        logs = 0.5 * rng.normal(size=21) + between * rng.normal(size=seeds)[groups]
        found = [
            (estimate(median, np.exp(logs), groups, positive=True), 1.0),
            (estimate(interquartile_mean, logs, groups), 0.0),
            (proportion(1.0 * (logs < 0), groups), 0.5),
        ]
        hits.append([each.low <= truth <= each.high for each, truth in found])
    *of_costs, of_shares = np.mean(hits, axis=0)
    assert all(0.92 < coverage < 0.99 for coverage in of_costs)
    assert of_shares > (0.9 if between < 1 else 0.8)  # shares fall short there, as docs/benchmark.md says


def test_point_estimates_and_wilsons_interval_match_scipy():
    values = np.random.default_rng(0).lognormal(size=22)
    assert interquartile_mean(values) == pytest.approx(stats.trim_mean(values, 0.25))
    for count in (0, 3, 20):
        expected = stats.binomtest(count, 20).proportion_ci(method="wilson")
        assert proportion(1.0 * (np.arange(20) < count), np.zeros(20)) == pytest.approx((count / 20, *expected))


def rows(**costs):
    blank = dict.fromkeys(("training_seed", "prior_samples", "training_seconds", "step_seconds", "error"))
    return [
        blank | {"env": "e", "scenario": "s", "agent": agent, "seed": seed, "cost": cost, "signals": str(seed)}
        for agent, own in costs.items()
        for seed, cost in enumerate(own)
    ]


def test_pairing_sees_a_small_steady_gap_and_divergence_ranks_last():
    base = np.random.default_rng(0).uniform(1, 100, 20)
    (cell,) = cells(rows(lost=[np.inf] * 20, near=base + 0.5, oracle=base)).values()
    table = standings("e", "s", cell, dict.fromkeys(cell))
    assert [each.agent for each in table] == ["oracle", "near", "lost"]
    assert table[1].oracle_ratio.value == pytest.approx(np.median(1 + 0.5 / base))
    assert (table[2].diverged.value, table[2].median) == (1, (np.inf,) * 3)
    found = {(pair.agent, pair.other): pair for pair in pairs("e", "s", cell)}
    assert found["oracle", "near"].difference == pytest.approx((-0.5,) * 3)
    assert found["oracle", "near"].beats.low > 0.8
    assert (found["lost", "near"].beats.value, found["lost", "near"].difference.value) == (0, np.inf)


def test_episodes_with_different_signals_are_not_paired():
    episodes = rows(a=[1.0], b=[2.0])
    episodes[1]["signals"] = "other"
    with pytest.raises(ValueError, match="a and b met different signals"):
        cells(episodes)


def test_catching_up_means_staying_ahead():
    curves = [{"samples": [10, 20, 30, 40], "standard": [None, 1.0, 9.0, 2.0]}]
    assert [samples_to_catch_up(curves, cost) for cost in (10, 5, 1)] == [20, 40, None]


def test_with_two_episodes_for_each_training_seed_the_interval_is_students():
    costs, groups = np.tile([10.0, 12.0, 15.0], 2), np.arange(6) % 3
    expected = stats.ttest_1samp(np.log(costs[:3]), 0).confidence_interval()
    found = estimate(median, costs, groups, positive=True)
    assert np.log([found.low, found.high]) == pytest.approx(tuple(expected), abs=0.02)
