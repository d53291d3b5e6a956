"""The page that ``abpc-gym identify`` writes."""

from pathlib import Path
from typing import Any

import numpy as np

from abpc_gym.envs.interface import Channel
from abpc_gym.identification.model import Model
from abpc_gym.identification.plots import plot_step_response, plot_validation
from abpc_gym.logs.readers import NamedLog
from abpc_gym.plots.style import data_uri, png
from abpc_gym.report.pages import write_page


def paths(model: Model, log: NamedLog) -> list[dict[str, Any]]:
    """Return the gain and the dead time from each input to each output. Both are NaN where no effect was seen."""
    gains, margins, dead_times = model.gain, model.gain_margin_of_error, model.dead_time
    found = []
    for output, a in np.ndindex(gains.shape):
        has_effect = not np.isnan(dead_times[output, a])
        found.append(
            {
                "input": log.input_names[a],
                "output": log.output_names[output],
                "gain": gains[output, a] if has_effect else np.nan,
                "margin": margins[output, a] if has_effect else np.nan,
                "dead_time": dead_times[output, a],
            }
        )
    return found


def write_model_page(path: Path, model: Model, log: NamedLog, source: str, time: str) -> None:
    """Write the page. ``source`` names the log, and ``time`` the unit of its times."""
    inputs, outputs = ([Channel(name) for name in names] for names in (log.input_names, log.output_names))
    write_page(
        path,
        "abpc_gym.identification",
        "model.html",
        source=source,
        model=model,
        time=time,
        paths=paths(model, log),
        fits=list(zip(log.output_names, model.held_out.fit, model.held_out.rmse, strict=True)),
        n_rows=len(log.inputs),
        validation=data_uri(png(plot_validation(model.held_out, inputs, outputs, time))),
        response=data_uri(png(plot_step_response(model.step_response(), inputs, outputs, time))),
    )
