"""One step of `AutoController`, compiled: keep the sample, learn from it, and act."""

import math
from typing import Any

from abpc_gym._checks import LARGEST, Array
from abpc_gym.control.auto.acting import act
from abpc_gym.control.auto.constants import MOST_RIVALS, RESOLUTION
from abpc_gym.control.auto.curves import straightened
from abpc_gym.control.auto.evidence import Problem
from abpc_gym.control.auto.learning import UNCHANGED, follow, in_use, search, search_is_due
from abpc_gym.control.auto.model import sinusoid_of
from abpc_gym.control.auto.state import Memory, Setup, Work
from abpc_gym.control.auto.store import (
    CONTEXT,
    LEAST_SIZE,
    MEASURED,
    PREDICTED,
    START,
    Store,
    first_since,
    make_room,
    mean_miss,
    measure,
)
from abpc_gym.control.numerics.linalg import copy, dot, fill
from abpc_gym.control.runtime.jit import Compiled, jit
from abpc_gym.control.runtime.port import AGE, FAILURES, LISTEN, LOST, REVIEW, SKIP, STEP_INDEX, UPDATES, Port


@Compiled
def advance(setup: Setup, memory: Memory, port: Port, work: Work, first: int, last: int) -> None:
    """Take the sample in ``port`` and leave the next input there, for the lanes from ``first`` up to ``last``."""
    for lane in range(first, last):
        command, y, applied = port.command[lane], port.y[lane], port.applied[lane]
        if command == SKIP:
            continue
        if not (0.0 if command == LOST else dot(y, y)) + dot(applied, applied) < LARGEST * LARGEST:
            memory.counts[lane, FAILURES] += 1  # its sixth power would overflow the sums
            continue
        store = Store(memory.rows[lane], memory.marks[lane], memory.times[lane], memory.misses[lane], setup.depth)
        if command != REVIEW:
            _keep(memory, work, lane, store, y, applied, command == LOST)
            _follow(setup, memory, work, lane, store, command)
        _note_spans(memory, work, lane)
        _search(setup, memory, work, lane, store, command == REVIEW)
        if command not in (LISTEN, REVIEW):
            act(setup, memory, work, lane, port.reference[lane], port.u[lane])


@jit
def _note_spans(memory: Memory, work: Work, lane: int) -> None:
    for channel in range(len(work.spans)):
        work.spans[channel] = max(memory.most[lane, channel] - memory.least[lane, channel], LEAST_SIZE)


@jit
def _keep(memory: Memory, work: Work, lane: int, store: Store, y: Array, applied: Array, lost: bool) -> None:
    """Store the sample. Before an episode's first one, the plant is taken to have rested there."""
    counts, tally, origin, p = memory.counts[lane], memory.tally[lane], memory.origin[lane], len(y)
    counts[STEP_INDEX] += 1
    counts[AGE] += 1
    if counts[AGE] == 0:
        copy(origin, y)
        copy(origin[p:], applied)
    if counts[STEP_INDEX] == 0:
        tally.planned = False
        fill(memory.probe[lane], 0.0)
    for output in range(p):
        model = memory.models[lane, output, UNCHANGED]
        work.since[output] = model.since
        if counts[STEP_INDEX] == 0 and abs(model.state[model.order]) < LARGEST:
            model.first_load = model.state[model.order]
    _note_spans(memory, work, lane)
    for to_come in range(0 if counts[STEP_INDEX] else store.depth, -1, -1):
        if tally.n_rows == len(store.rows):
            tally.n_rows = make_room(store, tally.n_rows, work.since, work.spans)
        row = tally.n_rows
        for channel in range(len(origin)):
            value = (y[channel] if channel < p else applied[channel - p]) - origin[channel]
            store.rows[row, channel] = value = store.rows[row - 1, channel] if lost and channel < p else value
            memory.least[lane, channel] = min(memory.least[lane, channel], value)
            memory.most[lane, channel] = max(memory.most[lane, channel], value)
        store.marks[row] = CONTEXT if to_come else START if counts[STEP_INDEX] == 0 else PREDICTED if lost else MEASURED
        store.times[row], tally.n_rows = counts[AGE], row + 1
        fill(store.misses[row], 0.0)


@jit
def _follow(setup: Setup, memory: Memory, work: Work, lane: int, store: Store, command: int) -> None:
    """Filter the newest sample. A log is taken to be of one plant, all of whose inputs count as tried."""
    counts, n_rows, p = memory.counts[lane], memory.tally[lane].n_rows, len(work.since)
    mark = store.marks[n_rows - 1]
    for output in range(p):
        models, watch = memory.models[lane, output], memory.watches[lane, output]
        error = follow(
            models, watch, store, n_rows, output, command != LISTEN, setup.constants, work.search[0].filtering
        )
        memory.error[lane, output] = error if mark == MEASURED else math.nan
        model = in_use(models, watch)
        prediction = straightened(model, output, model.state[0], False)[0]
        if mark == PREDICTED and abs(prediction) < LARGEST:
            store.rows[n_rows - 1, output] = prediction
    counts[UPDATES] += mark == MEASURED
    for a in range(memory.tried.shape[1] if command == LISTEN else 0):
        memory.tried[lane, a, 0], memory.tried[lane, a, 1] = memory.least[lane, p + a], memory.most[lane, p + a]


@jit
def _search(setup: Setup, memory: Memory, work: Work, lane: int, store: Store, in_full: bool) -> None:
    """Search for each output whose turn it is, or ``in_full`` for all of them."""
    n_rows, p, constants, measured = memory.tally[lane].n_rows, len(work.since), setup.constants, False
    levels, moves = memory.levels[lane], memory.moves[lane]
    for output in range(p if memory.counts[lane, UPDATES] else 0):
        models, watch = memory.models[lane, output], memory.watches[lane, output]
        since = models[UNCHANGED].since
        if in_full:
            watch.credit = MOST_RIVALS + 1.0
        if not search_is_due(watch, n_rows - first_since(store, n_rows, since)):
            continue
        if not measured:
            measure(store, n_rows, levels, moves)
            measured = True
        floor = (RESOLUTION * work.spans[output]) ** 2 + constants.misfit_share**2 * mean_miss(
            store, n_rows, output, since
        )
        work.search[0].known_frequency = _frequency_elsewhere(memory.models[lane], output)
        problem = Problem(
            store,
            n_rows,
            output,
            p,
            levels,
            moves,
            floor,
            setup.simplest_order,
            setup.highest_order,
            setup.redundancy,
            constants,
        )
        memory.counts[lane, FAILURES] += not search(models, watch, setup.seed[0], problem, work.search[0])


@jit
def _frequency_elsewhere(models: Any, output: int) -> float:
    """Return the frequency of a sinusoid that another output has found, or zero. This one tries it first."""
    frequency = 0.0
    for other in range(len(models)):
        model = models[other, UNCHANGED]
        if other != output and sinusoid_of(model) >= 0:
            frequency = math.acos(0.5 * model.terms[sinusoid_of(model)].weight)
    return frequency
