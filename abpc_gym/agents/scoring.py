"""The cost of an agent over a batch of seeded episodes, for tuning and for learning curves."""

from typing import NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.agents.base import Agent
from abpc_gym.envs.attributes import task_of

TUNING_SEEDS = 1000
"""Every agent is prepared on seeds below this, and reported on the rest."""
VALIDATION_SEED = 900
"""Training draws on seeds below this, and its checkpoints are chosen on the other tuning seeds."""
_NEGLIGIBLE = 1e-12
"""A cost below this share of `Interface.cost_of_one_reach` is as good as none. It keeps the logarithm finite."""


class Outcomes(NamedTuple):
    """The first episode of each lane.

    Attributes
    ----------
    costs
        Infinite where the episode diverged.
    log_costs
        What a search minimises the mean of. An episode that diverged pays the largest possible tracking cost for each
        step that was left, so that holding on for longer is better.
    steps
        How many it took.
    """

    costs: Array
    log_costs: Array
    steps: NDArray[np.int64]

    @property
    def diverged(self) -> NDArray[np.bool_]:
        """Whether each episode diverged."""
        return np.isinf(self.costs)


def run_lanes(envs: VectorEnv, agent: Agent, seed: int | list[int]) -> Outcomes:
    """Run the first episode in each lane of a native vector env."""
    observation, _ = envs.reset(seed=seed)  # type: ignore[arg-type]  # ours takes a list too
    face, lanes = task_of(envs).interface, envs.num_envs
    costs, steps = np.zeros(lanes), np.zeros(lanes, np.int64)
    running, diverged, state = np.ones(lanes, bool), np.zeros(lanes, bool), None
    while running.any():
        action, state = agent.predict(observation, state, observation[:, 0] == 0, True)
        observation, _, terminated, truncated, info = envs.step(action)
        costs += np.where(running & ~terminated, info["cost"], 0.0)
        steps += running
        diverged |= running & terminated
        running &= ~(terminated | truncated)
    dearest = float(face.output_weight @ (2 * face.output_limits.half_width) ** 2)
    charged = costs + diverged * dearest * (face.steps - steps + 1) + _NEGLIGIBLE * face.cost_of_one_reach
    return Outcomes(np.where(diverged, np.inf, costs), np.log(charged), steps)
