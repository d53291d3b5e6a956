"""The figures of a validation and of a step response."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from abpc_gym.envs.drawing.labels import labels, literal
from abpc_gym.envs.interface import Channel
from abpc_gym.plots.style import finish, panels

if TYPE_CHECKING:
    from abpc_gym.identification.model import StepResponse
    from abpc_gym.identification.validation import Validation

_MODEL, _MEASURED, _HELD_OUT = "#0072B2", "#777777", "#F6E8C3"


def plot_validation(
    found: "Validation", inputs: Sequence[Channel] = (), outputs: Sequence[Channel] = (), time: str = "Time"
) -> Figure:
    """Plot a panel for each output, one for its residuals, and one for each input."""
    p, m = found.outputs.shape[1], found.inputs.shape[1]
    figure, axes = panels(2 * p + m, height=1.5, sharex=True, height_ratios=[2, 1] * p + [1] * m)
    times = found.times
    for output, label in enumerate(labels(outputs, "y", p)):
        signal, residual = axes[2 * output : 2 * output + 2, 0]
        signal.plot(times, found.outputs[:, output], color=_MEASURED, lw=0.8, label="measured")
        signal.plot(times, found.simulated[:, output], color=_MODEL, label="simulated")
        signal.set_ylabel(label)
        signal.set_title(f"Fit {found.fit[output]:.0f} %, RMSE {found.rmse[output]:.3g}", loc="right", size="medium")
        residual.plot(times, (found.outputs - found.simulated)[:, output], color=_MEASURED, lw=0.8)
        residual.axhline(0.0, color=_MODEL, lw=0.8)
        residual.set_ylabel("Residual")
    for panel, values, label in zip(axes[2 * p :, 0], found.inputs.T, labels(inputs, "u", m), strict=True):
        panel.step(times, values, color=_MEASURED, lw=0.8)
        panel.set_ylabel(label)
    if found.first:
        for panel in axes[:, 0]:
            panel.axvspan(times[found.first], times[-1], color=_HELD_OUT, zorder=0, label="held out")
    axes[-1, 0].set_xlabel(literal(time))
    return finish(figure, None)


def plot_step_response(
    response: "StepResponse", inputs: Sequence[Channel] = (), outputs: Sequence[Channel] = (), time: str = "Time"
) -> Figure:
    """Plot a row of panels for each output, and a column for each input."""
    _, p, m = response.outputs.shape
    figure, axes = panels(p, m, height=2.2, sharex=True)
    for output, a in np.ndindex(p, m):
        low, high = response.low[:, output, a], response.high[:, output, a]
        axes[output, a].fill_between(response.times, low, high, color=_MODEL, alpha=0.2, lw=0, label="95 % band")
        axes[output, a].plot(response.times, response.outputs[:, output, a], color=_MODEL, label="model")
    for panel, label in zip(axes[:, 0], labels(outputs, "y", p), strict=True):
        panel.set_ylabel(label)
    for top, bottom, label in zip(axes[0], axes[-1], labels(inputs, "u", m, "A step of 1 in {}"), strict=True):
        top.set_title(label, size="medium")
        bottom.set_xlabel(literal(time))
    return finish(figure, "The change in each output")
