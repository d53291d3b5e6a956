"""What an agent may know: where things are in the observation, the limits and the cost. Not the plant."""

from dataclasses import dataclass

import numpy as np
from gymnasium.spaces import Box

from abpc_gym._checks import Array


@dataclass(frozen=True)
class Layout:
    """The slices of the flat observation after step k. Within a sample, the channels lie side by side."""

    n_outputs: int
    n_inputs: int
    history: int
    preview: int

    @property
    def step(self) -> slice:
        """k."""
        return slice(0, 1)

    @property
    def outputs(self) -> slice:
        """The measured y_k, y_{k−1}, …: ``history`` samples, newest first."""
        return slice(1, 1 + self.history * self.n_outputs)

    @property
    def inputs(self) -> slice:
        """u_k, u_{k−1}, … as commanded and clipped, in physical units: ``history`` samples, newest first."""
        return slice(self.outputs.stop, self.outputs.stop + self.history * self.n_inputs)

    @property
    def references(self) -> slice:
        """r_{k+1}, r_{k+2}, …: ``preview`` samples."""
        return slice(self.inputs.stop, self.inputs.stop + self.preview * self.n_outputs)

    @property
    def size(self) -> int:
        """The length of the observation."""
        return self.references.stop


@dataclass(frozen=True, eq=False)
class Interface:
    """The public face of an environment.

    Attributes
    ----------
    physical
        Whether actions are inputs in physical units, with no saturation, as in the paper task.
    usual_limit
        The input limit that a controller should plan with: in the paper task, that of the other tasks.
    """

    name: str
    layout: Layout
    steps: int
    move_weight: float
    input_limit: Array
    output_limit: Array
    physical: bool
    usual_limit: Array

    @property
    def action_scale(self) -> Array:
        """The input that an action of 1 stands for."""
        return np.ones_like(self.input_limit) if self.physical else self.input_limit

    def action_space(self) -> Box:
        """Return a new action space."""
        if self.physical:
            return Box(-self.input_limit, self.input_limit, dtype=np.float64)
        return Box(-1.0, 1.0, self.input_limit.shape, np.float32)

    def observation_space(self) -> Box:
        """Return a new observation space."""
        history, preview = self.layout.history, self.layout.preview
        parts = ((self.output_limit, history), (self.input_limit, history), (self.output_limit, preview))
        bound = np.concatenate([np.tile(limit, count) for limit, count in parts])
        return Box(np.append(0.0, -bound), np.append(self.steps, bound), dtype=np.float64)
