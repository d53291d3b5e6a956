"""The name under which `register_plant` imports `from_linear_system`."""

from abpc_gym.plants.systems import from_linear_system as from_system

__all__ = ["from_system"]
