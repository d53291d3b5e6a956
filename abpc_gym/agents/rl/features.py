"""The policy's view of an observation. It lives inside the network, so a saved model needs no statistics beside it.

Saved ``.zip`` models name `Features` and `Tanh` by this module's path, which therefore must not change.
"""

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from abpc_gym._checks import Array
from abpc_gym.agents.rl.policy import FEATURE_LIMIT
from abpc_gym.envs.interface import Layout


def selectors(layout: Layout, part: slice, scale: Array) -> Array:
    """Return the rows that pick one signal from an observation and scale it, with shape (samples, channels, size)."""
    return np.eye(layout.size)[part].reshape(-1, len(scale), layout.size) / scale[:, None]


def feature_map(layout: Layout, output_scale: Array, input_scale: Array, gain: float) -> Array:
    """Return the matrix that turns an observation into levels, the tracking error, and differences.

    Neighbouring samples are nearly equal, and a network learns far faster from their differences. The step index is
    left out, so that a policy cannot memorise a reference.
    """
    y, r = (selectors(layout, part, output_scale) for part in (layout.outputs, layout.references))
    u = selectors(layout, layout.inputs, input_scale)
    parts = [y[:1], gain * (r[:1] - y[:1]), 2 * gain * np.diff(y, axis=0), u, gain * np.diff(r, axis=0)]
    return np.concatenate([part.reshape(-1, layout.size) for part in parts]).T


class Features(BaseFeaturesExtractor):
    """Apply a `feature_map` to the observation's distance from ``origin``, which is the observation at rest."""

    matrix: torch.Tensor
    origin: torch.Tensor

    def __init__(self, observation_space: Box, matrix: list[list[float]], origin: list[float] | None = None) -> None:
        super().__init__(observation_space, len(matrix[0]))
        self.register_buffer("matrix", torch.tensor(matrix, dtype=torch.float32))
        # A saved model has the origin among its arguments and not its weights, so that one without it still loads.
        self.register_buffer("origin", torch.tensor(origin or 0.0, dtype=torch.float32), persistent=False)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return ((observations - self.origin) @ self.matrix).clamp(-FEATURE_LIMIT, FEATURE_LIMIT)


class Tanh(torch.nn.Module):
    """tanh x = 2 σ(2x) − 1. On some processors PyTorch's own tanh takes ten times as long as its sigmoid."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return (2.0 * torch.sigmoid(2.0 * x)).sub_(1.0)
