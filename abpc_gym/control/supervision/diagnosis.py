"""The tests that simulate the trusted model on the latest samples: (4) for a frozen sensor, and (5) for an input.

The model is linear, y_k = Σ_i A_i y_{k−i} + Σ_i B_i u_{k−i} + c. Its ``slopes`` hold the A_i and the B_i, with the axes
(output, lag, channel). The channels are the outputs, the inputs and then any disturbances, as in the rows of the log.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from abpc_gym._checks import Array

_SPARE_SAMPLES = 3
"""A fit needs so many more samples than it has unknowns."""
_LEAST_RESIDUAL = 0.25
"""In tolerances. No model is taken to fit better."""
_STANDARD_ERRORS = 3.0
_UNSTABLE = 1.03
"""A pole of this size doubles an error in about the time of a first hold."""
_RIDGE = 1e-12
"""For columns of unit length. An input that has not moved so gets a huge interval, and no error."""


class Effects(NamedTuple):
    """The ends of a confidence interval for each input's effect γ, which is a multiple of the model's.

    ``least_throughout`` is the lower end if γ has been the same throughout, or −∞ if the samples rule that out.
    """

    least: Array
    most: Array
    least_throughout: Array


class LinearModel(NamedTuple):
    """The trusted model, as the tests need it.

    Attributes
    ----------
    pulse_response
        That of each output to each input, with the axes (step, output, input).
    needs_feedback
        Whether it is unstable, so that no held input can keep the plant where it is.
    """

    slopes: Array
    pulse_response: Array
    needs_feedback: bool

    @classmethod
    def of(cls, slopes: Array, steps: int) -> "LinearModel":
        """Return the model with these slopes, up to the longest lag that it reads."""
        slopes = slopes[:, : 1 + max(np.flatnonzero(slopes.any(axis=(0, 2))), default=1)]
        p, n_lags, n_channels = slopes.shape
        pulses = np.zeros((steps, p, n_channels - p))
        pulses[:n_lags] = slopes[:, :, p:].swapaxes(0, 1)
        companion = np.eye(p * (n_lags - 1), k=-p)
        companion[:p] = np.nan_to_num(slopes[:, 1:, :p]).reshape(p, -1)
        return cls(slopes, _responses(slopes, pulses), np.abs(np.linalg.eigvals(companion)).max() > _UNSTABLE)


def _responses(slopes: Array, forcing: Array) -> Array:
    """Solve y_k = Σ A_i y_{k−i} + f_k from rest, for ``forcing`` with shape (n, p, columns)."""
    p, n_lags, _ = slopes.shape
    past = n_lags - 1
    A = slopes[:, :0:-1, :p].reshape(p, past * p)  # the oldest lag first
    y = np.concatenate([np.zeros((past, *forcing.shape[1:])), forcing])
    for k in range(len(forcing)):
        y[past + k] += A @ y[k : past + k].reshape(past * p, -1)
    return y[past:]


def _forcing(slopes: Array, rows: Array, n: int) -> Array:
    """Return Σ B_i Δu_{k−i} for the last n rows, with a column for each input. Δu is the move since before them."""
    p, n_lags, _ = slopes.shape
    moves = rows[:, p:] - rows[max(len(rows) - n - 1, 0), p:]
    earlier = np.maximum(np.arange(len(rows) - n, len(rows))[:, None] - np.arange(n_lags), 0)
    return np.einsum("olc,klc->koc", slopes[:, :, p:], moves[earlier])


def expected_move(model: LinearModel, rows: Array, n: int) -> Array:
    """Test (4): return how far the inputs should at least have moved each output over the last n rows.

    Their moves in those rows may only have ended a transient, and their earlier ones may only have met a load. So
    this is the smaller of the responses to the last n rows' moves, and to all the moves.
    """
    inputs = rows[:, len(model.slopes) :]
    before = max(len(rows) - n - 1, 0)

    def response(first: int, last: int) -> Array:
        """Return the outputs at the row ``last``, for the inputs' moves since the row ``first``."""
        moves = inputs[first : last + 1] - inputs[first]
        return np.einsum("koc,kc->o", model.pulse_response[: len(moves)], moves[::-1])

    now = len(rows) - 1
    return np.fmin(np.abs(response(before, now)), np.abs(response(0, now) - response(0, before)))


