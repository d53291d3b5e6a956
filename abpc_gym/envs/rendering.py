"""Frames of an episode so far: the output against the reference, the input, and any picture of the plant."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abpc_gym._checks import Array
from abpc_gym.envs.interface import Channel, Interface
from abpc_gym.envs.labels import BOUND_COLOUR, labels, literal
from abpc_gym.envs.problem import Drawing

_WINDOW_FRAMES = 200
"""A window is redrawn at most this often in an episode, so that a long one plays in seconds."""


def _by_unit(channels: Sequence[Channel]) -> list[list[int]]:
    """Group channels by their units, so that each panel has one scale."""
    units = dict.fromkeys(channel.unit for channel in channels)
    return [[i for i, channel in enumerate(channels) if channel.unit == unit] for unit in units]


def _add_lines(
    panels: Sequence[Axes], channels: Sequence[Channel], letter: str, kind: str, **style: Any
) -> list[Line2D]:
    """Return an empty line for each channel, in the panel of its unit."""
    with_units = labels(channels, letter, len(channels), unnamed=f"{kind} {{}}")
    bare = labels([Channel(channel.name) for channel in channels], letter, len(channels))
    lines = {}
    for panel, group in zip(panels, _by_unit(channels), strict=True):
        shared = labels([Channel(kind, channels[group[0]].unit)], letter, 1)[0]
        panel.set_ylabel(with_units[group[0]] if len(group) == 1 else shared, fontsize="small")
        for place, i in enumerate(group):
            (lines[i],) = panel.plot([], [], color=f"C{place}", label=bare[i] if len(group) > 1 else None, **style)
    return [lines[i] for i in range(len(channels))]


class Renderer:
    """Draws into a window, or into an array with no display."""

    def __init__(self, face: Interface, window: bool, drawing: Drawing | None) -> None:
        self._window, self._steps, self._name = window, face.steps, literal(face.name)
        above, below = len(_by_unit(face.outputs)), len(_by_unit(face.inputs))
        size = (9.6 if drawing else 6.4, max(4.8, 1.2 * (above + below)))
        self._figure = self._open_window(size) if window else Figure(size, dpi=100)
        if not window:
            FigureCanvasAgg(self._figure)
        widths = (2, 1) if drawing else (1,)
        margins: dict[str, Any] = {"left": 0.7 / size[0] + 0.02, "right": 0.96, "top": 0.93}
        grid = self._figure.add_gridspec(
            above + below, len(widths), height_ratios=[2] * above + [1] * below, width_ratios=widths, **margins
        )
        self._panels = [self._figure.add_subplot(grid[row, 0], xlim=(0, face.steps)) for row in range(above + below)]
        self._outputs = _add_lines(self._panels[:above], face.outputs, "y", "output")
        self._inputs = _add_lines(self._panels[above:], face.inputs, "u", "input", drawstyle="steps-pre")
        self._references = [self._add_targets(face, i, line) for i, line in enumerate(self._outputs)]
        for panel in self._panels:
            panel.tick_params(labelbottom=panel is self._panels[-1])
            entries = dict(zip(*panel.get_legend_handles_labels()[::-1], strict=True))
            if entries:
                panel.legend(entries.values(), entries, loc="upper right", ncols=min(len(entries), 4), fontsize="small")
        self._panels[-1].set_xlabel("step")
        self._update_picture = drawing(self._figure, grid[:, 1]) if drawing else None

    @staticmethod
    def _add_targets(face: Interface, i: int, output: Line2D) -> Line2D:
        """Draw an output's bounds, and return the empty line of its reference, which is hidden if it is not tracked."""
        panel: Any = output.axes
        for bound in np.array(face.output_bounds)[:, i] if face.output_bounds else ():
            if np.isfinite(bound):
                panel.axhline(bound, color=BOUND_COLOUR, lw=1, ls=":", label="bound")
        tracked, colour = bool(face.output_weight[i]), output.get_color() if face.layout.n_outputs > 1 else "k"
        return panel.plot([], [], "--", color=colour, lw=1, visible=tracked, label="reference" if tracked else None)[0]

    def _open_window(self, size: tuple[float, float]) -> Figure:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size)
        if figure.canvas.required_interactive_framework:
            pyplot.show(block=False)
        else:
            logging.getLogger("abpc_gym").warning('No display to render on. render_mode="rgb_array" needs none.')
        return figure

    def draw(self, outputs: Array, inputs: Array, reference: Array) -> Any:
        """Draw steps 0 to k, and return the frame unless there is a window."""
        k, canvas = len(outputs) - 1, self._figure.canvas
        skip = k % -(-self._steps // _WINDOW_FRAMES) and k < self._steps
        if self._window and (skip or not canvas.required_interactive_framework):
            return None
        for lines, values in ((self._outputs, outputs), (self._references, reference), (self._inputs, inputs)):
            for line, column in zip(lines, values.T, strict=True):
                line.set_data(np.arange(len(column)), column)
        for panel in self._panels:
            panel.relim(visible_only=True)
            panel.autoscale_view(scalex=False)
        self._panels[0].set_title(f"{self._name}, step {k}")
        if self._update_picture:
            self._update_picture(outputs[k], reference[k])
        canvas.draw()
        if self._window:
            canvas.flush_events()
            return None
        return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[attr-defined]

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)
