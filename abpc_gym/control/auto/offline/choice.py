"""Choosing the model that is to stand in for the plant: the linear one, unless the samples clearly ask for more."""

from collections.abc import Callable, Iterable, Iterator
from itertools import product

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.auto import plain
from abpc_gym.control.auto.estimation.samples import CONTEXT, Samples
from abpc_gym.control.auto.model.kinds import BEND, KINK, LIMIT, PRODUCT
from abpc_gym.control.auto.offline.criterion import EXACT, Criterion, is_noise
from abpc_gym.control.auto.offline.fitting import Fit, Parameters, fit, root_mean_squares
from abpc_gym.control.auto.offline.linear import best_linear
from abpc_gym.control.auto.offline.rests import find_rests
from abpc_gym.control.auto.simulation import FreeRun

_MOST_ADDED = 4
"""The most nonlinear terms that are added to an output's linear model."""
_TRIAL_FIT = 8
"""The steps of the fit that decides whether a rival is worth a full one."""
_FIRST_WIDTH = 0.3
"""Of a new curve or bend, as a share of its channel's range."""
_FARTHEST_REST = 0.5
"""A rival may rest beyond the samples and the linear model's rests by this share of their range."""
_AS_GOOD = 1.1
"""Errors within this multiple of those of rounding cannot be bettered. A curve would only fit the sensor's steps."""


def choose(samples: Samples, resolutions: Array, searched: Callable[[], Iterable[FreeRun]]) -> Fit:
    """Return the model that is best by Schwarz's criterion, among those that rest sensibly.

    ``resolutions`` has the step to which each output was rounded. ``searched`` gives further rivals, and is called only
    if the linear model falls short.
    """
    p = len(resolutions)
    values = samples.rows[samples.marks != CONTEXT]
    trusted = np.array([values.min(axis=0), values.max(axis=0)])
    linear = _refined(best_linear(samples, p, trusted), samples)
    contest = _Contest(linear, samples)
    rounding = resolutions / linear.run.spans[:p] / np.sqrt(12)
    inexact = np.flatnonzero(root_mean_squares(linear.errors) > np.maximum(_AS_GOOD * rounding, EXACT))
    for output in inexact.tolist():
        for _ in range(_MOST_ADDED):
            if not contest.hold(_with_one_more_term(contest.best.run, output), [output]):
                break
    if contest.best is not linear or not all(map(is_noise, linear.errors.T[inexact])):
        contest.hold((run._replace(trusted=trusted) for run in searched()), range(p))
    return contest.best


def _refined(linear: FreeRun, samples: Samples) -> Fit:
    """Fit the weights of each output in turn, unless it then no longer comes to rest."""
    for output in range(len(linear.models)):
        refined = fit(linear, samples, outputs=[output]).run
        rested, rests = (~np.isnan(find_rests(each).outputs[:, output]).any() for each in (linear, refined))
        if rests or not rested:
            linear = refined
    return fit(linear, samples, outputs=[])


class _Contest:
    """The best fit so far, and the range within which a rival must rest."""

    def __init__(self, linear: Fit, samples: Samples) -> None:
        self.best = linear
        self._samples = samples
        p = len(linear.run.models)
        rests = find_rests(linear.run).outputs
        self._must_rest = ~np.isnan(rests).any(axis=0)
        ends = np.vstack([linear.run.trusted[:, :p], rests])
        self._sensible = np.array([np.nanmin(ends, axis=0), np.nanmax(ends, axis=0)])

    def hold(self, runs: Iterable[FreeRun], outputs: list[int] | range) -> bool:
        """Fit the rivals' models of some outputs, and say whether one has replaced the best."""
        rivals = [fit(run, self._samples, outputs=outputs, steps=_TRIAL_FIT) for run in runs]
        closest = min([self.best, *rivals], key=lambda each: np.prod(root_mean_squares(each.errors)))
        criteria = [Criterion.of(errors) for errors in closest.errors.T]

        def judged(each: Fit) -> float:
            sizes = (len(Parameters(each.run, [output]).values) for output in range(len(criteria)))
            return sum(map(Criterion.__call__, criteria, each.errors.T, sizes))

        to_beat = judged(self.best)
        for trial in sorted((each for each in rivals if judged(each) < to_beat), key=judged):
            full = fit(trial.run, self._samples, outputs=outputs, starts=trial.starts)
            for rival in sorted([full, trial], key=judged):
                if judged(rival) < to_beat and self._rests_sensibly(rival.run):
                    self.best = rival
                    return True
        return False

    def _rests_sensibly(self, run: FreeRun) -> bool:
        return bool(find_rests(run).beyond(self._sensible).max(where=self._must_rest, initial=0.0) <= _FARTHEST_REST)


def _with_one_more_term(run: FreeRun, output: int) -> Iterator[FreeRun]:
    """Yield the model with each of these: a curve on the sensor or an input, a bend, or a product with the output."""
    equations = run.equations
    own = equations[output]
    inputs = [channel for channel in range(len(equations), len(run.spans)) if own.lags(channel)]
    centres = run.trusted.mean(axis=0)
    widths = _FIRST_WIDTH * run.spans
    state = (1, output)
    offers = [plain.Term(BEND, (state,), 0.0, centres[output], widths[output])]
    offers += [plain.Term(PRODUCT, (state, (own.lags(channel)[0], channel)), 0.0) for channel in (output, *inputs)]
    for kind, channel in product((KINK, LIMIT), (output, *inputs)):
        offers.append(plain.Term(kind, (), 0.0, centres[channel], widths[channel], channel=channel))
    for offer in offers:
        terms = [(*each.terms, offer) if each is own else each.terms for each in equations]
        yield FreeRun.of(terms, run.loads, run.trusted)
