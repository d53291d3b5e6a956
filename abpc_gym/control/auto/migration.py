"""Open an `AutoController` that was saved in an earlier format.

In formats 1 and 2 its model was a list of monomials. Each weight becomes an inherited prior, as after a change of the
plant, and the last samples start the filter. The files hold no earlier samples, only sums that are of no use here.
"""

import warnings
from itertools import chain, combinations
from typing import Any

import numpy as np

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control.auto.change import CHANGED, N_HYPOTHESES, UNCHANGED
from abpc_gym.control.auto.constants import HIGHEST_ORDER, MOST_TERMS, TINY, UNKNOWN
from abpc_gym.control.auto.estimation.samples import START
from abpc_gym.control.auto.model.kinds import DIFFERENCE, PRODUCT, TAP
from abpc_gym.control.auto.model.structure import NEVER
from abpc_gym.control.auto.model.terms import DIFFERENCES
from abpc_gym.control.auto.state import AutoMemory
from abpc_gym.control.runtime.port import AGE, INCOMPLETE, STEP_INDEX
from abpc_gym.io.archives import DamagedFile

FIRST_WITH_TERMS = 3
FIRST_WITH_THREE_MODELS = 4
Monomial = tuple[int, ...]
"""Its variables, each of which is numbered lag × (p + m) + channel."""
_MISS, _PLANNING, _N_TALLIES = 1, 4, 5
"""Two of the old tallies: the recent prediction error as a share of the outputs' size, and whether it had planned."""
_EXTRA_HISTORY = 4
"""The files hold this many more samples than the lag."""
_LEAST_SPREAD = 1e-3
"""An inherited weight is uncertain by at least this share of itself."""
_SPREAD_OF_ZERO = 1e-100
"""A spread of exactly zero would mean that a weight is not inherited."""


