"""Plots of rollouts. Each takes one `Rollout`, or a dictionary of them by name, and returns a Matplotlib figure."""

from abpc_gym.plots.models import (
    plot_coefficient_errors,
    plot_coefficient_maps,
    plot_coefficients,
    plot_parameters,
    plot_prediction_error,
)
from abpc_gym.plots.signals import plot_outputs, plot_quaternions, plot_sweep, plot_tracking_error

__all__ = [
    "plot_coefficient_errors",
    "plot_coefficient_maps",
    "plot_coefficients",
    "plot_outputs",
    "plot_parameters",
    "plot_prediction_error",
    "plot_quaternions",
    "plot_sweep",
    "plot_tracking_error",
]
