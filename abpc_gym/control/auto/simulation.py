"""Judge models by how well they simulate a log, and fit their weights for that.

The evidence rewards a good prediction of the next step. If no model is exactly right, the best predictor may drift far
off when it runs by itself, so a model that is to stand in for the plant is fitted to its free run.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from abpc_gym._checks import Array
from abpc_gym.control.auto import plain
from abpc_gym.control.auto.model import SINUSOID
from abpc_gym.control.auto.store import CONTEXT, START

_INDEPENDENT = 100
"""A free run's errors are smooth, so in Schwarz's criterion they count as this many samples at most."""
_RUNAWAY = 10.0
"""An error is cut off at this many times its output's range."""
_EVALUATIONS, _NUDGE = 12, 1e-7


class FreeRun(NamedTuple):
    """Equations with no sinusoid, each under a constant load, and the range within which their curves are believed."""

    equations: list[plain.Equation]
    loads: Array
    trusted: tuple[Array, Array]

    @classmethod
    def of(cls, equations: list[plain.Equation], loads: Array, trusted: tuple[Array, Array]) -> "FreeRun":
        """Leave any sinusoid out of the equations."""
        calm = [replace(each, terms=tuple(term for term in each.terms if term.kind != SINUSOID)) for each in equations]
        return cls(calm, loads, trusted)

    def flat(self) -> Array:
        """Return all the weights, and then the loads."""
        return np.concatenate([*(equation.weights for equation in self.equations), self.loads])

    def split(self, flat: Array) -> list[Array]:
        """Undo `flat`."""
        return np.split(flat, np.cumsum([len(equation.terms) for equation in self.equations]))

    def errors(self, samples: plain.Samples, flat: Array) -> Array:
        """Return a free run's errors from each start, as shares of each output's range, for each column of weights."""
        (*weights, loads), p, found = self.split(flat), len(self.equations), []
        starts, spans = np.flatnonzero(samples.marks == START), (self.trusted[1] - self.trusted[0])[:p, None]
        ends = np.append(np.flatnonzero(samples.marks <= START), len(samples.marks))
        for start in starts:
            rows = samples.rows[start + 1 : ends[ends > start][0]]
            past = np.repeat(samples.rows[start - samples.depth : start + 1][::-1, :, None], flat.shape[1], axis=2)
            if len(rows):
                with np.errstate(all="ignore"):
                    outputs = plain.simulate(
                        self.equations, weights, past, rows[:, p:], [loads] * len(rows), self.trusted
                    )
                found.append((outputs - rows[:, :p, None]) / np.where(spans > 0, spans, np.inf))
        return np.clip(np.nan_to_num(np.concatenate(found), nan=_RUNAWAY), -_RUNAWAY, _RUNAWAY)

    def relative_errors(self, samples: plain.Samples) -> Array:
        """Return each output's root mean square error, as a share of its range."""
        return np.sqrt(np.mean(self.errors(samples, self.flat()[:, None]) ** 2, axis=(0, 2)))

    def criterion(self, samples: plain.Samples) -> float:
        """Return Schwarz's criterion, which is lower for a better model."""
        count = min(int(np.count_nonzero(samples.marks != CONTEXT)), _INDEPENDENT)
        misfit = count * np.sum(np.log(self.relative_errors(samples) ** 2 + np.finfo(float).eps))
        return float(misfit + len(self.flat()) * np.log(count))

    def fitted(self, samples: plain.Samples) -> "FreeRun":
        """Return the same terms with the weights that minimise the free run's squared errors, or come nearer to it."""
        start, moves = self.flat(), samples.sizes()[1]
        scales = np.concatenate(
            [*(plain.prior_spreads(each, samples) for each in self.equations), moves[: len(self.loads)]]
        )
        scales = np.where(scales > 0, scales, 1.0)

        def errors(change: Array) -> Array:
            return self.errors(samples, (start + scales * change)[:, None]).ravel()

        def jacobian(change: Array) -> Array:
            nudged = change[:, None] + _NUDGE * np.eye(len(start), len(start) + 1)
            found = self.errors(samples, start[:, None] + scales[:, None] * nudged).reshape(-1, len(start) + 1)
            return (found[:, :-1] - found[:, -1:]) / _NUDGE

        change = least_squares(errors, np.zeros(len(start)), jacobian, x_scale="jac", max_nfev=_EVALUATIONS).x
        *weights, loads = self.split(start + scales * change)
        equations = [
            replace(
                equation,
                terms=tuple(
                    replace(term, weight=float(theta))
                    for term, theta in zip(equation.terms, equation.rising(thetas), strict=True)
                ),
            )
            for equation, thetas in zip(self.equations, weights, strict=True)
        ]
        return FreeRun(equations, loads, self.trusted)
