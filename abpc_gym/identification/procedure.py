"""`identify`: thin a log, test the choice of a model on rows that are held out, and then choose from all the rows."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control.auto.controller import AutoController, searched_models
from abpc_gym.control.auto.offline.choice import choose
from abpc_gym.control.auto.offline.first_rest import first_rest, with_a_longer_rest
from abpc_gym.control.auto.offline.fitting import Fit, fit
from abpc_gym.control.auto.offline.rests import rest_warning
from abpc_gym.control.auto.simulation import FreeRun
from abpc_gym.control.logs import ModelWarning, resolutions
from abpc_gym.identification import doubts
from abpc_gym.identification.model import Model, simulate_log
from abpc_gym.identification.stretches import as_samples, eventful
from abpc_gym.identification.thinning import choose_stride, thinned
from abpc_gym.identification.validation import Validation

_HELD_OUT = 0.25
"""The share of the rows after the inputs' first move that is held out."""
_FEWEST_ROWS = 30
_MOST_CHANNELS = 12


def identify(inputs: ArrayLike, outputs: ArrayLike, sample_time: float | None = None) -> Model:
    """Find a model of a stable plant from a log, and warn of anything about it that cannot be vouched for.

    The same log always gives the same model. It takes some seconds, and longer with several outputs.

    Parameters
    ----------
    inputs
        The logged inputs, with shape (n, m) or (n,). Row k holds u_k.
    outputs
        The logged outputs, with shape (n, p) or (n,). Row k holds y_k, which was measured after u_k was applied.
    sample_time
        The time between two rows. By default, times are counted in rows.

    Returns
    -------
    Model
        If the log was sampled much faster than its plant moves, the model's own ``sample_time`` is longer.

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> power = np.repeat([0.0, 60, 40, 80, 10, 50], 40)
    >>> model = identify(power, 21 + lfilter([0, 0, 0.06], [1, -0.9], power), sample_time=5.0)
    >>> model
    <Model: linear, gain 0.6, dead time 10, sample time 5>
    """
    u, y = _checked_log(inputs, outputs)
    row_time = 1.0 if sample_time is None else _checks.number("sample_time", sample_time, 0.0, above=True)
    stride = choose_stride(u, y)
    first_move = int((u != u[0]).any(axis=1).argmax())
    n_known = len(u) - max(int(_HELD_OUT * (len(u) - first_move)), 1)
    held_out = Validation(u, y, _simulated_beyond(u, y, stride, n_known), row_time, n_known)
    final, origin = _best_model(u, y, stride)
    model = Model(final, origin, stride, row_time, held_out)
    found = (*doubts.of_the_log(u, y), *doubts.of_the_model(model, u), rest_warning(final.run, origin))
    model.warnings = tuple(filter(None, found))
    for text in model.warnings:
        warnings.warn(text, ModelWarning, stacklevel=2)
    return model


def _checked_log(inputs: ArrayLike, outputs: ArrayLike) -> tuple[Array, Array]:
    u, y = _columns("inputs", inputs), _columns("outputs", outputs)
    if len(u) != len(y) or len(u) < _FEWEST_ROWS:
        raise ValueError(
            f"A log needs as many rows of inputs as of outputs, and {_FEWEST_ROWS} or more; got {len(u)} and {len(y)}. "
            "Give each signal as a column."
        )
    _checks.integer("The number of inputs and outputs", u.shape[1] + y.shape[1], 2, _MOST_CHANNELS)
    if not np.ptp(u, axis=0).any():
        raise ValueError(
            "No input moves in this log, so it cannot show their effect. If it is the response to a step, put a row "
            "before it with the earlier input."
        )
    if not np.ptp(y, axis=0).all():
        raise ValueError(f"Output {np.ptp(y, axis=0).argmin() + 1} never moves in this log. Leave it out.")
    return u, y


def _columns(name: str, value: ArrayLike) -> Array:
    values = _checks.array(name, value)
    return _checks.table(name, values, max(values.shape[-1], 1) if values.ndim > 1 else 1)


def _best_model(u: Array, y: Array, stride: int) -> tuple[Fit, Array]:
    """Return the model of a log, and the row of outputs and inputs from which it measures them."""
    p = y.shape[1]
    rows = thinned(u, y, stride)
    stretches = eventful(rows)
    origin = rows[stretches[0].start]
    rows = rows - origin
    samples = with_a_longer_rest(as_samples(rows, p), first_rest(u, y - origin[:p]))
    searched = partial(_searched, rows, p, stretches)
    if stretches == [slice(0, len(rows))]:
        best = choose(samples, resolutions(y), searched)
        return fit(best.run, samples, starts=best.starts, steps=1), origin  # one step changes only the Jacobian
    run = choose(as_samples(rows, p, stretches), resolutions(y), searched).run
    return fit(run._replace(trusted=np.array([rows.min(axis=0), rows.max(axis=0)])), samples), origin


def _simulated_beyond(u: Array, y: Array, stride: int, n_known: int) -> Array:
    """Return the outputs of the whole log, as simulated by a model that has seen only its first rows."""
    found, origin = _best_model(u[:n_known], y[:n_known], stride)
    return simulate_log(found.run, origin, stride, u, y, n_known)


def _searched(rows: Array, p: int, stretches: list[slice]) -> Iterator[FreeRun]:
    """Return the models that `AutoController`'s search finds. The first stretch begins at the origin."""
    controller = AutoController(p, rows.shape[1] - p, (-1.0, 1.0), seed=0)  # it never acts, so any limits do
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        for stretch in stretches:
            controller.warm_start(rows[stretch, p:], rows[stretch, :p])
    return searched_models(controller)
