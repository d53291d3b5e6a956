"""Logs of random plants with rounded, noisy sensors, and how `identify` does on each. SciPy simulates the plants."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from abpc_gym import identify

CURVES = (lambda u: u, lambda u: u, lambda u: np.tanh(1.5 * u), lambda u: u + 0.3 * u**2)


class Outcome(NamedTuple):
    """The fit is to the true outputs, under inputs that the log does not have."""

    fit: float
    has_warned: bool
    gain_is_held: bool | None


def run(seed):
    """One to three lags or an oscillation, dead time, a curve on half of the inputs, and a drifting load on a third."""
    random = np.random.default_rng(seed)

    def log_uniform(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high)))

    tau = log_uniform(2, 150)
    rates = [1.0, *(log_uniform(1, 10) for _ in range(random.integers(3)))]
    rates = [0.4 + 0.9j, 0.4 - 0.9j] if random.random() < 0.2 else rates
    a = np.poly(np.exp(-np.array(rates) / tau)).real
    gain = random.choice([-1, 1]) * log_uniform(0.01, 100)
    b = np.append(np.zeros(int(random.uniform(0, 1) * tau)), gain * a.sum())
    kind = random.integers(len(CURVES))
    n = int(np.clip(tau * log_uniform(8, 60), 150, 3000))
    dwell = int(np.clip(tau * log_uniform(0.3, 4), 2, n / 5))
    offset = random.uniform(-100, 100)

    def episode():
        u = np.repeat(random.uniform(-1, 1, n // dwell + 1), dwell)[:n]
        w = CURVES[kind](u)
        return u, offset + gain * w[0] + lfilter(b, a, w - w[0])

    u, y = episode()
    load = np.cumsum(random.normal(size=n)) / np.sqrt(n) * log_uniform(0.02, 0.5) * (random.random() < 1 / 3)
    step = y.std() * log_uniform(0.02, 1)
    measured = step * np.round((y + y.std() * (load + log_uniform(0.01, 0.5) * random.normal(size=n))) / step)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = identify(u, measured)
        u, y = episode()
        fit = 100 * (1 - np.sqrt(np.mean((model.simulate(u)[:, 0] - y) ** 2)) / y.std())
    is_held = abs(model.gain - gain).item() < model.gain_margin_of_error.item()
    return Outcome(fit, bool(model.warnings), is_held if kind < 2 else None)
