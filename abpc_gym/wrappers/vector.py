"""The five wrappers for ``gym.make_vec``'s native environments. They draw the same signals as the single ones."""

from abpc_gym.wrappers.actuator import ActuatorEffect
from abpc_gym.wrappers.base import LanesWrapper
from abpc_gym.wrappers.disturbance import DisturbanceEffect
from abpc_gym.wrappers.noise import NoiseEffect
from abpc_gym.wrappers.plant_change import PlantChangeEffect
from abpc_gym.wrappers.random_conditions import RandomConditionsEffect

__all__ = ["Actuator", "Disturbance", "MeasurementNoise", "PlantChange", "RandomConditions"]


class Disturbance(DisturbanceEffect, LanesWrapper):
    """`abpc_gym.wrappers.Disturbance` in every lane."""


class MeasurementNoise(NoiseEffect, LanesWrapper):
    """`abpc_gym.wrappers.MeasurementNoise` in every lane."""


class Actuator(ActuatorEffect, LanesWrapper):
    """`abpc_gym.wrappers.Actuator` in every lane."""


class PlantChange(PlantChangeEffect, LanesWrapper):
    """`abpc_gym.wrappers.PlantChange` in every lane."""


class RandomConditions(RandomConditionsEffect, LanesWrapper):
    """`abpc_gym.wrappers.RandomConditions` in every lane."""
