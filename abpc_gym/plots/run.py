"""What a plot needs of an episode. A `Rollout` has it."""

from typing import Protocol, runtime_checkable

from abpc_gym._checks import Array


@runtime_checkable
class Run(Protocol):
    """The signals of an episode, with a row for each step."""

    outputs: Array
    inputs: Array
    references: Array
    costs: Array
    diverged: bool
    model: dict[str, Array]

    @property
    def cost(self) -> float:
        """The sum over the episode."""
