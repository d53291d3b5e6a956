"""Running a trained model as it was trained, on an environment whose limits, history or preview may be other ones.

An action of 1 stands for the input limit. Under a wider limit the same network would push harder than it ever did in
training, so its action is converted through physical units.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from abpc_gym._checks import LARGEST, Array
from abpc_gym.agents.base import Agent, Prediction
from abpc_gym.agents.rl.policy import Policy
from abpc_gym.envs.interface import Interface, Layout

_SAME_LIMIT = 1e-6
"""Limits this close are equal: the trained one is recovered from float32 numbers."""

_USE_A_FACTORY = "Name a factory that loads it and applies the same wrappers to what goes in and comes out."


class Conventions(NamedTuple):
    """The layout of the observations that a model was trained on, and the input that its action of 1 stood for."""

    layout: Layout
    action_scale: Array


class AsTrained:
    """Show a model the samples that it knows, and give the plant the input that the model means."""

    def __init__(self, model: Agent, trained: Conventions, face: Interface, name: str) -> None:
        then, now = trained.layout, face.layout
        if (then.n_outputs, then.n_inputs) != (now.n_outputs, now.n_inputs):
            raise ValueError(
                f"{name} has {then.n_outputs} outputs and {then.n_inputs} inputs, but {face.name} has {now.n_outputs} "
                f"and {now.n_inputs}. Train one there."
            )
        if then.history > now.history or then.preview > now.preview:
            raise ValueError(
                f"{name} needs a history of {then.history} and a preview of {then.preview}, but here {face.name} has "
                f"{now.history} and {now.preview}. Train one there, or leave this agent out."
            )
        self._model = model
        places = np.arange(now.size)
        parts = (
            places[getattr(now, part)][: len(range(then.size)[getattr(then, part)])]
            for part in ("step", "outputs", "inputs", "references")
        )
        self._shown = None if then == now else np.concatenate(list(parts))
        gain = trained.action_scale / face.action_scale
        self._gain = None if np.allclose(gain, 1.0, rtol=0.0, atol=_SAME_LIMIT) else gain

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Prediction:
        """Return ``(action, state)``."""
        if self._shown is not None:
            observation = observation[..., self._shown]
        action, state = self._model.predict(observation, state, episode_start, deterministic)
        return (action if self._gain is None else action * self._gain), state


def policy_conventions(policy: Policy) -> Conventions:
    """Read a policy's conventions from its `feature_map`, which was built from them."""
    features, m = policy.features.astype(float), len(policy.layers[-1][1])
    # The first p features each scale one output. The next is the first tracking error, which takes r_{k+1} too.
    p = int(np.argmax(np.count_nonzero(features, axis=0) > 1))
    first_reference = int(np.flatnonzero(features[:, p]).max(initial=0))
    layout = Layout(p, m, (first_reference - 1) // (p + m), (len(features) - first_reference) // max(p, 1))
    scaled_inputs = features[layout.inputs][:m].max(axis=1, initial=0.0)  # 1 / (input_share × input_limit)
    if layout.size != len(features) or min(p, layout.history, layout.preview) < 1 or not scaled_inputs.all():
        raise ValueError(f"The policy for {policy.record['env']} is damaged: train did not make its features.")
    return Conventions(layout, 1.0 / (policy.record["recipe"]["input_share"] * scaled_inputs))


def sb3_conventions(model: Any, faces: Sequence[Interface], name: str) -> Conventions:
    """Read an SB3 model's conventions from its spaces, which must be those of one of ``faces`` but for the limits."""
    observations, actions, face = model.observation_space, model.action_space, faces[0]
    fitting = [each.layout for each in faces if observations.shape == (each.layout.size,)]
    if not fitting or not isinstance(actions, Box) or actions.shape != (face.layout.n_inputs,):
        raise ValueError(
            f"{name} has observations of shape {observations.shape} and actions of shape {actions.shape}, but "
            f"{face.name} has {(face.layout.size,)} and {(face.layout.n_inputs,)}. Train one there."
        )
    layout = next((each for each in fitting if _has_our_bounds(observations, each)), None)
    if layout is None:
        raise ValueError(
            f"{name} was trained on observations with other bounds than those of {face.name}: behind a wrapper such as "
            f"RescaleObservation or NormalizeObservation, or with another history and preview. {_USE_A_FACTORY}"
        )
    limit = observations.high[layout.inputs][: layout.n_inputs].astype(float)
    physical = bool((limit >= 0.5 * LARGEST).all())  # task="paper"
    own_bound = limit if physical else 1.0
    unbounded = not (actions.bounded_below.any() or actions.bounded_above.any())  # ClipAction, which changes no action
    if not unbounded and not np.allclose([-actions.low, actions.high], own_bound):
        raise ValueError(
            f"{name} was trained on actions from {actions.low.tolist()} to {actions.high.tolist()}, behind a wrapper "
            f"such as RescaleAction, and those of {face.name} go from -1 to 1. {_USE_A_FACTORY}"
        )
    return Conventions(layout, np.ones_like(limit) if physical else limit)


def _has_our_bounds(space: Any, layout: Layout) -> bool:
    """Say whether a space is `Interface.observation_space` of this layout, for some length and some limits."""
    low, high = space.low, space.high
    outputs = np.concatenate([high[layout.outputs], high[layout.references]]).reshape(-1, layout.n_outputs)
    inputs = high[layout.inputs].reshape(-1, layout.n_inputs)
    symmetric = np.isfinite(high).all() and low[0] == 0 and np.array_equal(low[1:], -high[1:])
    return bool(symmetric and (outputs == outputs[0]).all() and (inputs == inputs[0]).all())
