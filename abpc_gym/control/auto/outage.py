"""Recognising from one sample that the actuators are off, so that the model does not learn from the commands.

The supervisor's test for an input with no effect needs several samples. On a fast plant, the model has been spoilt by
then. But a model that is sharp enough to be spoilt by one sample can also tell which input that sample shows.
"""

import math
from typing import Any

from abpc_gym._checks import Array
from abpc_gym.control.auto.doubt import sooner
from abpc_gym.control.auto.estimation.filtering import FilterWork, predict_newest
from abpc_gym.control.auto.estimation.samples import Samples
from abpc_gym.control.auto.learning import is_settled, model_in_use
from abpc_gym.control.auto.model.structure import ABSENT, lags_of
from abpc_gym.control.auto.state import AutoSetup
from abpc_gym.control.runtime.jit import jit, jit_out_of_line

_LEFT_OVER = 0.04
"""An outage must leave less than this share of the squared errors. A load or a change of the plant seldom does."""
_LEAST_SQUARES = 100.0
"""With less Σ e²/σ²S, that share would be within the noise, and a small load could pass the test by chance."""


@jit
def note_an_outage(
    estimators: Any, samples: Samples, channels: Any, setup: AutoSetup, commands: Array, work: FilterWork
) -> None:
    """Store the inputs of an outage in place of the last commands to take effect, if that explains the newest sample.

    An actuator that is off gives its first input, or else zero. ``commands`` is scratch space, one for each input.
    """
    as_commanded = _squared_errors(estimators, samples, work)
    if not _LEAST_SQUARES < as_commanded < math.inf:
        return
    p = len(estimators)
    goal = setup.goal
    for is_zero in range(2):
        for a in range(len(commands)):
            row = _acting_row(estimators, samples, p + a)
            commands[a] = samples.rows[row, p + a]
            zero = min(max(0.0, goal.low[a]), goal.high[a]) - channels[p + a].origin
            samples.rows[row, p + a] = zero if is_zero else 0.0
        if _squared_errors(estimators, samples, work) < _LEFT_OVER * as_commanded:
            return
        for a in range(len(commands)):
            samples.rows[_acting_row(estimators, samples, p + a), p + a] = commands[a]


@jit_out_of_line
def _squared_errors(estimators: Any, samples: Samples, work: FilterWork) -> float:
    """Return Σ e²/σ²S over the newest row's measured outputs, or NaN if a model cannot be relied on to predict."""
    newest = len(samples.rows) - 1
    total = 0.0
    for output in range(len(estimators)):
        model = model_in_use(estimators[output])
        if not is_settled(model):
            return math.nan
        if samples.is_measured[newest, output]:
            e = samples.rows[newest, output] - predict_newest(model, samples, output, work)
            total += e * e / (model.variance * model.innovation_variance)
    return total


@jit_out_of_line
def _acting_row(estimators: Any, samples: Samples, channel: int) -> int:
    """Return the row whose value of an input first shows in the newest outputs."""
    dead_time = ABSENT
    for output in range(len(estimators)):
        dead_time = sooner(dead_time, lags_of(model_in_use(estimators[output]), channel)[0])
    return len(samples.rows) - 1 - max(dead_time, 0)
