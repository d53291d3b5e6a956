"""Cost against all the plant samples that an agent has had, with every agent on one axis."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from abpc_gym._checks import Array
from abpc_gym.benchmark.leaderboard import Standing
from abpc_gym.benchmark.statistics import median
from abpc_gym.envs.drawing.labels import literal
from abpc_gym.plots.style import colours, finish, panels

_LINEAR_BELOW = 100
"""The axis of samples is linear up to here, so that it has a place for none."""
_HEADROOM = 10.0
"""The costs shown end this many times above the highest standing, since an untrained policy's would dwarf them."""


class SampleCurve(NamedTuple):
    """An agent's median costs on the way to its standing, and the prior samples that it had for each."""

    samples: Array
    costs: Array


def practice_history(practice: Array, prior_samples: float | None) -> SampleCurve:
    """Return the history in `Results.practice` of an agent whose ``prior_samples`` include that practice."""
    steps, costs = practice[..., 0], practice[..., 1]
    before_practice = max((prior_samples or 0.0) - np.median(steps.sum(axis=1)), 0.0)
    return SampleCurve(before_practice + np.median(steps.cumsum(axis=1) - steps, axis=0), median(costs.T))


def plot_samples(standings: Sequence[Standing], histories: Mapping[str, SampleCurve]) -> Figure:
    """Plot each agent's median cost at its tuning and prior samples together, after any history that led there.

    A hollow mark has an unknown number of samples besides. A triangle on the top edge has diverged.
    """
    figure, ((panel,),) = panels(1, height=3.2)
    colour, most = colours(each.agent for each in standings), _LINEAR_BELOW
    for each in standings:
        tuning, cost = each.tuning_samples or 0.0, each.median.value
        samples = tuning + (each.prior_samples or 0.0)
        if each.is_oracle and 0 < cost < np.inf:
            panel.axhline(cost, color=colour[each.agent], ls="--", label=literal(each.agent))
            continue
        if history := histories.get(each.agent):
            path = np.append(tuning + history.samples, samples), np.append(history.costs, cost)
            panel.plot(*path, ".-", color=colour[each.agent], lw=1, ms=4, alpha=0.7)
        unknown = None in (each.tuning_samples, each.prior_samples)
        mark = {"color": colour[each.agent], "mfc": "white" if unknown else None, "mew": 2, "ms": 8}
        if np.isfinite(cost):
            panel.plot([samples], [cost], "o", label=literal(each.agent), **mark)
        else:
            top = panel.get_xaxis_transform()
            panel.plot([samples], [1], "^", transform=top, clip_on=False, label=literal(each.agent), **mark)
        most = max(most, round(samples))
    if finite := [each.median.value for each in standings if 0 < each.median.value < np.inf]:
        panel.set_yscale("log")
        panel.set_ylim(0.8 * min(finite), min(panel.get_ylim()[1], _HEADROOM * max(finite)))
    panel.set_xscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.5)
    panel.set(
        xlim=(-0.3 * _LINEAR_BELOW, 2.0 * most),
        xlabel="plant samples for tuning, training and practice (hollow: and an unknown number more)",
        ylabel="median cost (▲: diverged)",
    )
    return finish(figure, f"Cost against samples: {standings[0].env}, {standings[0].scenario}")
