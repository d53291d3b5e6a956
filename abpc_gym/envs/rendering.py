"""Frames of an episode so far: the output against the reference, the input, and any picture of the plant."""

import logging
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from abpc_gym._checks import Array
from abpc_gym.envs.interface import Interface
from abpc_gym.envs.problem import Drawing

_WINDOW_FRAMES = 200
"""A window is redrawn at most this often in an episode, so that a long one plays in seconds."""


class Renderer:
    """Draws into a window, or into an array with no display."""

    def __init__(self, face: Interface, window: bool, drawing: Drawing | None) -> None:
        self._window, self._steps = window, face.steps
        body = drawing is not None
        size = (9.6 if body else 6.4, 4.8)
        self._figure = self._open_window(size) if window else Figure(size, dpi=100)
        if not window:
            FigureCanvasAgg(self._figure)
        grid = self._figure.add_gridspec(
            2,
            1 + body,
            height_ratios=(2, 1),
            width_ratios=(2, 1)[: 1 + body],
            left=0.7 / size[0] + 0.02,
            right=0.96,
            top=0.93,
        )
        self._top = self._figure.add_subplot(grid[0, 0], ylabel="output", xlim=(0, face.steps))
        self._bottom = self._figure.add_subplot(grid[1, 0], ylabel="input", xlabel="step", sharex=self._top)
        self._top.tick_params(labelbottom=False)
        p, m = face.layout.n_outputs, face.layout.n_inputs
        names = [f"$y_{{{i + 1}}}$" if p > 1 else "$y$" for i in range(p)]
        self._outputs = [self._top.plot([], [], color=f"C{i}", label=names[i])[0] for i in range(p)]
        self._references = [self._top.plot([], [], "--", color=f"C{i}" if p > 1 else "k", lw=1)[0] for i in range(p)]
        self._references[0].set_label("reference")
        self._inputs = [self._bottom.plot([], [], color=f"C{i}", drawstyle="steps-pre")[0] for i in range(m)]
        self._top.legend(loc="upper right", ncols=min(p + 1, 4), fontsize="small")
        self._name = face.name
        self._update_picture = drawing(self._figure, grid[:, 1]) if drawing else None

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
        for panel in (self._top, self._bottom):
            panel.relim()
            panel.autoscale_view(scalex=False)
        self._top.set_title(f"{self._name}, step {k}")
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
