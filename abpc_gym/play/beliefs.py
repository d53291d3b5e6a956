"""What a learner believes, and the truth: how the outputs would answer a step in one input, starting now.

Every model has a step response, whatever its form, so this compares them all with the plant in the same way. Row j − 1
of a response is the change in y_{k+j} for each unit by which u_{k+1}, u_{k+2}, … exceed the present input.
"""

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.agents.base import Agent
from abpc_gym.control.abpc.controller import Controller
from abpc_gym.control.auto.controller import AutoController, local_slopes
from abpc_gym.envs.env import ControlEnv
from abpc_gym.plants.reports import trial_steps

STEPS = 25
_STEP_SHARE = 0.01
"""The size of the step, as a share of half the input's range. It is small, so that the response is the local one."""


def true_response(env: ControlEnv, u: Array, channel: int) -> Array:
    """Return the plant's response, with its load, its delay and its coefficients staying as they are."""
    rig, start, episode, k, _ = env.truth
    now = {name: table[0, k].tolist() for name, table in episode.tables.items()}
    now.pop("stiction", None)  # a valve that sticks would hide so small a step
    input_limits, output_limits = env.input_limits, env.definition.interface.output_limits

    def outputs_holding(held: Array) -> Array:
        state, rows = start, np.full((STEPS, env.layout.n_outputs), np.nan)
        for j in range(STEPS):
            try:
                state = rig.step(state, held.tolist(), now)
                y = np.array(rig.output(state, now))
            except Exception:  # left to itself, a user's plant may go where its equations raise an error
                break
            if (output_limits.clip(y) != y).any():  # left to itself, it has diverged
                break
            rows[j] = y
        return rows

    # The step goes towards the middle of the input's range.
    step = np.copysign(_STEP_SHARE * input_limits.half_width[channel], input_limits.centre[channel] - u[channel])
    with np.errstate(all="ignore"), trial_steps():
        return (outputs_holding(u + step * np.eye(len(u))[channel]) - outputs_holding(u)) / step


def believed_response(agent: Agent, channel: int) -> Array | None:
    """Return the response of an agent's model, linear about the present, or None if it learns none or has none yet."""
    controller = getattr(agent, "controller", None)
    if isinstance(controller, Controller):
        a, b, _ = controller.coefficients
        return _linear_response(a, b[:, :, channel])
    if isinstance(controller, AutoController) and (slopes := local_slopes(controller)) is not None:
        p, by_lag = len(slopes), slopes.swapaxes(0, 1)
        return _linear_response(by_lag[1:, :, :p], by_lag[:, :, p + channel])
    return None


def _linear_response(a: Array, b: Array) -> Array:
    """Return y_j = Σ_{i≥1} a[i−1] y_{j−i} + Σ_{i<j} b[i], for j = 1, 2, …, from rest."""
    lag, p, _ = a.shape
    y, forced = np.zeros((lag + STEPS, p)), np.cumsum(b, axis=0)
    with np.errstate(all="ignore"):  # a poor model may overflow
        for j in range(STEPS):
            y[lag + j] = np.einsum("ipq,iq->p", a, y[j : lag + j][::-1]) + forced[min(j, lag)]
    return y[lag:]
