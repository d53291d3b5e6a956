"""What an `AutoController` knows, in a user's terms: its equations, its forecast with a band, and a plant."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from abpc_gym._checks import Array
from abpc_gym.control.auto import plain
from abpc_gym.control.auto.model import BEND, DIFFERENCE, KINK, MODEL, NEVER, TAP
from abpc_gym.control.auto.simulation import FreeRun
from abpc_gym.control.auto.state import Memory

_DRAWS = 1000


class Forecast(NamedTuple):
    """What a model expects of the coming outputs. Each array has shape (n, p).

    Attributes
    ----------
    outputs
        The expected y_{k+1}, y_{k+2}, ….
    low, high
        The band within which each should be measured.
    """

    outputs: Array
    low: Array
    high: Array


class Knowledge:
    """A copy of what the first lane has learnt."""

    def __init__(self, memory: Memory, depth: int) -> None:
        pairs, n_rows = memory.models[0].copy(), memory.tally[0].n_rows
        changed = (memory.watches[0]["trial"] != NEVER) & (pairs["evidence"][:, 1] > pairs["evidence"][:, 0])
        self.models = [pair[int(index)] for pair, index in zip(pairs, changed, strict=True)]
        self.equations = [plain.Equation.of(model, output) for output, model in enumerate(self.models)]
        stored = (array[0, :n_rows].copy() for array in (memory.rows, memory.marks, memory.times))
        self.samples = plain.Samples(*stored, depth)  # type: ignore[call-arg,arg-type]
        self.origin, self.seen = memory.origin[0].copy(), (memory.least[0].copy(), memory.most[0].copy())

    def weights_by_name(self) -> list[dict[str, float]]:
        """Return each output's equation, with the differences multiplied out."""
        p, past, found = len(self.models), np.zeros((self.samples.depth + 1, len(self.origin))), []

        def name(lag: int, channel: int) -> str:
            signal = f"y{channel + 1}" if channel < p else f"u{channel - p + 1}"
            return f"{signal}[k-{lag}]" if lag else f"{signal}[k]"

        for model, equation in zip(self.models, self.equations, strict=True):
            linear = replace(equation, terms=tuple(term for term in equation.terms if term.kind in (TAP, DIFFERENCE)))
            slopes = linear.slopes(past, linear.weights)
            channels = sorted(range(len(self.origin)), key=lambda channel: channel != equation.output)
            weights = {name(lag, each): float(slopes[lag, each]) for each in channels for lag in linear.lags(each)}
            weights["1"] = float(model.state[model.order])
            for term in (term for term in equation.terms if term.is_nonlinear):
                label = " ".join(name(*factor) for factor in sorted(term.factors))
                weights[f"hypot({label} {-term.centre:+.6g}, {term.width:.6g})" if term.kind == BEND else label] = (
                    term.weight
                )
            for term in (term for term in equation.terms if term.is_curve):
                shape = "kink" if term.kind == KINK else "limit"
                weights[f"{shape}({name(0, term.channel)} {-term.centre:+.6g}, {term.width:.6g})"] = term.weight
            found.append(weights)
        return found

    def dead_times(self) -> Array:
        """Return the first lag at which each input acts on each output, directly or through other outputs."""
        p, width = len(self.models), len(self.origin)
        lags = np.array(
            [[min(each.lags(channel), default=np.inf) for channel in range(width)] for each in self.equations]
        )
        for _ in range(p - 1):
            lags[:, p:] = np.minimum(lags[:, p:], np.min(lags[:, :p, None] + lags[None, :, p:], axis=1))
        return np.where(np.isfinite(lags[:, p:]), lags[:, p:], np.nan)

    def slopes(self) -> Array:
        """Return ∂y_k/∂past with each channel at rest at its latest value, with axes (output, lag, channel)."""
        rest = np.tile(self.samples.rows[-1], (self.samples.depth + 1, 1))
        return np.array([equation.gains(rest, equation.weights) for equation in self.equations])

    def forecast(self, inputs: Array, level: float) -> Forecast:
        """Simulate many plants that are drawn from the posterior, each with noises of its own.

        The filter has fitted its load to the present, so a drawn plant's load makes up for its weights there.
        """
        p, rng = len(self.models), np.random.default_rng(0)
        past = np.repeat(self.samples.rows[: -self.samples.depth - 2 : -1, :, None], 1 + _DRAWS, axis=2)
        present, weights, disturbances = past.copy(), [], np.zeros((len(inputs), p, 1 + _DRAWS))

        def normal(*shape: int) -> Array:
            """Return draws, of which the first is the mean."""
            return rng.standard_normal((*shape, 1 + _DRAWS)) * (np.arange(1 + _DRAWS) > 0)

        for model, equation in zip(self.models, self.equations, strict=True):
            n, order, turn, sigma = (
                len(equation.terms),
                equation.order,
                equation.disturbance_matrix,
                np.sqrt(model.variance),
            )
            factor = np.tril(model.factor[:n, :n], -1) + np.diag(1 / np.diag(model.factor[:n, :n]))
            errors = sigma * solve_triangular(factor, normal(n), lower=True, trans="T", check_finite=False)
            size = order + len(turn)
            variances, directions = np.linalg.eigh(np.nan_to_num(model.covariance[:size, :size]))
            state = model.state[:size, None] + sigma * (directions * np.sqrt(np.abs(variances))) @ normal(size)
            drawn, hidden = equation.rising(equation.weights[:, None] + errors), state[order:]
            past[:order, equation.output] = equation.sensed(state[:order], equation.weights)
            inner = equation.inner(present, drawn)
            unexplained = inner[0, equation.output] - equation.next_state(inner, drawn, inner)
            hidden[0] += unexplained - unexplained[0]
            for step in range(len(inputs)):
                hidden = turn @ hidden
                hidden[:2] += sigma * np.sqrt(equation.drift) * normal(len(hidden[:2]))
                disturbances[step, equation.output] = (
                    hidden[:2].sum(axis=0) + sigma * np.sqrt(equation.process_noise) * normal()
                )
            weights.append(drawn)
        outputs = plain.simulate(self.equations, weights, past, inputs - self.origin[p:], disturbances, self.seen)
        outputs += self.origin[:p, None] + np.sqrt([[model.variance] for model in self.models]) * normal(len(inputs), p)
        low, high = np.quantile(outputs[..., 1:], [0.5 - 0.5 * level, 0.5 + 0.5 * level], axis=-1)
        return Forecast(outputs[..., 0], low, high)

    def free_run(self) -> FreeRun:
        """Return the equations under their present loads."""
        loads = np.array([model.state[model.order] for model in self.models])
        return FreeRun(np.array(self.models, MODEL), loads, self.seen)


