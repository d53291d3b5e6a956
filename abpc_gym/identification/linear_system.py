"""A model's linear part: y_k = Σ_{i≥1} A_i y_{k−i} + Σ_{i≥0} B_i u_{k−i}.

Its ``slopes`` hold the A_i and the B_i, with the axes (output, lag, channel). The outputs are the first channels.
"""

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.supervision.diagnosis import LinearModel


def step_response(slopes: Array, steps: int) -> Array:
    """Return each output's response to a unit step in each input at step 0, with the axes (step, output, input)."""
    return np.cumsum(LinearModel.of(slopes, max(steps, slopes.shape[1])).pulse_response, axis=0)[:steps]


def static_gain(slopes: Array) -> Array:
    """Return (I − Σ A_i)⁻¹ Σ B_i, which is infinite if the model integrates."""
    p = len(slopes)
    sums = slopes.sum(axis=1)
    try:
        return np.linalg.solve(np.eye(p) - sums[:, :p], sums[:, p:])
    except np.linalg.LinAlgError:
        return np.full(sums[:, p:].shape, np.inf)


def state_space(slopes: Array) -> tuple[Array, Array, Array, Array]:
    """Return A, B, C and D in observer form. An output has a state for each lag that its equation reads."""
    p = len(slopes)
    lags = [max(np.flatnonzero(own.any(axis=1)), default=1) for own in slopes]
    firsts = np.cumsum([0, *lags[:-1]])
    n = int(sum(lags))
    of_channels = np.vstack([own[1 : 1 + lag] for own, lag in zip(slopes, lags, strict=True)])
    shift = np.eye(n, k=1)
    shift[:, firsts] = 0.0  # no state takes over the first of the next output
    C = np.eye(n)[firsts]
    D = slopes[:, 0, p:]
    return shift + of_channels[:, :p] @ C, of_channels[:, p:] + of_channels[:, :p] @ D, C, D
