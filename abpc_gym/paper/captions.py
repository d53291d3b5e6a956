"""What the paper's figure captions state, checked against our runs."""

from collections.abc import Callable, Iterator

import numpy as np

from abpc_gym.benchmark.rollout import Rollout
from abpc_gym.paper.experiments import Case
from abpc_gym.paper.figures import TRUE_PARAMETERS, linear_part

Runs = dict[str, Rollout]
Check = tuple[str, str, bool]
_MAGNITUDE = 3.0
"""A caption that gives the size of a small error agrees if it is within this factor."""


def _values(
    what: str, stated: dict[str, float], runs: Runs, measure: Callable[[Rollout], float], factor: float
) -> Check:
    ours = {name: float(measure(runs[name])) for name in stated}
    said, measured = (", ".join(f"{name} {value:.3g}" for name, value in values.items()) for values in (stated, ours))
    return f"{what}: {said}", measured, all(1 / factor <= ours[name] / stated[name] <= factor for name in stated)


def _ranks(claim: str, runs: Runs, measure: Callable[[Rollout], float], first: str = "", last: str = "") -> Check:
    """Check which run has the least of a measure, or the most."""
    ours = dict(sorted(((name, float(measure(run))) for name, run in runs.items()), key=lambda pair: pair[1]))
    holds = first in ("", next(iter(ours))) and last in ("", list(ours)[-1])
    return claim, ", ".join(f"{name} {value:.3g}" for name, value in ours.items()), holds


def _error(k: int) -> Callable[[Rollout], float]:
    return lambda run: np.abs(run.references - run.outputs)[k - 1, 0]


def _miss(run: Rollout) -> float:
    return abs(run.model["prediction_error"][-1, 0])


def _parameter(place: int) -> Callable[[Rollout], float]:
    return lambda run: run.model["parameters"][-1, 0, place]


def _others(example: str) -> Callable[[Rollout], float]:
    places = [place for place, _ in TRUE_PARAMETERS[example].values()]
    return lambda run: float(np.linalg.norm(np.delete(run.model["parameters"][-1, 0], places)))


def _e1(runs: Runs) -> Iterator[Check]:
    stated = {"unitary": 2.9e-12, "linear": 4.6e-11, "poly2": 6.6e-11}
    yield _values("The last tracking error", stated, runs, _error(250), _MAGNITUDE)
    yield _ranks("RBF ends with the least tracking error", runs, _error(250), first="rbf")
    stated = {"unitary": 2.8e-12, "linear": 4.5e-11, "poly2": 6.4e-11}
    yield _values("The last prediction error", stated, runs, _miss, _MAGNITUDE)


def _e2a(runs: Runs) -> Iterator[Check]:
    stated = {"rbf": 0.35, "unitary": 0.54, "linear": 0.67, "poly2": 1.26}
    yield _values("The second peak", stated, runs, lambda run: run.outputs[20:].max(), 1.05)


def _e2b(runs: Runs) -> Iterator[Check]:
    for kernel in ("unitary", "rbf"):
        for amplitude in (0.1, 0.5, 1):
            lags = {f"lag {lag}": runs[f"{kernel} {amplitude} {lag}"] for lag in (2, 3, 4, 5)}
            where = f"{kernel}, amplitude {amplitude}"
            yield _ranks(
                f"Lag 3 has the largest transient ({where})", lags, lambda run: np.abs(run.outputs).max(), last="lag 3"
            )
            if kernel == "unitary":
                yield _ranks(
                    f"Lag 2 has the highest level from step 350 ({where})",
                    lags,
                    lambda run: run.metrics(350)["rmse"],
                    last="lag 2",
                )


def _e3(runs: Runs) -> Iterator[Check]:
    yield _values("y₂ on the first plateau", dict.fromkeys(runs, -0.06), runs, lambda run: run.outputs[89, 1], 1.1)
    yield _ranks("Unitary overshoots most", runs, lambda run: np.abs(run.outputs[:60]).max(), last="unitary")
    true = linear_part("E3")["a"]
    stated = {"unitary": 1e-6, "rbf": 10**-4.5, "linear": 10**-2.7}
    yield _values(
        "The last error in A", stated, runs, lambda run: float(np.linalg.norm(run.model["a"][-1] - true)), _MAGNITUDE
    )


