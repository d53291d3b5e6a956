"""Wrappers that disturb a plant, its sensors, its actuators or its coefficients.

They stack in any order and leave the spaces as they are. `abpc_gym.wrappers.vector` has the same five for the native
vector environments.
"""

from abpc_gym.wrappers import vector
from abpc_gym.wrappers.actuator import ActuatorEffect
from abpc_gym.wrappers.base import SingleWrapper
from abpc_gym.wrappers.disturbance import DisturbanceEffect
from abpc_gym.wrappers.noise import NoiseEffect
from abpc_gym.wrappers.plant_change import PlantChangeEffect
from abpc_gym.wrappers.random_conditions import RandomConditionsEffect

__all__ = ["Actuator", "Disturbance", "MeasurementNoise", "PlantChange", "RandomConditions", "vector"]


class Disturbance(DisturbanceEffect, SingleWrapper):
    __doc__ = DisturbanceEffect.__doc__


class MeasurementNoise(NoiseEffect, SingleWrapper):
    __doc__ = NoiseEffect.__doc__


class Actuator(ActuatorEffect, SingleWrapper):
    __doc__ = ActuatorEffect.__doc__


class PlantChange(PlantChangeEffect, SingleWrapper):
    __doc__ = PlantChangeEffect.__doc__


class RandomConditions(RandomConditionsEffect, SingleWrapper):
    __doc__ = RandomConditionsEffect.__doc__
