import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import results_of
from scipy import stats

from abpc_gym.benchmark.leaderboard import cells, pairs, standings
from abpc_gym.benchmark.statistics import Estimate, estimate, interquartile_mean, median, proportion
from abpc_gym.report import tables
from abpc_gym.report.contest import contests_of
from abpc_gym.report.figures import samples_to_catch_up
from abpc_gym.report.standings import cell_table, pair_tables, scenario_table

SIMULATION = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "coverage.py"))


@pytest.mark.parametrize(("seeds", "between"), [(1, 0.0), (3, 0.0), (3, 0.2), (3, 1.0)])
def test_intervals_cover_the_known_answer_about_95_percent_of_the_time(seeds, between):
    """Log costs are normal around 0, from episodes and training seeds: the median is 1, and half are below it."""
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
    assert of_shares > 0.92


@pytest.mark.parametrize(
    ("costs", "episodes", "seeds", "spread"),
    [
        ("skewed", 6, 1, 0.0),
        ("two humps", 12, 1, 0.0),
        ("heavy-tailed", 20, 3, 0.5),
        ("close to the oracle's", 21, 3, 1.0),
        ("15% diverged", 12, 3, 2.0),
        ("log-normal", 20, 10, 2.0),
    ],
)
def test_every_printed_interval_covers_the_truth(costs, episodes, seeds, spread):
    found = SIMULATION["coverage"](SIMULATION["COSTS"][costs], episodes, seeds, spread, runs=400)
    assert np.isnan(found).sum() == (episodes < 12)  # the IQM's
    assert np.nanmin(found) >= 0.9


def test_a_pair_covers_the_training_seeds_of_both_agents():
    rng, groups, hits = np.random.default_rng(1000), np.arange(20)[:, None] % [3, 5], []
    for _ in range(500):
        effects = 2 * rng.normal(size=3)[groups[:, 0]] - rng.normal(size=5)[groups[:, 1]]
        found = estimate(median, effects + rng.normal(size=20), groups)
        hits.append(found.low <= 0 <= found.high)
    assert 0.92 < np.mean(hits) < 0.99


@pytest.mark.parametrize("episodes", range(2, 22))
def test_the_share_of_independent_episodes_is_covered_exactly(episodes):
    counts, truths = np.arange(episodes + 1), np.linspace(0.001, 0.999, 200)[:, None]
    _, low, high = np.transpose([proportion(1.0 * (counts[1:] <= count), np.zeros(episodes)) for count in counts])
    assert (stats.binom.pmf(counts, episodes, truths) * ((low <= truths) & (truths <= high))).sum(axis=1).min() >= 0.95


def test_point_estimates_and_clopper_and_pearsons_interval_match_scipy():
    values = np.random.default_rng(0).lognormal(size=22)
    assert interquartile_mean(values) == pytest.approx(stats.trim_mean(values, 0.25))
    assert [median(values), median(values[1:])] == [np.median(values), np.median(values[1:])]
    for count in (0, 3, 20):
        expected = stats.binomtest(count, 20).proportion_ci(method="exact")
        assert proportion(1.0 * (np.arange(20) < count), np.zeros(20)) == pytest.approx((count / 20, *expected))


@pytest.mark.parametrize("episodes", range(6, 22))
def test_the_medians_interval_lies_within_one_rank_inside_the_sign_tests(episodes):
    ranks = np.arange(1.0, episodes + 1)
    exact, found = stats.quantile_test(ranks).confidence_interval(), estimate(median, ranks, np.zeros(episodes))
    assert exact.low <= found.low < exact.low + 1
    assert exact.high >= found.high > exact.high - 1


@pytest.mark.parametrize(("seeds", "for_median", "for_iqm"), [(1, 6, 12), (2, 99, 99), (3, 10, 12), (10, 6, 12)])
def test_the_design_alone_decides_whether_there_is_an_interval(seeds, for_median, for_iqm):
    for n in range(1, 22):
        for values in (np.arange(n) + 1.0, np.ones(n), np.full(n, np.inf)):
            for statistic, least in ((median, for_median), (interquartile_mean, for_iqm)):
                found = estimate(statistic, values, np.arange(n) % seeds, positive=True)
                assert np.isnan(found[1:]).tolist() == [n < least] * 2


def test_a_statistic_with_no_method_is_refused():
    with pytest.raises(ValueError, match="Pass median or interquartile_mean"):
        estimate(np.mean, np.ones(9), np.zeros(9))


def rows(seeds=None, env="e", **costs):
    """Return episodes of the agents' costs. ``seeds`` has the number of training seeds of those with several."""
    blank = dict.fromkeys(("prior_samples", "training_seconds", "step_seconds", "error"))
    return [
        blank
        | {"env": env, "scenario": "s", "agent": agent, "seed": seed, "cost": cost, "signals": str(seed)}
        | {"early_cost": cost, "training_seed": seed % (seeds or {}).get(agent, 1)}
        for agent, own in costs.items()
        for seed, cost in enumerate(own)
    ]


def board(seeds=None, env="e", **costs):
    """Return the standings by agent, and the pairs by their two agents."""
    (cell,) = cells(rows(seeds, env, **costs)).values()
    return (
        {each.agent: each for each in standings(env, "s", cell, dict.fromkeys(cell))},
        {(pair.agent, pair.other): pair for pair in pairs(env, "s", cell)},
    )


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


def test_where_only_training_seeds_differ_the_interval_is_a_little_wider_than_students():
    costs, groups = np.tile([10.0, 12.0, 15.0], 7), np.arange(21) % 3
    students = stats.ttest_1samp(np.log(costs[:3]), 0).confidence_interval()
    low, high = np.log(estimate(median, costs, groups, positive=True)[1:])
    assert low < students.low < students.high < high
    assert high - low < 1.3 * (students.high - students.low)


