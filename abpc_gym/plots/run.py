"""What a plot needs of an episode. A `Rollout` has it."""

from typing import Protocol, runtime_checkable

from abpc_gym._checks import Array
from abpc_gym.envs.interface import Channel


@runtime_checkable
class Run(Protocol):
    """The signals of an episode, with a row for each step."""

    outputs: Array
    inputs: Array
    references: Array
    costs: Array
    diverged: bool
    model: dict[str, Array]
    output_bounds: Array | None
    output_weight: Array | None
    output_channels: tuple[Channel, ...]
    input_channels: tuple[Channel, ...]

    @property
    def cost(self) -> float:
        """The sum over the episode."""
