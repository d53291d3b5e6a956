"""One episode of a comparison, as a worker runs it."""

import os
import traceback
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from abpc_gym._checks import Array
from abpc_gym.agents.base import Agent
from abpc_gym.agents.entry.entrant import Entrant, NotTheSame
from abpc_gym.agents.entry.factories import declared_effort
from abpc_gym.agents.entry.user_code import describe_error
from abpc_gym.benchmark.formats import OPTIONAL_ARRAYS, PRACTICE, STORED_COLUMNS, TRAJECTORIES, Key, Row
from abpc_gym.benchmark.practice import practise
from abpc_gym.benchmark.rollout import METRICS, run_steps
from abpc_gym.control.supervision.status import IS_SILENCED
from abpc_gym.envs.env import unwrap
from abpc_gym.scenarios import Scenario


def build_agent(entrant: Entrant, env: gym.Env, scenario: Scenario, spec: EnvSpec, seed: int) -> Agent:
    """Return a fresh agent for an episode of ``env``. Only the oracle is given that, and the others a blind copy."""
    return entrant.build(env if entrant.sees_plant else scenario.make_blind(spec), seed)


def run_episode(
    key: Key, spec: EnvSpec, scenario: Scenario, entrant: Entrant, practice: int = 0
) -> tuple[Key, Row, dict[str, Array]]:
    """Return the episode's results and trajectories. An agent that raises or returns NaN fails, as if it diverged."""
    env = scenario.make(spec)
    env.reset(seed=key.seed)
    row: Row = dict.fromkeys(STORED_COLUMNS) | key._asdict() | dict.fromkeys(("cost", *METRICS), np.inf)
    row |= {"diverged": 1, "signals": unwrap(env).signals, "error": ""}
    row |= {name: getattr(entrant, name) for name in ("training_seed", "prior_samples", "training_seconds")}
    infos: list[dict[str, Any]] = []
    was_silenced = IS_SILENCED.set(True)
    try:
        agent = build_agent(entrant, env, scenario, spec, key.seed)
        if entrant.kind == "factory":
            row |= {name: value for name, value in declared_effort(agent).items() if name in row}
        practised = practise(scenario, spec, agent, key.seed, practice if entrant.learns else 0)
        if row["prior_samples"] is not None:
            row["prior_samples"] += int(practised[:, 0].sum())
        episode = run_steps(env, agent, key.seed, infos)
    except NotTheSame:
        raise
    except (Exception, SystemExit) as error:
        if os.environ.get("ABPC_GYM_TRACEBACK"):
            traceback.print_exc()
        violation = float(sum(info["violation"] for info in infos))
        return key, row | {"error": describe_error(error), "violation": violation}, {}
    finally:
        IS_SILENCED.reset(was_silenced)
    row |= episode.metrics() | {"diverged": int(episode.diverged), "cost": episode.cost, "steps": len(episode.costs)}
    row |= {"step_seconds": episode.step_seconds, "solver_failures": episode.solver_failures}
    row["violation"] = episode.violation
    arrays = {name: getattr(episode, name) for name in TRAJECTORIES + OPTIONAL_ARRAYS}
    arrays[PRACTICE] = practised if len(practised) else None
    return key, row, {name: array for name, array in arrays.items() if array is not None}
