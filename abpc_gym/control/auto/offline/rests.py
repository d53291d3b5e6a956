"""Where a model comes to rest under constant inputs. One that fits a log well may still run away when it is held."""

from itertools import product
from typing import NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.auto.simulation import FreeRun

_STEPS = 5_000
"""An input is held for so many steps."""
_SETTLED = 1e-3
"""An output rests if, over the last tenth of those, it moves by less than this share of its range."""
_LEVELS = 9
"""Each input is held at so many levels across its range, with the others at their middles."""
_MOST_FOR_CORNERS = 4
"""With up to so many inputs, they are also held at each combination of their ends."""
_EXTRAPOLATED = 1.0
"""The user is told of a rest that lies outside the outputs seen by more than this multiple of their range."""


class Rests(NamedTuple):
    """The held ``inputs`` as rows, and the ``outputs`` at which each row ends. Those are NaN if they never rest."""

    inputs: Array
    outputs: Array

    def beyond(self, ends: Array) -> Array:
        """Return how far each output rests outside the range between two rows, as a multiple of it; ∞ for no rest."""
        low, high = ends
        distances = np.maximum(low - self.outputs, self.outputs - high) / np.where(high > low, high - low, 1.0)
        return np.where(np.isnan(distances), np.inf, distances)


def rest_under(run: FreeRun, u: Array, start: Array) -> Array:
    """Return the outputs at which a model ends from the outputs ``start``, with NaN for those that never rest."""
    outputs = run.outputs(np.tile(u, (_STEPS, 1)), np.concatenate([start, u]))
    with np.errstate(all="ignore"):
        is_settled = np.ptp(outputs[-_STEPS // 10 :], axis=0) < _SETTLED * run.spans[: len(start)]
    return np.where(is_settled, outputs[-1], np.nan)


def find_rests(run: FreeRun) -> Rests:
    """Hold the inputs all over the range that was seen, each time from the lowest and from the highest outputs."""
    p = len(run.models)
    low, high = run.trusted[:, p:]
    m = len(low)
    shares = [np.where(np.arange(m) == a, level, 0.5) for a in range(m) for level in np.linspace(0, 1, _LEVELS)]
    shares += map(np.array, product((0.0, 1.0), repeat=m) if m <= _MOST_FOR_CORNERS else ([0.0] * m, [1.0] * m))
    held = np.unique(low + np.array(shares) * (high - low), axis=0)
    cases = list(product(held, run.trusted[:, :p]))
    return Rests(np.array([u for u, _ in cases]), np.array([rest_under(run, u, start) for u, start in cases]))


def rest_warning(run: FreeRun, origin: Array) -> str | None:
    """Return a warning if the model never rests under some input that was seen, or rests far from any output seen."""
    p = len(run.models)
    rests = find_rests(run)
    distances = rests.beyond(run.trusted[:, :p])
    row, output = np.unravel_index(distances.argmax(), distances.shape)
    if distances[row, output] <= _EXTRAPOLATED:
        return None
    held = ", ".join(f"{value:.4g}" for value in origin[p:] + rests.inputs[row])
    name = f"output {output + 1}" if p > 1 else "output"
    if np.isinf(distances[row, output]):
        return (
            f"With the input held at {held}, the model's {name} does not come to rest. Unless the plant is unstable or "
            "integrates, do not rely on a long simulation. Log a step that lasts until the plant has settled."
        )
    low, high = origin[output] + run.trusted[:, output]
    return (
        f"With the input held at {held}, the model's {name} rests at {origin[output] + rests.outputs[row, output]:.4g}"
        f", but the samples only show it from {low:.4g} to {high:.4g}. "
        "Log a step that lasts until the plant has settled."
    )
