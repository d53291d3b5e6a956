"""The page's interactive charts, as plotly.js takes them. The browser draws each when it is first shown.

A trace's ``meta`` is its agent's place in the run, by which the page switches it on and off.
"""

import html
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.benchmark.leaderboard import Cell, Standing
from abpc_gym.benchmark.rollout import Rollout
from abpc_gym.envs.drawing.labels import BOUND_COLOUR, bounds_in_view
from abpc_gym.envs.interface import Channel
from abpc_gym.plots.style import colours
from abpc_gym.report import figures
from abpc_gym.report.events import Event
from abpc_gym.report.samples import SampleCurve

Chart = dict[str, Any]
_PANEL_HEIGHT, _PANEL_GAP = 135, 32
"""In pixels."""
_LEAST_ERROR = 1e-5
"""Errors are drawn down to this share of a peak error. One that decays to 1e-40 would flatten all the others."""
_AXIS = {"gridcolor": "#e6e9ee", "zeroline": False, "automargin": True, "exponentformat": "SI"}
_LOG: Chart = {"type": "log", "minorloglabels": "complete"}
_LEGEND: Chart = {"showlegend": True, "legend": {"orientation": "h", "y": 1.0, "yanchor": "bottom"}}
_BOX: Chart = {"type": "box", "orientation": "h", "boxpoints": "all", "pointpos": 0, "jitter": 0.6, "hoveron": "points"}
_SAMPLE_TICKS: Chart = {"tickvals": [1, 1e2, 1e4, 1e6, 1e8], "ticktext": ["0", "100", "10k", "1M", "100M"]}


def _rounded(values: Iterable[float], digits: int = 4) -> list[float | None]:
    """Return numbers that keep the page small. JSON has no infinity, and a chart leaves a gap for None."""
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in np.asarray(values).tolist()]


def _as_text(text: str) -> str:
    """Keep plotly from reading markup in a user's text. It would not decode an escaped quote."""
    return html.escape(text, quote=False)


def _names(channels: Sequence[Channel], kind: str, count: int) -> list[str]:
    return [
        _as_text((name or (f"{kind} {index}" if count > 1 else kind)) + (f" ({unit})" if unit else ""))
        for index, (name, unit) in enumerate(channels or [Channel()] * count, 1)
    ]


def _chart(traces: list[Chart], x: Chart, y: Chart, height: int = 340, **layout: Any) -> Chart:
    common = {"height": height, "margin": {"l": 10, "r": 10, "t": 30, "b": 10}, "showlegend": False}
    return {"data": traces, "layout": common | {"xaxis": _AXIS | x, "yaxis": _AXIS | y} | layout}


def _titled(text: str) -> Chart:
    return {"title": {"text": text}}


