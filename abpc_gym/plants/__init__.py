"""The physics: no reward and no Gymnasium. These three describe a plant of your own to `abpc_gym.register_plant`."""

from abpc_gym.plants.functions import ODE, DifferenceEquation
from abpc_gym.plants.linear import ARX

__all__ = ["ARX", "ODE", "DifferenceEquation"]
