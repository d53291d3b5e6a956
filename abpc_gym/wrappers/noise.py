"""Imperfect sensors."""

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym.envs.episode import Episode
from abpc_gym.envs.rig import Rig
from abpc_gym.envs.streams import Stream
from abpc_gym.wrappers.base import PlantWrapper, Window


class MeasurementNoise(PlantWrapper):
    """Add noise to the measured output. The plant and the cost see the true one.

    A sample keeps its noise as it moves down the observation's history. ``std``, ``outlier_size`` and
    ``quantization`` are scalars or one value for each output.

    Parameters
    ----------
    env
        An abpc-gym environment, which may already have other wrappers.
    std
        The standard deviation, for every ``kind``.
    kind
        ``"gaussian"``, ``"uniform"`` (within ±√3·std) or ``"colored"``.
    correlation
        The correlation between neighbouring samples of ``"colored"`` noise.
    outlier_probability, outlier_size
        The chance that a sample is off by a further ``outlier_size`` either way, which is 10·std unless given.
    quantization
        The sensor's resolution, applied after all noise; 0 for none.
    start, stop
        The first and last step that have noise. The resolution holds throughout.
    stream
        A name for its random numbers. By default they depend on its other arguments; under one name, a change of
        size only scales them.
    """

    def __init__(
        self,
        env: gym.Env,
        std: ArrayLike = 0.0,
        kind: str = "gaussian",
        *,
        correlation: float = 0.9,
        outlier_probability: float = 0.0,
        outlier_size: ArrayLike | None = None,
        quantization: ArrayLike = 0.0,
        start: int = 0,
        stop: int | None = None,
        stream: str | None = None,
    ) -> None:
        super().__init__(
            env, std=std, kind=kind, correlation=correlation, outlier_probability=outlier_probability,
            outlier_size=outlier_size, quantization=quantization, start=start, stop=stop, stream=stream,
        )  # fmt: skip
        size = self._plant.n_outputs
        self._std = _checks.channels("std", std, size, 0.0)
        self._kind = _checks.choice("kind of noise", kind, ("gaussian", "uniform", "colored"))
        self._correlation = _checks.number("correlation", correlation, -1.0, 1.0)
        self._chance = _checks.number("outlier_probability", outlier_probability, 0.0, 1.0)
        self._outlier = _checks.channels("outlier_size", 10 * self._std if outlier_size is None else outlier_size, size)
        self._resolution = _checks.channels("quantization", quantization, size, 0.0)
        self._window = Window.of(start, stop)
        self.widths = {"noise": size}
        self._name_stream(kind, self._std, self._correlation)

    def mount(self, rig: Rig) -> None:
        if self._resolution.any():
            rig.resolutions = sorted([*rig.resolutions, self._resolution.tolist()])

    def draw(self, episode: Episode, stream: Stream) -> None:
        shape = episode.steps + 1, len(self._std)
        if self._kind == "colored":
            noise = self._std * stream.colored(*shape, self._correlation)
        else:
            noise = self._std * (stream.normal(*shape) if self._kind == "gaussian" else 3**0.5 * stream.uniform(*shape))
        if self._chance:
            draw = stream.named("outliers").uniform(*shape)
            noise += self._outlier * np.sign(draw) * (np.abs(draw) < self._chance)
        episode.add("noise", noise * self._window.active(episode))
