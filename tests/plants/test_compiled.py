"""Compiled dynamics mean what the user's Python means."""

import copy
import math
import subprocess
import sys
import types

import cloudpickle
import numpy as np
import pytest
from plants.ode_models import Plain, reactor, run

from abpc_gym.plants import ODE
from abpc_gym.plants.compiled import translation

GAIN = 1.0
WEIGHTS = np.ones(2)
settings = types.ModuleType("settings")
settings.gain = 1.0


def ode(function, n_states=1, **arguments):
    return ODE(function, n_states=n_states, sample_time=0.25, **arguments).with_timing("end")


def is_compiled(plant):
    return bool(plant._dynamics._address)


def spring(stretch, stiffness=2.0):
    return -stiffness * math.tanh(stretch)


def keywords(x, u, *, mass, damping=0.1):
    position, speed = x
    return speed, (spring(position) - damping * speed + u[0]) / mass


def overwriting(x, u, rates):
    x[0] = max(x[0], 0)
    u *= 2
    return np.array([u[0] - rates[0, 1] * x[0], x[0] - rates[1, 0] * x[1]])


@pytest.mark.parametrize(
    ("function", "parameters"),
    [
        (lambda x, u: [1, np.sin(x[0]) + u[0]], {}),
        (lambda x, u: (1, -x[1] if u[0] > 0 else 0), {}),
        (keywords, {"mass": 2}),
        (overwriting, {"rates": [[1, 2], [3, 4]]}),
        (lambda x, u, A: A @ x + u, {"A": [[-1, 2], [0, -3]]}),
    ],
    ids=["mixed list", "mixed tuple", "helper and keywords", "writes to its arguments", "matrix"],
)
def test_usual_functions_compile_and_equal_plain_python(function, parameters):
    fast, plain = (ode(each, 2, parameters=parameters) for each in (function, Plain(function)))
    np.testing.assert_allclose(*(run(each, [0.3, -0.2], [1, -1, 0.5]) for each in (fast, plain)), rtol=1e-9)
    assert (is_compiled(fast), is_compiled(plain)) == (True, False)


def test_the_fallback_says_why_once(caplog):
    table_of_rates = {"decay": 2.0}
    for _ in range(2):
        found = run(ode(lambda x, u: -table_of_rates["decay"] * x), [1.0], [0.0])
    assert found[0, 0] == pytest.approx(math.exp(-0.5))
    assert caplog.text.count("slower (table_of_rates is a dict") == 1


def test_a_function_that_numba_reads_otherwise_stays_plain():
    power = 1  # in Numba, a whole number to a negative power is zero
    assert run(ode(lambda x, u: 10**-power), [0.0], [0.0])[0, 0] == pytest.approx(0.025)


def test_a_changed_global_closure_array_or_module_takes_effect_at_once(monkeypatch):
    factor = 1.0

    def helper():
        return GAIN * WEIGHTS[1] * settings.gain

    monkeypatch.setitem(globals(), "WEIGHTS", np.ones(2))
    plant = ode(lambda x, u: factor * helper())

    def rate():
        return 4 * plant.step([0.0, 0.0], [0.0], [0.0], [])[0]

    assert rate() == pytest.approx(1)
    factor = 2.0
    assert rate() == pytest.approx(2)
    WEIGHTS[1] = 3.0
    assert rate() == pytest.approx(6)
    monkeypatch.setattr(settings, "gain", 5.0)
    assert (rate(), is_compiled(plant)) == (pytest.approx(30), True)
    monkeypatch.setitem(globals(), "GAIN", 7.0)
    assert (rate(), is_compiled(plant)) == (pytest.approx(210), False)  # it changes too often to be worth compiling


def test_an_index_out_of_range_raises_as_in_python():
    plant = ode(lambda x, u: x[5] if u[0] == 7 else 1.0)
    run(plant, [0.0], [0.0])
    assert is_compiled(plant)
    with pytest.raises(IndexError):
        run(plant, [0.0], [7.0])


def test_copies_share_one_compilation():
    plant = ode(lambda x, u: reactor(x, 300 + u), 2)
    first, count = run(plant, [0.8, 325.0], [1.0]), len(translation._routines)
    for other in (copy.deepcopy(plant), cloudpickle.loads(cloudpickle.dumps(plant))):
        np.testing.assert_array_equal(run(other, [0.8, 325.0], [1.0]), first)
        assert is_compiled(other)
    assert len(translation._routines) == count


def test_nothing_is_compiled_before_the_first_step():
    code = """if True:
        import sys, gymnasium as gym, abpc_gym
        plant = abpc_gym.plants.ODE(lambda x, u: u - x, n_states=1, sample_time=1, outputs=lambda x: x**2)
        gym.make(abpc_gym.register_plant("Lazy-v0", plant, input_limits=(1, 2))).reset()
        assert "numba" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", code], check=True)
