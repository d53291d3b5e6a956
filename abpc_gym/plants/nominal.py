"""The plant that a controller is given as its ``prior``, and what a few runs of it show."""

from typing import Any, NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.plants.base import Plant
from abpc_gym.plants.composed import Offset
from abpc_gym.plants.conversion import to_plant
from abpc_gym.plants.nonlinear_system import is_nonlinear_system
from abpc_gym.plants.reports import trial_steps

_RESPONSE_STEPS = 300
_SETTLED = 0.2
"""A step response has settled if its last third moves by less than this share of its peak."""
_RUNAWAY_STEPS = 10
"""One that does not is judged by so many steps after its dead time."""
_LINEAR_SHARE = 0.05
"""A linear plant is the same at any size, and is run on this share of its inputs' ranges."""
_NONLINEAR_SHARE = 0.7
"""Any other is run on this share of the way to each limit."""
_LEAST_MOVE = 1e-9
"""As a share of an output's size. Less may be rounding, or the error of an integrator."""


class Simulation:
    """One run of a plant, whose latest output is ``y``. That is NaN once the plant has left its domain."""

    def __init__(self, plant: Plant, start: Array, u: Array) -> None:
        self._plant = plant
        self._coefficients = plant.flat().tolist()
        self._state = plant.rest(start.tolist(), u.tolist())
        self.y = np.array(plant.output(self._state), float)

    def step(self, u: Array) -> Array:
        """Apply u_k, and return y_k."""
        plant = self._plant
        try:
            with np.errstate(all="ignore"), trial_steps():
                self._state = plant.step(self._state, u.tolist(), [0.0] * plant.n_process, self._coefficients)
                self.y = np.array(plant.output(self._state), float)
        except OverflowError:
            self.y = np.full(len(self.y), np.nan)
        return self.y


class Nominal(NamedTuple):
    """A plant, and where it is to be run.

    Attributes
    ----------
    start, spread
        The usual initial state, and how far from it each entry may be.
    first_input
        The input under which it has been until the start.
    levels
        The lowest and the highest set points, as two rows.
    reach
        The size of each output's moves.
    is_relative
        Whether its signals are deviations from a rest, which the real plant is taken to begin at.
    """

    plant: Plant
    start: Array
    spread: Array
    first_input: Array
    levels: Array
    reach: Array
    is_relative: bool = False

    def simulation(self, rng: np.random.Generator) -> Simulation:
        """Begin a run near the usual initial state."""
        return Simulation(self.plant, self.start + self.spread * rng.uniform(-1, 1, len(self.start)), self.first_input)

    def response(self, change: Array, steps: int = _RESPONSE_STEPS) -> Array:
        """Return what a step in the inputs adds to the outputs, with a row for each step."""
        moved, left = (Simulation(self.plant, self.start, self.first_input) for _ in range(2))
        with np.errstate(all="ignore"):
            return np.array([moved.step(self.first_input + change) - left.step(self.first_input) for _ in range(steps)])

    def is_linear(self, size: Array) -> bool:
        """Say whether steps of the inputs, of up to this size, add up and scale as a linear plant's do."""
        steps = self.longest_dead_time(size) + _RUNAWAY_STEPS
        together = self.response(size, steps)
        apart = sum(self.response(-0.5 * change, steps) for change in np.diag(size))
        return bool((np.abs(together + 2.0 * apart) <= _LEAST_MOVE * np.abs(together).max(axis=0)).all())

    def longest_dead_time(self, size: Array) -> int:
        """Return the most steps that any input takes to reach an output which it moves."""
        return max(int(_dead_times(self.response(change)).max()) for change in np.diag(size))


def _dead_times(response: Array) -> Array:
    return np.argmax(np.abs(response) > 0, axis=0)


def read_prior(prior: Any, n_outputs: int, first_input: Array, first_output: Array, limits: Array) -> Nominal:
    """Return a user's ``prior``. A linear system is placed so that it rests at the first input and the first output.

    ``limits`` has the inputs' lows and highs as two rows.
    """
    if isinstance(prior, Nominal):
        return prior
    plant, is_relative = _plant_of(prior)
    if (plant.n_outputs, plant.n_inputs) != (n_outputs, len(first_input)):
        raise ValueError(
            f"The prior has {plant.n_outputs} output(s) and {plant.n_inputs} input(s), and the controller has "
            f"{n_outputs} and {len(first_input)}. Give a model of those signals, without any measured disturbances."
        )
    if is_relative:
        plant = Offset(plant, first_input, first_output)
    start = np.zeros(plant.n_start) if is_relative else plant.equilibrium(first_input, np.zeros(plant.n_start))
    if start is None:
        raise ValueError(
            f"No state was found at which the prior rests under the input {first_input.tolist()}. Give an "
            "initial_input under which it can rest."
        )
    rest = Simulation(plant, start, first_input).y
    unranged = Nominal(plant, start, np.zeros(len(start)), first_input, np.array([rest, rest]), rest, is_relative)
    below, above = _range_of_outputs(unranged, limits)
    reach = np.maximum(-below, above)
    if not (reach > _LEAST_MOVE * np.abs(rest)).any():
        raise ValueError("No input of the prior moves an output, so it has nothing to teach. Leave prior out.")
    return unranged._replace(levels=rest + np.array([below, above]), reach=np.where(reach > 0, reach, reach.max()))


def _plant_of(prior: Any) -> tuple[Plant, bool]:
    """Return a prior as a plant, and whether that is a linear system in deviation variables."""
    if hasattr(prior, "as_plant"):
        return prior.as_plant(), False
    if isinstance(prior, Plant):
        return prior, False
    if getattr(prior, "dt", True) in (0, None):
        raise ValueError(
            "The prior is a continuous system, and a controller does not know its sample time. Sample it first, with "
            "system.sample(dt) in python-control or system.to_discrete(dt) in SciPy, or write it as an ODE of "
            "abpc_gym.plants."
        )
    try:
        return to_plant(prior, None, "start", None), not is_nonlinear_system(prior)
    except TypeError as error:
        raise TypeError(f"prior must be a Model from identify, or what register_plant takes. {error}") from None


def _range_of_outputs(nominal: Nominal, limits: Array) -> Array:
    """Return how far below and above their rest the outputs go under a step of any one input, as two rows."""
    widths = limits[1] - limits[0]
    changes = _NONLINEAR_SHARE * (limits - nominal.first_input)
    if nominal.is_linear(0.5 * widths):
        changes = _LINEAR_SHARE * np.sign(changes) * widths
    reached = [np.zeros(nominal.plant.n_outputs)]
    for change in (each for side in changes for each in np.diag(side) if each.any()):
        response = nominal.response(change)
        late_move = np.ptp(response[2 * len(response) // 3 :], axis=0)
        if not (late_move <= _SETTLED * np.abs(response).max(axis=0)).all():
            response = response[: _dead_times(response).max() + _RUNAWAY_STEPS]
        reached += [row for row in response if np.isfinite(row).all()]
    return np.array([np.min(reached, axis=0), np.max(reached, axis=0)])
