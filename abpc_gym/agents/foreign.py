"""Other people's environments, translated into the observations that our agents read."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import LARGEST, Array
from abpc_gym.agents.base import find_interface
from abpc_gym.envs.layout import Interface, Layout

Outputs = ArrayLike | Callable[[Any], ArrayLike] | None
Reference = ArrayLike | Callable[[int], ArrayLike] | None
_PREVIEW = 40


class Translator:
    """Counts each lane's steps and remembers its last action, which a foreign observation does not carry."""

    def __init__(self, env: Any, outputs: Outputs, reference: Reference) -> None:
        self._actions, self._space = (
            getattr(env, f"single_{x}_space", getattr(env, f"{x}_space")) for x in ("action", "observation")
        )
        if not isinstance(self._actions, Box) or self._actions.dtype.kind != "f" or not isinstance(self._space, Box):
            raise TypeError(
                "The actions must be a Box of floats and the observations a Box; "
                f"got {self._actions} and {self._space}. "
                "gymnasium.wrappers.FlattenObservation turns other observations into a Box."
            )
        if outputs is None or reference is None:
            raise TypeError(
                "This is not an abpc-gym environment, so say what to control: "
                "outputs= (places in the observation, or a function of it) and reference=."
            )
        self._outputs = (
            outputs if callable(outputs) else _checks.indices("outputs", outputs, int(np.prod(self._space.shape)))
        )
        with np.errstate(all="ignore"):
            p = np.size(self._measure(np.clip(np.zeros(self._space.shape), self._space.low, self._space.high)))
        self._reference = reference if callable(reference) else _checks.signal("reference", reference, p)
        self.limits = self._actions.low.astype(float).ravel(), self._actions.high.astype(float).ravel()
        m = len(self.limits[0])
        no_limit = np.full(m, LARGEST)
        layout = Layout(p, m, history=1, preview=_PREVIEW)
        self.face = Interface("", layout, _checks.MAX_STEPS, 1.0, no_limit, np.full(p, LARGEST), True, no_limit)
        self.reset()

    def reset(self) -> None:
        """Take the next observation as the first of an episode."""
        self._steps, self._last = np.zeros(0), np.zeros((0, 0))

    def _measure(self, observation: Array) -> Any:
        return self._outputs(observation) if callable(self._outputs) else observation.ravel()[self._outputs]

    def _preview(self, k: int) -> Array:
        ahead, p = np.arange(k, k + _PREVIEW), self.face.layout.n_outputs
        if callable(self._reference):
            return _checks.table("reference", [self._reference(int(step) + 1) for step in ahead], p).ravel()
        return self._reference[np.minimum(ahead, len(self._reference) - 1)].ravel()

    def predict(self, observation: Any, episode_start: Any, first_input: Array, inner: Callable[[Array], Array]) -> Any:
        """Return the action, which ``inner`` computes from an observation of our own layout."""
        values, shape = _checks.array("The observation", observation), self._space.shape
        if shape not in (values.shape, values.shape[1:]) or not values.size:
            raise ValueError(
                f"The observation must have shape {shape}, or be a batch of those; got shape {values.shape}."
            )
        batch = values.reshape(-1, *shape)
        starting = np.ones(len(batch), bool)
        if len(batch) == len(self._steps):
            starting &= False if episode_start is None else np.ravel(episode_start).astype(bool)
        steps = np.where(starting, 0, np.resize(self._steps, len(batch)) + 1)
        last = np.where(starting[:, None], first_input, np.resize(self._last, (len(batch), len(first_input))))
        measured = [_checks.vector("The outputs", self._measure(each), self.face.layout.n_outputs) for each in batch]
        inputs = inner(np.column_stack([steps, measured, last, [self._preview(int(k)) for k in steps]]))
        action = np.clip(inputs, *self.limits).astype(self._actions.dtype)
        self._steps, self._last = steps, action.astype(float)
        return action.reshape(*values.shape[: values.ndim - len(shape)], *self._actions.shape)


def meet(env: Any, outputs: Outputs, reference: Reference) -> tuple[Interface, Translator | None]:
    """Return an environment's interface, and a translator if it is not one of ours."""
    face = find_interface(env) if outputs is None else None
    if face is None:
        translator = Translator(env, outputs, reference)
        return translator.face, translator
    if reference is not None:
        raise ValueError("An abpc-gym environment carries its own reference. Pass reference= to gym.make.")
    return face, None