def _e4(runs: Runs) -> Iterator[Check]:
    stated = {"poly2": 3.8e-8, "linear": 3.6e-10, "unitary": 4e-2, "rbf": 4e-2}
    yield _values("The error on the first plateau", stated, runs, _error(130), _MAGNITUDE)
    yield _values("The last tracking error", {"unitary": 0.07}, runs, _error(450), 1.1)
    yield _values(
        "The last prediction error", {"linear": 2e-11, "poly2": 2.3e-10, "unitary": 0.022}, runs, _miss, _MAGNITUDE
    )
    yield _values(
        "The norm of the other parameters", {"poly2": 10**-6.7, "linear": 10**-8.3}, runs, _others("E4"), _MAGNITUDE
    )


def _e5(runs: Runs) -> Iterator[Check]:
    yield _values(
        "The first overshoot", {"unitary": 1.45, "rbf": 1.52}, runs, lambda run: run.outputs[:150].max(), 1.02
    )
    stated = {"poly2": 4.18e-6, "linear": 9.1e-5, "unitary": 3e-3, "rbf": 3e-3}
    yield _values("The error on the first plateau", stated, runs, _error(130), _MAGNITUDE)
    yield _values("The last tracking error", {"poly2": 3.74e-7}, runs, _error(450), _MAGNITUDE)
    yield _values("The last prediction error", {"rbf": 1.23e-10}, runs, _miss, _MAGNITUDE)
    yield _values("The last parameter of y[k−1] u[k−1]²", {"poly2": 5.06}, runs, _parameter(46), 1.02)
    yield _values("The last parameter of y[k−2] u[k−2]²", {"poly2": -4.43}, runs, _parameter(52), 1.02)
    yield _values("The norm of the other parameters", {"poly2": 10**-4.2}, runs, _others("E5"), _MAGNITUDE)


def _e6(runs: Runs) -> Iterator[Check]:
    yield _ranks("Unitary overshoots the first step most", runs, lambda run: run.outputs[:380].max(), last="unitary")
    stated = {"linear": 5.2e-5, "poly2": 1.47e-7, "unitary": 0.06, "rbf": 0.02}
    yield _values("The error on the first plateau", stated, runs, _error(380), _MAGNITUDE)
    yield _values("The error on the third plateau", {"rbf": 0.3, "linear": 0.3}, runs, _error(1180), _MAGNITUDE)
    yield _ranks("RBF ends with the least tracking error", runs, _error(1600), first="rbf")
    yield _ranks("RBF ends with the least prediction error", runs, _miss, first="rbf")


def _e6_noise(runs: Runs) -> Iterator[Check]:
    yield _ranks("Unitary overshoots the first step most", runs, lambda run: run.outputs[:380].max(), last="unitary")
    yield _ranks("The polynomial kernel has the least RMSE", runs, lambda run: run.metrics(11)["rmse"], first="poly2")


def _e7(runs: Runs) -> Iterator[Check]:
    gap = np.abs(runs["unitary"].outputs - runs["rbf"].outputs)[:, :3].max()
    yield "The unitary and RBF quaternions nearly coincide", f"largest gap {gap:.2g}", bool(gap < 0.02)
    yield _ranks("The polynomial kernel has the least RMSE", runs, lambda run: run.metrics(101)["rmse"], first="poly2")


_CHECKS = {
    "E1": _e1,
    "E2a": _e2a,
    "E2b": _e2b,
    "E3": _e3,
    "E4": _e4,
    "E5": _e5,
    "E6": _e6,
    "E6-noise": _e6_noise,
    "E7": _e7,
}


def captions(example: str, by_case: dict[Case, Rollout]) -> list[Check]:
    """Return each statement, what we measure, and whether they agree."""
    runs = {f"{c.kernel} {c.amplitude} {c.lag}" if c.amplitude else c.kernel: run for c, run in by_case.items()}
    return list(_CHECKS[example](runs))
