"""How well a model simulates a log."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.auto.offline.fitting import percent_fit, root_mean_squares

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Validation:
    """A log beside a model's simulation of it, which is given the inputs and never the measured outputs.

    Attributes
    ----------
    inputs, outputs, simulated
        A row for each row of the log.
    row_time
        The time between two rows.
    first
        The first row that counts in `fit` and `rmse`. The model was fitted to any rows before it.
    """

    inputs: Array = field(repr=False)
    outputs: Array = field(repr=False)
    simulated: Array = field(repr=False)
    row_time: float
    first: int = 0

    @property
    def residuals(self) -> Array:
        """The measured outputs less the simulated ones, from the row ``first`` on."""
        return (self.outputs - self.simulated)[self.first :]

    @property
    def rmse(self) -> Array:
        """The root mean square of each output's residuals."""
        return root_mean_squares(self.residuals)

    @property
    def fit(self) -> Array:
        """100 (1 − `rmse` / the output's standard deviation over the whole log). A constant would score about 0."""
        return percent_fit(self.residuals, self.outputs)

    def __repr__(self) -> str:
        fits = ", ".join(f"{each:.0f} %" for each in self.fit)
        return f"<Validation: fit {fits}; RMSE {', '.join(f'{each:.3g}' for each in self.rmse)}>"

    @property
    def times(self) -> Array:
        """The time of each row."""
        return self.row_time * np.arange(len(self.outputs), dtype=np.float64)

    def plot(self) -> "Figure":
        """Plot each output with its simulation and its residuals, and the inputs.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which you can show, change or save.
        """
        from abpc_gym.identification.plots import plot_validation

        return plot_validation(self)