class Charts:
    """Makes the charts of a run with these agents. Plotly reads markup in any text, so users' text is escaped."""

    def __init__(self, agents: Iterable[str]) -> None:
        self.colours = colours(agents)
        self.places = {agent: place for place, agent in enumerate(self.colours)}

    def _trace(self, agent: str, mode: str = "lines", **more: Any) -> Chart:
        look = {"line": {"color": self.colours[agent], "width": 1.5}, "marker": {"color": self.colours[agent]}}
        return {"name": _as_text(agent), "meta": self.places[agent], "mode": mode} | look | more

    def trajectories(self, runs: Mapping[str, Rollout], events: Iterable[Event]) -> Chart:
        """Return the outputs, the inputs, the error, any violation and the cumulative cost, over one axis of steps."""
        longest = max(runs.values(), key=lambda run: len(run.costs))
        p, m = longest.outputs.shape[1], longest.inputs.shape[1]
        tracked = np.ones(p, bool) if longest.output_weight is None else longest.output_weight > 0
        titles = [*_names(longest.output_channels, "output", p), *_names(longest.input_channels, "input", m)]
        errors = {
            agent: np.linalg.norm((run.references - run.outputs)[:, tracked], axis=1) for agent, run in runs.items()
        }
        floor = _LEAST_ERROR * min(error.max() for error in errors.values())
        cut = any(error.min() < floor for error in errors.values())
        titles += ["size of the tracking error" + cut * f", down to {floor:.1g}", "cumulative cost"]
        titles += ["distance beyond the bounds, in spans"] * (longest.violations is not None)
        traces = []
        for agent, run in runs.items():
            signals = [*(_rounded(y, 6) for y in run.outputs.T), *(_rounded(u, 5) for u in run.inputs.T)]
            signals += [_rounded(np.maximum(errors[agent], floor), 2), _rounded(run.costs.cumsum())]
            signals += [] if run.violations is None else [_rounded(run.violations, 3)]
            traces += [self._trace(agent, x0=1, y=y, yaxis=f"y{panel}") for panel, y in enumerate(signals, 1)]
            if run.diverged:
                cross = {"symbol": "x", "size": 10, "color": self.colours[agent]}
                traces.append(
                    self._trace(agent, "markers", x=[len(run.costs)], y=signals[0][-1:], marker=cross, text="diverged")
                )
        traces += _guides(longest, runs.values(), tracked.tolist())
        return _stacked(traces, titles, logarithmic=p + m, events=events)

    def spread(self, cell: Cell, agents: Sequence[str]) -> Chart:
        """Return each episode's cost as a dot, with the quartiles of those that did not diverge."""
        traces, labels = [], []
        for row, agent in enumerate(agents):
            held, label = figures.costs_that_held(cell, agent)
            labels.append(_as_text(label))
            traces.append(self._trace(agent, x=_rounded(held), y0=row, meta=None, hoverinfo="x", **_BOX))
        rows = {"tickvals": list(range(len(agents))), "ticktext": labels, "range": [len(agents) - 0.5, -0.5]}
        return _chart(traces, _LOG | _titled("cost of an episode"), rows, max(180, 90 + 24 * len(agents)))

    def samples(self, standings: Sequence[Standing], histories: Mapping[str, SampleCurve]) -> Chart:
        """Return each agent's median cost at all the samples that it had.

        The axis is log(1 + samples), so that it has a place for an agent that had none.
        """
        traces, most = [], 100.0
        common: Chart = {"meta": None, "hoverinfo": "y+name"}
        for each in standings:
            tuning, colour = each.tuning_samples or 0.0, self.colours[each.agent]
            samples, cost = tuning + (each.prior_samples or 0.0), _rounded([each.median.value])
            most = max(most, samples)
            if history := histories.get(each.agent):
                x, y = _rounded([*(1 + tuning + history.samples), 1 + samples]), _rounded(history.costs) + cost
                traces.append(self._trace(each.agent, x=x, y=y, opacity=0.6, showlegend=False, **common))
            symbol = "circle-open" if None in (each.tuning_samples, each.prior_samples) else "circle"
            mark = {"symbol": symbol, "size": 11, "color": colour, "line": {"width": 2, "color": colour}}
            traces.append(self._trace(each.agent, "markers", x=[1 + samples], y=cost, marker=mark, **common))
        across = _LOG | _SAMPLE_TICKS | _titled("samples for tuning, training and practice")
        across["range"] = [-0.3, math.log10(3 * most)]
        up = _LOG | _titled("median cost")
        if finite := [each.median.value for each in standings if 0 < each.median.value < math.inf]:
            up["range"] = [math.log10(0.8 * min(finite)), math.log10((3.0 if histories else 1.3) * max(finite))]
        return _chart(traces, across, up, 420, **_LEGEND)

    def profiles(self, cells: Iterable[Cell]) -> Chart:
        """Return the share of each agent's episodes whose cost is within a factor of the least on the same seed."""
        factors, shares = figures.profiles(cells)
        traces = [
            self._trace(agent, x=_rounded(factors), y=_rounded(own, 3), meta=None) for agent, own in shares.items()
        ]
        x, y = _LOG | _titled("factor of the least cost on the same seed"), _titled("share of episodes within it")
        return _chart(traces, x, y | {"range": [-0.02, 1.02]}, 460, **_LEGEND)

    def learning(self, curves: Mapping[str, figures.Curves], lines: Mapping[str, float]) -> Chart:
        """Return RL's median cost as it trains, with its range over training seeds, against agents with no training."""
        traces, ends = [], []
        for agent, own in curves.items():
            samples, costs = figures.learning_curve(own)
            x, middle = samples.tolist(), np.median(costs, axis=0)
            traces.append(
                self._trace(
                    agent, x=x, y=_rounded(middle), meta=None, error_y=_range_bars(costs, middle, self.colours[agent])
                )
            )
            ends += [x[0], x[-1]]
        for agent, cost in lines.items():
            line = {"color": self.colours[agent], "dash": "dash", "width": 1.5}
            traces.append(self._trace(agent, x=[max(min(ends), 1), max(ends)], y=[cost, cost], meta=None, line=line))
        x, y = _LOG | _titled("plant samples used in training"), _LOG | _titled("median nominal cost")
        return _chart(traces, x, y, 420, **_LEGEND)


