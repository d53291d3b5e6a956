import re

import gymnasium as gym
import numpy as np
import pytest
from support import ATTITUDE, LINEAR, MIMO, read_csv

from abpc_gym import ABPC, plots, reproduce_paper, rollout
from abpc_gym.paper import sweep, verdicts
from abpc_gym.paper.experiments import DATA


def test_all_55_rows_are_met(cli, tmp_path):
    assert cli("paper", "--no-sweep", "--out", "paper")[0] == 0
    ours = {tuple(row.values())[:4]: row for row in read_csv(tmp_path / "paper" / "tables.csv")}
    published = [row for row in read_csv(DATA / "published.csv") if row["source"] != "paper table"]
    assert len(ours) == len(published) == 55
    assert {row["verdict"] for row in ours.values()} == {"pass"}
    exact = [
        all(float(ours[tuple(row.values())[:4]][name]) == pytest.approx(float(row[name]), rel=1e-4)
            for name in ("rmse", "iae", "tv", "peak") if row[name])
        for row in published
    ]  # fmt: skip
    assert sum(exact) >= 47
    page = (tmp_path / "paper" / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") > 35
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_published_values_decide_the_verdict_and_nothing_else(cli, tmp_path, monkeypatch):
    honest = reproduce_paper("E1", jobs=1).rows
    moved = {
        case: {name: row | {"tv": "50.0"} for name, row in rows.items()} for case, rows in verdicts._published().items()
    }
    monkeypatch.setattr(verdicts, "_published", lambda: moved)
    assert cli("paper", "e1", "--jobs", 1, "--out", "paper")[0] == 1
    rows = read_csv(tmp_path / "paper" / "tables.csv")
    assert [(float(row["tv"]), row["verdict"]) for row in rows] == [(row["tv"], "fail") for row in honest]


def test_other_warm_ups_show_which_rows_are_fragile(tmp_path):
    rows = reproduce_paper(["E1", "E6"], seeds=8, jobs=1, out=tmp_path).warmups
    share = {(row["example"], row["kernel"]): row["diverged_share"] for row in rows}
    assert share["E1", "unitary"] == 0 < share["E6", "poly2"]
    env = gym.make(LINEAR, task="paper")
    agents = [ABPC(env, seed, preset="paper", excitation="prbs") for seed in range(1000, 1008)]
    assert rows[0]["rmse_median"] == pytest.approx(
        np.median([rollout(env, a).metrics(51, 200)["rmse"] for a in agents])
    )
    assert rows[0]["tv_p05"] < rows[0]["tv_p95"]
    assert len(read_csv(tmp_path / "warmups.csv")) == 8


def test_the_sweep_and_its_claims(monkeypatch, tmp_path):
    assert (len(sweep.POINTS), sweep.FREQUENCIES[-1]) == (4 * 63, 3.1)
    monkeypatch.setattr(sweep, "FREQUENCIES", [0.0, 0.3, 2.0])
    monkeypatch.setattr(sweep, "POINTS", [point for point in sweep.POINTS if point[2] in sweep.FREQUENCIES])
    result = reproduce_paper("E2b", jobs=1, out=tmp_path)
    assert sweep.open_loop()[0] == pytest.approx(1.0)
    assert (sweep.curves(result.sweep, 0.0)["unitary"] < sweep.curves(result.sweep, 0.01)["unitary"]).all()
    assert result.claims[0][2]
    assert not sweep.claims(
        [
            point | {"rmse": np.inf if point["frequency"] == 2 and point["kernel"] == "rbf" else 1.0}
            for point in result.sweep
        ]
    )[0][2]
    assert "the frequency sweep" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_unknown_example():
    with pytest.raises(ValueError, match="Choose from: E1, E2a"):
        reproduce_paper("E9")


def own_run(env_id, **settings):
    env = gym.make(env_id, task="random", steps=40)
    return rollout(env, ABPC(env, seed=0, **settings), 0, record_model=True)


def test_the_plots_draw_a_users_own_rollout():
    siso, mimo, body = own_run(LINEAR, lag=3, kernel="unitary"), own_run(MIMO), own_run(ATTITUDE)

    def first_line(figure):
        return figure.axes[0].lines[0].get_ydata()

    np.testing.assert_array_equal(first_line(siso.plot()), siso.outputs[:, 0])
    np.testing.assert_array_equal(
        first_line(plots.plot_tracking_error(mimo)), abs(mimo.outputs - mimo.references)[:, 0]
    )
    np.testing.assert_array_equal(
        first_line(plots.plot_prediction_error(body)), abs(body.model["prediction_error"][:, 0])
    )
    np.testing.assert_allclose(first_line(plots.plot_quaternions(body)) ** 2 + (body.outputs[:, :3] ** 2).sum(1), 1)
    truth = {"a": [1.5, -0.7], "b": [0.5, 0.3]}
    assert first_line(plots.plot_coefficients({"$mine": siso}, truth)).shape == (40,)
    assert first_line(plots.plot_coefficient_errors(siso, truth))[0] == pytest.approx(np.hypot(1.5, 0.7))
    assert first_line(plots.plot_parameters(siso, {"u": (4, 0.5)}))[-1] == pytest.approx(0.5, abs=1e-3)
    np.testing.assert_array_equal(
        plots.plot_coefficient_maps(mimo).axes[0].images[0].get_array(), mimo.model["a"][-1, 0]
    )
    with pytest.raises(ValueError, match="record_model=True"):
        plots.plot_coefficients(rollout(gym.make(LINEAR), ABPC(gym.make(LINEAR))))
