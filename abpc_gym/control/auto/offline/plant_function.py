"""A model as the function of a plant, with coefficients that a user or a scenario can change."""

from dataclasses import dataclass, replace

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.auto import plain
from abpc_gym.control.auto.simulation import FreeRun


@dataclass(frozen=True)
class LearntFunction:
    """y_k from the past in physical units, which has shape (lags, channels, lanes).

    Attributes
    ----------
    others
        Each output's equation without its linear terms, for which the coefficients ``a`` and ``b`` stand.
    coefficients
        ``a`` and ``b`` as `ARX` has them, the weights of the ``nonlinear`` terms and curves, and the ``load``.
    """

    others: list[plain.Equation]
    coefficients: dict[str, Array]
    trusted: Array
    origin: Array
    lag: int

    @classmethod
    def of(cls, run: FreeRun, origin: Array) -> "LearntFunction":
        """Multiply out the differences of a model whose channels are measured from ``origin``."""
        equations = run.equations
        p = len(equations)
        linear = [replace(each, terms=tuple(term for term in each.terms if term.is_linear)) for each in equations]
        others = [replace(each, terms=tuple(term for term in each.terms if not term.is_linear)) for each in equations]
        past = np.zeros((run.lag + 1, len(origin)))
        slopes = np.stack([each.slopes(past, each.weights) for each in linear], axis=1)
        a = _without_trailing_zeros(slopes[1:, :, :p])
        b = _without_trailing_zeros(slopes[:, :, p:])
        if a[0].size == b[0].size == 1:
            a, b = a.ravel(), b.ravel()
        coefficients = {"load": run.loads, "a": a, "b": b}
        if any(each.terms for each in others):
            coefficients["nonlinear"] = np.concatenate([each.weights for each in others])
        return cls(others, coefficients, run.trusted, origin, run.lag)

    def __call__(self, past: Array, load: Array, a: Array, b: Array, nonlinear: Array | None = None) -> Array:
        p = len(self.others)
        n_channels, lanes = past.shape[1:]
        a = a.reshape(-1, p, p, lanes)
        b = b.reshape(-1, p, n_channels - p, lanes)
        past = past - self.origin[:, None]
        nearest = np.clip(past, *self.trusted[..., None])
        given = iter(() if nonlinear is None else nonlinear)
        outputs = []
        for output, equation in enumerate(self.others):
            weights = equation.rising([next(given) for _ in equation.terms])
            inner = equation.inner(past, weights)
            x = load[output] + np.sum(a[:, output] * inner[1 : len(a) + 1, :p], axis=(0, 1))
            for channel in range(p, n_channels):
                taps = equation.curved(channel, past[: len(b), channel], weights)[0]
                x = x + np.sum(b[:, output, channel - p] * taps, axis=0)
            x = x + equation.next_state(inner, weights, equation.inner(nearest, weights)) - inner[1, output]
            outputs.append(equation.sensed(x, weights))
        return self.origin[:p, None] + np.array(outputs)


def _without_trailing_zeros(blocks: Array) -> Array:
    return blocks[: 1 + max(np.flatnonzero(blocks.any(axis=(1, 2))), default=0)]
