"""One step of the paper's loop, compiled: learn from the new sample, freeze the model, and solve."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import LARGEST, Array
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
from abpc_gym.control.numerics.box import BoxWork, solve_box
from abpc_gym.control.numerics.linalg import copy, dot, fill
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
from abpc_gym.control.samples import experience, take_sample, use_prediction


class Setup(NamedTuple):
    """What never changes. ``low`` and ``high`` bound the whole plan."""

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


class Memory(NamedTuple):
    """What a controller remembers. The first axis of each array is the lane."""

    counts: NDArray[np.int64]
    outputs: Array
    inputs: Array
    error: Array
    plan: Array
    scales: Array
    triangle: Array
    theta: Array
    lpv: Array


class Work(NamedTuple):
    """Scratch space, one for each thread."""

    s: Array
    g: Array
    row: Array
    cost: Quadratic
    box: BoxWork


@Compiled
def advance(setup: Setup, memory: Memory, port: Port, work: Work, first: int, last: int) -> None:
    """Take the sample in ``port`` and leave the next input there, for the lanes from ``first`` up to ``last``."""
    for lane in range(first, last):
        if port.command[lane] == SKIP:
            continue
        counts, u = memory.counts[lane], port.u[lane]
        take_sample(port, lane, counts, memory.outputs[lane], memory.inputs[lane], memory.outputs.shape[1])
        _learn(setup, memory, port.custom[lane], work, lane)
        if counts[INCOMPLETE] and counts[UPDATES]:
            _predict(memory, work, lane, port.command[lane] == LOST)
        if port.command[lane] == LISTEN:
            continue
        if experience(counts) < len(setup.excitation):  # the warm-up repeats to make up for lost samples
            copy(u, setup.excitation[counts[AGE] % len(setup.excitation)])
        elif counts[UPDATES] == 0:
            fill(u, 0.0)
        else:
            _plan(setup, memory, port.reference[lane], work, lane)
            copy(u, memory.plan[lane, : len(u)])
        for a in range(len(u)):
            u[a] = min(max(u[a], setup.low[a]), setup.high[a])


@jit
def _learn(setup: Setup, memory: Memory, custom: Array, work: Work, lane: int) -> None:
    """Update Θ, from step ℓ + 1 on, and freeze the coefficients at g(s_k)."""
    counts, outputs, n = memory.counts[lane], memory.outputs[lane], memory.scales.shape[1]
    form_window(outputs, memory.inputs[lane], work.s)
    evaluate_dictionary(work.s, setup.constant, setup.factors, setup.centres, setup.widths, custom, work.g)
    if counts[STEP_INDEX] >= len(outputs) and counts[INCOMPLETE]:
        counts[PASSED_OVER] += 1
    elif counts[STEP_INDEX] >= len(outputs):
        form_regressor(work.g, work.s, setup.constant, work.row)
        copy(work.row[n:], outputs[0])
        if dot(work.row, work.row) < 1e200:
            rls_update(memory.scales[lane], memory.triangle[lane], work.row, setup.forgetting, 1.0)
            rls_solve(memory.triangle[lane], memory.theta[lane])
            copy(memory.error[lane], work.row[n:])
            counts[UPDATES] += 1
        else:  # the sample would overflow the estimator
            counts[FAILURES] += 1
    compile_coefficients(memory.theta[lane], work.g, setup.constant, memory.lpv[lane])


@jit
def _predict(memory: Memory, work: Work, lane: int, lost: bool) -> None:
    """ŷ_k = (A_1, …, A_ℓ, B_0, …, B_ℓ) s_k + C, from the coefficients just frozen."""
    lpv = memory.lpv[lane]
    predicted = work.row[: len(lpv)]
    for output in range(len(lpv)):
        predicted[output] = dot(work.s, lpv[output]) + lpv[output, len(work.s)]
    use_prediction(lost, predicted, memory.counts[lane], memory.outputs[lane, 0], memory.error[lane])


@jit
def _form_cost(setup: Setup, memory: Memory, reference: Array, cost: Quadratic, lane: int) -> None:
    lpv, outputs, inputs = memory.lpv[lane], memory.outputs[lane], memory.inputs[lane]
    free_response(lpv, outputs, inputs, cost.free)
    impulse_response(lpv, len(outputs) - 1, cost.impulse)
    tracking_cost(cost, setup.output_weight, reference)
    add_move_cost(cost, setup.move_weight, inputs[0])
    add_jitter(cost.hessian)


@jit
def _plan(setup: Setup, memory: Memory, reference: Array, work: Work, lane: int) -> None:
    """Minimise the cost, starting from the last plan. If that fails, plan to hold the last input."""
    plan, held = memory.plan[lane], memory.inputs[lane, 0]
    _form_cost(setup, memory, reference, work.cost, lane)
    copy(plan, plan[len(held) :])
    free = solve_box(work.cost.hessian, work.cost.gradient, setup.low, setup.high, plan, work.box)
    if free < 0 or not dot(plan, plan) < LARGEST * LARGEST:
        memory.counts[lane, FAILURES] += 1
        for first in range(0, len(plan), len(held)):
            copy(plan[first:], held)


@Compiled
def form_cost(setup: Setup, memory: Memory, port: Port, cost: Quadratic) -> None:
    """Form the first lane's latest cost again, for inspection."""
    _form_cost(setup, memory, port.reference[0], cost, 0)
