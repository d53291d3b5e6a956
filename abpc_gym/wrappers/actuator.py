"""Imperfect actuators."""

from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym.envs.rig import Drive, Rig
from abpc_gym.envs.types import GymEnv
from abpc_gym.wrappers.base import EffectMixin


class ActuatorEffect(EffectMixin):
    """Put a delay, a dead zone and a rate limit, in that order, between the command and the plant.

    The observation, ``info["input"]`` and the cost keep the command. Of two stacked actuators the outer acts first.
    Each argument is a scalar or one value for each input.

    Parameters
    ----------
    env
        An abpc-gym environment, which may already have other wrappers.
    delay
        How many steps late each command arrives.
    rate_limit
        The largest change in one step, in physical units.
    dead_zone
        The command loses this much of its size, in physical units, and gives nothing below it.
    """

    def __init__(
        self, env: GymEnv, delay: ArrayLike = 0, *, rate_limit: ArrayLike | None = None, dead_zone: ArrayLike = 0.0
    ) -> None:
        size = self._attach(env, delay=delay, rate_limit=rate_limit, dead_zone=dead_zone).n_inputs
        steps = _checks.channels("delay", delay, size, 0.0)
        if (steps % 1).any():
            raise ValueError(f"delay must be a whole number of steps, got {delay!r}.")
        rates = None if rate_limit is None else _checks.channels("rate_limit", rate_limit, size, 0.0, above=True)
        self._drive = Drive(
            tuple(_checks.integer("delay", int(each), 0, _checks.MAX_HORIZON) for each in steps),
            tuple(_checks.channels("dead_zone", dead_zone, size, 0.0).tolist()),
            None if rates is None else tuple(rates.tolist()),
        )
        self._name_stream()

    def mount(self, rig: Rig) -> None:
        rig.drives.append(self._drive)
