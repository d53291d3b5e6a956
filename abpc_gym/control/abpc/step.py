"""One step of the paper's loop, compiled: learn from the new sample, freeze the model, and solve."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import LARGEST, Array
from abpc_gym.control.abpc.bounds import Bounds, BoundsWork, plan_within_bounds
from abpc_gym.control.abpc.forgetting import VariableRate, record_error, variable_factor
from abpc_gym.control.abpc.prediction import (
    Quadratic,
    add_jitter,
    add_move_cost,
    free_response,
    impulse_response,
    tracking_cost,
)
from abpc_gym.control.abpc.regressor import compile_coefficients, evaluate_dictionary, form_regressor, form_window
from abpc_gym.control.abpc.rls import rls_solve, rls_update
from abpc_gym.control.abpc.units import Units, normalise
from abpc_gym.control.numerics.box import BoxWork, solve_box
from abpc_gym.control.numerics.linalg import copy, dot
from abpc_gym.control.runtime.jit import Compiled, jit
from abpc_gym.control.runtime.port import (
    AGE,
    FAILURES,
    INCOMPLETE,
    LISTEN,
    LOST,
    PASSED_OVER,
    SKIP,
    STEP_INDEX,
    UPDATES,
    Port,
)
from abpc_gym.control.samples import experience, record_sample, use_prediction

_ABSENT: Any = None
"""Stands for the fields that the pickle of an earlier release lacks, until `Controller` has filled them in."""


class Setup(NamedTuple):
    """What never changes.

    The weights are normalised, as are ``low`` and ``high``, which limit the whole plan. ``excitation`` and the two rows
    of ``limits`` are in physical units.
    """

    constant: int
    factors: NDArray[np.int64]
    centres: Array
    widths: Array
    forgetting: float
    output_weight: Array
    move_weight: Array
    low: Array
    high: Array
    excitation: Array
    limits: Array = _ABSENT
    output_units: Units = _ABSENT
    input_units: Units = _ABSENT
    least_jitter: float = _ABSENT
    bounds: Bounds = _ABSENT
    variable_rate: VariableRate = _ABSENT


class Memory(NamedTuple):
    """What a controller remembers, in normalised units. The first axis of each array is the lane.

    ``status`` says which constraints the last plan met or passed. It is empty if no output has a bound.
    ``squared_errors`` has the latest prediction errors, newest first. It is empty if the forgetting is constant.
    """

    counts: NDArray[np.int64]
    outputs: Array
    inputs: Array
    error: Array
    plan: Array
    scales: Array
    triangle: Array
    theta: Array
    lpv: Array
    status: NDArray[np.int64] = _ABSENT
    squared_errors: Array = _ABSENT


class Work(NamedTuple):
    """Scratch space, one for each thread. ``y``, ``applied`` and ``reference`` are the port's, normalised."""

    s: Array
    g: Array
    row: Array
    cost: Quadratic
    box: BoxWork | None
    bounded: BoundsWork | None = _ABSENT
    y: Array = _ABSENT
    applied: Array = _ABSENT
    reference: Array = _ABSENT


