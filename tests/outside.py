"""Plants from outside the paper, as functions from an input to the next output."""

import gymnasium as gym
import numpy as np
from scipy.signal import cont2discrete

# The linearised four-tank of Berberich et al. (2021).
TANK_A = np.array([[0.921, 0, 0.041, 0], [0, 0.918, 0, 0.033], [0, 0, 0.924, 0], [0, 0, 0, 0.937]])
TANK_B = np.array([[0.017, 0.001], [0.001, 0.023], [0, 0.061], [0.072, 0]])


def four_tank():
    x = np.zeros(4)

    def step(u):
        y = x[:2].copy()
        x[:] = TANK_A @ x + TANK_B @ u
        return y

    return step


def servo():
    """Bemporad and Mosca's motor with a flexible shaft, every 0.1 s: volts in, the load's angle and the torque out."""
    torque = 1280.2 * np.array([1, 0, -1 / 20, 0])
    a = np.array([[0, 1, 0, 0], -torque / 25 - [0, 1, 0, 0], [0, 0, 0, 1], torque / 10 - [0, 0, 0, 10.2]])
    a, b, c, *_ = cont2discrete((a, np.eye(4)[:, 3:], np.array([[1, 0, 0, 0], torque]), np.zeros((2, 1))), 0.1)
    x = np.zeros(4)

    def step(u):
        x[:] = a @ x + b @ u
        return c @ x

    return step


def difference(function):
    """y_k = function(y_{k−1}, y_{k−2}, u_{k−1}, u_{k−2}), from rest."""
    past = [0.0] * 4

    def step(u):
        past[:] = function(*past), past[0], u[0], past[2]
        return np.array(past[:1])

    return step


def motor():
    """1 / (s (s + 1)) sampled at 0.5 s, from Åström and Wittenmark."""
    return difference(lambda y1, y2, u1, u2: 1.6065 * y1 - 0.6065 * y2 + 0.1065 * u1 + 0.0902 * u2)


def narendra():
    """From Narendra and Parthasarathy."""
    return difference(lambda y1, y2, u1, u2: y1 / (1 + y1**2) + u1**3)


def hammerstein():
    def curve(u):
        return u + 1.6 * u**2 + 1.1 * u**3

    return difference(lambda y1, y2, u1, u2: 2 * y1 - 1.01 * y2 + 0.5 * curve(u1) - 0.65 * curve(u2))


def pendulum():
    """Gymnasium's pendulum, hanging at rest; the output is the angle from there."""
    env = gym.make("Pendulum-v1").unwrapped
    env.state = np.array([np.pi, 0.0])

    def step(u):
        cos, sin, _ = env.step(u)[0]
        return np.array([np.arctan2(-sin, -cos)], float)

    return step


def close_loop(controller, plant, reference, noise=0.0, seed=0, start=0.0):
    """Return the true outputs and the inputs. The controller has no preview."""
    rng, y, rows = np.random.default_rng(seed), np.full(controller.n_outputs, start), []
    for r in reference:
        u = controller.step(y + noise * rng.uniform(-1, 1, len(y)), r)
        y = plant(u)
        rows.append((y, u))
    return tuple(np.array(column) for column in zip(*rows, strict=True))
