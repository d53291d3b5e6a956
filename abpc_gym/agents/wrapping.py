"""What lies between an agent and its plant: the wrappers of a single env, a vector env or an SB3 ``VecEnv``."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray

_NORMALISERS = ("VecNormalize", "NormalizeObservation")
_TRANSFORMS = (
    "ActionWrapper", "ObservationWrapper", "VectorActionWrapper", "VectorObservationWrapper",
    "TransformAction", "TransformObservation", "StickyAction", "DelayObservation",
)  # fmt: skip
_EXACT = (
    "ClipAction", "RescaleAction", "RescaleObservation", "FlattenObservation", "ReshapeObservation", "DtypeObservation",
)  # fmt: skip
"""Transforms that change nothing for our agents if they leave the spaces as they were."""


def layers(env: Any) -> Iterator[Any]:
    """Yield ``env`` and all that it wraps in this process, outermost first, and then each lane's layers."""
    while env is not None:
        yield env
        inside = getattr(env, "__dict__", {})
        if isinstance(inside.get("envs"), list | tuple):
            for lane in inside["envs"]:
                yield from layers(lane)
        env = next((inside[name] for name in ("env", "venv", "_envs") if hasattr(inside.get(name), "step")), None)


def is_a(layer: Any, *names: str) -> bool:
    """Test for a class by name, which needs no import of Stable-Baselines3 and covers the vector wrappers too."""
    return any(kind.__name__ in names for kind in type(layer).__mro__)


def _call_in_workers(env: Any, method: str, *arguments: Any) -> list[Any]:
    """Call a method of each lane that lives in another process."""
    for layer in layers(env):
        if is_a(layer, "AsyncVectorEnv"):
            return list(layer.call(method, *arguments))
        if is_a(layer, "SubprocVecEnv"):
            return layer.env_method(method, *arguments)
    return []


def _wrappers_in_workers(env: Any) -> list[str]:
    """Return the names of the wrappers in other processes. A wrapped env prints as ``<Outer<Inner<...>>>``."""
    return [name for text in _call_in_workers(env, "__str__") for name in re.findall(r"<(\w+)", text)]


def single_space(env: Any, kind: str) -> gym.Space[Any]:
    """Return one lane's ``"action"`` or ``"observation"`` space."""
    return getattr(env, f"single_{kind}_space", getattr(env, f"{kind}_space"))


def applied_actions(env: Any) -> gym.Space[Any]:
    """Return the actions that reach the plant unclipped. ``ClipAction`` hides their bounds behind infinite ones."""
    space = single_space(env, "action")
    if not isinstance(space, Box) or space.bounded_below.any() or space.bounded_above.any():
        return space
    for layer in layers(env):
        if is_a(layer, "ClipAction"):
            return applied_actions(layer.env)
    if "ClipAction" in _wrappers_in_workers(env):
        low, high = (_call_in_workers(env, "action", bound)[0] for bound in (space.low, space.high))
        return Box(low, high, dtype=space.dtype.type)
    return space


def normalisers(env: Any) -> list[tuple[str, Any]]:
    """Return each wrapper that rescales observations by their statistics: its name, and itself if it is local."""
    local = [layer for layer in layers(env) if is_a(layer, *_NORMALISERS) and getattr(layer, "norm_obs", True)]
    distant = [(name, None) for name in _wrappers_in_workers(env) if name in _NORMALISERS]
    return [(type(layer).__name__, layer) for layer in local] + distant


def transforms(env: Any) -> list[str]:
    """Return the names of the wrappers that may change actions or observations though the spaces stay the same."""
    local = [type(layer).__name__ for layer in layers(env) if is_a(layer, *_TRANSFORMS) and not is_a(layer, *_EXACT)]
    return sorted({*local, *(name for name in _wrappers_in_workers(env) if name in _TRANSFORMS)})


def stacked_frames(env: Any) -> int:
    """Return the number of frames that the observation stacks, oldest first."""
    for layer in layers(env):
        if is_a(layer, "FrameStackObservation"):
            return layer.stack_size
        if is_a(layer, "VecFrameStack"):
            return layer.stacked_obs.n_stack
    if "FrameStackObservation" in _wrappers_in_workers(env):
        return _call_in_workers(env, "get_wrapper_attr", "stack_size")[0]
    return 1


class EpisodeEnds:
    """Which lanes have just shown their last observation, in an environment that resets on the next step.

    There ``episode_start=done`` marks an episode's last observation, while after ``reset`` it marks the first. Only
    the environment can tell the two apart, and Gymnasium's do not say. So this listens to what ``step`` returns.

    Attributes
    ----------
    calls
        The number of steps and resets that it has heard.
    """

    def __init__(self, lanes: int) -> None:
        self.ended: NDArray[np.bool_] = np.zeros(lanes, bool)
        self.calls = 0

    @classmethod
    def of(cls, env: Any) -> "EpisodeEnds | None":
        """Return the environment's listener, which its agents share; None if it does not reset on the next step."""
        source = getattr(env, "unwrapped", env)
        if isinstance(source, VectorEnv):
            mode = getattr(source, "autoreset_mode", source.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
            source = source if AutoresetMode(mode) is AutoresetMode.NEXT_STEP else None
        elif isinstance(source, gym.Env):
            source = next((layer for layer in layers(env) if is_a(layer, "Autoreset")), None)
        else:
            source = None
        if source is None:
            return None
        if "_episode_ends" not in vars(source):
            source._episode_ends = ends = cls(getattr(source, "num_envs", 1))
            suffix = "_wait" if is_a(source, "AsyncVectorEnv") else ""
            for name, listener in ((f"step{suffix}", ends._step), (f"reset{suffix}", ends._reset)):
                setattr(source, name, partial(listener, getattr(source, name)))
        return source._episode_ends

    def _step(self, step: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        result = step(*arguments, **keywords)
        self.ended, self.calls = np.ravel(np.logical_or(result[2], result[3])), self.calls + 1
        return result

    def _reset(self, reset: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        chosen = (keywords.get("options") or {}).get("reset_mask", True)
        result = reset(*arguments, **keywords)
        self.ended, self.calls = self.ended & np.logical_not(chosen), self.calls + 1
        return result
