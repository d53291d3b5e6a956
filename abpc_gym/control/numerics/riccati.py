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
from abpc_gym.control.runtime.jit import Compiled, jit, jit_in_line, jit_out_of_line


class Objective(NamedTuple):
    """The weights, and the limits on the inputs and on their moves."""

    output_weight: Array
    move_weight: Array
    low: Array
    high: Array
    rate: Array


class InputProblem(NamedTuple):
    """One stage's problem in δu: minimise ½ δuᵀ ``hessian`` δu + ``gradient``ᵀ δu between ``low`` and ``high``."""

    hessian: Array
    gradient: Array
    low: Array
    high: Array
    step: Array
    box: BoxWork


class Stages(NamedTuple):
    """The model along a plan of N stages, and scratch space. The state has n entries.

    Attributes
    ----------
    jacobian, defect
        The first d rows of each stage's F, with shape (N, d, m + n); and the model's next state minus the plan's.
    source
        The entry of w that each later entry of the state copies. Entries d to d + m are the last input.
    damping
        The weight of a change to each planned input.
    penalty
        Half the slope and half the curvature of any further cost of each planned output, with shape (N, d, 2).
    gains
        Each stage's K, with k as a further column.
    value, product, q
        V, V F and Fᵀ V F, each with its linear term as a further column.
    w, next_state
        The changes along the forward pass.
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
    w: Array
    next_state: Array
    inputs: InputProblem

    @classmethod
    def of_size(cls, horizon: int, d: int, n: int, m: int) -> "Stages":
        """Return space for states of up to ``n`` entries."""
        source = np.zeros(n, np.int64)
        source[d : d + m] = np.arange(m)
        return cls(
            jacobian=np.zeros((horizon, d, m + n)),
            defect=np.zeros((horizon, d)),
            source=source,
            damping=np.zeros(m),
            penalty=np.zeros((horizon, d, 2)),
            gains=np.zeros((horizon, m, n + 1)),
            value=np.zeros((n, n + 1)),
            product=np.zeros((n, m + n + 1)),
            q=np.zeros((m + n, m + n + 1)),
            w=np.zeros(m + n),
            next_state=np.zeros(n),
            inputs=InputProblem(
                hessian=np.zeros((m, m)),
                gradient=np.zeros(m),
                low=np.zeros(m),
                high=np.zeros(m),
                step=np.zeros(m),
                box=BoxWork.of_size(m),
            ),
        )


def shifted(by_stage: Array, steps: int) -> Array:
    """Return a copy for a plan that begins some steps later: the first stages are dropped, and the last is repeated."""
    return np.concatenate([by_stage[steps:], by_stage[-1:].repeat(steps, axis=0)])


@jit_in_line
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
        _quadratic_of_stage(goal.move_weight, stages, n, j, inputs[j], last)
        if not _solve_stage(goal, stages, n, j, inputs[j], last):
            return False
    return True


@jit_in_line
def _quadratic_of_stage(R: Array, stages: Stages, n: int, j: int, u: Array, last: Array) -> None:
    """Leave in ``stages.q`` the cost from stage j on, as a quadratic in that stage's w."""
    _pull_back(stages.value, stages.jacobian[j], stages.defect[j], stages.source[:n], stages.product, stages.q)
    _add_moves(stages.q, R, stages.damping, u, last, stages.defect.shape[1], n)


@jit_in_line
def _solve_stage(goal: Objective, stages: Stages, n: int, j: int, u: Array, last: Array) -> bool:
    """Minimise that quadratic over the input, which gives the stage's gains and the cost to go before it."""
    if not _feedback(stages.q, stages.gains[j], goal, u, last, stages.defect.shape[1], n, stages.inputs):
        return False
    _cost_to_go(stages.value, stages.q, stages.gains[j], n)
    return True


@jit_in_line
def _pull_back(V: Array, F: Array, defect: Array, source: NDArray[np.int64], VF: Array, Q: Array) -> None:
    """Q = FᵀVF, and beside it q = Fᵀ(v + V defect). V is n × n, F has the first d of n rows, and Q is m + n wide."""
    n = len(source)
    d = len(F)
    width = len(Q) - len(V) + n
    for i in range(n):
        row = VF[i, :width]
        fill(row, 0.0)
        for r in range(d):
            if V[i, r] != 0.0:  # it is zero for a state that never reaches an output, as at the end of a delay line
                add_scaled(row, V[i, r], F[r])
        for r in range(d, n):
            row[source[r]] += V[i, r]
        VF[i, width] = V[i, n] + dot(defect, V[i])
    for a in range(width):
        row = Q[a, : width + 1]
        fill(row, 0.0)
        for r in range(d):
            if F[r, a] != 0.0:
                add_scaled(row, F[r, a], VF[r])
    for r in range(d, n):
        add_scaled(Q[source[r], : width + 1], 1.0, VF[r])


@jit_in_line
def _add_moves(Q: Array, R: Array, damping: Array, u: Array, last: Array, d: int, n: int) -> None:
    """Add (u − last)ᵀ R (u − last) to Q. In w, the input comes first, and the last input after d states."""
    m = len(u)
    before = m + d
    for a in range(m):
        Q[a, a] += damping[a]
        for b in range(m):
            Q[a, b] += R[a, b]
            Q[before + a, before + b] += R[a, b]
            Q[a, before + b] -= R[a, b]
            Q[before + a, b] -= R[a, b]
            Q[a, m + n] += R[a, b] * (u[b] - last[b])
            Q[before + a, m + n] -= R[a, b] * (u[b] - last[b])


