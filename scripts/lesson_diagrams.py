"""Draw the lessons' diagrams: python scripts/lesson_diagrams.py"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, FancyBboxPatch

FOLDER = Path(__file__).parent.parent / "examples" / "lessons" / "diagrams"
INK, AGENT, PLANT, OTHER, BLUE, RED = "#263238", "#FFE8C7", "#CFE6F7", "#ECEFF1", "#0072B2", "#D55E00"


class Diagram:
    """A sheet that is 100 units wide and 34 high."""

    def __init__(self) -> None:
        self.figure = Figure(figsize=(8, 2.72), dpi=100)
        self.axes = self.figure.add_axes((0, 0, 1, 1), xlim=(0, 100), ylim=(0, 34))
        self.axes.set_axis_off()

    def text(self, x: float, y: float, words: str, colour: str = INK) -> None:
        self.axes.text(x, y, words, ha="center", va="center", color=colour, size=10.5)

    def box(self, x: float, y: float, words: str, fill: str = OTHER, width: float = 18, height: float = 8) -> None:
        corner = (x - width / 2 + 0.5, y - height / 2 + 0.5)
        self.axes.add_patch(FancyBboxPatch(corner, width - 1, height - 1, "round,pad=0.5", fc=fill, ec=INK))
        self.text(x, y, words)

    def arrow(self, *points: Sequence[float], label: str = "", at: tuple[float, float] = (0, 0)) -> None:
        self.axes.plot(*np.transpose(points[:-1]), color=INK, lw=1.2)
        head = {"arrowstyle": "-|>", "color": INK, "lw": 1.2, "shrinkA": 0, "shrinkB": 0}
        self.axes.annotate("", tuple(points[-1]), tuple(points[-2]), arrowprops=head)
        self.text(*at, label)


def feedback(d: Diagram) -> None:
    d.box(30, 18, "agent\n(controller)", AGENT)
    d.box(66, 18, "environment\n(plant)", PLANT)
    d.arrow((3, 18), (21, 18), label="reference $r$", at=(11, 20.5))
    d.arrow((39, 18), (57, 18), label="action\ninput $u$", at=(48, 22))
    d.arrow((66, 32), (66, 22), label="disturbance", at=(74, 29))
    d.arrow((75, 18), (97, 18), label="output $y$", at=(88, 20.5))
    d.arrow((85, 18), (85, 6), (30, 6), (30, 14), label="observation: the measured $y$", at=(57, 3.3))


def least_squares(d: Diagram) -> None:
    d.box(40, 27, "plant", PLANT, 22, 7)
    d.box(40, 14, r"model $\theta^\top z_k$", AGENT, 22, 7)
    d.box(80, 20.5, "subtract", width=12, height=6)
    d.arrow((3, 27), (29, 27), label="input $u_k$", at=(15, 29.5))
    d.arrow((3, 14), (29, 14), label="regressor $z_k$", at=(15, 16.5))
    d.arrow((51, 27), (80, 27), (80, 23.5), label="output $y_k$", at=(65, 29.5))
    d.arrow((51, 14), (80, 14), (80, 17.5), label=r"prediction $\hat y_k$", at=(65, 16.5))
    d.arrow((86, 20.5), (94, 20.5), (94, 5), (40, 5), (40, 10.5))
    d.text(67, 2.4, r"the error $e_k$ corrects $\theta$ by $K_k e_k$")


def excitation(d: Diagram) -> None:
    for x, size, title in ((25, (34, 2.5), "poor excitation"), (75, (7, 5), "rich excitation")):
        d.arrow((x - 19, 4), (x + 19, 4), label=r"$\theta_1$", at=(x + 21.5, 4))
        d.arrow((x - 19, 4), (x - 19, 30), label=r"$\theta_2$", at=(x - 21.5, 29))
        d.axes.add_patch(Ellipse((x, 17), *size, angle=-35, fc=AGENT, ec=RED))
        d.axes.plot(x, 17, "k+")
        d.text(x, 31.5, title)
    d.text(35, 22, "all these models\nfit the data", RED)
    d.text(84, 22, "only these do", RED)


def prediction(d: Diagram) -> None:
    past, ahead = np.linspace(4, 34, 30), np.linspace(34, 90, 30)
    d.axes.plot([4, 46, 46, 94], [17, 17, 28, 28], "--", color=INK, lw=1)
    d.axes.plot(past, 17 + 0.6 * np.sin((past - 34) / 4), color=BLUE)
    d.axes.plot(ahead, 17 + 11 / (1 + np.exp((49 - ahead) / 3.5)), ":", color=BLUE, lw=2.5)
    d.axes.stairs([6, 6.5, 5.8, 6.2, 6], np.linspace(4, 34, 6), baseline=None, color=RED, lw=1.5)
    d.axes.stairs([9, 13, 11, 8, 8.5, 9, 9, 9, 9], np.linspace(34, 90, 10), baseline=None, color=RED, ls=":", lw=2)
    d.axes.plot([34, 40.2], [9, 9], color=RED, lw=5)
    d.axes.plot([34, 34, np.nan, 90, 90], [4, 31, 0, 4, 31], color="grey", lw=0.8)
    for x, y, words, colour in (
        (18, 20, "measured outputs", BLUE), (70, 24.5, "predicted outputs $Y$", BLUE), (66, 30.3, "reference", INK),
        (18, 9, "past inputs", RED), (72, 12, "planned inputs $U$", RED), (47.5, 5.5, "only the first is applied", RED),
        (34, 2, "now, $k$", INK), (90, 2, "$k + N$", INK),
    ):  # fmt: skip
        d.text(x, y, words, colour)


def kernels(d: Diagram) -> None:
    d.box(10, 17, "window $s$\npast $y$ and $u$", width=17)
    d.box(36, 26, "features $g(s)$", AGENT)
    d.box(58, 17, "all products\n$z = (1, g \\otimes s)$", AGENT, 19)
    d.box(88, 17, "linear in $\\theta$\n$\\hat y = \\theta^\\top z$", PLANT)
    d.arrow((18.5, 17), (48.5, 17))
    d.arrow((22, 17), (22, 26), (27, 26))
    d.arrow((45, 26), (58, 26), (58, 21))
    d.arrow((67.5, 17), (79, 17))
    d.text(
        50,
        5,
        r"To learn, hold $z$ and fit $\theta$. To plan, hold $\theta$ and $g$: the model is then linear in $s$.",
    )


def disturbances(d: Diagram) -> None:
    for x, words, fill in (
        (11, "controller", AGENT),
        (35, "actuator", OTHER),
        (59, "plant", PLANT),
        (87, "sensor", OTHER),
    ):
        d.box(x, 15, words, fill, 15, 7)
    for start, end in ((18.5, 27.5), (42.5, 51.5), (66.5, 79.5)):
        d.arrow((start, 15), (end, 15))
    for x, words in ((35, "limits on $u$"), (59, "load"), (87, "noise")):
        d.arrow((x, 27), (x, 18.5), label=words, at=(x, 29.5))
    d.text(73, 20, "bounds\non $y$")
    d.arrow((87, 11.5), (87, 5), (11, 5), (11, 11.5), label="the measurement", at=(49, 2.5))


def reinforcement(d: Diagram) -> None:
    d.box(15, 21, "run the policy,\nwith random\nexploration", PLANT, 22, 12)
    d.box(50, 21, "score each action\nby the rewards\nthat followed it", OTHER, 22, 12)
    d.box(85, 21, "make the better\nactions more\nlikely", AGENT, 22, 12)
    d.arrow((26, 21), (39, 21), label="episodes", at=(32.5, 23.5))
    d.arrow((61, 21), (74, 21), label="gradient", at=(67.5, 23.5))
    d.arrow((85, 15), (85, 7), (15, 7), (15, 15), label="a slightly better policy", at=(50, 4.3))


def comparison(d: Diagram) -> None:
    d.box(14, 17, "one seed fixes\nstart, reference,\nnoise and faults", OTHER, 22, 12)
    d.box(86, 17, "compare the pair,\nthen repeat on\nmany seeds", OTHER, 22, 12)
    for y, name in ((27, "A"), (7, "B")):
        d.box(47, y, f"agent {name}", AGENT, 16, 7)
        d.arrow((25, 17), (31, 17), (31, y), (39, y))
        d.arrow((55, y), (86, y), (86, 17 + 0.6 * (y - 17)), label=f"cost of {name}", at=(68, y + 2.5))
    d.text(47, 17, "the same episode")


def loop(d: Diagram) -> None:
    d.box(24, 20, "controller\n$-F / E$", AGENT)
    d.box(52, 20, "delay\n$z^{-d}$", OTHER, 14)
    d.box(79, 20, "plant\n$B / A$", PLANT)
    d.arrow((33, 20), (45, 20), label="input $u$", at=(39, 22.5))
    d.arrow((59, 20), (70, 20))
    d.arrow((88, 20), (96, 20), (96, 8), (6, 8), (6, 20), (15, 20), label="output $y$", at=(52, 5.3))
    d.text(52, 30, "Once around the loop, a signal is multiplied by $-L$.")


def commissioning(d: Diagram) -> None:
    for x, words, fill in (
        (11, "log an\nexperiment", PLANT),
        (37, "identify\na model", AGENT),
        (63, "validate it on\nanother log", OTHER),
        (89, "control, and\nwatch the status", AGENT),
    ):
        d.box(x, 21, words, fill, 19, 10)
    for x in (20.5, 46.5, 72.5):
        d.arrow((x, 21), (x + 7, 21))
    d.arrow((63, 16), (63, 8), (11, 8), (11, 16), label="a poor fit, or a warning", at=(37, 5.3))


DRAWINGS = (
    feedback, least_squares, excitation, prediction, kernels, disturbances, reinforcement, comparison, loop,
    commissioning,
)  # fmt: skip

if __name__ == "__main__":
    for draw in DRAWINGS:
        diagram = Diagram()
        draw(diagram)
        diagram.figure.savefig(FOLDER / f"{draw.__name__}.png", metadata={"Software": None})
