"""Sparse Bayesian regression of one output: the weights, each term's relevance, and the terms, all by the evidence."""

import math

from abpc_gym._checks import Array
from abpc_gym.control.auto.state import SAMPLES, Memory, Setup, Work, channel_size
from abpc_gym.control.numerics.linalg import add_scaled, cholesky, cholesky_solve, copy, dot
from abpc_gym.control.runtime.jit import jit
from abpc_gym.control.runtime.port import FAILURES

_WEIGHINGS, _FITS = 2, 7


@jit
def refit(setup: Setup, memory: Memory, work: Work, lane: int, output: int) -> None:
    """Fit; weigh the core's terms anew, twice; then add or drop a few others. Each change is followed by a fit."""
    tuning, variance, target = setup.tuning, memory.variance[lane], len(work.precision) + output
    unit, spare = channel_size(memory, lane, output) ** 2, max(memory.tallies[lane, SAMPLES] - setup.terms.linear, 0.0)
    floor = max(tuning.least_variance, tuning.first_variance * tuning.variance_fall**spare) * unit
    floor = max(floor, 1e-14 * memory.gram[lane, target, target])  # below this the sums are rounding
    variance[output] = min(max(variance[output], floor), unit)
    for turn in range(_FITS):
        before = variance[output]
        misfit = _fit(memory, work, lane, output, before / unit)
        if misfit < 0.0:  # not positive definite, so regularise more
            memory.counts[lane, FAILURES] += 1
            variance[output] *= 100.0
            continue
        freedom = memory.freedom[lane, output]
        misfit = max(misfit, floor * max(freedom, 1.0))
        variance[output] = max(min(misfit / max(freedom, 0.3), unit), floor)
        if turn < _WEIGHINGS:
            for group in range(2):
                _weigh(setup, memory, work, lane, output, group, before / unit)
        elif turn == _FITS - 1 or not 0.25 < variance[output] / before < 4.0:
            continue
        elif freedom < 2.0 or not _select(setup, memory, work, lane, output, before / unit, misfit, floor):
            break


@jit
def _fit(memory: Memory, work: Work, lane: int, output: int, noise: float) -> float:
    """Find the posterior of the weights, and return the residual sum of squares, or −1 on failure.

    ``noise`` is the residual's variance relative to the output's size.
    """
    gram, selected, size = memory.gram[lane], memory.selected[lane, output], memory.size[lane, output]
    factor, theta, mean = (
        memory.factor[lane, output],
        memory.theta[lane, output, :size],
        memory.mean[lane, output, :size],
    )
    column, match, ridge, target = work.small[0], work.small[1], work.small[2], len(work.precision) + output
    misfit, freedom = gram[target, target], memory.tallies[lane, SAMPLES]
    for a in range(size):
        row = gram[selected[a]]
        for b in range(size):
            factor[a, b] = row[selected[b]]
        theta[a] = match[a] = row[target] - dot(mean, factor[a])
        misfit -= mean[a] * (row[target] + match[a])
        ridge[a] = noise * work.precision[selected[a]] / memory.relevance[lane, output, a]
        factor[a, a] += ridge[a]
    if not cholesky(factor, size):
        copy(theta, mean)
        return -1.0
    cholesky_solve(factor, theta, size)
    for a in range(size):
        column[a] = factor[a, a]
        for b in range(a + 1, size):
            column[b] = -dot(column[a:b], factor[b, a:]) * factor[b, b]
        memory.spread[lane, output, a] = spread = dot(column[a:size], column[a:])
        misfit -= theta[a] * (match[a] + ridge[a] * theta[a])
        freedom -= 1.0 - ridge[a] * spread
    add_scaled(theta, 1.0, mean)
    memory.freedom[lane, output] = freedom
    return max(misfit, 0.0)


