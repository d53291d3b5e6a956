"""The five wrappers for ``gym.make_vec``'s native environments. They draw the same signals as the single ones."""

from abpc_gym.wrappers.actuator import ActuatorEffect
from abpc_gym.wrappers.base import LanesWrapper
from abpc_gym.wrappers.disturbance import DisturbanceEffect
from abpc_gym.wrappers.noise import NoiseEffect
from abpc_gym.wrappers.plant_change import PlantChangeEffect
from abpc_gym.wrappers.random_conditions import RandomConditionsEffect

__all__ = ["Actuator", "Disturbance", "MeasurementNoise", "PlantChange", "RandomConditions"]


class Disturbance(DisturbanceEffect, LanesWrapper):
    __doc__ = DisturbanceEffect.__doc__


class MeasurementNoise(NoiseEffect, LanesWrapper):
    __doc__ = NoiseEffect.__doc__


class Actuator(ActuatorEffect, LanesWrapper):
    __doc__ = ActuatorEffect.__doc__


class PlantChange(PlantChangeEffect, LanesWrapper):
    __doc__ = PlantChangeEffect.__doc__


class RandomConditions(RandomConditionsEffect, LanesWrapper):
    __doc__ = RandomConditionsEffect.__doc__
