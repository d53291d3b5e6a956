"""What a search may choose for MPC."""

import gymnasium as gym

from abpc_gym.agents.baselines.mpc import MPC
from abpc_gym.agents.spaces.base import PlainSpace
from abpc_gym.agents.spaces.ranges import Logarithmic

_RANGES = {
    "move_factor": Logarithmic(0.03, 300.0),
    "noise_factor": Logarithmic(0.1, 300.0),
    "drift_factor": Logarithmic(0.03, 100.0),
}


def mpc_space(env: gym.Env) -> PlainSpace:
    """Return the factors on the plan's move weight, and on the filter's sensor noise and drift of the load."""
    return PlainSpace(env, lambda env, seed, **settings: MPC(env, **settings), _RANGES)
