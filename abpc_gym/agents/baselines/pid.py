"""A PID controller with anti-windup."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.agents.base import InputAgent
from abpc_gym.envs.types import AnyEnv


class _Step(NamedTuple):
    """What a step saw and found, with a row for each lane."""

    observations: Array
    inputs: Array
    proportional: Array
    slope: Array


class PID(InputAgent):
    """u = kp (weight·r − y) + Σ ki (r − y) − kd Δy, with Δy low-pass filtered by the pole ``smoothing``.

    The gains are m×p matrices, r and y count from the operating point, and r is the reference ``lead`` steps
    into the preview. Whatever the limits cut off is taken out of the integral at once. Each setting may have a leading
    axis, with a value for each lane.
    """

    learns = False

    def __init__(
        self,
        env: AnyEnv,
        kp: ArrayLike,
        ki: ArrayLike,
        kd: ArrayLike,
        weight: ArrayLike,
        smoothing: ArrayLike,
        lead: ArrayLike,
    ) -> None:
        super().__init__(env)
        layout = self._face.layout
        gains = [_checks.array(name, gain) for name, gain in (("kp", kp), ("ki", ki), ("kd", kd))]
        if any(gain.shape[-2:] != (layout.n_inputs, layout.n_outputs) for gain in gains):
            raise ValueError(
                f"kp, ki and kd must each have a row for each of {layout.n_inputs} inputs and a column for each of "
                f"{layout.n_outputs} outputs; got shapes {', '.join(str(gain.shape) for gain in gains)}."
            )
        self._gains = np.concatenate(gains, axis=-1)
        lanes = len(self._gains) if self._gains.ndim == 3 else 1
        self._weight = _checks.channels("weight", weight, lanes)[:, None]
        self._smoothing = _checks.channels("smoothing", smoothing, lanes, 0.0)[:, None]
        if (self._smoothing >= 1).any():
            raise ValueError(f"smoothing is the pole of a filter, and must be below 1; got {smoothing!r}.")
        self._lead = np.minimum(_checks.channels("lead", lead, lanes, 0.0), layout.preview - 1).astype(int)
        self._last: tuple[Array, ...] = ()  # a `_Step`, which an earlier release pickled as a plain tuple

    def _inputs(self, observations: Array) -> Array:
        layout, lanes = self._face.layout, len(observations)
        p = layout.n_outputs
        y, operating_point = observations[:, layout.outputs][:, :p], self._face.operating_point
        r = observations[:, layout.references].reshape(lanes, -1, p)[np.arange(lanes), self._lead]
        held = observations[:, layout.inputs][:, : layout.n_inputs]
        if self._last and len(self._last[0]) == lanes:
            last = _Step(*self._last)
        else:
            last = _Step(observations.copy(), held, 0 * y, 0 * y)
            last.observations[:, layout.step] = np.nan  # so that it does not count as seen before
        going = observations[:, layout.step] > 0
        last_y = last.observations[:, layout.outputs][:, :p]
        slope = going * (self._smoothing * last.slope + (1 - self._smoothing) * (y - last_y))
        proportional = self._weight * (r - operating_point) - (y - operating_point)
        # In this velocity form the integral is the last input as clipped, so it cannot wind up.
        change = np.concatenate([proportional - going * last.proportional, r - y, going * last.slope - slope], axis=1)
        step = _Step(observations, held + (self._gains @ change[..., None])[..., 0], proportional, slope)
        is_repeated = (observations == last.observations).all(axis=1, keepdims=True)
        if np.count_nonzero(is_repeated):
            step = _Step(*(np.where(is_repeated, old, new) for old, new in zip(last, step, strict=True)))
        self._last = step
        return step.inputs
