"""The paper's experiments, run through the public environments, wrappers and `ABPC`."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from abpc_gym.agents.abpc import ABPC
from abpc_gym.agents.paper_settings import PAPER
from abpc_gym.benchmark.rollout import Rollout, rollout
from abpc_gym.control.abpc.kernels import RBF
from abpc_gym.envs.suite.linear_mimo import MIMO_B
from abpc_gym.wrappers import Disturbance

DATA = Path(__file__).parent / "data"
KERNELS = ("unitary", "linear", "poly2", "rbf")
E2B_CENTRE = (0.431103, 0.888858, -1.452445, -1.275591, -3.056319, -0.517503, 0.320832, -0.353139, -0.092210, 1.593427,
              -0.493055)  # fmt: skip
_E3_B = np.array(MIMO_B)
_E3_B[0, 0, 1] = 0.1  # the paper prints −0.1, and its numbers come from this


@dataclass(frozen=True)
class Experiment:
    """``arguments`` go to ``gym.make`` and ``settings`` to `ABPC`. Errors are scored from the end of the warm-up."""

    problem: str
    title: str
    kernels: tuple[str, ...] = KERNELS
    arguments: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    last_scored: int | None = None

    def make(self) -> Any:
        """Return the environment, without wrappers."""
        return gym.make(f"ABPC-{self.problem}-v0", task="paper", **self.arguments)


EXPERIMENTS = {
    "E1": Experiment("LinearSISO", "Linear and stable", last_scored=200),
    "E2a": Experiment("UnstableSISO", "Linear and unstable"),
    "E2b": Experiment("UnstableSISO", "Rejecting a sinusoid", ("unitary", "rbf"), {"steps": 500}),
    "E3": Experiment("LinearMIMO", "Three outputs and two inputs", ("unitary", "linear", "rbf"), {"b": _E3_B}),
    "E4": Experiment("QuadraticNARX", "Quadratic NARX"),
    "E5": Experiment("CubicNARX", "Cubic NARX"),
    "E6": Experiment("Hammerstein", "Hammerstein"),
    "E6-noise": Experiment(
        "Hammerstein", "Hammerstein with noise", settings={"forgetting": 0.999, "ridge": 1e-4, "move_weight": 22_500.0}
    ),
    "E7": Experiment("Attitude", "Attitude"),
}


class Case(NamedTuple):
    """One row of the tables."""

    example: str
    kernel: str
    amplitude: float | None
    lag: int


def cases(example: str) -> list[Case]:
    """Return an experiment's rows."""
    experiment = EXPERIMENTS[example]
    if example == "E2b":
        return [Case(example, k, a, lag) for k in experiment.kernels for a in (0.1, 0.5, 1) for lag in (2, 3, 4, 5)]
    return [Case(example, kernel, None, PAPER[experiment.problem].lag) for kernel in experiment.kernels]


def run_case(case: Case, warmup_seed: int | None = None, record_model: bool = False) -> Rollout:
    """Run a row with the paper's warm-up, or with another of its kind."""
    experiment = EXPERIMENTS[case.example]
    env = experiment.make()
    kernel: Any = "polynomial" if case.kernel == "poly2" else case.kernel
    noise = None
    if case.amplitude is not None:
        env = Disturbance(env, "sine", case.amplitude, frequency=np.pi / 4)
        kernel = RBF(E2B_CENTRE[: 2 * case.lag + 1]) if kernel == "rbf" else kernel
    if case.example == "E6-noise":  # the author's noise is also fed back into the plant, as a process disturbance is
        noise = 1e-3 * np.loadtxt(DATA / "e6_noise.csv", delimiter=",", skiprows=1)[:, 1:]
        env = Disturbance(env, "sequence", values=noise)
    warmup: dict[str, Any] = {} if warmup_seed is None else {"excitation": "prbs", "seed": warmup_seed}
    agent = ABPC(env, preset="paper", kernel=kernel, lag=case.lag, **experiment.settings, **warmup)
    run = rollout(env, agent, 0, record_model=record_model)
    return run if noise is None else replace(run, outputs=run.outputs - noise[: len(run.outputs)])


def score(case: Case, run: Rollout) -> dict[str, float]:
    """Return the four metrics over the paper's windows: with one input, its effort counts from the first step."""
    experiment = EXPERIMENTS[case.example]
    first = PAPER[experiment.problem].warmup + 1
    errors, effort = run.metrics(first, experiment.last_scored), run.metrics(1 if run.inputs.shape[1] == 1 else first)
    return errors | {"tv": effort["tv"], "peak": effort["peak"]}
