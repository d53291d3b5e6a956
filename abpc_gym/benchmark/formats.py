"""The stored form of a run and of its episodes, and how earlier formats become the present one."""

from typing import Any, NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.agents.entry.built_in import AGENTS
from abpc_gym.agents.rl.policy_files import check_curve
from abpc_gym.benchmark.rollout import METRICS
from abpc_gym.io import schema
from abpc_gym.io.archives import DamagedFile
from abpc_gym.io.schema import Amount, ByName, CostValue, ListOf, Maybe

FORMAT = 2
"""Format 1 did not record the code, the kind and source of each agent and what it was told, whether the run
finished, practice, failed solves, violations, or the signals' names. A run's ``left_out`` and ``against``, an
environment's ``family`` and an entrant's ``prepared_elsewhere`` are optional."""

Run = dict[str, Any]
"""The contents of ``run.json``."""

Row = dict[str, Any]
"""One line of ``episodes.csv``."""


class Key(NamedTuple):
    """Which episode."""

    env: str
    scenario: str
    agent: str
    seed: int


TRAJECTORIES = ("outputs", "inputs", "references", "costs")
OPTIONAL_ARRAYS = ("violations", "output_bounds", "output_weight")
PRACTICE = "practice"
"""The array of an episode that was practised for, with the steps and the cost of each practice episode as a row."""
_ROW = {
    **Key.__annotations__,
    "diverged": {0, 1},
    **dict.fromkeys(("cost", *METRICS), CostValue),
    "signals": str,
    "steps": Maybe(int),
    "training_seed": Maybe(int),
    "prior_samples": Maybe(Amount),
    "training_seconds": Maybe(Amount),
    "step_seconds": Maybe(Amount),
    "error": str,
    "solver_failures": Maybe(int),
    "violation": CostValue,
}
STORED_COLUMNS = tuple(_ROW)
COLUMNS = (*STORED_COLUMNS, "early_cost")
"""The last follows from the trajectories."""
EARLY_SHARE = 1 / 3
"""The part of an episode in which an adaptive agent does most of its learning."""
_ENTRANT = {
    "kind": str,
    "source": Maybe(str),
    "fingerprint": str,
    "tuning_samples": Maybe(Amount),
    "curve": Maybe(dict),
    "note": str,
    "told": Maybe(str),
    "sees_plant": bool,
}
_RUN = {
    "versions": ByName(str),
    "code": str,
    "finished": bool,
    "practice": int,
    "notes": ListOf(str),
    "left_out": ListOf(str),
    "envs": ByName(dict.fromkeys(("inputs", "outputs"), ListOf((str, str))) | {"family": bool}),
    "scenarios": ByName(ByName({"arguments": dict, "wrappers": ListOf((str, dict))})),
    "agents": ByName(ByName(ListOf(_ENTRANT))),
    "seeds": ListOf(int, least=1),
}


def oracles(run: Run) -> list[str]:
    """Return the names under which the oracle ran. The first is the one that ratios and scores refer to."""
    return [
        name
        for name, by_env in run["agents"].items()
        if all(entrant["sees_plant"] for own in by_env.values() for entrant in own)
    ]


def checked_run(run: Run, version: int) -> Run:
    """Return a stored run in the present format, or raise `DamagedFile`."""
    if version == 1:
        schema.check(run, {"envs": ByName(dict), "agents": ByName(ByName(ListOf({"fingerprint": str})))})
        for entrant in (each for by_env in run["agents"].values() for own in by_env.values() for each in own):
            # A built-in agent's fingerprint was its name, followed by a hash of its weights if it had any.
            names = {entrant["fingerprint"], entrant["fingerprint"][:-16]} & AGENTS.keys()
            entrant |= {"kind": "unknown", "source": next(iter(names), None), "told": None}
        run["envs"] = {env: facts | {"inputs": [], "outputs": []} for env, facts in run["envs"].items()}
        run = run | {"code": "unknown", "finished": True, "notes": [], "practice": 0}
    schema.check(run, {"envs": ByName(dict)})
    run = {"left_out": []} | run | {"envs": {env: {"family": False} | facts for env, facts in run["envs"].items()}}
    schema.check(run, _RUN)
    schema.check(run.get("against", []), ListOf(str), "'against'")
    if any(by_env.keys() != run["envs"].keys() for part in ("scenarios", "agents") for by_env in run[part].values()):
        raise DamagedFile("its scenarios and agents do not match its environments")
    if not run["left_out"] and not all(own for by_env in run["agents"].values() for own in by_env.values()):
        raise DamagedFile("an agent is missing on one of its environments")
    if len(set(run["seeds"])) < len(run["seeds"]):
        raise DamagedFile("it lists a seed twice")
    for entrant in (each for by_env in run["agents"].values() for own in by_env.values() for each in own):
        if entrant["curve"] is not None:
            check_curve(entrant["curve"])
    return run


def checked_row(key: Key, row: Row, arrays: dict[str, Array], version: int) -> Row:
    """Return a stored episode's row in the present format, having held it to its key and to its trajectories."""
    if version == 1:
        row = row | {"solver_failures": None, "violation": 0.0}
    schema.check(row, _ROW)
    if Key(*(row[name] for name in Key._fields)) != key:
        raise DamagedFile("it is another episode")
    if row["error"]:
        whole = row["diverged"] and row["cost"] == np.inf
    else:
        shapes = [arrays[name].shape if name in arrays else () for name in TRAJECTORIES]
        whole = (
            [len(shape) for shape in shapes] == [2, 2, 2, 1]
            and all(shape[0] == row["steps"] and 0 not in shape for shape in shapes)
            and shapes[0] == shapes[2]
            and _optional_arrays_fit(arrays)
            and all(np.isfinite(arrays[name]).all() for name in TRAJECTORIES)
            and np.isclose(row["cost"], np.inf if row["diverged"] else arrays["costs"].sum(), rtol=1e-12, atol=0.0)
        )
    if not whole:
        raise DamagedFile("its results and its trajectories disagree")
    if row["diverged"] and "violations" in arrays:  # 0.2.0 stored infinity
        row = row | {"violation": float(arrays["violations"].sum())}
    early = np.inf if row["diverged"] else float(arrays["costs"][: round(EARLY_SHARE * row["steps"])].sum())
    return row | {"early_cost": early}


def check_published_rows(run: Run, rows: list[Row]) -> None:
    """Raise `DamagedFile` unless these rows, which have no trajectories, are episodes of the run."""
    for column, shape in (_ROW | {"early_cost": CostValue}).items():
        try:
            values = {row[column] for row in rows}
        except TypeError:
            raise DamagedFile(f"its column {column} holds more than numbers and text") from None
        schema.check(list(values), ListOf(shape), column)
    for env, scenario, agent in {(row["env"], row["scenario"], row["agent"]) for row in rows}:
        if not (run["agents"].get(agent, {}).get(env) and scenario in run["scenarios"]):
            raise DamagedFile("it has an episode of another run")


def _optional_arrays_fit(arrays: dict[str, Array]) -> bool:
    steps, p = arrays["outputs"].shape
    shapes = dict(zip(OPTIONAL_ARRAYS, ((steps,), (2, p), (p,)), strict=True))
    shapes[PRACTICE] = (np.size(arrays.get(PRACTICE, ())) // 2, 2)
    stored = {name: arrays[name] for name in shapes if name in arrays}
    return all(array.shape == shapes[name] and not np.isnan(array).any() for name, array in stored.items())