def _group(term: plain.Term) -> str:
    """Return the coefficient that holds a term's weight. The scenarios ``shift`` and ``fault`` scale ``b``."""
    return {DIFFERENCE: "a", TAP: "b"}.get(term.kind, "nonlinear")


@dataclass(frozen=True)
class LearntFunction:
    """y_k from the past in physical units, which has shape (lags, channels, lanes)."""

    equations: list[plain.Equation]
    loads: Array
    trusted: tuple[Array, Array]
    origin: Array

    @property
    def lag(self) -> int:
        """The longest lag that it reads."""
        return max(lag for equation in self.equations for term in equation.terms for lag, _ in term.reads)

    @property
    def coefficients(self) -> dict[str, Array]:
        """What was learnt, as the keywords of a call take it."""
        found = {"load": self.loads}
        for term in (term for equation in self.equations for term in equation.terms):
            found[_group(term)] = np.append(found.get(_group(term), []), term.weight)
        return found

    def __call__(self, past: Array, load: Array, **coefficients: Array) -> Array:
        rows, equations = {name: iter(values) for name, values in coefficients.items()}, self.equations
        weights: list[Any] = [[next(rows[_group(term)]) for term in equation.terms] for equation in equations]
        outputs = plain.next_outputs(equations, weights, past - self.origin[:, None], load, self.trusted)
        return self.origin[: len(outputs), None] + outputs