@jit
def _weigh(setup: Setup, memory: Memory, work: Work, lane: int, output: int, group: int, noise: float) -> None:
    """MacKay's update of the prior variances, for the older terms or the nonlinear ones: each drawn towards its
    group's.
    """
    tuning, terms, relevance = setup.tuning, setup.terms, memory.relevance[lane, output]
    first, last = (terms.older, terms.core.shape[1]) if group else (terms.linear, terms.older)
    most, unit = tuning.most_nonlinear if group else tuning.most_older, channel_size(memory, lane, output) ** 2
    effects, shares = work.small[0], work.small[1]
    effect, share = 0.8 * tuning.inertia * memory.group[lane, output, group], tuning.inertia
    for a in range(first, last):
        precision = work.precision[memory.selected[lane, output, a]]
        effects[a] = (memory.theta[lane, output, a] - memory.mean[lane, output, a]) ** 2 * precision / unit
        shares[a] = max(1.0 - noise * precision / relevance[a] * memory.spread[lane, output, a], 0.0)
        effect, share = effect + effects[a], share + shares[a]
    memory.group[lane, output, group] = typical = min(max(effect / share, tuning.least_relevance), most)
    for a in range(first, last):
        relevance[a] = min((effects[a] + tuning.pooling * typical) / (shares[a] + tuning.pooling), most)


@jit
def _select(
    setup: Setup, memory: Memory, work: Work, lane: int, output: int, noise: float, misfit: float, floor: float
) -> bool:
    """Drop or add the one term outside the core that most raises the evidence, and return whether there was one."""
    selected, mean, size = memory.selected[lane, output], memory.mean[lane, output], memory.size[lane, output]
    freedom, prior, price = memory.freedom[lane, output], setup.tuning.linear_prior, setup.tuning.term_price
    weakest, loss, strongest, gain = 0, math.inf, 0, 0.0
    for a in range(setup.terms.core.shape[1], size):
        spread, weight = memory.spread[lane, output, a], memory.theta[lane, output, a]
        lost = (
            0.5 * freedom * math.log1p(weight * weight / (spread * misfit)) + 1.0
        )  # the 1 keeps terms from flickering
        lost += (
            0.5 * math.log(spread * noise * work.precision[selected[a]] / prior)
            - price * setup.terms.penalty[selected[a]]
        )
        if lost < loss:
            weakest, loss = a, lost
    _project(memory, work, lane, output)
    for term in range(len(work.precision)):
        novelty, match, ridge = work.scores[0, term], work.scores[1, term], noise * work.precision[term] / prior
        if novelty > 1e-13 * memory.gram[lane, term, term]:
            left = max(misfit - match * match / (novelty + ridge), floor * freedom)
            gained = 0.5 * (freedom - 1.0) * math.log(misfit / left) - price * setup.terms.penalty[term]
            if gained > gain and gained - 0.5 * math.log1p(novelty / ridge) > gain:
                strongest, gain = term, gained - 0.5 * math.log1p(novelty / ridge)
    if loss < 0.0 or (size == len(selected) and gain > loss):
        selected[weakest], mean[weakest] = selected[size - 1], mean[size - 1]
        memory.size[lane, output] -= 1
    elif gain > 0.0 and size < len(selected):
        selected[size], mean[size] = strongest, 0.0
        memory.size[lane, output] += 1
    return memory.size[lane, output] != size


@jit
def _project(memory: Memory, work: Work, lane: int, output: int) -> None:
    """Score each candidate: the part that the selected terms do not explain, and its product with the residual."""
    gram, selected, factor = memory.gram[lane], memory.selected[lane, output], memory.factor[lane, output]
    n, novelty, match = len(work.precision), work.scores[0], work.scores[1]
    for term in range(n):
        novelty[term], match[term] = gram[term, term], gram[n + output, term]
    for a in range(memory.size[lane, output]):
        row = work.projected[a]
        copy(row, gram[selected[a], :n])
        add_scaled(match, -memory.theta[lane, output, a], row)
        for b in range(a):
            add_scaled(row, -factor[a, b], work.projected[b])
        for term in range(n):
            row[term] *= factor[a, a]
            novelty[term] -= row[term] * row[term]
        novelty[selected[a]] = -math.inf


@jit
def residual(memory: Memory, lane: int, output: int, row: Array) -> float:
    """Return what the model leaves unexplained in a row of (terms, outputs)."""
    left = row[len(row) - memory.outputs.shape[2] + output]
    for a in range(memory.size[lane, output]):
        left -= memory.theta[lane, output, a] * row[memory.selected[lane, output, a]]
    return left


@jit
def leverage(memory: Memory, work: Work, lane: int, output: int, row: Array) -> float:
    """Return the variance that the doubt in the weights adds to a row's residual, over the residual's own."""
    size, factor, solved = memory.size[lane, output], memory.factor[lane, output], work.small[0]
    for a in range(size):
        solved[a] = (row[memory.selected[lane, output, a]] - dot(solved[:a], factor[a])) * factor[a, a]
    return dot(solved[:size], solved)
