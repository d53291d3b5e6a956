"""Imperfect actuators."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym.envs.attributes import task_of
from abpc_gym.envs.episode import Episode
from abpc_gym.envs.rig import Drive, Rig
from abpc_gym.envs.streams import Stream
from abpc_gym.wrappers.base import PlantWrapper, Window, chosen_channels


class Actuator(PlantWrapper):
    """Put a delay, a dead zone, a rate limit, stiction and an outage, in that order, between command and plant.

    The observation, ``info["input"]`` and the cost keep the command. Of two stacked actuators the outer acts first,
    except that stiction and outages always come last.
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
    start, stop
        The first and last step at which the delay and the stiction hold. A delay that comes or goes must be the same
        for every input. The dead zone and the rate limit hold throughout.
    stiction
        The actuator stays where it is until it is asked to move by more than this, in physical units. It then slips all
        the way.
    outage
        ``(first, last)``: the steps at which the actuator is off.
    outage_inputs
        The places of the inputs that the outage strikes, counted from 0; by default all.
    off
        What the plant gets during the outage. By default zero, or the limit that is nearest to zero.
    """

    def __init__(
        self,
        env: gym.Env,
        delay: ArrayLike = 0,
        *,
        rate_limit: ArrayLike | None = None,
        dead_zone: ArrayLike = 0.0,
        start: int = 0,
        stop: int | None = None,
        stiction: ArrayLike = 0.0,
        outage: tuple[int, int] | None = None,
        outage_inputs: ArrayLike | None = None,
        off: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            env,
            delay=delay,
            rate_limit=rate_limit,
            dead_zone=dead_zone,
            start=start,
            stop=stop,
            stiction=stiction,
            outage=outage,
            outage_inputs=outage_inputs,
            off=off,
        )
        size = self._plant.n_inputs
        steps = _checks.channels("delay", delay, size, 0.0)
        if (steps % 1).any():
            raise ValueError(f"delay must be a whole number of steps, got {delay!r}.")
        rates = None if rate_limit is None else _checks.channels("rate_limit", rate_limit, size, 0.0, above=True)
        delays = tuple(_checks.integer("delay", int(each), 0, _checks.MAX_HORIZON) for each in steps)
        self._window = Window.of(start, stop)
        self._timed_delay = 0
        self._stiction = _checks.channels("stiction", stiction, size, 0.0)
        if (start or stop is not None) and (any(delays) or not self._stiction.any()):
            if len(set(delays)) > 1 or not any(delays):
                raise ValueError(
                    "start and stop say when a delay or stiction holds, so they need stiction, or one delay for all "
                    f"inputs; got delay={delay!r}."
                )
            self._timed_delay = delays[0]
            self.widths = {"delay": 1}
            delays = (0,) * size
        self._outage = None if outage is None else _read_outage(outage)
        self._is_struck = chosen_channels("outage_inputs", outage_inputs, size)
        limits = task_of(self.env).interface.input_limits
        self._off = limits.clip(np.zeros(size)) if off is None else _checks.channels("off", off, size)
        if outage is None and (off is not None or outage_inputs is not None):
            raise ValueError("off and outage_inputs describe an outage. Give outage=(first, last), or leave them out.")
        if self._stiction.any():
            self.widths["stiction"] = size
        if outage is not None:
            self.widths |= {"outage": size, "off": size}
        self._drive = Drive(
            delays,
            tuple(_checks.channels("dead_zone", dead_zone, size, 0.0).tolist()),
            None if rates is None else tuple(rates.tolist()),
        )

    def mount(self, rig: Rig) -> None:
        if self._timed_delay:
            rig.allow_delay(self._timed_delay)
        rig.drives.append(self._drive)
        if self._stiction.any() or self._outage:
            rig.allow_faults()

    def draw(self, episode: Episode, stream: Stream) -> None:
        if self._timed_delay:
            episode.add("delay", np.where(self._window.active(episode), float(self._timed_delay), 0.0), "persistent")
        if self._stiction.any():
            episode.add("stiction", self._window.active(episode) * self._stiction)
        if self._outage:
            is_off = self._outage.active(episode) & self._is_struck
            episode.add("outage", is_off.astype(float))
            episode.add("off", is_off * self._off)


def _read_outage(outage: Any) -> Window:
    if not isinstance(outage, list | tuple | np.ndarray) or len(outage) != 2:
        raise ValueError(f"outage must be its first and its last step, such as (100, 130); got {outage!r}.")
    first = _checks.integer("The first step of outage", outage[0], 0, _checks.MAX_STEPS)
    return Window(first, _checks.integer("The last step of outage", outage[1], first, _checks.MAX_STEPS))
