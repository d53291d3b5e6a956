"""The load to plan with, while the filter's estimate rests on too few samples.

The filter takes a new load to be wholly unknown, which is right for judging a model. But a slow plant turns a small
error in the load into a large one in the forecast, and the plan would answer that with a large move.
"""

import math
from typing import Any

from abpc_gym.control.auto.constants import TINY
from abpc_gym.control.auto.estimation.filtering import is_within_a_jump
from abpc_gym.control.auto.learning import is_proven
from abpc_gym.control.auto.model.kinds import TAP
from abpc_gym.control.auto.model.structure import Model
from abpc_gym.control.runtime.jit import jit

_FIRST_STEPS = 30
"""For so many steps of an episode, the load that an earlier model ended with counts as a measurement."""
_UNTESTED_NOISE = 0.01
"""Until the filter has predicted a sample, the noise may be this share of the output's range, whatever it was."""
_SHIFT_OF_THE_REST = 0.5
_SHARE_OF_A_MOVE = 0.05
"""A load may move the output's rest by that share of its range, and drive an integrator by this share of its steps."""


@jit
def moderate_the_load(model: Model, channel: Any, step: int, age: int) -> None:
    """Correct the state in a copy of a model, at a ``step`` of the episode. ``channel`` is its output's."""
    is_from_an_earlier_episode = step < age
    if is_from_an_earlier_episode and step < _FIRST_STEPS:
        _measure_the_first_guess(model, channel, step)
    if is_proven(model) and is_within_a_jump(model, age):
        _complete_the_jump(model)


@jit
def _measure_the_first_guess(model: Model, channel: Any, step: int) -> None:
    """A Kalman update: x ← x + P e_ℓ (guess − ℓ) / (P_ℓℓ + τ²/σ²), where τ is the size that a load may have."""
    load = model.order
    variance = model.variance
    if step <= model.order + 1:
        variance = max(variance, (_UNTESTED_NOISE * channel.span) ** 2)
    decay = abs(model.terms[0].weight)  # that of x itself
    tau = _SHIFT_OF_THE_REST * decay * channel.span + _SHARE_OF_A_MOVE * channel.rms_change
    P = model.covariance
    correction = (model.first_load - model.state[load]) / (P[load, load] + tau * tau / variance)
    if abs(correction) < math.inf:
        for i in range(load + 1):
            model.state[i] += P[load, i] * correction


@jit
def _complete_the_jump(model: Model) -> None:
    """A load at an input passes through each tap in turn. If their signs differ, little of its first effect stays."""
    total = sizes = 0.0
    for index in range(model.n_terms):
        term = model.terms[index]
        if term.kind == TAP:
            total += term.weight
            sizes += abs(term.weight)
    so_far = model.state[model.order] - model.load_before_jump
    model.state[model.order] = model.load_before_jump + so_far * abs(total) / (sizes + TINY)
