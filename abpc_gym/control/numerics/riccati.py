"""One Gauss-Newton step on a nonlinear tracking problem, by a Riccati recursion: linear in the horizon.

The plan holds the states as well as the inputs (multiple shooting), and the step runs under the recursion's own
feedback. Nothing is simulated in open loop, so an unstable plant costs no accuracy at long horizons.

A stage maps w = (u, x) to the next state. The first d entries of that state, of which the first p are the outputs, have
Jacobian rows; each later entry i is a copy of w[source[i]], which costs a delay line no arithmetic.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.control.numerics.box import BoxWork, solve_box
from abpc_gym.control.numerics.linalg import add_scaled, cholesky_solve, copy, dot, fill
from abpc_gym.control.runtime.jit import Compiled, jit


class Objective(NamedTuple):
    """The weights, and the limits on the inputs and on their moves."""

    output_weight: Array
    move_weight: Array
    low: Array
    high: Array
    rate: Array


class Stages(NamedTuple):
    """The model along the plan, and scratch space. ``defect`` is the model's next state minus the plan's.

    Entries d to d + m of the state are the last input. ``damping`` weighs the change to each planned input.
    ``penalty`` has half the slope and half the curvature of any further cost of each planned output.
    """

    jacobian: Array
    defect: Array
    source: NDArray[np.int64]
    damping: Array
    penalty: Array
    gains: Array
    value: Array
    product: Array
    q: Array
    inner: Array
    rows: Array
    box: BoxWork

    @classmethod
    def of_size(cls, horizon: int, d: int, n: int, m: int) -> "Stages":
        """Return space for states of up to ``n`` entries."""
        source = np.zeros(n, np.int64)
        source[d : d + m] = np.arange(m)
        wide = m + n + 1  # the last column in use holds the linear term
        scratch = ((horizon, m, n + 1), (n, n + 1), (n, wide), (m + n, wide), (m, m), (5, wide))
        model = np.zeros((horizon, d, m + n)), np.zeros((horizon, d)), source, np.zeros(m), np.zeros((horizon, d, 2))
        return cls(*model, *map(np.zeros, scratch), BoxWork.of_size(m))  # type: ignore[call-arg,arg-type]


@jit
def within_limits(goal: Objective, channel: int, wanted: float, last: float) -> float:
    """Clip an input to its rate limit and then to its limits."""
    wanted = min(max(wanted, last - goal.rate[channel]), last + goal.rate[channel])
    return min(max(wanted, goal.low[channel]), goal.high[channel])


@jit
def find_feedback(
    goal: Objective, stages: Stages, n: int, reference: Array, held: Array, states: Array, inputs: Array
) -> bool:
    """Run the recursion backwards along the plan, given the last input ``held``, and return whether it succeeded."""
    p = reference.shape[1]
    for i in range(n):
        fill(stages.value[i, : n + 1], 0.0)
    for j in range(len(inputs) - 1, -1, -1):
        for a in range(p):
            stages.value[a, n] += stages.penalty[j, a, 0]
            stages.value[a, a] += stages.penalty[j, a, 1]
            for b in range(p):
                stages.value[a, b] += goal.output_weight[a, b]
                stages.value[a, n] += goal.output_weight[a, b] * (states[j, b] - reference[j, b])
        last = inputs[j - 1] if j else held
        _pull_back(stages, n, j)
        _add_moves(goal.move_weight, stages, n, inputs[j], last)
        if not _feedback(goal, stages, n, j, inputs[j], last):
            return False
        _cost_to_go(stages, n, j)
    return True


@jit
def _pull_back(stages: Stages, n: int, j: int) -> None:
    """The cost to go as a quadratic in this stage's w: Q = FᵀVF, and beside it q = Fᵀ(v + V defect)."""
    jacobian, product, q, source = stages.jacobian[j], stages.product, stages.q, stages.source
    d, width = len(jacobian), len(stages.damping) + n
    for i in range(n):
        value, row = stages.value[i], product[i, :width]
        fill(row, 0.0)
        for r in range(d):
            add_scaled(row, value[r], jacobian[r])
        for r in range(d, n):
            row[source[r]] += value[r]
        product[i, width] = value[n] + dot(stages.defect[j], value)
    for a in range(width):
        row = q[a, : width + 1]
        fill(row, 0.0)
        for r in range(d):
            if jacobian[r, a] != 0.0:
                add_scaled(row, jacobian[r, a], product[r])
    for r in range(d, n):
        add_scaled(q[source[r], : width + 1], 1.0, product[r])


@jit
def _add_moves(weight: Array, stages: Stages, n: int, u: Array, last: Array) -> None:
    m, q = len(u), stages.q
    before = m + stages.defect.shape[1]
    for a in range(m):
        q[a, a] += stages.damping[a]
        for b in range(m):
            q[a, b] += weight[a, b]
            q[before + a, before + b] += weight[a, b]
            q[a, before + b] -= weight[a, b]
            q[before + a, b] -= weight[a, b]
            q[a, m + n] += weight[a, b] * (u[b] - last[b])
            q[before + a, m + n] -= weight[a, b] * (u[b] - last[b])