def _advance(setup: Setup, memory: Memory, port: Port, work: Work, first: int, last: int) -> None:
    """Take the sample in ``port`` and leave the next input there, for the lanes from ``first`` up to ``last``."""
    for lane in range(first, last):
        command, counts, u = port.command[lane], memory.counts[lane], port.u[lane]
        if command == SKIP:
            continue
        outputs, inputs, error = memory.outputs[lane], memory.inputs[lane], memory.error[lane]
        theta, lpv, plan = memory.theta[lane], memory.lpv[lane], memory.plan[lane]
        normalise(port.y[lane], setup.output_units, work.y)
        normalise(port.applied[lane], setup.input_units, work.applied)
        record_sample(command == LOST, work.y, work.applied, counts, outputs, inputs, len(outputs))

        form_window(outputs, inputs, work.s)
        evaluate_dictionary(
            work.s, setup.constant, setup.factors, setup.centres, setup.widths, port.custom[lane], work.g
        )
        if counts[STEP_INDEX] >= len(outputs) and counts[INCOMPLETE]:
            counts[PASSED_OVER] += 1
        elif counts[STEP_INDEX] >= len(outputs):
            form_regressor(work.g, work.s, setup.constant, work.row)
            forgetting, squared_errors = setup.forgetting, memory.squared_errors[lane]
            if len(squared_errors):
                record_error(work.row, work.y, theta, squared_errors)
                if counts[UPDATES] >= setup.variable_rate.long:  # both windows are full
                    forgetting *= variable_factor(setup.variable_rate, squared_errors)
            learnt = _learn(work.row, work.y, forgetting, memory.scales[lane], memory.triangle[lane], theta, error)
            counts[UPDATES if learnt else FAILURES] += 1
        compile_coefficients(theta, work.g, setup.constant, lpv)
        if counts[INCOMPLETE] and counts[UPDATES]:
            _predict(lpv, work.s, work.y)
            use_prediction(command == LOST, work.y, counts, outputs[0], error)

        if command == LISTEN:
            continue
        if experience(counts) < len(setup.excitation):  # the warm-up repeats to make up for lost samples
            copy(u, setup.excitation[counts[AGE] % len(setup.excitation)])
        elif counts[UPDATES] == 0:
            copy(u, setup.input_units.origin)
        else:
            for j in range(len(work.reference)):
                normalise(port.reference[lane, j], setup.output_units, work.reference[j])
            _form_cost(
                lpv, outputs, inputs, work.reference, setup.output_weight, setup.move_weight, setup.least_jitter,
                work.cost,
            )  # fmt: skip
            if not _plan(
                work.cost, setup.low, setup.high, setup.bounds, inputs[0], plan, memory.status[lane], work.box,
                work.bounded,
            ):  # fmt: skip
                counts[FAILURES] += 1
            for a in range(len(u)):
                u[a] = setup.input_units.origin[a] + setup.input_units.scale[a] * plan[a]
        for a in range(len(u)):
            u[a] = min(max(u[a], setup.limits[0, a]), setup.limits[1, a])


# A field that is None has a type of its own, so each of these compiles only the solver that it uses.
advance, advance_within_bounds = Compiled(_advance), Compiled(_advance)


@jit
def _learn(row: Array, y: Array, forgetting: float, scales: Array, triangle: Array, theta: Array, error: Array) -> bool:
    """Update Θ with ``y`` and the regressor at the start of ``row``, unless they would overflow the estimator."""
    target = row[len(scales) :]
    copy(target, y)
    if not dot(row, row) < 1e200:
        return False
    rls_update(scales, triangle, row, forgetting, 1.0)
    rls_solve(triangle, theta)
    copy(error, target)
    return True


@jit
def _predict(lpv: Array, s: Array, predicted: Array) -> None:
    """ŷ_k = (A_1, …, A_ℓ, B_0, …, B_ℓ) s_k + C, from the coefficients just frozen."""
    for output in range(len(lpv)):
        predicted[output] = dot(s, lpv[output]) + lpv[output, len(s)]


@jit
def _form_cost(
    lpv: Array,
    outputs: Array,
    inputs: Array,
    reference: Array,
    output_weight: Array,
    move_weight: Array,
    least_jitter: float,
    cost: Quadratic,
) -> None:
    free_response(lpv, outputs, inputs, cost.free)
    impulse_response(lpv, len(outputs) - 1, cost.impulse)
    tracking_cost(cost, output_weight, reference)
    add_move_cost(cost, move_weight, inputs[0])
    add_jitter(cost.hessian, least_jitter)


@jit
def _plan(
    cost: Quadratic,
    low: Array,
    high: Array,
    bounds: Bounds,
    held: Array,
    plan: Array,
    status: NDArray[np.int64],
    box: BoxWork | None,
    bounded: BoundsWork | None,
) -> bool:
    """Minimise the cost, starting from the last plan. If that fails, plan to hold the last input and return False."""
    solved = False
    if box is not None:
        copy(plan, plan[len(held) :])
        solved = solve_box(cost.hessian, cost.gradient, low, high, plan, box) >= 0
    if bounded is not None:
        solved = plan_within_bounds(cost, bounds, plan, status, bounded)
    if solved and dot(plan, plan) < LARGEST * LARGEST:
        return True
    for first in range(0, len(plan), len(held)):
        copy(plan[first:], held)
    return False


@Compiled
def form_cost(
    lpv: Array, outputs: Array, inputs: Array, reference: Array, weights: tuple[Array, Array, float], cost: Quadratic
) -> None:
    """Form a cost again, for inspection. ``weights`` are the output weight, the move weight and the least jitter."""
    _form_cost(lpv, outputs, inputs, reference, *weights, cost)
