"""What an agent may know: where things are in the observation, the limits, the scales and the cost. Not the plant."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from abpc_gym._checks import Array

VIOLATION_PRICE = 10.0
"""An output one span beyond its bound costs this many times as much as an error of one span in each tracked output.

The slope of the tracking cost is at most twice that error's cost, so at rest it never pays to cross a bound.
"""


class Range(NamedTuple):
    """The lowest and the highest value of each channel."""

    low: Array
    high: Array

    @property
    def centre(self) -> Array:
        """The middle of the range."""
        return 0.5 * (self.low + self.high)

    @property
    def half_width(self) -> Array:
        """The distance from the middle to either end."""
        return 0.5 * (self.high - self.low)

    def plain(self) -> list[list[float | None]]:
        """Return the two ends as JSON can hold them, with None for one that is infinite."""
        return [[value if np.isfinite(value) else None for value in end.tolist()] for end in (self.low, self.high)]

    def clip(self, values: Array) -> Array:
        """Return the nearest values within the range. The channels are the last axis."""
        return np.minimum(np.maximum(values, self.low), self.high)


class Channel(NamedTuple):
    """What one input or output is called, and its unit. Either may be empty."""

    name: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Layout:
    """Where each signal is in the flat observation after step k. Within a sample, the channels lie side by side.

    Attributes
    ----------
    n_outputs, n_inputs
        The numbers of channels.
    history
        How many past outputs and inputs the observation holds.
    preview
        How many coming references it holds.
    """

    n_outputs: int
    n_inputs: int
    history: int
    preview: int

    @property
    def step(self) -> slice:
        """The step index k."""
        return slice(0, 1)

    @cached_property
    def outputs(self) -> slice:
        """The measured y_k, y_{k−1}, …, which are ``history`` samples, newest first."""
        return slice(1, 1 + self.history * self.n_outputs)

    @cached_property
    def inputs(self) -> slice:
        """u_k, u_{k−1}, … as commanded and clipped, in physical units. They are ``history`` samples, newest first."""
        return slice(self.outputs.stop, self.outputs.stop + self.history * self.n_inputs)

    @cached_property
    def references(self) -> slice:
        """r_{k+1}, r_{k+2}, …, which are ``preview`` samples."""
        return slice(self.inputs.stop, self.inputs.stop + self.preview * self.n_outputs)

    @property
    def size(self) -> int:
        """The length of the observation."""
        return self.references.stop


@dataclass(frozen=True, eq=False, kw_only=True)
class Interface:
    """The public face of an environment. All values are in the plant's own units, with one for each channel.

    Attributes
    ----------
    move_weight, output_weight
        The cost's weights. The first is a plain number if it was given as one.
    initial_input
        The input at which the plant has rested.
    usual_limits
        The input limits that a controller should plan with: in the paper task, those of the other tasks.
    physical
        Whether actions are inputs in physical units, with no saturation, as in the paper task.
    output_limits
        Beyond these an output has diverged.
    output_bounds
        The soft constraints, which are infinite where there is none; None if no output has one.
    operating_point
        The nominal plant's outputs at rest.
    output_reach
        How far the task takes each output from its operating point.
    output_span
        The range over which the task moves each output.
    """

    name: str
    layout: Layout
    steps: int
    move_weight: float | Array
    output_weight: Array
    input_limits: Range
    initial_input: Array
    usual_limits: Range
    physical: bool
    output_limits: Range
    output_bounds: Range | None
    operating_point: Array
    output_reach: Array
    output_span: Array
    inputs: tuple[Channel, ...]
    outputs: tuple[Channel, ...]

    @property
    def action_centre(self) -> Array:
        """The input that an action of 0 stands for."""
        return self.input_limits.centre

    @property
    def action_scale(self) -> Array:
        """How much the input rises when the action rises by 1."""
        return np.ones(self.layout.n_inputs) if self.physical else self.input_limits.half_width

    def action_for(self, u: Array) -> Array:
        """Return the action that gives these inputs, or the nearest ones within the limits."""
        return (self.input_limits.clip(u) - self.action_centre) / self.action_scale

    @property
    def cost_of_one_reach(self) -> float:
        """What an error of one reach in an average tracked output costs."""
        return float((self.output_weight * self.output_reach**2)[self.output_weight > 0].mean())

    @property
    def violation_cost(self) -> float:
        """What one step costs for each unit of ``violation``: `VIOLATION_PRICE` × Σ output_weight × span²."""
        return VIOLATION_PRICE * float(self.output_weight @ self.output_span**2)

    @property
    def violation_weight(self) -> Array:
        """What one step costs for each of an output's own units beyond its bound."""
        return self.violation_cost / self.output_span

    def action_space(self) -> Box:
        """Return a new action space."""
        if self.physical:
            return Box(self.input_limits.low, self.input_limits.high, dtype=np.float64)
        return Box(-1.0, 1.0, (self.layout.n_inputs,), np.float32)

    def observation_space(self) -> Box:
        """Return a new observation space."""
        (y_low, y_high), (u_low, u_high) = self.output_limits, self.input_limits
        return Box(self.observation(0, y_low, u_low), self.observation(self.steps, y_high, u_high), dtype=np.float64)

    @property
    def observation_at_rest(self) -> Array:
        """The first observation of the nominal plant at rest, if the reference is where it rests."""
        return self.observation(0, self.operating_point, self.initial_input)

    def observation(self, k: int, y: Array, u: Array) -> Array:
        """Return the observation at step k if the outputs and the references are all ``y``, and the inputs ``u``."""
        history, preview = self.layout.history, self.layout.preview
        return np.concatenate([[k], np.tile(y, history), np.tile(u, history), np.tile(y, preview)])
