"""Which of the general plots each experiment gets."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from abpc_gym.benchmark.rollout import Rollout
from abpc_gym.envs.attributes import task_of
from abpc_gym.envs.paper_parts import STABLE_A, STABLE_B
from abpc_gym.paper.experiments import EXPERIMENTS, Case
from abpc_gym.plots import models, signals

_LINEAR_PART = dict(
    zip(("1", "y[k−1]", "y[k−2]", "u[k]", "u[k−1]", "u[k−2]"), enumerate((0.0, *STABLE_A, *STABLE_B)), strict=True)
)
TRUE_PARAMETERS = {
    "E4": _LINEAR_PART | {"y[k−1]²": (6, -0.1), "y[k−2]²": (12, -0.05), "u[k]²": (18, 0.2), "u[k−1]²": (24, 0.1)},
    "E5": _LINEAR_PART | {"y[k−1] u[k−1]²": (46, 6.5), "y[k−2] u[k−2]²": (52, -3.85)},
}


def linear_part(example: str) -> dict:
    """Return the true a and b of an experiment's plant."""
    coefficients = task_of(EXPERIMENTS[example].make()).plant.coefficients
    return {name: coefficients[name] for name in "ab"}


def figures(example: str, by_case: dict[Case, Rollout]) -> Iterator[Figure]:
    """Yield an experiment's figures, in the paper's order."""
    if example == "E2b":
        for kernel, amplitude in dict.fromkeys((case.kernel, case.amplitude) for case in by_case):
            lags = {f"lag {c.lag}": run for c, run in by_case.items() if (c.kernel, c.amplitude) == (kernel, amplitude)}
            yield signals.plot_outputs(lags, title=f"Output: {kernel}, amplitude {amplitude}")
            yield signals.plot_tracking_error(lags, title=f"Size of the output: {kernel}, amplitude {amplitude}")
        return
    runs = {case.kernel: run for case, run in by_case.items()}
    yield signals.plot_outputs(runs, title="Outputs and inputs")
    if example == "E7":
        yield signals.plot_quaternions(runs, title="Quaternion")
    if example in ("E6-noise", "E7"):
        return
    if example == "E1":
        yield signals.plot_outputs(runs, steps=(50, 60), title="The first step, close up")
    yield signals.plot_tracking_error(runs, title="Tracking error")
    if example == "E3":
        yield models.plot_coefficient_errors(runs, linear_part(example), title="Frobenius error of the coefficients")
        yield models.plot_coefficient_maps(runs, linear_part(example), title="The last coefficients")
        return
    if example != "E2a":
        yield models.plot_prediction_error(runs, title="One-step prediction error")
    if example != "E6":
        steps = (1, 60) if example == "E2a" else None
        title = "LPV-ARX coefficients" + (", and the plant's linear part" if example in TRUE_PARAMETERS else "")
        yield models.plot_coefficients(runs, linear_part(example), steps=steps, title=title)
    if example in TRUE_PARAMETERS:
        able = {kernel: runs[kernel] for kernel in (("linear", "poly2") if example == "E4" else ("poly2",))}
        yield models.plot_parameters(able, TRUE_PARAMETERS[example], title="Recovery of the true parameters")
