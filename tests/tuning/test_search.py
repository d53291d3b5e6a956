"""The search for settings, and the files that it writes."""

import json

import gymnasium as gym
import numpy as np
import pytest
from support import LINEAR, MIMO, UNSTABLE

import abpc_gym
from abpc_gym import ABPC, compare, rollout
from abpc_gym.agents.baselines.deepc import DeePC
from abpc_gym.agents.entry.built_in import AGENTS, tunable_agents
from abpc_gym.agents.records import tuned
from abpc_gym.envs.vector import ControlVectorEnv
from abpc_gym.plants import ARX
from abpc_gym.scenarios import built_in
from abpc_gym.tuning.search import FULL, SMALL, Budget, search
from abpc_gym.tuning.trials import Trials

TINY = Budget(population=6, generations=3, episodes=2, finalists=2, final_episodes=2)
SLOW = "Test-SlowHeater-v0"
USUAL = ("abpc", "pcac", "deepc", "pid")


@pytest.fixture(scope="module", autouse=True)
def slow_heater():
    """A lag of ten samples behind a dead time of five, which the untuned lag of three cannot cover."""
    abpc_gym.register_plant(SLOW, ARX([0.9], [0.0] * 5 + [0.05]), input_limits=(0, 100), levels=(10, 35), steps=150)
    yield
    del gym.registry[SLOW]


@pytest.mark.filterwarnings("ignore:The warm-up")
@pytest.mark.parametrize("agent", tunable_agents())
def test_candidates_side_by_side_cost_what_they_do_alone(agent):
    spec = gym.make(MIMO, steps=25).spec
    space, mixed, seeds = AGENTS[agent].space(spec.make()), built_in("mixed", spec), [12, 13, 14, 15]
    candidates = [space.settings(point) for point in np.random.default_rng(0).uniform(0.3, 0.7, (3, space.size))]
    trials = Trials(space, spec, mixed)
    log_costs, diverged = trials.run(candidates, seeds)
    build = {"deepc": DeePC, "pid": AGENTS["pid"].build, "mpc-robust": AGENTS["mpc"].build}.get(agent, ABPC)
    runs = [[rollout(mixed.make(spec), build(spec.make(), 12, **each), seed) for seed in seeds] for each in candidates]
    costs = np.array([[run.cost for run in row] for row in runs])
    np.testing.assert_array_equal(diverged, np.isinf(costs))
    assert not diverged.all()
    np.testing.assert_allclose(np.exp(log_costs[~diverged]), costs[~diverged], rtol=1e-3)
    assert log_costs[diverged].min(initial=np.inf) > log_costs[~diverged].min()
    experiments = sum(DeePC(spec.make(), 12, **each).samples for each in candidates) if agent == "deepc" else 0
    assert trials.samples == experiments + sum(len(run.costs) for row in runs for run in row)


def test_it_meets_only_random_references_and_tuning_seeds(monkeypatch):
    seen, reset = [], ControlVectorEnv.reset

    def watched(self, *, seed=None, options=None):
        seen.extend((self.spec.kwargs["task"], each) for each in np.atleast_1d(seed))
        return reset(self, seed=seed, options=options)

    monkeypatch.setattr(ControlVectorEnv, "reset", watched)
    record = search(gym.make(LINEAR, steps=5).spec, "pid")
    assert {task for task, _ in seen} == {"random"}
    assert max(seed for _, seed in seen) == 999
    assert len(seen) == record["episodes"] == tuned("pid", "LinearSISO")["episodes"]
    DeePC(gym.make(LINEAR), 2, horizon=5, richness=250.0)  # 500 experiments, from seed 600
    assert max(seed for _, seed in seen) == 999


def test_no_scenario_brings_the_standard_reference_and_no_limit_changes_the_cost():
    specs = [gym.make(LINEAR, steps=20, output_limit=limit).spec for limit in (1e6, 1e12)]
    records = [search(spec, "pid", TINY, scenario) for spec in specs for scenario in ("nominal", "random")]
    assert len({each["geometric_mean_cost"] for each in records}) == 1


