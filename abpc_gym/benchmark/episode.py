"""One episode of a comparison, as a worker runs it."""

from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from abpc_gym.agents.registry import Entrant
from abpc_gym.benchmark.rollout import METRICS, rollout
from abpc_gym.benchmark.scenarios import Scenario
from abpc_gym.benchmark.store import Key, Row

TRAJECTORIES = ("outputs", "inputs", "references", "costs")
COLUMNS = (*Key._fields, "diverged", "cost", *METRICS, "signals", "steps", "training_seed", "prior_samples",
           "training_seconds", "step_seconds", "error")  # fmt: skip


def run_episode(key: Key, spec: EnvSpec, scenario: Scenario, entrant: Entrant) -> tuple[Key, Row, dict[str, Any]]:
    """Return the episode's results and trajectories. An agent that raises or returns NaN fails, as if it diverged."""
    env = scenario.make(spec)
    env.reset(seed=key.seed)
    row: Row = dict.fromkeys(COLUMNS) | key._asdict() | dict.fromkeys(("cost", *METRICS), np.inf)
    row |= {"diverged": 1, "signals": env.unwrapped.signals, "error": ""}
    row |= {name: getattr(entrant, name) for name in ("training_seed", "prior_samples", "training_seconds")}
    try:
        agent = entrant.build(env if entrant.sees_plant else scenario.make_blind(spec), key.seed)
        episode = rollout(env, agent, key.seed)
    except (Exception, SystemExit) as error:
        return key, row | {"error": f"{type(error).__name__}: {error}"[:1000]}, {}
    row |= episode.metrics() | {"diverged": int(episode.diverged), "cost": episode.cost}
    row |= {"steps": len(episode.costs), "step_seconds": episode.step_seconds}
    return key, row, {name: getattr(episode, name) for name in TRAJECTORIES}