@jit
def _feedback(goal: Objective, stages: Stages, n: int, j: int, u: Array, last: Array) -> bool:
    """Find δu = K δx + k. An input at a limit has no feedback, and one at its rate limit follows the last input."""
    m, q, gains, box = len(u), stages.q, stages.gains[j], stages.box
    gradient, low, high, step = stages.rows[0, :m], stages.rows[1, :m], stages.rows[2, :m], stages.rows[3, :m]
    for a in range(m):
        copy(stages.inner[a], q[a, :m])
        gradient[a], step[a] = q[a, m + n], 0.0
        low[a] = within_limits(goal, a, -np.inf, last[a]) - u[a]
        high[a] = within_limits(goal, a, np.inf, last[a]) - u[a]
    free = solve_box(stages.inner, gradient, low, high, step, box)
    if free < 0:
        return False
    for a in range(m):
        fill(gains[a, :n], 0.0)
        gains[a, n] = step[a]
        reach = last[a] + box.side[a] * goal.rate[a]
        if box.side[a] != 0 and goal.low[a] < reach < goal.high[a]:
            gains[a, stages.defect.shape[1] + a] = 1.0
    for i in range(n):
        for f in range(free):
            box.target[f] = -q[box.free[f], m + i]
            for a in range(m if free < m else 0):
                box.target[f] -= q[box.free[f], a] * gains[a, i]
        cholesky_solve(box.factor, box.target, free)
        for f in range(free):
            gains[box.free[f], i] = box.target[f]
    return True


@jit
def _cost_to_go(stages: Stages, n: int, j: int) -> None:
    """V = Qxx + Qxu K + Kᵀ(Qux + Quu K), with the linear terms in the last column."""
    q, gains, value = stages.q, stages.gains[j], stages.value
    m = len(gains)
    for a in range(m):
        for b in range(m):
            add_scaled(q[a, m : m + n + 1], q[a, b], gains[b])
    for i in range(n):
        row = value[i, : n + 1]
        copy(row, q[m + i, m : m + n + 1])
        for a in range(m):
            add_scaled(row, q[m + i, a], gains[a])
            add_scaled(row, gains[a, i], q[a, m:])
        for k in range(i):
            row[k] = value[k, i] = 0.5 * (row[k] + value[k, i])


@jit
def _forward(goal: Objective, stages: Stages, n: int, held: Array, states: Array, inputs: Array) -> float:
    m, d = inputs.shape[1], states.shape[1]
    w, following = stages.rows[0, : m + n], stages.rows[1, :n]
    fill(w, 0.0)
    largest, total = 0.0, 0.0
    for j in range(len(inputs)):
        last = inputs[j - 1] if j else held
        for a in range(m):
            wanted = inputs[j, a] + stages.gains[j, a, n] + dot(w[m:], stages.gains[j, a])
            total += wanted
            wanted = within_limits(goal, a, wanted, last[a])
            w[a], inputs[j, a] = wanted - inputs[j, a], wanted
            largest = max(largest, abs(w[a]) / (goal.high[a] - goal.low[a]))
        for r in range(d):
            following[r] = stages.defect[j, r] + dot(w, stages.jacobian[j, r])
            states[j, r] += following[r]
        for r in range(d, n):
            following[r] = w[stages.source[r]]
        copy(w[m:], following)
    return largest if abs(total) < np.inf else np.inf


@Compiled
def improve(goal: Objective, stages: Stages, reference: Array, held: Array, states: Array, inputs: Array) -> float:
    """Move the plan along the linearised model. Return the largest change to an input, as a share of its range.

    The result is infinite if the recursion failed, and the plan is then of no use.
    """
    n = len(stages.source)
    if not find_feedback(goal, stages, n, reference, held, states, inputs):
        return np.inf
    return _forward(goal, stages, n, held, states, inputs)


@Compiled
def newton_step(
    goal: Objective,
    stages: Stages,
    held: Array,
    inputs: Array,
    curvature: Array,
    slope: Array,
    input_step: Array,
    state_step: Array,
    costates: Array,
) -> bool:
    """Find the step along the linearised model that minimises the moves' cost plus ½ curvature δz² + slope δz.

    Here z is each stage's inputs followed by its outputs, and each entry has its own terms, which replace the goal's
    output weight. The goal's limits must be infinite. The last three arguments receive the step and the slope of the
    cost to go at each planned state. Returns whether the recursion succeeded.
    """
    n, m = len(stages.source), len(held)
    for i in range(n):
        fill(stages.value[i], 0.0)
    for j in range(len(inputs) - 1, -1, -1):
        for a in range(slope.shape[1] - m):
            stages.value[a, a] += curvature[j, m + a]
            stages.value[a, n] += slope[j, m + a]
        for i in range(costates.shape[1]):
            costates[j, i], state_step[j, i] = stages.value[i, n], 0.0
        last = inputs[j - 1] if j else held
        _pull_back(stages, n, j)
        _add_moves(goal.move_weight, stages, n, inputs[j], last)
        for a in range(m):
            stages.q[a, a] += curvature[j, a]
            stages.q[a, m + n] += slope[j, a]
            input_step[j, a] = 0.0
        if not _feedback(goal, stages, n, j, inputs[j], last):
            return False
        _cost_to_go(stages, n, j)
    return _forward(goal, stages, n, held, state_step, input_step) < np.inf