# By chance, every third episode is a hard one.
UNEVEN = np.random.default_rng(0).lognormal(sigma=0.2, size=21) * np.tile([1, 1, 2], 7)


@pytest.mark.parametrize("other", ["oracle", "pid"])
@pytest.mark.parametrize("episodes", [3, 6, 20, 21])
def test_the_same_costs_get_the_same_intervals_whatever_the_training_seeds(other, episodes):
    found, _ = board({"deepc": 3}, deepc=UNEVEN[:episodes] * (1 + 1e-6), **{other: UNEVEN[:episodes]})
    for figure in ("median", "iqm", "diverged", *["oracle_ratio"] * (other == "oracle")):
        assert getattr(found["deepc"], figure) == pytest.approx(getattr(found[other], figure), rel=1e-5, nan_ok=True)


def test_another_agent_tells_hard_episodes_from_bad_training_seeds():
    near = UNEVEN * np.random.default_rng(1).uniform(1.04, 1.06, 21)
    independent = estimate(median, near, np.zeros(21))
    assert board({"ppo": 3}, ppo=near, pid=UNEVEN)[0]["ppo"].median == pytest.approx(independent, rel=0.01)
    # Nothing tells them apart without one, and a second copy of the same training seeds is no such agent.
    assert board({"ppo": 3, "copy": 3}, ppo=near, copy=near)[0]["ppo"].median.high > 1.5 * independent.high


@pytest.mark.parametrize("agent", ["deepc", "sac"])
def test_only_an_agent_that_beat_the_oracle_may_be_better_than_it(agent):
    costs = UNEVEN * np.tile([1.02, 1.25, 1.01], 7)
    found, paired = board({agent: 3}, oracle=UNEVEN, **{agent: costs})
    assert found[agent].oracle_ratio.low == 1
    assert paired[agent, "oracle"].difference.low == paired["oracle", agent].difference.high == 0
    found, paired = board({agent: 3}, oracle=UNEVEN, **{agent: costs / 1.015})
    assert found[agent].oracle_ratio.low < 1
    assert paired[agent, "oracle"].difference.low < 0


def test_there_is_no_ratio_to_an_oracle_that_diverged():
    found, _ = board(oracle=[np.inf, np.inf, 2.0], pid=[5.0, np.inf, 6.0])
    assert [found[agent].oracle_ratio.value for agent in ("oracle", "pid")] == [1, 3]
    assert board(oracle=[np.inf], pid=[5.0])[0]["pid"].oracle_ratio is None


COST = st.sampled_from([0.0, 1.0, np.inf]) | st.floats(1e-6, 1e12)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    st.integers(1, 24).flatmap(lambda n: st.lists(st.tuples(COST, COST, COST), min_size=n, max_size=n)),
    st.fixed_dictionaries(dict.fromkeys("ab", st.sampled_from([1, 2, 3, 5, 10]))),
)
def test_every_interval_holds_its_value_and_prints_as_numbers(episodes, seeds):
    costs = dict(zip(("a", "b", "oracle"), np.transpose(episodes), strict=True))
    found, paired = board(seeds, **costs)
    estimates = [each for own in (*found.values(), *paired.values()) for each in vars(own).values()]
    for value, low, high in (each for each in estimates if isinstance(each, Estimate)):
        assert low <= value <= high or (np.isnan([low, high]).all() and not np.isnan(value))
    contests = contests_of(results_of({("e", "s", agent): own for agent, own in costs.items()}, training_seeds=seeds))
    shown = [cell_table(contests, ("e", "s")), *pair_tables(contests, ("e", "s"))]
    assert not {"nan", "-0"} & set(tables.markdown(shown).translate(str.maketrans("[],", "   ")).split())


def test_rounding_hides_nothing():
    assert tables.percentage(Estimate(0.996, 0.0004, 1.0)) == "99.6 [0.04, 100]"
    assert tables.percentage(Estimate(-0.0, np.nan, np.nan)) == "0"
    assert tables.interval(Estimate(-0.0, -1.0, -0.0)) == "0 [-1, 0]"
    assert [tables.count(samples) for samples in (999, 999_400, 999_999)] == ["999", "999k", "1M"]


def test_the_overview_shows_all_divergence_and_ranks_only_where_every_agent_ran():
    full = {"a": [1.0, 1.0], "b": [1.0, 1.0], "half": [1.0, np.inf], "gone": [np.inf, np.inf]}
    costs = {("e", "s", agent): own for agent, own in full.items()} | {("f", "s", "gone"): [3.0, 3.0]}

    def shown(costs):
        table = scenario_table(contests_of(results_of(costs)), "s")
        return [tuple(row[table.header.index(name)] for name in ("agent", "mean rank", "e", "f")) for row in table.rows]

    assert shown(costs) == [
        ("a", "1.75", "1", "–"),
        ("b", "1.75", "1", "–"),
        ("half", "2.75", "∞ (50%)", "–"),
        ("gone", "3.75", "∞ (100%)", "3"),
    ]
    apart = {key: costs[key] for key in (("e", "s", "a"), ("f", "s", "gone"))}
    assert [row[1] for row in shown(apart)] == ["–", "–"]


def test_standings_say_so_when_agents_ran_different_numbers_of_episodes():
    for costs, shown in (([1.0], True), ([1.0, 2.0], False)):
        contests = contests_of(results_of({("e", "s", "a"): costs, ("e", "s", "b"): [1.0, 2.0]}))
        assert ("episodes" in cell_table(contests, ("e", "s")).header) == shown
