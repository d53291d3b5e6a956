"""The model of one output, as a record that compiled code can copy, and the edits to its list of terms."""

from typing import Any, TypeAlias

from abpc_gym.control.auto.constants import HIGHEST_ORDER, MOST_CANDIDATES, MOST_JUMPS, MOST_TERMS
from abpc_gym.control.auto.model.kinds import DIFFERENCE, SINUSOID
from abpc_gym.control.auto.model.terms import TERM, Term, is_curve, oldest_lag, same_function
from abpc_gym.control.runtime.jit import jit, jit_out_of_line
from abpc_gym.control.runtime.records import record

N_STATES = HIGHEST_ORDER + 3
"""The lags of x, the load, and two states for the sinusoid."""
NEVER = -1
"""A time that stands for none."""
ABSENT = -1
"""A place or a lag that stands for none."""
FIRST_DRIFT = 1.0
"""The drift of a model that knows nothing yet."""

# A time counts the steps since the controller knew nothing. Every variance but σ² is a multiple of σ².
MODEL = record(
    # The structure.
    terms=(TERM, MOST_CANDIDATES),
    n_terms=int,
    order=int,  # the lags of x that the filter follows
    drift=float,  # λ, the variance of the load's steps
    process_noise=float,  # λ_w
    jumps=(int, MOST_JUMPS),  # the times at which the load jumped
    n_jumps=int,
    since=int,  # it explains the samples from this time on
    first_load=float,  # the filter's first guess of the load
    # What `find_curves` derives from the terms.
    curves=(int, MOST_CANDIDATES),  # their places among the terms
    n_curves=int,
    sensor_is_curved=int,  # whether one of them is the output's own
    # The filter, after the last sample.
    state=(float, N_STATES),  # x_k, x_{k−1}, …, ℓ_k, s_k, s_{k−1}
    covariance=(float, (N_STATES, N_STATES)),  # P
    begins_with_a_jump=int,  # whether its samples begin in the middle of an episode
    load_before_jump=float,
    n_unknown=int,  # the samples that it still needs before it can predict
    innovation_variance=float,  # S
    worst=int,  # the time of the largest error
    # The last fit.
    evidence=float,  # E of equation (6)
    variance=float,  # σ²
    freedom=float,  # the predicted samples, less the terms that are not inherited
    step=(float, MOST_TERMS),  # the Gauss-Newton step for θ
    expected_rise=float,  # in the evidence, from that step
    factor=(float, (MOST_TERMS, MOST_TERMS)),  # the Cholesky factor of σ² Σ⁻¹, with its diagonal inverted
)
Model: TypeAlias = Any


@jit_out_of_line
def put_model(models: Any, place: int, model: Model) -> None:
    """Copy a model into an array. In line, LLVM may merge two such copies, and then compiles each byte by itself."""
    models[place] = model


@jit_out_of_line
def draft(model: Model, kind: int, channel: int, lag: int) -> Term:
    """Return a new term with no weight and at most one factor. It is part of the model only after `admit`."""
    term = model.terms[model.n_terms]
    term.kind = kind
    term.n_factors = 0 if kind == SINUSOID or is_curve(term) else 1
    term.channel[0] = channel
    term.lag[0] = lag
    term.centre = term.width = term.weight = term.inherited = term.inherited_spread = 0.0
    return term


@jit_out_of_line
def admit(model: Model, term: Term) -> Term:
    """Keep the `draft` unless the model is full or has it already. Return the model's own copy."""
    for index in range(model.n_terms):
        other = model.terms[index]
        if other.lag[0] == term.lag[0] and same_function(other, term):
            return other
    model.n_terms = min(model.n_terms + 1, MOST_CANDIDATES - 1)
    return term


@jit_out_of_line
def include(model: Model, kind: int, channel: int, lag: int) -> Term:
    """Return the model's term of this kind, channel and lag, which is added if it is new."""
    return admit(model, draft(model, kind, channel, lag))


@jit_out_of_line
def remove(model: Model, index: int) -> None:
    """Take a term out."""
    model.n_terms -= 1
    for i in range(index, model.n_terms):
        model.terms[i] = model.terms[i + 1]


@jit_out_of_line
def sinusoid_of(model: Model) -> int:
    """Return the place of the sinusoid among the terms, or `ABSENT`."""
    for index in range(model.n_terms):
        if model.terms[index].kind == SINUSOID:
            return index
    return ABSENT


@jit_out_of_line
def n_inherited(model: Model) -> int:
    """Return how many of a model's weights have their prior from an earlier model."""
    count = 0
    for index in range(model.n_terms):
        count += model.terms[index].inherited_spread > 0.0
    return count


@jit_out_of_line
def lags_of(model: Model, channel: int) -> tuple[int, int]:
    """Return the shortest and the longest lag at which a channel acts. Both are `ABSENT` if it does not."""
    shortest = longest = ABSENT
    for index in range(model.n_terms):
        term = model.terms[index]
        for i in range(term.n_factors):
            if term.channel[i] == channel:
                newest = 1 if term.kind == DIFFERENCE else term.lag[i]
                shortest = newest if shortest == ABSENT else min(shortest, newest)
                longest = max(longest, oldest_lag(term, i))
    return shortest, longest


@jit_out_of_line
def set_order(model: Model, output: int, order: int) -> None:
    """Give the model x_{k−1} and its differences up to this order, and take out what reads x further back."""
    for index in range(model.n_terms - 1, -1, -1):
        term = model.terms[index]
        for i in range(term.n_factors):
            if term.channel[i] == output and oldest_lag(term, i) > order:
                remove(model, index)
                break
    model.order = order
    for power in range(order):
        include(model, DIFFERENCE, output, power)


@jit
def clear(model: Model, output: int, order: int) -> None:
    """Make it the model of this order in which no input acts, and the output stays where it is."""
    model.n_terms = model.n_jumps = 0
    model.drift = FIRST_DRIFT
    model.process_noise = 0.0
    set_order(model, output, order)
