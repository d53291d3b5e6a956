"""Exploration: when to begin planning, and how much to probe."""

from abpc_gym._checks import Array
from abpc_gym.control.auto.state import MISS, PLANNING, SAMPLES, Memory, Setup, channel_size
from abpc_gym.control.runtime.jit import jit
from abpc_gym.control.runtime.port import INCOMPLETE
from abpc_gym.control.samples import experience

_AHEAD = 4
"""How far into the reference probing looks."""


@jit
def may_plan(setup: Setup, memory: Memory, lane: int, reference: Array) -> bool:
    """Planning begins once there are as many samples as linear terms and either the model predicts well, the output has
    moved a fair part of the way that it must, or waiting has gone on long enough."""
    tuning, tallies, origin = setup.tuning, memory.tallies[lane], memory.origin[lane]
    age = experience(memory.counts[lane]) / setup.terms.linear
    moved, asked = 0.0, 0.0
    for output in range(reference.shape[1]):
        weight = setup.goal.output_weight[output, output]
        moved += weight * (memory.outputs[lane, 0, output] - origin[output]) ** 2
        asked += weight * (reference[min(_AHEAD, len(reference) - 1), output] - origin[output]) ** 2
    if age > 1.0 and (tallies[MISS] < tuning.accuracy or moved > tuning.escape * asked or age >= tuning.patience):
        tallies[PLANNING] = 1.0
    return tallies[PLANNING] > 0.0


@jit
def size_probe(setup: Setup, memory: Memory, lane: int, reference: Array, a: int) -> float:
    """Return how much to probe input ``a``: nothing once the model is exact, or is old and sure of the input's effect.

    The probe grows fast while its effect and its cost are small beside the tracking error, slowly while the input's
    effect cannot be told from noise, and otherwise shrinks.
    """
    tuning, outputs, p = setup.tuning, memory.outputs[lane], reference.shape[1]
    error, stir, rough = 0.0, 0.0, 0.0
    for output in range(p):
        weight, bend = setup.goal.output_weight[output, output], 0.0
        error += weight * (reference[min(_AHEAD, len(reference) - 1), output] - outputs[0, output]) ** 2
        for i in range(3):
            bend = max(bend, abs(outputs[i, output] - 2.0 * outputs[i + 1, output] + outputs[i + 2, output]))
        stir += weight * bend * bend
        rough = max(rough, memory.variance[lane, output] / channel_size(memory, lane, output) ** 2)
    span, probe = setup.goal.high[a] - setup.goal.low[a], memory.probe[lane, a]
    spare = memory.tallies[lane, SAMPLES] - setup.terms.linear
    unsure = spare < 1.0 or _certainty(setup, memory, lane, p + a) < tuning.certainty
    needed = unsure or (rough > 1e-9 and spare < (tuning.youth - 1.0) * setup.terms.linear)
    if memory.counts[lane, INCOMPLETE]:  # predicted outputs say nothing about the probe's effect
        return probe if needed else 0.0
    affordable = tuning.urgency * error / (setup.goal.move_weight[a, a] * span + 1e-200)
    if needed and stir < 0.01 * error and probe < affordable:
        probe = min(4.0 * probe, affordable)
    elif not unsure:
        probe *= 0.85
    elif spare >= 1.0 and (rough > tuning.faint or stir < 0.01 * error):
        probe *= 1.15
    memory.probe[lane, a] = min(max(probe, tuning.least_probe * span), tuning.most_probe * span)
    return memory.probe[lane, a] if needed else 0.0


@jit
def _certainty(setup: Setup, memory: Memory, lane: int, channel: int) -> float:
    """Return the largest squared t-statistic of the terms in which an input appears."""
    width, best = memory.origin.shape[1], 0.0
    for output in range(memory.outputs.shape[2]):
        for i in range(memory.size[lane, output]):
            for variable in setup.terms.factors[memory.selected[lane, output, i]]:
                if variable >= 0 and variable % width == channel:
                    weight = memory.theta[lane, output, i]
                    best = max(best, weight * weight / (memory.variance[lane, output] * memory.spread[lane, output, i]))
    return best
