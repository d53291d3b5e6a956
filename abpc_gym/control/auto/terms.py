"""The candidate terms: monomials of degree up to three in the recent outputs and inputs.

A *variable* is a channel at a lag, numbered lag × (p + m) + channel, with the outputs first. A term is a row of up to
three variables, padded with −1; the first term is the constant.
"""

from itertools import chain, combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.control.runtime.jit import jit

EXTRA_OUTPUT_LAGS, EXTRA_INPUT_LAGS = 2, 3
"""Beyond ``lag``: two more of each hold a sinusoid or whiten noise, and the further inputs hold a delay."""
MOST_NONLINEAR = 130
MOST_SELECTED = 12


class Terms(NamedTuple):
    """``penalty`` is the evidence, in nats, that a term must bring to be added.

    Each row of ``core`` is always in an output's model: its own and the inputs' linear terms within the lag and the
    constant, which are ``linear`` in number; their older linear terms, up to place ``older``; and their nonlinear
    terms.
    """

    factors: NDArray[np.int64]
    penalty: Array
    core: NDArray[np.int64]
    linear: int
    older: int


def candidate_terms(p: int, m: int, lag: int) -> Terms:
    """Return every linear term, and the simplest others: powers, and products of two variables close in time."""
    width = p + m
    outputs = [delay * width + channel for delay in range(1, lag + EXTRA_OUTPUT_LAGS + 1) for channel in range(p)]
    inputs = [delay * width + p + channel for delay in range(lag + EXTRA_INPUT_LAGS + 1) for channel in range(m)]
    variables = sorted(outputs + inputs)

    def penalty(term: tuple[int, ...]) -> float:
        delays = [variable // width for variable in term]
        oddness = (len(term) - 1) + (len(set(term)) - 1) + max(delays) - min(delays) + 0.5 * max(0, max(delays) - lag)
        return 3.0 + oddness

    def core(output: int) -> list[tuple[int, ...]]:
        own, recent = outputs[output : lag * p : p], inputs[: (lag + 1) * m]
        older = [(a,) for a in outputs[output + lag * p :: p] + inputs[(lag + 1) * m :]]
        together = [(y, u) for y in own for u in recent if y // width == u // width]
        return [
            *((y,) for y in own),
            (),
            *((u,) for u in recent),
            *older,
            *_nonlinear(own + inputs[: (lag + 3) * m], together),
        ]

    cores = [core(output) for output in range(p)]
    pairs = [(a, b) for a, b in combinations(variables[:200], 2) if b // width - a // width <= 2]
    simplest = sorted(_nonlinear(variables, pairs), key=lambda term: (penalty(term), term))[:MOST_NONLINEAR]
    terms = list(dict.fromkeys([(), *((a,) for a in variables), *chain(*cores), *simplest]))
    place = {term: index for index, term in enumerate(terms)}
    return Terms(
        np.array([(*term, -1, -1, -1)[:3] for term in terms], np.int64),
        np.array([0.0, *map(penalty, terms[1:])]),
        np.array([[place[term] for term in each] for each in cores], np.int64),
        1 + lag + (lag + 1) * m,
        1 + lag + (lag + 1) * m + EXTRA_OUTPUT_LAGS + EXTRA_INPUT_LAGS * m,
    )


def _nonlinear(variables: list[int], pairs: list[tuple[int, int]]) -> list[tuple[int, ...]]:
    powers = [(a,) * degree for a in variables for degree in (2, 3)]
    return powers + [term for a, b in pairs for term in ((a, b), (a, a, b), (a, b, b))]


@jit
def term_value(factors: NDArray[np.int64], window: Array) -> float:
    """Return the product of a term's variables."""
    value = 1.0
    for variable in factors:
        if variable >= 0:
            value *= window[variable]
    return value
