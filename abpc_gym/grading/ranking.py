"""`grade`: one comparison of all the submissions and the baselines, and the ranking that follows from it."""

import contextlib
import secrets
import sys
import warnings
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.agents.entry.registry import name_agents
from abpc_gym.benchmark.leaderboard import cells, paired_costs
from abpc_gym.benchmark.practice import LAST_SCORED_SEED
from abpc_gym.benchmark.results import Caveat, Results
from abpc_gym.benchmark.score import Score, estimate_score
from abpc_gym.benchmark.statistics import Estimate
from abpc_gym.benchmark.store import RANKING, Store, digest
from abpc_gym.comparison import MAX_SEEDS, compare
from abpc_gym.grading.submissions import Examiner, find_submissions
from abpc_gym.io.locking import sole_writer
from abpc_gym.io.writing import write_csv

COLUMNS = ("rank", "name", "kind", "score", "score_low", "score_high", "diverged", "failure", "beats")


class Place(NamedTuple):
    """One line of the ranking. Only the submissions that were scored have a ``rank``, which equal scores share.

    ``beats`` has the baselines that a submission beats by a paired test.
    """

    name: str
    is_baseline: bool
    rank: int | None = None
    score: Estimate | None = None
    diverged: float | None = None
    failure: str = ""
    beats: tuple[str, ...] = ()


def _first_seed(folder: Path, fresh: bool) -> int:
    """Return the first seed of the grading that a folder holds, or else one that nobody could have prepared for."""
    if not fresh and (folder / "run.json").exists():
        return Store.open(folder).run["seeds"][0]
    return MAX_SEEDS + secrets.randbelow(LAST_SCORED_SEED - 2 * MAX_SEEDS)


def _default_folder(*settings: Any) -> Path:
    """Return the folder in which a grading with these settings was stopped, or else a new one."""
    name = digest(_checks.plain(settings))[:8]
    folders = (Path("results") / f"grade-{name}-{number}" for number in count(1))
    return next(folder for folder in folders if not (folder / RANKING).exists())


def grade(
    path: Path,
    suite: Mapping[str, Any],
    seed: int | None,
    time_limit: float,
    out: str | Path | None,
    progress: bool = False,
    fresh: bool = False,
) -> tuple[list[Place], Results]:
    """Rank the submissions at a path, and write ``ranking.csv`` beside the comparison's results.

    The suite's agents are the baselines, and the oracle is always one, since the score is relative to its cost.
    """
    if suite.get("practice"):
        raise ValueError(
            "A submission starts each episode afresh, so it cannot practise. Remove practice from the suite."
        )
    files, settings = find_submissions(path), dict(suite)
    folder = Path(out or _default_folder(path.resolve(), list(files), settings, seed))
    seed = _first_seed(folder, fresh) if seed is None else seed
    if isinstance(listed := settings.pop("seed", None), list):
        settings.setdefault("episodes", len(listed))
    baselines = {"oracle": "oracle"} | name_agents(settings.pop("agents", None) or "oracle")
    if clashing := baselines.keys() & files.keys():
        raise ValueError(f"A baseline and a submission are both called {min(clashing)}. Rename one.")
    with contextlib.closing(Examiner(files, time_limit, echo=path.is_file())) as examiner, warnings.catch_warnings():
        warnings.simplefilter("ignore", Caveat)
        if progress:
            print(f"The first seed is {seed}. If this is stopped, the same command goes on.", file=sys.stderr)
        agents = baselines | {name: examiner.entrant(name) for name in files}
        results = compare(**settings, agents=agents, seed=seed, out=folder, progress=progress, fresh=fresh)
    for caveat in results.caveats(without=files):  # the ranking says why a submission failed
        warnings.warn(caveat, stacklevel=2)
    for name, clipped in examiner.clipped.items():
        if hint := clipped.hint(name):
            warnings.warn(hint, stacklevel=2)
    errors = {row["agent"]: row["error"] for row in results.episodes if row["error"] and row["agent"] in files}
    places = _places(results, files, errors | examiner.failures)
    with sole_writer(results.folder):
        write_csv(results.folder / RANKING, COLUMNS, map(_row, places))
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
    baselines = [each for each in scored if each.agent not in submissions]
    costs = _costs(results, scored)
    places = []
    for each in scored:
        place = Place(each.agent, each.agent not in submissions, score=each.score, diverged=each.diverged)
        if not place.is_baseline:
            worse = (other.agent for other in baselines if other.score.value > each.score.value)
            place = place._replace(
                rank=1 + sum(value < each.score.value for value in rivals),
                beats=tuple(other for other in worse if _surely_beats(costs[each.agent], costs[other])),
            )
        places.append(place)
    return places + [Place(name, False, failure=reason) for name, reason in sorted(failures.items())]


def _costs(results: Results, scored: Sequence[Score]) -> dict[str, Array]:
    """Return each agent's costs, with a row for each scored cell and a column for each seed."""
    by_cell = cells(results.episodes)
    return {
        each.agent: np.vstack([paired_costs(by_cell[cell], each.agent)[0] for cell in each.cells]) for each in scored
    }


def _surely_beats(costs: Array, others: Array) -> bool:
    """Say whether an agent's score, with another in the oracle's place, has its 95 % interval below 1.

    A trained baseline is the very policies that ship, and not their method, so its training seeds add no margin.
    """
    return estimate_score(costs, others, groups=np.zeros(costs.shape[1], np.intp)).high < 1


def _row(place: Place) -> dict[str, Any]:
    kind, score = "baseline" if place.is_baseline else "submission", place.score or (None, None, None)
    values = (place.rank, place.name, kind, *score, place.diverged, place.failure, ", ".join(place.beats))
    return dict(zip(COLUMNS, values, strict=True))