def _guides(run: Rollout, runs: Collection[Rollout], tracked: Sequence[bool]) -> list[Chart]:
    """Return the references and the bounds, each in the panel of its output. ``run`` is the longest of ``runs``."""
    guides: list[Chart] = []
    dashes = {"color": "#000000", "width": 1, "dash": "dash", "shape": "hvh"}
    dots = {"color": BOUND_COLOUR, "width": 1.5, "dash": "dot"}
    for output, reference in enumerate(run.references.T):
        common = {"mode": "lines", "yaxis": f"y{output + 1}"}
        if tracked[output]:
            guides.append(common | {"name": "reference", "line": dashes, "x0": 1, "y": _rounded(reference, 6)})
        if run.output_bounds is None:
            continue
        values = np.concatenate([reference, *(each.outputs[:, output] for each in runs)])
        values = values[np.isfinite(values)]
        low, high = run.output_bounds[:, output].tolist()
        for bound in bounds_in_view(low, high, float(values.min()), float(values.max())):
            guides.append(common | {"name": "bound", "line": dots, "x": [1, len(reference)], "y": [bound, bound]})
    return guides


def _range_bars(costs: Array, middle: Array, colour: str) -> Chart:
    with np.errstate(invalid="ignore"):  # where training seeds diverged
        up, down = costs.max(axis=0) - middle, middle - costs.min(axis=0)
    return {"array": _rounded(up), "arrayminus": _rounded(down), "color": colour, "thickness": 0.5, "width": 0}


def _stacked(traces: list[Chart], titles: Sequence[str], logarithmic: int, events: Iterable[Event]) -> Chart:
    """Return panels one above the other, of which one has a logarithmic axis. Each has its title above it."""
    count, height = len(titles), len(titles) * (_PANEL_HEIGHT + _PANEL_GAP)
    axes, notes, lines = {}, [], []
    for panel, title in enumerate(titles):
        top = 1 - (panel * (_PANEL_HEIGHT + _PANEL_GAP) + _PANEL_GAP) / height
        domain = {"domain": [max(top - _PANEL_HEIGHT / height, 0.0), top], "anchor": "x"}
        axes[f"yaxis{panel + 1 if panel else ''}"] = (
            _AXIS | domain | (_LOG if panel == logarithmic else {}) | {"exponentformat": "e"}
        )
        notes.append({"text": title, "xref": "paper", "x": 0, "yref": "paper", "y": top, "xanchor": "left"})
    for step, what in events:
        where = {"x0": step, "x1": step, "yref": "paper", "y0": 0, "y1": 1}
        lines.append({"type": "line", "line": {"color": "#5d6877", "width": 1, "dash": "dashdot"}} | where)
        notes.append({"text": f"{what}, step {step}", "x": step, "yref": "paper", "y": 1})
    notes = [note | {"showarrow": False, "yanchor": "bottom"} for note in notes]
    x = _titled("step") | {"anchor": f"y{count}"}
    return _chart(traces, x, {}, height + 80, annotations=notes, shapes=lines, **axes)
