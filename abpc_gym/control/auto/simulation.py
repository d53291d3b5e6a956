"""Judge models by how well they simulate a log, and fit their weights for that.

The evidence rewards a good prediction of the next step. If no model is exactly right, the best predictor may drift far
off when it runs by itself, so a model that is to stand in for the plant is fitted to its free run.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from abpc_gym._checks import Array
from abpc_gym.control.auto import plain
from abpc_gym.control.auto.evidence import SHARPEST
from abpc_gym.control.auto.model import KINK, N_STATES, SINUSOID
from abpc_gym.control.auto.planning import Indices, predict
from abpc_gym.control.auto.store import CONTEXT
from abpc_gym.control.runtime.jit import Compiled

_INDEPENDENT = 50
"""A free run's errors are smooth, so in Schwarz's criterion they count as this many samples at most."""
_GOOD_ENOUGH = 0.01
"""As a share of an output's range. Terms that only lower the error below this fit the log, and not the plant."""
_RUNAWAY = 10.0
"""An error is cut off at this many times its output's range."""
_EVALUATIONS = 30


@Compiled
def _run_free(
    models: Any, loads: Array, trusted: Array, free: Indices, line: Array, slot: Indices, saved: Array
) -> None:
    """Equation (1) with no noise: replace the outputs in the rows ``free`` of ``line`` by the models' own."""
    for row in free:
        for output in range(len(models)):
            line[row, output] = predict(
                models[output], output, line, row, loads[output], trusted, slot, loads[:0], saved
            )


class FreeRun(NamedTuple):
    """Each output's model under a constant load, and the range within which its nonlinear terms are believed."""

    models: Any
    loads: Array
    trusted: tuple[Array, Array]

    @property
    def equations(self) -> list[plain.Equation]:
        """The models in their plain form, without any sinusoid."""
        whole = (plain.Equation.of(model, output) for output, model in enumerate(self.models))
        return [replace(each, terms=tuple(term for term in each.terms if term.kind != SINUSOID)) for each in whole]

    def flat(self) -> Array:
        """Return all the weights, and then the loads."""
        return np.concatenate([*(model.terms["weight"][: model.n_terms] for model in self.models), self.loads])

    def with_flat(self, flat: Array) -> "FreeRun":
        """Undo `flat`, but keep each curve rising."""
        models, (*weights, loads) = self.models.copy(), np.split(flat, np.cumsum(self.models["n_terms"]))
        for model, thetas in zip(models, weights, strict=True):
            terms = model.terms[: model.n_terms]
            terms["weight"] = np.where(terms["kind"] >= KINK, np.clip(thetas, -SHARPEST, SHARPEST), thetas)
        return FreeRun(models, loads.copy(), self.trusted)

    def errors(self, samples: plain.Samples) -> Array:
        """Return the errors of a free run along each unbroken stretch, as shares of each output's range."""
        p, line, kept = len(self.models), samples.rows.copy(), samples.marks != CONTEXT
        free, spans = 1 + np.flatnonzero(kept[1:] & kept[:-1]), np.ptp(self.trusted, axis=0)[:p]
        scratch = np.zeros((1, 1), np.int64), np.zeros((N_STATES, 2))
        _run_free.run(self.models, self.loads, np.array(self.trusted), free, line, *scratch)
        with np.errstate(all="ignore"):
            errors = (line - samples.rows)[free, :p] / np.where(spans > 0, spans, np.inf)
        return np.clip(np.nan_to_num(errors, nan=_RUNAWAY), -_RUNAWAY, _RUNAWAY)

    def relative_errors(self, samples: plain.Samples) -> Array:
        """Return each output's root mean square error, as a share of its range."""
        return np.sqrt(np.mean(self.errors(samples) ** 2, axis=0))

    def criterion(self, samples: plain.Samples) -> float:
        """Return Schwarz's criterion, which is lower for a better model."""
        count = min(int(np.count_nonzero(samples.marks != CONTEXT)), _INDEPENDENT)
        misfit = count * np.sum(np.log(self.relative_errors(samples) ** 2 + _GOOD_ENOUGH**2))
        return float(misfit + len(self.flat()) * np.log(count))

    def fitted(self, samples: plain.Samples) -> "FreeRun":
        """Return the same terms with the weights that minimise the free run's squared errors, or come nearer to it."""
        spreads = [plain.prior_spreads(plain.Equation.of(each, i), samples) for i, each in enumerate(self.models)]
        start, scales = self.flat(), np.concatenate([*spreads, samples.sizes()[1][: len(self.loads)]])
        scales = np.where(scales > 0, scales, 1.0)

        def errors(change: Array) -> Array:
            return self.with_flat(start + scales * change).errors(samples).ravel()

        change = least_squares(errors, np.zeros(len(start)), x_scale="jac", max_nfev=_EVALUATIONS).x
        return self.with_flat(start + scales * change)