def test_an_agent_that_cannot_be_built_is_left_out_with_a_word(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("abpc_gym.tuning.search.SHORT", TINY)
    wild = abpc_gym.register_plant("Test-Wild-v0", ARX([30.0], [0.0, 0.2]), input_limit=2.0, spread=1.0, steps=10)
    status, printed = cli("tune", wild, "--agents", "deepc", "pid", "--quick", "--out", "mine")
    assert (status, "No deepc" in printed, "tuned-deepc" in printed) == (0, True, False)
    assert [file.name for file in (tmp_path / "mine").glob("*.json")] == ["pid.json"]
    assert cli("tune", wild, "--agents", "deepc", "--quick")[0] == 2


def test_the_shipped_searches_had_equal_budgets_under_mixed(env_id):
    records = [tuned(agent, env_id[5:-3]) for agent in USUAL]
    assert {(each["scenario"], each["candidates"]) for each in records} == {
        ("mixed", FULL.population * FULL.generations + FULL.finalists)
    }
    assert len({each["episodes"] for each in records}) == 1
    assert all(each["ranges"]["lag"] == {"low": 1, "high": 16} for each in records[:3])


def test_mpc_had_the_small_search_on_each_plant_that_has_a_nominal_model(env_id):
    record = tuned("mpc-robust", env_id[5:-3])
    if "Random" in env_id:
        with pytest.raises(ValueError, match="no nominal model"):
            abpc_gym.tune(env_id, "mpc-robust")
    else:
        assert (record["scenario"], record["candidates"]) == ("mixed", SMALL.candidates)


def test_it_says_when_nothing_stabilises():
    spec = gym.make(UNSTABLE, a=[3.0, 0.0], b=[0.0, 1e-3, 0.0], steps=30).spec
    assert not search(spec, "pid", TINY)["stabilises"]


@pytest.mark.filterwarnings("ignore:The warm-up")
@pytest.mark.slow
def test_it_finds_the_lag_that_a_dead_time_needs(tmp_path):
    record = abpc_gym.tune(SLOW, quick=True, out=tmp_path / "abpc.json")
    results = compare(SLOW, {"tuned": tmp_path / "abpc.json", "untuned": "abpc"}, scenarios="mixed", episodes=12)
    cost = {each.agent: each.median.value for each in results.leaderboard}
    assert record["settings"]["lag"] >= 5
    assert cost["tuned"] < 0.8 * cost["untuned"]


def test_one_command_tunes_all_four_and_prints_one_that_compares_them(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("abpc_gym.tuning.search.SHORT", TINY)
    status, printed = cli("tune", SLOW, "--quick", "--out", "mine")
    assert status == 0
    status, printed = cli(*printed[printed.index("abpc-gym compare") :].splitlines()[0].split()[1:], "--episodes", 1)
    assert status == 0, printed
    results = abpc_gym.load_results(next(tmp_path.glob("results/compare-*")))
    assert {row["error"] for row in results.episodes} == {""}
    for agent in USUAL:
        record, entrant = json.loads((tmp_path / "mine" / f"{agent}.json").read_bytes()), results.run["agents"]
        assert entrant[f"tuned-{agent}"][SLOW][0]["tuning_samples"] == record["samples"] > 0
    env, settings = gym.make(SLOW), json.loads((tmp_path / "mine" / "pcac.json").read_bytes())["settings"]
    alone = rollout(env, ABPC(env, 1000, **settings), 1000).cost
    assert results.rollouts(SLOW, "nominal", 1000)["tuned-pcac"].cost == alone
    status, printed = cli("tune", SLOW, "--quick", "--out", "mine")
    assert (status, "exists already" in printed) == (2, True)


@pytest.mark.parametrize(("option", "said"), [(("--agents", "abpc", "ppo"), "pcac"), (("--scenario", "mixd"), "mixed")])
def test_bad_options_are_refused_before_any_search(cli, tmp_path, option, said):
    status, printed = cli("tune", LINEAR, *option)
    assert (status, said in printed, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize("agent", tunable_agents())
def test_a_damaged_file_is_refused_by_name(agent, tmp_path):
    whole = {"format": 1, "agent": agent, "env": LINEAR} | tuned(agent, "LinearSISO")
    path, settings = tmp_path / "settings.json", whole["settings"]
    damaged = [{name: value for name, value in whole.items() if name != lost} for lost in ("format", "settings", "env")]
    damaged += [whole | change for change in ({"format": 2}, {"agent": "ppo"}, {"samples": -1}, {"settings": []})]
    damaged += [whole | {"settings": settings | {name: bad}} for name in [*settings, "typo"] for bad in ("x", np.nan)]
    damaged += [whole | {"settings": settings | {"smoothing": bad}} for bad in (5, [0.1, 0.2])]
    for text in [*map(json.dumps, damaged), json.dumps(whole)[:-9], ""]:
        path.write_text(text)
        with pytest.raises(ValueError, match="settings.json"):
            compare(LINEAR, path, episodes=1)
    path.write_text(json.dumps(whole))
    rows = compare(LINEAR, {"file": path, "built-in": agent}, episodes=1).episodes
    assert rows[0]["cost"] == rows[1]["cost"]


def test_settings_from_another_plant_are_marked_or_refused(tmp_path):
    (path := tmp_path / "pid.json").write_text(
        json.dumps({"format": 1, "agent": "pid", "env": LINEAR} | tuned("pid", "LinearSISO"))
    )
    run = compare(UNSTABLE, {"pid there": path}, episodes=1).run
    assert run["agents"]["pid there"][UNSTABLE][0]["note"] == f"it was tuned on {LINEAR}."
    with pytest.raises(ValueError, match="do not fit here"):
        compare(MIMO, path, episodes=1)
