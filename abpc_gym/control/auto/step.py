"""One step of `AutoController`, compiled: learn, plan, and probe."""

from abpc_gym._checks import LARGEST, Array
from abpc_gym.control.auto.learning import learn
from abpc_gym.control.auto.planning import forecast, hold, replan
from abpc_gym.control.auto.probing import may_plan, size_probe
from abpc_gym.control.auto.state import DEAF, Memory, Setup, Work, channel_size
from abpc_gym.control.auto.terms import EXTRA_INPUT_LAGS, EXTRA_OUTPUT_LAGS
from abpc_gym.control.numerics.linalg import copy, dot, fill
from abpc_gym.control.numerics.riccati import within_limits
from abpc_gym.control.runtime.jit import Compiled, jit
from abpc_gym.control.runtime.port import AGE, FAILURES, INCOMPLETE, LISTEN, LOST, PASSED_OVER, SKIP, STEP_INDEX, Port
from abpc_gym.control.samples import take_sample, use_prediction


@Compiled
def advance(setup: Setup, memory: Memory, port: Port, work: Work, first: int, last: int) -> None:
    """Take the sample in ``port`` and leave the next input there, for the lanes from ``first`` up to ``last``."""
    for lane in range(first, last):
        if port.command[lane] == SKIP:
            continue
        counts, lost = memory.counts[lane], port.command[lane] == LOST
        measured = 0.0 if lost else dot(port.y[lane], port.y[lane])
        if not measured + dot(port.applied[lane], port.applied[lane]) < LARGEST * LARGEST:
            counts[FAILURES] += 1  # its sixth power would overflow the sums
            continue
        span = memory.outputs.shape[1] - EXTRA_INPUT_LAGS + EXTRA_OUTPUT_LAGS
        take_sample(port, lane, counts, memory.outputs[lane], memory.inputs[lane], span)
        _note_sample(memory, work, lane, lost)
        if counts[INCOMPLETE]:
            _pass_over(setup, memory, work, lane, port.reference[lane], lost)
        elif counts[STEP_INDEX] >= (1 if counts[STEP_INDEX] == counts[AGE] else 3):
            learn(setup, memory, work, lane)
        if port.command[lane] != LISTEN:
            _act(setup, memory, work, lane, port.reference[lane], port.u[lane])


@jit
def _note_sample(memory: Memory, work: Work, lane: int, lost: bool) -> None:
    """Lay the histories out as distances from the origin, and widen the range seen unless the sample was lost."""
    outputs, inputs, origin = memory.outputs[lane], memory.inputs[lane], memory.origin[lane]
    p, width = outputs.shape[1], len(origin)
    if memory.counts[lane, AGE] == 0:
        copy(origin, outputs[0])
        copy(origin[p:], inputs[0])
    if memory.counts[lane, STEP_INDEX] == 0:
        hold(memory, lane)
        for row in memory.filtered[lane]:
            fill(row, 0.0)
        for row in memory.expected[lane]:
            fill(row, 0.0)
    past = work.line[memory.plan.shape[1] * width :]
    for channel in range(width):
        least, most = memory.least[lane, channel], memory.most[lane, channel]
        now = (outputs[0, channel] if channel < p else inputs[0, channel - p]) - origin[channel]
        if channel >= p and max(least - now, now - most) > 0.1 * (most - least):
            memory.tallies[lane, DEAF] = max(memory.tallies[lane, DEAF], len(inputs))  # new ground is bound to surprise
        if not lost:
            memory.least[lane, channel], memory.most[lane, channel] = min(least, now), max(most, now)
        for delay in range(len(outputs)):
            past[delay * width + channel] = (
                outputs[delay, channel] if channel < p else inputs[delay, channel - p]
            ) - origin[channel]
            work.sizes[delay * width + channel] = channel_size(memory, lane, channel)


@jit
def _pass_over(setup: Setup, memory: Memory, work: Work, lane: int, reference: Array, lost: bool) -> None:
    """Take a step whose regression is incomplete: predict the output, and leave the sums and the filter as they are."""
    y, origin, expected = memory.outputs[lane, 0], memory.origin[lane], memory.expected[lane]
    window, predicted = work.line[memory.plan.shape[1] * len(origin) :], work.row[: len(y)]
    forecast(setup, memory, work, lane, reference, window, predicted)
    use_prediction(lost, predicted, memory.counts[lane], y, memory.error[lane])
    for output in range(len(y)):
        window[output] = y[output] - origin[output]
        expected[output, 0], expected[output, 1] = expected[output, 1], 0.0
    memory.counts[lane, PASSED_OVER] += 1


@jit
def _act(setup: Setup, memory: Memory, work: Work, lane: int, reference: Array, u: Array) -> None:
    goal, planning = setup.goal, may_plan(setup, memory, lane, reference)
    if planning:
        replan(setup, memory, work, lane, reference)
    for a in range(len(u)):
        centre = memory.plan[lane, 0, a] if planning else memory.origin[lane, reference.shape[1] + a]
        probe = size_probe(setup, memory, lane, reference, a)
        centre = min(max(centre, goal.low[a] + probe), goal.high[a] - probe)
        wanted = centre + probe * setup.dither[memory.counts[lane, AGE] % len(setup.dither), a]
        u[a] = within_limits(goal, a, wanted, memory.inputs[lane, 0, a])
