"""python-control's nonlinear systems, against its own simulation."""

import control
import numpy as np
import pytest
from plants.ode_models import run

from abpc_gym.plants.nonlinear_system import from_nonlinear_system, is_nonlinear_system


def swing(t, x, u, params):
    return np.array([x[1], -params["gravity"] * np.sin(x[0]) - params.get("drag", 0.5) * x[1] + u[0]])


def height(t, x, u, params):
    return params.get("length", 1.0) * np.cos(x[0]) + 0.1 * u[0]


def system(update=swing, output=height, dt=0, **params):
    return control.nlsys(
        update, output, states=2, inputs=1, outputs=1 if output else 2, dt=dt, params={"gravity": 9.0} | params
    )


def response(system, steps, **params):
    tight = {"solve_ivp_kwargs": {"rtol": 1e-11, "atol": 1e-12}} if system.isctime() else {}
    start = np.full(system.nstates, 0.3)
    return control.input_output_response(system, 0.1 * np.arange(steps), 0.7, start, params=params, **tight).outputs


@pytest.mark.parametrize(
    ("given", "compiled"),
    [
        (system(length=2), True),
        (system(output=None), True),
        (system(lambda t, x, u, p: [x[1], u[0] - 0.05 * p["gravity"] * np.sin(x[0])], dt=0.1), True),
        (system(lambda t, x, u, p: -p["gravity"] * x + u * len(p["name"]), name_length=3, name="abc"), False),
        (system(lambda t, x, u, p: [u[0] - p["gravity"] * x[i] for i in range(p["n"])], n=2), False),
        (control.feedback(system(), control.ss(-2, 1, 1, 0)), False),
    ],
    ids=["output function", "no output function", "discrete", "a text parameter", "a count", "interconnection"],
)
def test_it_equals_input_output_response_also_with_a_changed_parameter(given, compiled):
    assert is_nonlinear_system(given)
    plant = from_nonlinear_system(given, 0.1)
    for changes in ({}, {"gravity": 4.0}):
        found = run(plant.replace(changes), [0.3] * given.nstates, [0.7] * 15)
        np.testing.assert_allclose(found.T.squeeze(), response(given, 15, **changes), atol=1e-6)
    assert bool(plant._dynamics._address) == compiled


def test_a_discrete_system_takes_a_timing_and_whole_dead_times():
    plant = from_nonlinear_system(control.nlsys(lambda t, x, u, p: x + u, None, states=1, inputs=1, dt=0.1), None)
    assert run(plant.with_timing("end", 0.2), [0.0], [1, 2, 3, 4], [5.0])[:, 0].tolist() == [5, 10, 11, 13]
    with pytest.raises(ValueError, match="multiple of its sample time"):
        plant.with_timing("end", 0.25)


def test_linear_systems_are_not_taken():
    assert not any(map(is_nonlinear_system, [control.ss(-1, 1, 1, 0), control.tf(1, [1, 1]), swing]))
    assert not is_nonlinear_system(control.interconnect([control.ss(-1, 1, 1, 0)], inplist=[(0, 0)], outlist=[(0, 0)]))


@pytest.mark.parametrize(
    "update",
    [lambda t, x, u, p: -x + np.sin(t), lambda t, x, u, p: -x + (t > 50), lambda t, x, u, p: x * t if u[0] == 7 else x],
)
def test_a_system_that_depends_on_time_is_refused(update):
    with pytest.raises((ValueError, TypeError), match="depends on the time"):
        run(from_nonlinear_system(system(update), 0.1), [0.3, 0.3], [7.0])


@pytest.mark.parametrize(
    ("given", "sample_time", "message"),
    [
        (system(), None, "Give a sample_time"),
        (system(dt=0.1), 0.2, "Leave sample_time out"),
        (control.nlsys(None, lambda t, x, u, p: u, inputs=1, outputs=1), 0.1, "must have states"),
    ],
)
def test_mistakes(given, sample_time, message):
    with pytest.raises(ValueError, match=message):
        from_nonlinear_system(given, sample_time)
