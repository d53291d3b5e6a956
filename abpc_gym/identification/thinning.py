"""Thinning a log that was sampled much faster than its plant moves. The *stride* is the log's rows in one step."""

import math

import numpy as np
from scipy.ndimage import convolve1d

from abpc_gym._checks import Array
from abpc_gym.control.auto.offline.linear import best_linear
from abpc_gym.identification.linear_system import step_response
from abpc_gym.identification.stretches import as_samples, eventful

_STEPS_IN_A_RISE = 30
"""A response that went on at its steepest slope would take at least so many steps to its peak."""
_LONGEST_DEAD_TIME = 25
"""In steps. A longer one is a reason to thin further."""
_FEWEST_STEPS = 150
_NEAR_ENOUGH = 0.8
"""The search for a stride ends when the next is at least this share of the last."""


def thinned_inputs(inputs: Array, stride: int) -> Array:
    """Return the first row, and then the mean input over each step. The last input is held to complete its step."""
    n_steps = math.ceil((len(inputs) - 1) / stride)
    later = inputs[np.minimum(np.arange(1, 1 + n_steps * stride), len(inputs) - 1)]
    return np.vstack([inputs[:1], later.reshape(n_steps, stride, inputs.shape[1]).mean(axis=1)])


def thinned(inputs: Array, outputs: Array, stride: int) -> Array:
    """Return a row of outputs and inputs for each whole step.

    An output is the mean over a step's length, centred on its instant. That lessens noise and rounding, with no delay.
    """
    window = np.ones(stride) if stride % 2 else np.convolve(np.ones(stride), [0.5, 0.5])
    means = convolve1d(outputs, window / stride, axis=0, mode="nearest")[::stride]
    return np.hstack([means, thinned_inputs(inputs, stride)[: len(means)]])


def row_for_row(steps: Array, stride: int, n_rows: int) -> Array:
    """Return values at each step, interpolated at each row of the log."""
    instants = stride * np.arange(len(steps))
    return np.column_stack([np.interp(np.arange(n_rows), instants, column) for column in steps.T])


def choose_stride(inputs: Array, outputs: Array) -> int:
    """Begin with the longest stride, and shorten it until the linear model's fastest response is smooth."""
    stride = max(len(inputs) // _FEWEST_STEPS, 1)
    while stride > 1:
        rise, dead_time = _time_scales(thinned(inputs, outputs, stride), outputs.shape[1])
        wanted = max(int(stride * rise / _STEPS_IN_A_RISE), math.ceil(stride * dead_time / _LONGEST_DEAD_TIME), 1)
        if wanted >= _NEAR_ENOUGH * stride:
            return min(wanted, stride)
        stride = wanted
    return stride


def _time_scales(rows: Array, p: int) -> tuple[float, int]:
    """Return the shortest rise and the longest dead time, in steps. One step is too coarse if no effect shows."""
    rows = rows - rows[0]
    run = best_linear(as_samples(rows, p, eventful(rows)), p, np.array([rows.min(axis=0), rows.max(axis=0)]))
    responses = step_response(run.slopes(rows[0]), _FEWEST_STEPS).reshape(_FEWEST_STEPS, -1)
    responses = responses[:, responses.any(axis=0)]
    if not responses.size:
        return 1.0, 0
    rises = np.abs(responses).max(axis=0) / np.abs(np.diff(responses, axis=0, prepend=0.0)).max(axis=0)
    return float(rises.min()), int((responses != 0).argmax(axis=0).max())