def effects(slopes: Array, rows: Array, n: int, m: int, tolerances: Array) -> Effects:
    """Test (5): fit y = Σ_a γ_a × (the model's response to input a) + loads + a free response, to the last n rows.

    At some row, the *onset*, each of the m inputs may change its effect to γ and gain a load, as in an outage. The
    interval holds each γ whose best fit over the onsets is within three standard errors of the best of all.
    """
    p = len(slopes)
    order = int(max(np.flatnonzero(slopes[:, :, :p].any(axis=(0, 2))), default=0))
    unit_steps = np.cumsum(slopes[:, :, p : p + m], axis=1)[:, np.minimum(np.arange(n), slopes.shape[1] - 1)]
    constants = np.tile(np.eye(p), (n, 1, 1))
    starts = np.eye(n * p, order * p).reshape(n, p, order * p)
    forcing = np.concatenate([unit_steps.swapaxes(0, 1), _forcing(slopes, rows, n), constants, starts], axis=2)
    responses = _responses(slopes, forcing) / tolerances[:, None]
    outputs = (rows[-n:, :p] - np.nan_to_num(rows[-1, :p])) / tolerances
    is_used = ~np.isnan(outputs)
    freedom = is_used.sum() - forcing.shape[2] - m
    if freedom < _SPARE_SAMPLES or not np.isfinite(responses).all():
        return Effects(np.full(m, -np.inf), np.full(m, np.inf), np.full(m, -np.inf))

    of_steps, of_inputs, of_the_rest = np.split(responses, [m, 2 * m], axis=2)
    since_onset = np.arange(n) - np.arange(n)[:, None]
    of_onsets = np.where(since_onset[..., None, None] >= 0, of_steps[since_onset], 0.0)
    moves = np.diff(rows[:, p : p + m], axis=0, prepend=rows[:1, p : p + m])[-n:]
    after = np.cumsum((of_onsets * moves[:, None, None])[::-1], axis=0)[::-1]  # the response to the moves from then on
    before = of_inputs - after
    after[0] = of_inputs  # the first onset stands for all the earlier ones
    before[0] = 0.0
    X = np.concatenate([after, before, of_onsets], axis=3)[:, is_used]
    sizes = np.maximum(np.linalg.norm(X, axis=1, keepdims=True), np.finfo(float).tiny)
    basis = orth(_of_unit_length(of_the_rest[is_used]))
    X = X / sizes
    X -= basis @ (basis.T @ X)
    y = outputs[is_used] - basis @ (basis.T @ outputs[is_used])

    covariances = np.linalg.inv(X.swapaxes(1, 2) @ X + _RIDGE * np.eye(3 * m))  # one for each onset
    fits = covariances @ (y @ X)[..., None]
    squares = np.sum((y - (X @ fits)[..., 0]) ** 2, axis=1)
    variance = max(squares.min() / freedom, _LEAST_RESIDUAL**2)
    room = squares.min() + _STANDARD_ERRORS**2 * variance - squares
    is_likely = (room > 0)[:, None]
    gammas = fits[:, :m, 0] / sizes[:, 0, :m]
    margins = np.sqrt(np.abs(room[:, None] * covariances.diagonal(0, 1, 2)[:, :m])) / sizes[:, 0, :m]
    least = gammas - margins
    most = gammas + margins
    return Effects(
        least.min(axis=0, where=is_likely, initial=np.inf),
        most.max(axis=0, where=is_likely, initial=-np.inf),
        np.where(is_likely[0], least[0], -np.inf),
    )


def _of_unit_length(columns: Array) -> Array:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)


def unexplained_share(slopes: Array, change: Array, errors: Array, tolerances: Array) -> float:
    """Return the load that a steady ``change`` of the channels implies, over the load that would cause the errors.

    It is near zero if the model expects the outputs to be where they are, as when a set point is out of reach.
    """
    p = len(slopes)
    static = np.eye(p, slopes.shape[2]) - slopes.sum(axis=1)
    return float(np.linalg.norm(static @ change / tolerances) / np.linalg.norm(static[:, :p] @ errors / tolerances))
