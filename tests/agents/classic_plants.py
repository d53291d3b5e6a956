"""Nonlinear and unstable plants with output bounds, for the tests of the agents that plan with them."""

import numpy as np
from scipy.signal import StateSpace

from abpc_gym import register_plant
from abpc_gym.plants import ODE


def stirred_tank(x, u):
    rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - rate, 350 - x[1] + (5e4 * rate + 500 * (u[0] - x[1])) / 239]


def cart_pole(x, u):
    sin, cos, force = np.sin(x[2]), np.cos(x[2]), u[0] - 0.1 * x[1]
    mass, swing, fall = 0.5 + 0.2 * sin**2, 0.06 * sin * x[3] ** 2, 9.81 * sin - 0.1 * x[3]
    return [x[1], (force + swing - 0.2 * cos * fall) / mass, x[3], (0.7 * fall - (swing + force) * cos) / (0.3 * mass)]


def four_tanks(x, u):
    out = np.sqrt(1962 * np.maximum(x, 0.0))
    o1, o2, o3, o4 = 0.071 * out[0], 0.057 * out[1], 0.071 * out[2], 0.057 * out[3]
    q1, q2 = 3.14 * u[0], 3.29 * u[1]
    return [(o3 - o1 + 0.43 * q1) / 28, (o4 - o2 + 0.34 * q2) / 32, (0.66 * q2 - o3) / 28, (0.57 * q1 - o4) / 32]


def reactor(**changes):
    """The lower level of the concentration needs a temperature above its bound."""
    settings = {
        "input_limits": (290, 310),
        "initial_input": 300,
        "initial_state": (0.8, 325),
        "levels": ((0.85, 321), (0.9, 327)),
        "output_weight": (1, 0),
        "move_weight": 1e-6,
        "output_bounds": ((None, 321), (None, 327)),
        "steps": 120,
    }
    plant = ODE(stirred_tank, n_states=2, sample_time=26 / 120)
    return register_plant("Reactor-v0", plant, timing="end", **settings | changes)


def pendulum(**changes):
    """The higher level of the cart's position is exactly on its bound."""
    settings = {
        "input_limit": 20,
        "levels": ((0, 0), (0.3, 0)),
        "output_weight": (1, 0.1),
        "move_weight": 1e-3,
        "output_bounds": ((-1, None), (0.3, None)),
        "steps": 150,
    }
    plant = ODE(cart_pole, n_states=4, sample_time=0.05, outputs=[0, 2])
    return register_plant("Cart-v0", plant, timing="end", **settings | changes)


def servo(**changes):
    torque = 1280.2 * np.array([1, 0, -1 / 20, 0])
    a = [[0, 1, 0, 0], -torque / 25 - [0, 1, 0, 0], [0, 0, 0, 1], torque / 10 - [0, 0, 0, 10.2]]
    system = StateSpace(a, [[0], [0], [0], [1]], [[1, 0, 0, 0], torque], [[0], [0]])
    settings = {
        "sample_time": 0.1,
        "timing": "end",
        "input_limits": (-220, 220),
        "levels": (-1, 1),
        "output_weight": (1, 0),
        "move_weight": 1e-6,
        "output_bounds": ((None, -78.54), (None, 78.54)),
        "history": 4,
        "steps": 150,
    }
    return register_plant("Shaft-v0", system, **settings | changes)


def tanks(**changes):
    settings = {
        "input_limits": (0, 10),
        "initial_input": 3.15,
        "initial_state": (12.442, 13.167, 4.730, 4.986),
        "levels": ((12.4, 11.2, 4.7, 5.0), (14.4, 13.2, 4.7, 5.0)),
        "output_weight": (1, 1, 0, 0),
        "move_weight": 0.1,
        "output_bounds": (0, 20),
        "steps": 150,
    }
    plant = ODE(four_tanks, n_states=4, n_inputs=2, sample_time=10)
    return register_plant("Tanks-v0", plant, timing="end", **settings | changes)
