"""`grade`: one comparison of all the submissions and the baselines, and the ranking that follows from it."""

import contextlib
import secrets
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from abpc_gym.agents.registry import name_agents
from abpc_gym.benchmark.practice import LAST_SCORED_SEED
from abpc_gym.benchmark.results import Results
from abpc_gym.benchmark.statistics import Estimate
from abpc_gym.comparison import MAX_SEEDS, compare
from abpc_gym.grading.submissions import Examiner, find_submissions
from abpc_gym.io.writing import write_csv

COLUMNS = ("rank", "name", "kind", "score", "score_low", "score_high", "diverged", "failure")


class Place(NamedTuple):
    """One line of the ranking. Only the submissions that were scored have a ``rank``, which equal scores share."""

    name: str
    is_baseline: bool
    rank: int | None = None
    score: Estimate | None = None
    diverged: float | None = None
    failure: str = ""


def secret_seed() -> int:
    """Return a first seed that nobody could have prepared for."""
    return MAX_SEEDS + secrets.randbelow(LAST_SCORED_SEED - 2 * MAX_SEEDS)


def grade(
    path: Path, suite: Mapping[str, Any], seed: int, time_limit: float, out: str | Path, progress: bool = False
) -> tuple[list[Place], Results]:
    """Rank the submissions at a path, and write ``ranking.csv`` beside the comparison's results.

    The suite's agents are the baselines, and the oracle is always one, since the score is relative to its cost.
    """
    if suite.get("practice"):
        raise ValueError(
            "A submission starts each episode afresh, so it cannot practise. Remove practice from the suite."
        )
    files, settings = find_submissions(path), dict(suite)
    if isinstance(listed := settings.pop("seed", None), list):
        settings.setdefault("episodes", len(listed))
    baselines = {"oracle": "oracle"} | name_agents(settings.pop("agents", None) or "oracle")
    if clashing := baselines.keys() & files.keys():
        raise ValueError(f"A baseline and a submission are both called {min(clashing)}. Rename one.")
    with contextlib.closing(Examiner(files, time_limit, echo=path.is_file())) as examiner, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* which count as diverged: Failure")  # the ranking has the reasons
        agents: dict[str, Any] = baselines | {name: partial(examiner.begin_episode, name) for name in files}
        run = partial(compare, **settings, agents=agents, seed=seed, out=out, progress=progress)
        results = run()
        if examiner.episodes < sum(row["agent"] in files for row in results.episodes):
            results = run()  # it took up a stopped run, whose submissions may have been edited since
    for name in examiner.mostly_clipped():
        warnings.warn(
            f"Most actions of {name} lie beyond ±1, and were clipped. Does it return inputs in the plant's units?",
            stacklevel=2,
        )
    errors = {row["agent"]: row["error"] for row in results.episodes if row["error"] and row["agent"] in files}
    places = _places(results, files, errors | examiner.failures)
    write_csv(results.folder / "ranking.csv", COLUMNS, map(_row, places))
    return places, results


def _places(results: Results, submissions: Mapping[str, Path], failures: Mapping[str, str]) -> list[Place]:
    """Return everyone who has a score, the best first, and then the submissions that failed."""
    if not results.scores:
        raise ValueError(
            "There is no score, which needs a scenario that every baseline runs and in which the oracle's cost is "
            f"finite and above zero. Change the suite. The costs are in {results.folder}."
        )
    scored = [each for each in results.scores if each.agent not in failures]
    rivals = [each.score.value for each in scored if each.agent in submissions]
    places = []
    for each in scored:
        rank = 1 + sum(value < each.score.value for value in rivals) if each.agent in submissions else None
        places.append(Place(each.agent, each.agent not in submissions, rank, each.score, each.diverged))
    return places + [Place(name, False, failure=reason) for name, reason in sorted(failures.items())]


def _row(place: Place) -> dict[str, Any]:
    kind, score = "baseline" if place.is_baseline else "submission", place.score or (None, None, None)
    return dict(zip(COLUMNS, (place.rank, place.name, kind, *score, place.diverged, place.failure), strict=True))
