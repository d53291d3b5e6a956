"""What the lessons share. They import it from their own folder, so keep it beside them."""

from collections.abc import Callable

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator
from numpy.typing import ArrayLike


def check(yours: Callable[[], ArrayLike], expected: ArrayLike, tolerance: float = 1e-6) -> None:
    """Say whether ``yours()`` gives the expected numbers, to within a share of the largest of them."""
    try:
        answer = yours()
    except NotImplementedError:
        print("Not written yet. Fill in the function above, run its cell, and then run this cell again.")
        return
    except TypeError as error:
        if "NoneType" not in str(error):
            raise
        answer = None  # the check has tried to use it
    if answer is None:
        print("Not yet: your function returned nothing. Does it end with a return?")
        return
    found, wanted = np.asarray(answer, float), np.asarray(expected, float)
    if found.shape != wanted.shape:
        print(f"Not yet: your result has the shape {found.shape}, and should have {wanted.shape}.")
    elif (difference := np.abs(found - wanted).max()) <= tolerance * np.abs(wanted).max():
        print(f"Correct. The largest difference is {difference:.1g}.")
    else:
        print(f"Not yet. You have\n{found}\nand should have\n{wanted}")


def experiment(env: gym.Env, inputs: ArrayLike, seed: int = 0) -> np.ndarray:
    """Apply a row of inputs at each step, in the plant's units. Return a row of measured outputs for each."""
    (low, high), layout = env.unwrapped.input_limits, env.unwrapped.layout
    env.reset(seed=seed)
    actions = 2 * (np.reshape(inputs, (-1, layout.n_inputs)) - low) / (high - low) - 1
    return np.array([env.step(action)[0][layout.outputs][: layout.n_outputs] for action in actions])


def two_levels(steps: int, amplitude: float, hold: int = 4, seed: int = 0) -> np.ndarray:
    """Return a signal that is +amplitude or −amplitude, and is drawn anew every ``hold`` steps."""
    return np.repeat(np.random.default_rng(seed).choice([-amplitude, amplitude], steps), hold)[:steps]


def regressors(u: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows z_k = (1, y_{k−1}, y_{k−2}, u_k, u_{k−1}, u_{k−2}) of a log, and the y_k of each.

    The first row is that of the log's fourth sample, which is where `Controller` begins to learn.
    """
    u, y = np.ravel(u), np.ravel(y)
    return np.column_stack([np.ones(len(y) - 3), y[2:-1], y[1:-2], u[3:], u[2:-1], u[1:-2]]), y[3:]


def step_response(theta: ArrayLike, steps: int = 30) -> np.ndarray:
    """Return how the model y_k = θᵀz_k answers a unit step in its input, without its constant term."""
    _, a1, a2, *b = np.ravel(theta)
    y = [0.0, 0.0]
    for k in range(steps):
        y.append(a1 * y[-1] + a2 * y[-2] + sum(b[: k + 1]))
    return np.array(y[2:])


def new_axes(x: str, y: str, **settings: object) -> Axes:
    """Return the labelled axes of a new figure."""
    axes = plt.subplots(figsize=(7, 3.2), layout="constrained")[1]
    axes.set(xlabel=x, ylabel=y, **settings)
    axes.grid(alpha=0.3)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            axis.set_major_locator(LogLocator(subs=(1, 3)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    return axes
