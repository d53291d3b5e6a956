"""Learning a ``prior``: the controller runs on it in simulation, and is then taught from the logs of those runs.

So a prior of any form becomes a model of the controller's own form, which is accurate where the loop will be.
"""

import copy
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym._checks import Array
from abpc_gym.control.logs import ModelWarning

if TYPE_CHECKING:
    from abpc_gym.control.learner import Learner
    from abpc_gym.plants.nominal import Nominal

L = TypeVar("L", bound="Learner")

_STEPS = 300
_LOGS = 3
_MOST_RUNS = 30
_DWELL = (30, 70)
"""The least and the most steps for which a set point is held."""
_MARGIN = 0.15
"""The set points go beyond the plant's levels by this share of their range."""
_LOST = 5.0
"""A run ends when an output is so many reaches from the middle of its levels."""
_NARROWING = 0.85
"""After each lost run the set points cover this share of their range, since they may be more than the plant can do."""
_MUCH_SOONER = 0.1
"""A model is forgotten if it loses the plant within this share of the steps that the first run lasted with none.

It has then been fitted to a runaway, and runs that short would never correct it.
"""
_DITHER = 0.02
"""What is added to the inputs of a logged run, as a share of the range that they covered in the first whole one."""
_NOISE = 1e-3
_NOISE_IF_LINEAR = 1e-5
"""Of the sensors, as a share of the reach. It keeps a model from fitting details that do not matter."""
_AS_GOOD = 3.0
"""A model cannot be bettered if its prediction errors are within this multiple of that noise."""
_POOR = 0.3
"""It is poor if they are more than this share of the outputs' moves."""


class _Run(NamedTuple):
    """A log, with the root mean square of each output's prediction errors. A lost run has an infinite cost."""

    inputs: Array
    outputs: Array
    errors: Array
    cost: float


class PriorPlant(NamedTuple):
    """A controller's ``prior``, with the finite ``limits`` of the inputs on which it is run, as two rows."""

    nominal: "Nominal"
    limits: Array
    is_linear: bool
    longest_dead_time: int
    is_within_bounds: bool
    """Whether its set points are known to suit the controller's output bounds, as an environment's do."""

    @classmethod
    def of(cls, prior: Any, first_output: Array, first_input: Array, limits: ArrayLike) -> "PriorPlant":
        """Read what a user has given. A linear system rests at the first input and the first output."""
        from abpc_gym.plants.nominal import read_prior

        ends = np.array(limits, float)
        nominal = read_prior(prior, len(first_output), first_input, first_output, ends)
        size = 0.5 * (ends[1] - ends[0])
        return cls(nominal, ends, nominal.is_linear(size), nominal.longest_dead_time(size), nominal is prior)


def rehearse(students: Iterable[L], nominal: "Nominal", is_linear: bool) -> L:
    """Teach a plant to some controllers that know nothing, and return the one that then controls it best."""
    noise = (_NOISE_IF_LINEAR if is_linear else _NOISE) * nominal.reach
    logs: list[_Run] = []
    tested = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a controller that is still learning may lose a run
        for student in students:
            if not logs:
                logs, nominal = _practise(copy.copy(student), nominal, noise)
            for log in logs:
                student._listen(np.pad(log.inputs, ((0, 0), (0, student.n_disturbances))), log.outputs)
            test = _run(copy.copy(student), nominal, np.random.default_rng(1), noise=0.0, dither=0.0)
            tested.append((test, student))
            if test.cost < np.inf and (test.errors <= _AS_GOOD * noise).all():
                break
    test, best = min(tested, key=lambda each: each[0].cost)
    moves = np.sqrt(np.mean(np.diff(test.outputs, axis=0) ** 2, axis=0))
    if test.cost == np.inf or (test.errors > np.maximum(_POOR * moves, _AS_GOOD * noise)).any():
        warnings.warn(
            "The controller's model does not reproduce the prior, so it may control the plant poorly. Give a lag that "
            "covers the prior's order and dead time, or input_limits within which the prior is less nonlinear.",
            ModelWarning,
            stacklevel=4,
        )
    return best


def _practise(controller: "Learner", nominal: "Nominal", noise: Array) -> tuple[list[_Run], "Nominal"]:
    """Run a controller until it holds the plant. Return the logs of some further runs, and the plant as it was run."""
    rng = np.random.default_rng(0)
    logs: list[_Run] = []
    lengths = []
    dither = None
    for _ in range(_MOST_RUNS):
        run = _run(controller, nominal, rng, noise, 0.0 if dither is None else dither)
        lengths.append(len(run.inputs))
        if lengths[-1] < _MUCH_SOONER * lengths[0]:
            controller.reset()
        if run.cost == np.inf:
            rest = np.clip(run.outputs[0], *nominal.levels)
            nominal = nominal._replace(levels=rest + _NARROWING * (nominal.levels - rest))
        elif dither is None:
            dither = _DITHER * np.ptp(run.inputs[_STEPS // 3 :], axis=0)
        else:
            logs.append(run)
        if len(logs) == _LOGS:
            break
    if not logs:
        raise ValueError(
            f"The controller lost the prior in each of {_MOST_RUNS} simulated runs, so it would lose the plant too. "
            "See that the input_limits are wide enough to hold it, and that the lag covers its order and dead time."
        )
    return logs, nominal


def _run(
    controller: "Learner", nominal: "Nominal", rng: np.random.Generator, noise: Array | float, dither: Array | float
) -> _Run:
    """Follow random set points on the plant, with the model kept from any earlier run."""
    low, high = nominal.levels
    margin = _MARGIN * (high - low)
    levels = rng.uniform(low - margin, high + margin, (_STEPS, len(low)))
    reference = np.repeat(levels, rng.integers(*_DWELL, _STEPS), axis=0)
    plant = nominal.simulation(rng)
    inputs = [nominal.first_input]
    outputs = [plant.y + noise * rng.normal(size=len(low))]
    errors = []
    settings = controller._settings
    disturbance = np.zeros(controller.n_disturbances) if controller.n_disturbances else None
    cost = 0.0
    controller.reset(keep_model=True)
    for k in range(_STEPS):
        u = controller.step(outputs[-1], reference[k : k + _DWELL[0]], inputs[-1], disturbance=disturbance)
        u = np.clip(u + dither * rng.uniform(-1, 1, len(u)), *settings["input_limits"])
        y = plant.step(u)
        errors.append(np.nan_to_num(controller.prediction_error))
        if not (np.abs(y - 0.5 * (low + high)) < _LOST * nominal.reach).all():
            cost = np.inf
            break
        error, move = y - reference[k], u - inputs[-1]
        cost += error @ settings["output_weight"] @ error + move @ settings["move_weight"] @ move
        inputs.append(u)
        outputs.append(y + noise * rng.normal(size=len(y)))
    return _Run(np.array(inputs), np.array(outputs), np.sqrt(np.mean(np.square(errors), axis=0)), cost)
