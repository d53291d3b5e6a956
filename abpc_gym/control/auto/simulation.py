"""Models that run free: equation (1) with no noise and a constant load, fed with their own outputs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.auto import plain
from abpc_gym.control.auto.model.structure import MODEL
from abpc_gym.control.auto.prediction import Predictor, predict
from abpc_gym.control.auto.state import Indices
from abpc_gym.control.runtime.jit import Compiled


@Compiled
def _run_free(models: Any, loads: Array, predictor: Predictor, free: Indices, table: Array) -> None:
    no_slopes = loads[:0]
    for row in free:
        for output in range(len(models)):
            table[row, output] = predict(models[output], output, table, row, loads[output], predictor, no_slopes)


class FreeRun(NamedTuple):
    """Each output's model under a constant load, and the range within which its nonlinear terms are believed.

    Every channel is measured from its origin. ``trusted`` has the lows and the highs as two rows.
    """

    models: Any
    loads: Array
    trusted: Array

    @classmethod
    def of(cls, terms: Sequence[Sequence[plain.Term]], loads: Array, trusted: Array) -> "FreeRun":
        """Return the models with these terms for each output."""
        models = np.zeros(len(terms), MODEL)
        for output, (model, own) in enumerate(zip(models, terms, strict=True)):
            for record, term in zip(model.terms, own, strict=False):
                record["channel"][0] = term.channel
                record["n_factors"] = len(term.factors)
                for i, (lag, channel) in enumerate(term.factors):
                    record["lag"][i] = lag
                    record["channel"][i] = channel
                for name in ("kind", "weight", "centre", "width"):
                    record[name] = getattr(term, name)
            curves = [place for place, term in enumerate(own) if term.is_curve]
            model["n_terms"] = len(own)
            model["order"] = max(lag for term in own for lag, channel in term.reads if channel == output)
            model["n_curves"] = len(curves)
            model["curves"][: len(curves)] = curves
            model["sensor_is_curved"] = any(own[place].channel == output for place in curves)
        return cls(models, np.array(loads, float), np.array(trusted, float))

    @property
    def equations(self) -> list[plain.Equation]:
        """The models in their plain form."""
        return [plain.Equation.of(model, output) for output, model in enumerate(self.models)]

    @property
    def lag(self) -> int:
        """The longest lag that any term reads."""
        return max(lag for equation in self.equations for term in equation.terms for lag, _ in term.reads)

    @property
    def is_driven(self) -> bool:
        """Whether any input acts."""
        p = len(self.models)
        return any(channel >= p for each in self.equations for term in each.terms for _, channel in term.reads)

    @property
    def spans(self) -> Array:
        """The range of each channel, or 1 if it has never moved."""
        spans = self.trusted[1] - self.trusted[0]
        return np.where(spans > 0, spans, 1.0)

    def run(self, table: Array, free: Indices) -> None:
        """Replace the outputs in the rows ``free`` of a table by the models' own. None may come before `lag`."""
        predictor = Predictor.of_size(table.shape[1], depth=0)  # the depth is only for slopes
        predictor.trusted[:] = self.trusted
        _run_free.run(self.models, self.loads, predictor, free, table)

    def outputs(self, inputs: Array, start: Array) -> Array:
        """Return the outputs under these inputs, when the row ``start`` of all channels has been held until then."""
        p = len(self.models)
        lag = self.lag
        table = np.tile(start, (lag + len(inputs), 1))
        table[lag:, p:] = inputs
        self.run(table, np.arange(lag, len(table)))
        return table[lag:, :p]

    def slopes(self, rest: Array) -> Array:
        """Return ∂y_k/∂past with all channels held at the row ``rest``, with the axes (output, lag, channel)."""
        past = np.tile(rest, (self.lag + 1, 1))
        return np.array([equation.gains(past, equation.weights) for equation in self.equations])
