"""The measures of a step response, against python-control's."""

import control
import numpy as np
import pytest
from scipy.signal import lfilter

from abpc_gym import Rollout


def episode(y, r, **facts):
    return Rollout(y, np.zeros((len(y), 1)), r, np.zeros(len(y)), False, "", 0.0, **facts)


@pytest.mark.parametrize("seed", range(10))
def test_each_change_of_the_set_point_agrees_with_python_control(seed):
    random = np.random.default_rng(seed)
    a = np.poly(random.uniform(0.6, 0.9) * np.exp(random.uniform(0, 0.6) * np.array([1j, -1j]))).real
    levels = np.append(0.0, random.uniform(-5, 5, 3))
    r = np.repeat(levels, 120)
    y = lfilter([0, 0.98 * a.sum()], a, r)
    found = episode(y[:, None], r[:, None]).step_info()
    assert [info.step for info in found] == [121, 241, 361]
    for info, old, new in zip(found, levels, levels[1:], strict=False):
        theirs = control.step_info(y[info.step - 1 :][:120] - old, np.arange(120))
        expected = [theirs[name] for name in ("Overshoot", "RiseTime", "SettlingTime")]
        assert [info.overshoot, info.rise_time, info.settling_time] == pytest.approx(expected, abs=1e-9)
        assert (info.size, info.offset) == pytest.approx((new - old, 0.02 * new), abs=1e-3)


def test_ramps_and_untracked_outputs_have_none_and_no_response_has_no_times():
    r = np.column_stack([np.arange(20.0), np.repeat([0.0, 1.0], 10), np.repeat([0.0, 1.0], 10)])
    (info,) = episode(0 * r, r, output_weight=np.array([1.0, 0.0, 1.0])).step_info()
    assert (info.output, info.offset) == (2, 1.0)
    assert np.isnan([info.overshoot, info.rise_time, info.settling_time]).all()