def old_terms(p: int, m: int, lag: int) -> list[Monomial]:
    """Return the monomials in the order in which the files number them. Nothing here may change."""
    width = p + m
    outputs = [delay * width + channel for delay in range(1, lag + 3) for channel in range(p)]
    inputs = [delay * width + p + channel for delay in range(lag + 4) for channel in range(m)]
    variables = sorted(outputs + inputs)

    def nonlinear(alone: list[int], pairs: list[tuple[int, int]]) -> list[Monomial]:
        powers = [(a,) * degree for a in alone for degree in (2, 3)]
        return powers + [term for a, b in pairs for term in ((a, b), (a, a, b), (a, b, b))]

    def core(output: int) -> list[Monomial]:
        own = outputs[output : lag * p : p]
        together = [(y, u) for y in own for u in inputs[: (lag + 1) * m] if y // width == u // width]
        return nonlinear(own + inputs[: (lag + 3) * m], together)

    def oddness(term: Monomial) -> tuple[float, Monomial]:
        delays = [variable // width for variable in term]
        return len(term) + len(set(term)) + max(delays) - min(delays) + 0.5 * max(0, max(delays) - lag), term

    pairs = [(a, b) for a, b in combinations(variables[:200], 2) if b // width - a // width <= 2]
    simplest = sorted(nonlinear(variables, pairs), key=oddness)[:130]
    return list(dict.fromkeys([(), *((a,) for a in variables), *chain(*map(core, range(p))), *simplest]))


def end_trials(arrays: dict[str, Any], group: str, p: int) -> None:
    """Keep only the model in use, of the two in format 3. Its second had another form, so no trial can go on."""
    prefix = f"{group}.models_"
    models = {name.removeprefix(prefix): arrays.pop(name) for name in list(arrays) if name.startswith(prefix)}
    trial = arrays.get(f"{group}.watches_trial", np.zeros(0))
    scalars = [models.get(name, np.zeros(0)) for name in ("evidence", "since", "change", "n_jumps")]
    is_whole = trial.shape == (1, p) and all(each.shape == (1, p, 2) and each.dtype.kind in "if" for each in scalars)
    if not is_whole or any(each.shape[:3] != (1, p, 2) for each in models.values()):
        raise DamagedFile(f"an array of its {group}.models is missing, or does not fit the settings")
    evidence, since, change, n_jumps = scalars
    since[..., CHANGED] = change[..., CHANGED]
    n_jumps[..., CHANGED] = 0
    has_changed = (trial[0] != NEVER) & (evidence[0, :, CHANGED] > evidence[0, :, UNCHANGED])
    in_use = np.where(has_changed, CHANGED, UNCHANGED)
    for name in models.keys() - {"change", "occam", "earlier_occam"}:
        arrays[prefix + name] = np.repeat(models[name][:, np.arange(p), in_use, None], N_HYPOTHESES, axis=2)
    arrays[f"{group}.watches_trial"] = np.full_like(trial, NEVER)


def migrate(arrays: dict[str, Any], group: str, lag: int, depth: int, memory: AutoMemory) -> None:
    """Fill a new ``memory`` from the arrays of a file whose names begin with ``group``."""
    horizon, m = memory.plan.shape[1:]
    p = memory.error.shape[1]

    def old(name: str, *shape: int, kind: str = "f") -> Any:
        array = arrays.get(f"{group}.{name}")
        if array is None or array.dtype.kind != kind or array.ndim != 1 + len(shape) or not array.size:
            raise DamagedFile(f"its array {group}.{name} is missing, or is of the wrong kind")
        if any(wanted not in (-1, size) for wanted, size in zip(shape, array.shape[1:], strict=True)):
            raise DamagedFile(f"its {group}.{name} does not fit the settings")
        return array[0]

    memory.counts[0, :INCOMPLETE] = old("counts", memory.counts.shape[1], kind="i")[:INCOMPLETE]
    if memory.counts[0, AGE] < 0:
        return
    channels = memory.channels[0]
    for name in ("origin", "least", "most"):
        channels[name] = old(name, p + m)
    memory.inputs[0]["tried"] = np.column_stack([channels["least"][p:], channels["most"][p:]])
    memory.error[0] = old("error", p)
    memory.plan[0] = old("plan", horizon, m)
    memory.planned_outputs[0] = np.pad(old("states", horizon, p), ((0, depth), (0, 0)), "edge")
    tallies = old("tallies", _N_TALLIES)
    history = lag + _EXTRA_HISTORY
    past = np.hstack([old("outputs", history, p), old("inputs", history, m)]) - channels["origin"]
    if memory.counts[0, STEP_INDEX] >= 0:
        memory.rows[0, : depth + 1] = np.pad(past, ((0, depth + 1 - history), (0, 0)), "edge")[::-1]
        memory.marks[0, depth] = START
        memory.times[0, : depth + 1] = memory.counts[0, AGE]
        memory.tally[0].n_rows = depth + 1
        memory.tally[0].planned = tallies[_PLANNING] > 0

    terms = old_terms(p, m, lag)
    sizes = np.maximum(channels["most"], -channels["least"])
    selected = old("selected", p, -1, kind="i")
    n_selected = old("size", p, kind="i")
    if not ((selected >= 0) & (selected < len(terms))).all() or not (n_selected > 0).all():
        raise DamagedFile(f"its {group}.selected or its {group}.size is out of range")
    for output, theta in enumerate(old("theta", p, selected.shape[1])):
        own = selected[output, : n_selected[output]]
        weights = {terms[index]: weight for index, weight in zip(own, theta, strict=False)}
        load = weights.pop((), 0.0) + old("offset", p)[output]
        model = memory.estimators[0, output].models[UNCHANGED]
        if np.abs([load, *weights.values()]).max() < _checks.LARGEST**4:  # a model that had overflowed knew nothing
            _inherit(model, output, weights, sizes, np.clip(tallies[_MISS], _LEAST_SPREAD, 1.0))
            model.first_load = load
            model.variance = np.clip(old("variance", p)[output], TINY, model.variance)
        order = model.order
        model.state[: order + 1] = [*past[:order, output], model.first_load]
        model.covariance[: order + 1, : order + 1] = np.diag([1.0] + [UNKNOWN] * order)
        model.n_unknown = order


def _inherit(model: Any, output: int, weights: dict[Monomial, float], sizes: Array, doubt: float) -> None:
    """Give a model these weights, each with a prior whose spread is the share ``doubt`` of it."""
    width = len(sizes)
    own_lags = (term[0] // width for term in weights if len(term) == 1 and term[0] % width == output)
    order = min(max(own_lags, default=1), HIGHEST_ORDER)
    own = np.array([weights.pop((lag * width + output,), 0.0) - (lag == 1) for lag in range(1, order + 1)])
    found = [(DIFFERENCE, [(power, output)], weight) for power, weight in enumerate(own @ DIFFERENCES[:order, :order])]

    effects = {term: abs(weight) * np.prod(sizes[np.remainder(term, width)]) for term, weight in weights.items()}
    ranked = sorted(weights, key=lambda term: -effects[term])
    room = MOST_TERMS - order
    if sum(effects[term] for term in ranked[room:]) > _LEAST_SPREAD * sizes[output]:
        warnings.warn(
            f"The saved model of output {output + 1} has {order + len(ranked)} terms, and only the largest "
            f"{MOST_TERMS} are kept. The controller will correct the model as it runs, and may probe for that.",
            RuntimeWarning,
            stacklevel=5,
        )
    for term in ranked[:room]:
        found.append((TAP if len(term) == 1 else PRODUCT, [divmod(each, width) for each in term], weights[term]))

    model.order = order
    model.n_terms = len(found)
    for term, (kind, factors, weight) in zip(model.terms, found, strict=False):
        term.kind = kind
        term.n_factors = len(factors)
        term.lag[: len(factors)], term.channel[: len(factors)] = zip(*factors, strict=True)
        term.weight = term.inherited = weight
        term.inherited_spread = doubt * abs(weight) + _SPREAD_OF_ZERO
