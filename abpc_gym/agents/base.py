"""What the agents share: the ``predict`` protocol, and reading an environment's public face."""

import contextlib
import importlib
import inspect
import time
import warnings
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.agents import wrapping
from abpc_gym.envs.attributes import innermost_interface
from abpc_gym.envs.interface import Interface
from abpc_gym.envs.registration import env_ids
from abpc_gym.envs.types import AnyEnv

Prediction = tuple[Any, Any]
RESCALED = (
    "This agent needs the raw float64 observation, which VecNormalize and NormalizeObservation rescale and cast to "
    "float32. Run it on the environment without them."
)


class Agent(Protocol):
    """Anything with Stable-Baselines3's ``predict``."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Prediction:
        """Return ``(action, state)``."""


class Asker:
    """Calls an agent through one episode, with its state and those of SB3's keywords that its ``predict`` takes."""

    def __init__(self, agent: Agent) -> None:
        self._agent, self._state = agent, None
        self._keywords = []
        signature = inspect.signature(agent.predict)
        for name in ("state", "episode_start", "deterministic"):
            with contextlib.suppress(TypeError):
                signature.bind_partial(None, **{name: None})
                self._keywords.append(name)
        self.seconds: list[float] = []

    def __call__(self, observation: Any) -> Any:
        """Return the agent's action, and add the time that it took to ``seconds``."""
        offered = {"state": self._state, "episode_start": np.array([not self.seconds]), "deterministic": True}
        extra: dict[str, Any] = {name: offered[name] for name in self._keywords}
        began = time.perf_counter()
        answer = self._agent.predict(observation, **extra)
        self.seconds.append(time.perf_counter() - began)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError(f"predict must return the pair (action, state), got {type(answer).__name__}.")
        action, self._state = answer
        return action


def env_spec(env: str) -> gym.envs.registration.EnvSpec:
    """Return the spec of one of our ids, or of a plant that the user registered."""
    if not isinstance(env, str):
        raise TypeError(f"Expected an environment's id, such as 'ABPC-Hammerstein-v0', got {env!r}.")
    module, _, name = env.rpartition(":")  # Gymnasium's "module:id", which imports the module that registers the id
    if module:
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise ImportError(
                f"Cannot import the module of {env!r}: {error}. It must be importable from here."
            ) from error
    ours = [key for key, spec in gym.registry.items() if str(spec.entry_point).startswith("abpc_gym.")]
    try:
        return gym.spec(_checks.choice("environment", name, dict.fromkeys([*env_ids(), *ours])))
    except ValueError as error:
        raise ValueError(f"{error} Name a plant of your own as module:id, with the module that registers it.") from None


def find_interface(env: AnyEnv) -> Interface | None:
    """Return the interface of a plain env, a Gymnasium vector env or an SB3 ``VecEnv``, or None if it is not ours."""
    if not hasattr(env, "action_space"):
        raise TypeError(f"Expected an environment, such as gym.make('ABPC-Hammerstein-v0'), got {env!r}.")
    for name, _ in wrapping.normalisers(env):
        raise ValueError(f"The environment is wrapped in {name}. {RESCALED}")
    face = innermost_interface(env)
    if face is None:
        return None
    for kind, found, own in (
        ("observation", wrapping.single_space(env, "observation"), face.observation_space()),
        ("action", wrapping.applied_actions(env), face.action_space()),
    ):
        if found != own:
            raise ValueError(
                f"A wrapper has changed the {kind} space, and this agent needs the environment's own. "
                "Run it on the environment without that wrapper."
            )
    if names := wrapping.transforms(env):
        warnings.warn(
            f"The environment is wrapped in {', '.join(names)}, which may change actions or observations. This agent "
            "takes both to be the environment's own, so any change counts against it. Remove the wrapper unless that "
            "is the experiment; abpc_gym.wrappers has noise and actuator faults.",
            stacklevel=2,
        )
    return face


def interface_of(env: AnyEnv) -> Interface:
    """Return the interface of an environment that must be ours."""
    face = find_interface(env)
    if face is None:
        raise TypeError(f"This agent needs an abpc-gym environment, got {env!r}. `abpc-gym list` names them.")
    return face


def read_observation(observation: Any, size: int) -> Array:
    """Return one checked observation, or a batch of them."""
    values = _checks.array("The observation", observation)
    if values.ndim not in (1, 2) or values.shape[-1] != size or not values.size:
        raise ValueError(f"The observation must have shape ({size},) or (n_envs, {size}), got shape {values.shape}.")
    return values


class InputAgent:
    """An agent that computes inputs in physical units for a batch of observations."""

    def __init__(self, env: AnyEnv) -> None:
        self._face = interface_of(env)
        self._dtype = self._face.action_space().dtype

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Prediction:
        """Return ``(action, state)`` for one observation or a batch."""
        values = read_observation(observation, self._face.layout.size)
        action = self._face.action_for(self._inputs(np.atleast_2d(values))).astype(self._dtype)
        return (action if values.ndim == 2 else action[0]), state

    def _inputs(self, observations: Array) -> Array:
        raise NotImplementedError
