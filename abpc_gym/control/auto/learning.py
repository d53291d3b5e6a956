"""From a new sample to the sums that the model is fitted to: filtering, surprise, and when not to learn."""

import math

from abpc_gym._checks import Array
from abpc_gym.control.auto.regression import leverage, refit, residual
from abpc_gym.control.auto.state import DEAF, MISS, SAMPLES, WARY, Memory, Setup, Work, channel_size
from abpc_gym.control.auto.terms import term_value
from abpc_gym.control.numerics.linalg import add_scaled, copy, fill
from abpc_gym.control.runtime.jit import jit
from abpc_gym.control.runtime.port import UPDATES
from abpc_gym.control.samples import experience

_ALWAYS_LEARNT = 60
_WARY_STEPS, _DEAF_STEPS = 6, 30


@jit
def learn(setup: Setup, memory: Memory, work: Work, lane: int) -> None:
    """Learn from the newest sample in ``work.line``, unless it holds nothing new.

    Terms and outputs pass through one low-pass filter, 1 / (1 − pole z⁻¹)². The model holds for the filtered signals as
    for the raw ones, and they have far less of the measurement noise that would bias it. It starts short, so that
    early samples count singly, and lengthens.
    """
    tuning, row, tallies, age = setup.tuning, work.row, memory.tallies[lane], experience(memory.counts[lane])
    n, p = len(work.precision), memory.outputs.shape[2]
    pole = tuning.first_pole + (tuning.last_pole - tuning.first_pole) * min(tallies[SAMPLES] / _ALWAYS_LEARNT, 1.0)
    window = work.line[memory.plan.shape[1] * memory.origin.shape[1] :]
    for term in range(n):
        row[term] = term_value(setup.terms.factors[term], window)
    copy(row[n:], window[:p])
    newer, older = memory.filtered[lane, 0], memory.filtered[lane, 1]
    for i in range(len(row)):
        newer[i], older[i] = row[i] + 2.0 * pole * newer[i] - pole * pole * older[i], newer[i]
    novelty, surprised = _judge(setup, memory, work, lane)
    if surprised or novelty > tuning.least_novelty or tallies[SAMPLES] < _ALWAYS_LEARNT:
        _set_prior(setup, memory, work, lane)
        if age == setup.terms.linear + 6:  # the first two rows take the plant to have been at rest, so they do not stay
            for early in memory.provisional[lane]:
                _absorb(memory, lane, early, -early[0])
        if surprised:
            if tallies[WARY] > 0.0:
                _start_over(setup, memory, work, lane)
            else:
                _free_constant(memory, lane)
            fill(memory.offset[lane], 0.0)
            copy(newer, row)
            fill(older, 0.0)
        _absorb(memory, lane, newer, 1.0)
        memory.counts[lane, UPDATES] += 1
        for output in range(p):
            refit(setup, memory, work, lane, output)
    for output in range(p):
        last, before = residual(memory, lane, output, newer), residual(memory, lane, output, older)
        memory.offset[lane, output] += tuning.offset_gain * (last / newer[0] - memory.offset[lane, output])
        last, before = last - memory.offset[lane, output] * newer[0], before - memory.offset[lane, output] * older[0]
        memory.expected[lane, output, 0], memory.expected[lane, output, 1] = (
            pole * (pole * before - 2.0 * last),
            pole * pole * last,
        )
    if age <= 2:
        copy(memory.provisional[lane, age - 1], newer)
        fill(newer, 0.0)


@jit
def _judge(setup: Setup, memory: Memory, work: Work, lane: int) -> tuple[float, bool]:
    """Note how well the sample was predicted. Return how much it could teach, and whether it is a surprise."""
    tallies, newer = memory.tallies[lane], memory.filtered[lane, 0]
    novelty, surprise, missed, size = 0.0, 0.0, 0.0, 1e-200
    for output in range(memory.outputs.shape[2]):
        memory.error[lane, output] = residual(memory, lane, output, work.row)
        square, doubt = residual(memory, lane, output, newer) ** 2, leverage(memory, work, lane, output, newer)
        weight = setup.goal.output_weight[output, output]
        novelty, missed, size = (
            max(novelty, doubt),
            missed + weight * square,
            size + weight * channel_size(memory, lane, output) ** 2,
        )
        if memory.freedom[lane, output] >= 5.0:
            surprise = max(surprise, square / (memory.variance[lane, output] * (1.0 + doubt)))
    tallies[MISS] = max(0.15 * tallies[MISS], min(math.sqrt(missed / size), 1.0), 1e-12)
    tallies[DEAF], tallies[WARY] = max(tallies[DEAF] - 1.0, 0.0), max(tallies[WARY] - 1.0, 0.0)
    settled = experience(memory.counts[lane]) > setup.terms.linear + 6
    return novelty, surprise > setup.tuning.surprise and not tallies[DEAF] and settled


@jit
def _absorb(memory: Memory, lane: int, row: Array, weight: float) -> None:
    for i in range(len(row)):
        add_scaled(memory.gram[lane, i], weight * row[i], row)
    memory.tallies[lane, SAMPLES] += weight


@jit
def _free_constant(memory: Memory, lane: int) -> None:
    """Take a first surprise for a step disturbance: forget the constant term, and nothing else."""
    gram = memory.gram[lane]
    share = (1.0 - 1e-9) / gram[0, 0]
    for i in range(len(gram) - 1, -1, -1):
        add_scaled(gram[i], -share * gram[0, i], gram[0])
    memory.tallies[lane, SAMPLES] -= 1.0
    memory.tallies[lane, WARY] = _WARY_STEPS


@jit
def _start_over(setup: Setup, memory: Memory, work: Work, lane: int) -> None:
    """Take a second surprise for a change of the plant: drop the data, and keep the model as the prior's mean."""
    tuning, tallies = setup.tuning, memory.tallies[lane]
    for row in memory.gram[lane]:
        fill(row, 0.0)
    tallies[SAMPLES], tallies[WARY], tallies[DEAF] = 0.0, 0.0, _DEAF_STEPS
    for output in range(memory.outputs.shape[2]):
        unit = channel_size(memory, lane, output) ** 2
        memory.variance[lane, output] = max(memory.variance[lane, output], 0.1 * memory.error[lane, output] ** 2)
        fill(memory.group[lane, output], tuning.least_change)
        for a in range(setup.terms.core.shape[1]):
            term, weight = memory.selected[lane, output, a], memory.theta[lane, output, a]
            if term:
                effect = min(weight * weight * work.precision[term] / unit, tuning.linear_prior)
                memory.relevance[lane, output, a] = tuning.change * effect + tuning.least_change
        copy(memory.mean[lane, output], memory.theta[lane, output])


@jit
def _set_prior(setup: Setup, memory: Memory, work: Work, lane: int) -> None:
    """A term may move an output by about the output's own size; a nonlinear one less, while the inputs have been
    small.
    """
    p, width, explored = memory.outputs.shape[2], memory.origin.shape[1], 1e-6
    for a in range(width - p):
        explored = max(explored, 2.75 * channel_size(memory, lane, p + a) / (setup.goal.high[a] - setup.goal.low[a]))
    for term in range(1, len(work.precision)):
        factors = setup.terms.factors[term]
        work.precision[term] = (
            term_value(factors, work.sizes) / explored ** ((factors[1] >= 0) + (factors[2] >= 0))
        ) ** 2
    work.precision[0] = 1.0
