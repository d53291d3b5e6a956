"""Candidate settings side by side in one vector environment, on the same seeds."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from abpc_gym._checks import Array
from abpc_gym.agents.base import Prediction
from abpc_gym.agents.scoring import run_lanes
from abpc_gym.scenarios import Scenario
from abpc_gym.tuning.space import Settings, Space, Squad


class _SideBySide:
    """Let each squad act in its own lanes, until the first episode has ended in all of them."""

    def __init__(self, squads: Sequence[Squad], n_inputs: int) -> None:
        ends = np.cumsum([squad.lanes for squad in squads]).tolist()
        self._acting = [(squad.agent, slice(end - squad.lanes, end)) for squad, end in zip(squads, ends, strict=True)]
        self._actions, self._step = np.zeros((ends[-1], n_inputs), np.float32), 0

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Prediction:
        running = (observation[:, 0] == self._step).tolist()  # a later episode's steps lag behind
        self._step += 1
        for agent, lanes in self._acting:
            if agent is not None and any(running[lanes]):
                self._actions[lanes] = agent.predict(observation[lanes])[0]
        return self._actions, state


class Trials:
    """Score the settings of one space in one scenario, and count the episodes and the samples that this takes."""

    def __init__(self, space: Space, spec: EnvSpec, scenario: Scenario) -> None:
        self._space, self._spec, self._scenario = space, spec, scenario
        self.episodes = self.samples = 0

    def run(self, candidates: Sequence[Settings], seeds: Sequence[int]) -> tuple[Array, Array]:
        """Return the `Outcomes.log_costs` and whether each episode diverged, with a row for each candidate."""
        envs = self._scenario.make_vec(self._spec, len(candidates) * len(seeds))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # poor candidates have much to warn of
            squads = self._space.squads(candidates, seeds)
            agent = _SideBySide(squads, envs.action_space.shape[1])  # type: ignore[index]
            outcomes = run_lanes(envs, agent, list(seeds) * len(candidates))
        self.episodes += envs.num_envs
        self.samples += int(outcomes.steps.sum()) + sum(squad.samples for squad in squads)
        absent = np.repeat([squad.agent is None for squad in squads], [squad.lanes for squad in squads])
        shape = len(candidates), len(seeds)
        return np.where(absent, np.inf, outcomes.log_costs).reshape(shape), (outcomes.diverged | absent).reshape(shape)
