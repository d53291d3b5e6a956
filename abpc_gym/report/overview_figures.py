"""The ranking and the heat map as Matplotlib figures."""

import math
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from abpc_gym.envs.drawing.labels import literal
from abpc_gym.plots.style import colours, finish, panels
from abpc_gym.report.overview import GROUP_TITLES, HEAT, MOST_NUMBERED, SCALE, HeatMap, Ranking
from abpc_gym.report.pages import figure_text
from abpc_gym.report.tables import interval, short_name


def plot_ranking(ranking: Ranking, title: str) -> Figure:
    """Plot each agent's overall figure with its 95 % interval."""
    rows = len(ranking.figures) + len(set(ranking.had.values()))
    figure, ((panel,),) = panels(1, height=0.25 * rows, width=7.5)
    draw_ranking(panel, ranking)
    return finish(figure, title)


def draw_ranking(panel: Axes, ranking: Ranking) -> None:
    """Draw that in a panel, with a row for the title of each group. An infinite figure is a triangle on its edge."""
    colour, (left, right) = colours(ranking.figures), ranking.ends
    labels: list[str] = []
    titles = []
    for group, agents in groupby(ranking.figures, ranking.had.__getitem__):
        titles.append(len(labels))
        labels.append(GROUP_TITLES[group])
        for agent in agents:
            row, estimate, outcome = len(labels), ranking.figures[agent], ranking.outcome(agent)
            labels.append(literal(agent))
            value, low, high = np.clip(estimate, left, right)
            panel.plot([low, high], [row, row], color=colour[agent], lw=2)
            panel.plot(value, row, ">" if math.isinf(estimate.value) else "o", color=colour[agent], clip_on=False)
            place = panel.get_yaxis_transform()
            weight = "bold" if outcome else None
            panel.text(
                1.02, row, f"{interval(estimate)} {outcome}", transform=place, va="center", size=8, weight=weight
            )
    panel.set_yticks(range(len(labels)), labels)
    panel.tick_params(axis="y", length=0)
    for row in titles:
        panel.get_yticklabels()[row].set(style="italic", color="#5d6877")
    panel.set(xscale="log", xlim=(left, right), ylim=(len(labels) - 0.5, -0.5))
    panel.set_xlabel(f"{ranking.measure} (lower is better)")


def plot_heat_map(heat: HeatMap) -> Figure:
    """Plot agents against cells."""
    rows, columns = len(heat.rows), len(heat.cells)
    numbered = columns <= MOST_NUMBERED
    width = max(6.0, 3.0 + columns * (0.5 if numbered else 0.16))
    figure, ((panel,),) = panels(1, height=1.0 + 0.25 * rows, width=width)
    panel.grid(False)
    squares = list(heat.rows.values())
    panel.pcolormesh([[to_rgb(each.colour) for each in row] for row in squares], edgecolors="white", lw=0.4)
    for row, column in np.ndindex(rows, columns):
        each = squares[row][column]
        if text := each.mark + (figure_text(each.factor, 2) if numbered else ""):
            panel.text(column + 0.5, row + 0.5, text, color=each.ink, ha="center", va="center", size=8)
    panel.set_yticks(np.arange(rows) + 0.5, map(literal, heat.rows))
    panel.set_xticks(np.arange(columns) + 0.5, [literal(scenario) for _, scenario in heat.cells], rotation=90, size=8)
    panel.set_ylim(rows, 0)
    first = 0
    for env, group in groupby(env for env, _ in heat.cells):
        count = len(list(group))
        upright = 90 * (count * (0.5 if numbered else 0.16) < 1.0)
        panel.text(
            first + count / 2, -0.2, literal(short_name(env)), ha="center", va="bottom", size=9, rotation=upright
        )
        first += count
        panel.axvline(first, color="white", lw=3)
    figure.colorbar(ScalarMappable(SCALE, HEAT), ax=panel, extend="max", pad=0.01)
    return finish(figure, f"{heat.measure}\n●: sure winner; ○: ahead, but not sure; black: diverged")