@jit_in_line
def _feedback(Q: Array, K: Array, goal: Objective, u: Array, last: Array, d: int, n: int, inputs: InputProblem) -> bool:
    """Find δu = K δx + k. An input at a limit has no feedback, and one at its rate limit follows the last input."""
    m = len(u)
    box = inputs.box
    for a in range(m):
        copy(inputs.hessian[a], Q[a, :m])
        inputs.gradient[a] = Q[a, m + n]
        inputs.low[a] = within_limits(goal, a, -np.inf, last[a]) - u[a]
        inputs.high[a] = within_limits(goal, a, np.inf, last[a]) - u[a]
        inputs.step[a] = 0.0
    n_free = solve_box(inputs.hessian, inputs.gradient, inputs.low, inputs.high, inputs.step, box)
    if n_free < 0:
        return False
    for a in range(m):
        fill(K[a, :n], 0.0)
        K[a, n] = inputs.step[a]
        at_full_rate = last[a] + box.side[a] * goal.rate[a]
        if box.side[a] != 0 and goal.low[a] < at_full_rate < goal.high[a]:
            K[a, d + a] = 1.0
    for i in range(n):  # Quu K = −Qux, for the free inputs
        for f in range(n_free):
            box.target[f] = -Q[box.free[f], m + i]
            if n_free < m:
                for a in range(m):
                    box.target[f] -= Q[box.free[f], a] * K[a, i]
        cholesky_solve(box.factor, box.target, n_free)
        for f in range(n_free):
            K[box.free[f], i] = box.target[f]
    return True


@jit_in_line
def _cost_to_go(V: Array, Q: Array, K: Array, n: int) -> None:
    """V = Qxx + Qxu K + Kᵀ(Qux + Quu K), with the linear terms in the last column."""
    m = len(K)
    for a in range(m):
        for b in range(m):
            add_scaled(Q[a, m : m + n + 1], Q[a, b], K[b])
    for i in range(n):
        row = V[i, : n + 1]
        copy(row, Q[m + i, m : m + n + 1])
        for a in range(m):
            add_scaled(row, Q[m + i, a], K[a])
            add_scaled(row, K[a, i], Q[a, m:])
        for k in range(i):
            row[k] = V[k, i] = 0.5 * (row[k] + V[k, i])


@jit_out_of_line
def forward(goal: Objective, stages: Stages, n: int, held: Array, states: Array, inputs: Array) -> float:
    """Move the plan by the recursion's step. Return the largest change to an input, as a share of its range."""
    m = inputs.shape[1]
    d = states.shape[1]
    w = stages.w[: m + n]
    following = stages.next_state[:n]
    fill(w, 0.0)
    largest = 0.0
    total = 0.0  # it shows an overflow, which the limits would hide
    for j in range(len(inputs)):
        last = inputs[j - 1] if j else held
        for a in range(m):
            wanted = inputs[j, a] + stages.gains[j, a, n] + dot(w[m:], stages.gains[j, a])
            total += wanted
            wanted = within_limits(goal, a, wanted, last[a])
            w[a] = wanted - inputs[j, a]
            inputs[j, a] = wanted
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
    return forward(goal, stages, n, held, states, inputs)


@jit_out_of_line
def find_newton_feedback(
    goal: Objective,
    stages: Stages,
    held: Array,
    inputs: Array,
    curvature: Array,
    slope: Array,
    factors: Array,
    costates: Array,
) -> bool:
    """Run the recursion for the moves' cost plus ½ curvature δz² + slope δz, and return whether it succeeded.

    Here z is each stage's inputs followed by its outputs, and each entry has its own terms, which replace the goal's
    output weight. The goal's limits must be infinite. ``factors`` receives the Cholesky factor of each stage's Quu, and
    ``costates`` the slope of the cost to go at each planned state.
    """
    n, m = len(stages.source), len(held)
    for i in range(n):
        fill(stages.value[i], 0.0)
    for j in range(len(inputs) - 1, -1, -1):
        for a in range(slope.shape[1] - m):
            stages.value[a, a] += curvature[j, m + a]
            stages.value[a, n] += slope[j, m + a]
        for i in range(costates.shape[1]):
            costates[j, i] = stages.value[i, n]
        last = inputs[j - 1] if j else held
        _quadratic_of_stage(goal.move_weight, stages, n, j, inputs[j], last)
        for a in range(m):
            stages.q[a, a] += curvature[j, a]
            stages.q[a, m + n] += slope[j, a]
        if not _solve_stage(goal, stages, n, j, inputs[j], last):
            return False
        for a in range(m):
            copy(factors[j, a], stages.inputs.box.factor[a])
    return True


@jit_out_of_line
def add_slope(stages: Stages, slope: Array, factors: Array, costates: Array) -> None:
    """Change the result of `find_newton_feedback` to that for a cost with a further term, slope δz.

    The quadratic terms stay, so only the linear ones are carried back: q = Fᵀv, k = −Quu⁻¹ q_u and v = q_x + Kᵀq_u.
    """
    n, m, d = len(stages.source), factors.shape[1], costates.shape[1]
    v, q, k = stages.next_state, stages.w, stages.inputs.step
    fill(v, 0.0)
    for j in range(len(slope) - 1, -1, -1):
        for a in range(slope.shape[1] - m):
            v[a] += slope[j, m + a]
        for a in range(m + n):
            q[a] = slope[j, a] if a < m else 0.0
        for r in range(d):
            costates[j, r] += v[r]
            add_scaled(q, v[r], stages.jacobian[j, r])
        for r in range(d, n):
            q[stages.source[r]] += v[r]
        copy(v, q[m:])
        for a in range(m):
            k[a] = -q[a]
            add_scaled(v, q[a], stages.gains[j, a])
        cholesky_solve(factors[j], k, m)
        for a in range(m):
            stages.gains[j, a, n] += k[a]
