"""Holding an agent that was made for one environment to the one that it is about to run on."""

import gymnasium as gym
import numpy as np

from abpc_gym.agents.base import Agent, interface_of
from abpc_gym.agents.rl.as_trained import AsTrained, policy_conventions, sb3_conventions
from abpc_gym.agents.rl.normalisation import saw_normalised_observations
from abpc_gym.agents.rl.policy import Policy
from abpc_gym.envs.layout import Interface

_TRANSPARENT = ("abpc_gym.", "gymnasium.wrappers.common", "gymnasium.wrappers.rendering")
"""The modules whose wrappers pass observations and actions through as they are."""


def fitted(agent: Agent, env: gym.Env) -> Agent:
    """Return the agent so that it acts as it was trained or built to, or refuse. One of a user's own kind is theirs."""
    layer = env
    while isinstance(layer, gym.Wrapper):
        if not type(layer).__module__.startswith(_TRANSPARENT):
            return agent  # the user has put something between the two, perhaps just what the agent needs
        layer = layer.env
    face = interface_of(env)
    if isinstance(agent, Policy):
        return AsTrained(agent, policy_conventions(agent), face, f"The policy for {agent.record['env']}")
    if type(agent).__module__.startswith(("stable_baselines3.", "sb3_contrib.")) and hasattr(agent, "_last_obs"):
        conventions = sb3_conventions(agent, [face], "The SB3 model")
        if saw_normalised_observations(agent):
            raise ValueError(
                "The SB3 model was trained on normalised observations, and scores wrongly without their statistics. "
                "Give compare its .zip with the VecNormalize saved beside it, or normalise inside your own predict."
            )
        return AsTrained(agent, conventions, face, "The SB3 model")
    built_on = getattr(agent, "_face", None)
    if isinstance(built_on, Interface) and built_on.name and not _alike(built_on, face):
        raise ValueError(
            "This agent was built on an environment with another input limit, history or preview, so it would misread "
            "this one. Build it on the environment that it is to run on."
        )
    return agent


def _alike(one: Interface, other: Interface) -> bool:
    return one.layout == other.layout and np.array_equal(one.action_scale, other.action_scale)
