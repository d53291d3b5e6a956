"""What `identify` cannot vouch for, as sentences for the user."""

from collections.abc import Iterator

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.auto.offline.fitting import POOR_FIT
from abpc_gym.control.logs import feedback_warning, resolutions
from abpc_gym.identification.model import Model
from abpc_gym.identification.validation import Validation

_FEWEST_SENSOR_STEPS = 5
_MOST_ALIKE = 0.98
"""Inputs that are correlated by more than this cannot be told apart."""
_LOBE = 2
_ONE_FREQUENCY = 0.99
"""Under Hann's window, a sinusoid has more than this share of its power within so many bins of its peak."""
_LEAST_TESTED = 0.1
"""The held-out rows test the dynamics if the simulation moves there by this share of its whole range."""
_WIDEST_GAIN = 0.3
"""The margin of error of an output's static response to its inputs' ranges, as a share of that response."""


def _name(kind: str, index: int, count: int) -> str:
    return f"{kind} {index + 1}" if count > 1 else f"the {kind}"


def of_the_log(inputs: Array, outputs: Array) -> Iterator[str]:
    """Yield what limits any model of a log."""
    m, p = inputs.shape[1], outputs.shape[1]
    if only_feedback := feedback_warning(inputs, outputs):
        yield only_feedback
    has_moved = np.ptp(inputs, axis=0) > 0
    for a in np.flatnonzero(~has_moved).tolist():
        yield f"Input {a + 1} never moves in this log, so the model takes it to have no effect."
    moved = np.flatnonzero(has_moved)
    correlations = np.atleast_2d(np.corrcoef(inputs[:, moved], rowvar=False))
    for a, b in moved[np.argwhere(np.triu(np.abs(correlations) > _MOST_ALIKE, 1))] if m > 1 else ():
        yield f"Inputs {a + 1} and {b + 1} move together, so their effects cannot be told apart. Move one at a time."
    for a in moved.tolist():
        if _is_a_sinusoid(inputs[:, a]):
            yield (
                f"{_name('input', a, m).capitalize()} is a sinusoid, which shows the plant at one frequency only. The "
                "gain and the dead time may be far off. Log some steps as well."
            )
    for output, (readings, step) in enumerate(zip(outputs.T, resolutions(outputs), strict=True)):
        if np.ptp(readings) < _FEWEST_SENSOR_STEPS * step:
            yield (
                f"The sensor of {_name('output', output, p)} is rounded to {step:.3g}, and the log spans only "
                f"{np.ptp(readings) / step:.0f} such steps. Log larger moves of the input."
            )


def _is_a_sinusoid(u: Array) -> bool:
    powers = np.abs(np.fft.rfft((u - u.mean()) * np.hanning(len(u)))) ** 2
    peak = int(powers.argmax())
    return peak >= _LOBE and powers[peak - _LOBE : peak + _LOBE + 1].sum() > _ONE_FREQUENCY * powers.sum()


def of_the_model(model: Model, inputs: Array) -> Iterator[str]:
    """Yield what the held-out rows and the doubt in the weights say against a model."""
    spans = np.ptp(inputs, axis=0)
    responses = np.abs(model.gain) @ spans
    margins = model.gain_margin_of_error @ spans
    for output in range(model.n_outputs):
        name = _name("output", output, model.n_outputs)
        if np.isnan(model.dead_time[output]).all():
            yield f"No input has been seen to move {name}. Log larger moves of the input, or for longer."
            continue
        yield from _of_the_held_out_rows(model.held_out, output, name)
        if not margins[output] < _WIDEST_GAIN * responses[output]:
            yield (
                f"The log leaves the gain of {name} in doubt by more than {100 * _WIDEST_GAIN:.0f} %. "
                "Log a step that lasts until the plant has settled."
            )


def _of_the_held_out_rows(held_out: Validation, output: int, name: str) -> Iterator[str]:
    simulated = held_out.simulated[:, output]
    if not held_out.fit[output] >= POOR_FIT:
        yield (
            f"On the rows that were held out, the fit of {name} is only {held_out.fit[output]:.0f} %. Noise, loads or "
            "terms that the model lacks make up the rest. Log larger moves of the input, or for longer."
        )
    elif np.ptp(simulated[held_out.first :]) < _LEAST_TESTED * np.ptp(simulated):
        yield (
            f"In the rows that were held out, {name} hardly moves, so they do not test the model's dynamics. "
            "Validate it on another log."
        )
