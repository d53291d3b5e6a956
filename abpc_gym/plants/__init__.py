"""The physics: no reward and no Gymnasium. These three describe a plant of your own to `abpc_gym.register_plant`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abpc_gym.plants.linear import ARX

if TYPE_CHECKING:
    from abpc_gym.plants.functions import ODE, DifferenceEquation

__all__ = ["ARX", "ODE", "DifferenceEquation"]


def __getattr__(name: str) -> Any:
    """Load the plants that take a function on first use, so that ``gym.make`` does not wait for them."""
    if name in __all__:
        return getattr(import_module("abpc_gym.plants.functions"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
