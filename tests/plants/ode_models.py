"""Differential equations that several tests share, and ways to run a plant without an environment."""

import numpy as np
from scipy.integrate import solve_ivp


def reactor(x, u, feed=1.0):
    concentration, temperature = x
    rate = 7.2e10 * np.exp(-8750 / temperature) * concentration
    return [feed - concentration - rate, 350 - temperature + 209.2 * rate + 2.092 * (u[0] - temperature)]


def pendulum(x, u):
    return [x[1], -15 * np.sin(x[0]) - 0.5 * x[1] + 3 * u[0]]


def tank(x, u):
    return [u[0] - 0.3 * np.sqrt(x[0])]


class Plain:
    """A function in a form that is not compiled."""

    def __init__(self, function):
        self.function = function

    def __call__(self, *arguments, **parameters):
        return self.function(*arguments, **parameters)


def run(plant, start, inputs, rest=None):
    """Return the output after each input."""
    state, outputs = plant.rest(list(start), rest or [0.0] * plant.n_inputs), []
    for u in np.reshape(inputs, (len(inputs), -1)).astype(float).tolist():
        state = plant.step(state, u, [0.0] * plant.n_process, plant.flat().tolist())
        outputs.append(plant.output(state))
    return np.array(outputs)


def exact(function, start, inputs, sample_time, atol=1e-13):
    """Return SciPy's state after each input has been held."""
    states = [start]
    for u in np.reshape(inputs, (len(inputs), -1)):
        found = solve_ivp(
            lambda t, x, u=u: function(x, u), (0, sample_time), states[-1], "LSODA", rtol=1e-12, atol=atol
        )
        states.append(found.y[:, -1])
    return np.array(states[1:])


def assert_within(found, right, share):
    """Each signal must be right to a share of its range."""
    np.testing.assert_array_less(np.abs(found - right).max(axis=0), share * np.ptp(right, axis=0))
