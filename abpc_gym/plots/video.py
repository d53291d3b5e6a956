"""An episode as an animated GIF."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from abpc_gym.envs.rendering import Renderer
from abpc_gym.envs.task import Task
from abpc_gym.io.writing import write_atomically
from abpc_gym.plots.run import Run

_FRAMES, _MILLISECONDS = 60, 80


def write_gif(path: Path, run: Run, task: Task) -> None:
    """Draw the episode as the environment renders it, in about five seconds."""
    renderer = Renderer(replace(task.interface, steps=len(run.costs)), window=False, drawing=task.problem.drawing)
    outputs, inputs, reference = (
        np.vstack([signal[:1], signal]) for signal in (run.outputs, run.inputs, run.references)
    )
    ends = np.unique(np.linspace(2, len(outputs), _FRAMES).astype(int))
    first, *rest = (Image.fromarray(renderer.draw(outputs[:end], inputs[:end], reference)) for end in ends)
    content = io.BytesIO()
    first.save(content, "GIF", save_all=True, append_images=rest, duration=_MILLISECONDS, loop=0)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content.getvalue())
