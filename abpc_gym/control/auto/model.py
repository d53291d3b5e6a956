"""The learnt model as the planner uses it: only the terms that matter, and only the lags that they reach."""

from abpc_gym._checks import Array
from abpc_gym.control.auto.state import Memory, Setup, Work
from abpc_gym.control.auto.terms import term_value
from abpc_gym.control.runtime.jit import jit

_NEGLIGIBLE = 1e-6


@jit
def condense(setup: Setup, memory: Memory, work: Work, lane: int) -> int:
    """List the terms that matter, and give each variable that they need a place in w = (u, x). Return x's length."""
    p, width, slot = memory.outputs.shape[2], memory.origin.shape[1], work.slot
    m = width - p
    for variable in range(len(slot)):
        slot[variable] = -1
    for output in range(p):
        count = 0
        for i in range(memory.size[lane, output]):
            factors, weight = setup.terms.factors[memory.selected[lane, output, i]], memory.theta[lane, output, i]
            if factors[0] < 0 or abs(weight) * term_value(factors, work.sizes) >= _NEGLIGIBLE * work.sizes[output]:
                work.weights[output, count] = weight
                for place in range(3):
                    work.factors[output, count, place] = variable = factors[place]
                    while variable >= 2 * width:  # it and all that shift into it
                        slot[variable] = 0
                        variable -= width
                count += 1
        work.kept[output] = count
    n = 0
    for variable in range(p, len(slot)):
        if variable < 2 * width or slot[variable] == 0:
            slot[variable], work.variable[n] = n, variable
            if n >= width:
                work.stages.source[n - m] = slot[variable - width]
            n += 1
    return n - m


@jit
def predict(memory: Memory, work: Work, lane: int, output: int, stage: int, window: Array, slopes: Array) -> float:
    """Return an output, and add to ``slopes`` unless it is empty.

    Beyond the trusted range, nonlinear terms stay level.
    """
    factors, slot, low, high = work.factors[output], work.slot, work.trusted[0], work.trusted[1]
    total = memory.offset[lane, output] + (memory.expected[lane, output, stage] if stage < 2 else 0.0)
    for i in range(work.kept[output]):
        weight, a, b, c = work.weights[output, i], factors[i, 0], factors[i, 1], factors[i, 2]
        if a < 0:
            total += weight
        elif b < 0:
            total += weight * window[a]
            if len(slopes):
                slopes[slot[a]] += weight
        else:
            first, second = min(max(window[a], low[a]), high[a]), min(max(window[b], low[b]), high[b])
            third = min(max(window[c], low[c]), high[c]) if c >= 0 else 1.0
            total += weight * first * second * third
            if len(slopes):
                slopes[slot[a]] += weight * second * third * (first == window[a])
                slopes[slot[b]] += weight * first * third * (second == window[b])
                if c >= 0:
                    slopes[slot[c]] += weight * first * second * (third == window[c])
    return total
