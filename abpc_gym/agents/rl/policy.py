"""A trained policy as plain arrays: its forward pass in NumPy, and its files."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.agents.base import Prediction, read_observation
from abpc_gym.agents.history import lengthened
from abpc_gym.agents.rl import policy_files
from abpc_gym.agents.rl.memory import LSTM, Carried, Floats, check_carried
from abpc_gym.agents.rl.policy_files import WEIGHTS as WEIGHTS
from abpc_gym.agents.rl.policy_files import finite
from abpc_gym.agents.rl.policy_files import shipped as shipped
from abpc_gym.agents.rl.recipes import ON_POLICY, RECURRENT, SB3_ALGORITHMS
from abpc_gym.envs.interface import Layout, Range
from abpc_gym.io import schema
from abpc_gym.io.archives import DamagedFile
from abpc_gym.io.schema import Amount
from abpc_gym.wrappers.features import FEATURE_LIMIT

_RECORD = {"algorithm": set(SB3_ALGORITHMS), "recipe": {"input_share": Amount}}


@dataclass(eq=False)
class Policy:
    """A trained PPO, recurrent PPO, SAC or TD3 policy, which runs on NumPy. `train` returns one.

    Attributes
    ----------
    features
        The fixed linear map from the observation, less ``origin``, to the network's input.
    layers
        The network's weights and biases.
    record
        How it was trained: algorithm, settings, samples, time and learning curve.
    origin
        The observation of the plant at rest.
    input_limits
        The inputs that its actions −1 and 1 stand for.
    history
        That of the environment's observations, if the policy remembers more samples than they have.
    lstm
        A recurrent policy's layer between the features and the others.
    """

    features: Floats
    layers: list[tuple[Floats, Floats]]
    record: dict[str, Any] = field(repr=False)
    origin: Array
    input_limits: Range
    history: int | None = None
    lstm: LSTM | None = None

    @cached_property
    def layout(self) -> Layout:
        """The layout of the observations that it takes."""
        return self._network_layout if self.history is None else replace(self._network_layout, history=self.history)

    @cached_property
    def _network_layout(self) -> Layout:
        return _layout(self.features, len(self.layers[-1][1]))

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Prediction:
        """Choose the policy's deterministic action, with the signature of Stable-Baselines3.

        Parameters
        ----------
        observation
            One observation, or a batch of them.
        state
            The state that it returned for the step before. A policy with memory needs it.
        episode_start
            It is not used, since the step index shows where an episode starts.
        deterministic
            It is not used, since the action is always the deterministic one.

        Returns
        -------
        tuple
            The action, and the state for the next step.
        """
        if self.history is None and self.lstm is None:
            return self._action(self._featured(read_observation(observation, len(self.features)))), state
        values = read_observation(observation, self.layout.size)
        rows = np.atleast_2d(values)
        before = check_carried(state, rows[:, 0])
        earlier = None if before is None else before.observations
        rows = rows.copy() if self.history is None else lengthened(rows, self.layout, self._network_layout, earlier)
        x, recurrent = self._featured(rows), None
        if self.lstm is not None:
            recurrent = self.lstm.step(x, before, rows[:, 0] == 0)
            x = recurrent[:, : self.lstm.width]
        action = self._action(x)
        return (action if values.ndim == 2 else action[0]), Carried(rows, recurrent)

    def _featured(self, observations: Array) -> Floats:
        x = (observations - self.origin).astype(np.float32) @ self.features
        return np.minimum(np.maximum(x, -FEATURE_LIMIT), FEATURE_LIMIT)

    def _action(self, x: Floats) -> Floats:
        ppo = self.record["algorithm"] in ON_POLICY
        for weight, bias in self.layers[:-1]:
            x = np.tanh(x @ weight + bias) if ppo else np.maximum(x @ weight + bias, 0.0)
        x = x @ self.layers[-1][0] + self.layers[-1][1]
        return np.minimum(np.maximum(x, -1.0), 1.0) if ppo else np.tanh(x)

    def save(self, path: Path) -> None:
        """Write the policy to a file, and its training record beside it as ``.json``.

        Parameters
        ----------
        path
            The ``.npz`` file to write.
        """
        arrays: dict[str, Any] = {"features": self.features, "origin": self.origin}
        arrays["input_limits"] = np.array(self.input_limits)
        if self.history is not None:
            arrays["history"] = self.history
        if self.lstm is not None:
            arrays |= {"lstm_weight": self.lstm.weight, "lstm_bias": self.lstm.bias}
        for index, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight_{index}": weight, f"bias_{index}": bias}
        policy_files.write(path, self.record, arrays)

    @classmethod
    def load(cls, path: Path) -> "Policy":
        """Read a policy that `save` wrote.

        Parameters
        ----------
        path
            The ``.npz`` file.

        Returns
        -------
        Policy
            The policy, with its record.
        """
        return policy_files.read(path, stored_policy)


def stored_policy(record: dict[str, Any], arrays: dict[str, Any]) -> Policy:
    """Return the policy in a file's contents, having checked them."""
    schema.check(record, _RECORD, "its record")
    features, lstm, layers = _network(arrays, record["algorithm"] == RECURRENT)
    layout = _layout(features, len(layers[-1][1]))
    if arrays["format"] == 1:
        arrays = arrays | _about_zero(features, layout, record)
    origin, limits = finite(arrays, "origin"), finite(arrays, "input_limits")
    if origin.shape != (layout.size,) or limits.shape != (2, layout.n_inputs) or (limits[0] >= limits[1]).any():
        raise DamagedFile("its origin or its input limits do not fit its network")
    history = arrays["history"].tolist() if "history" in arrays else None
    if history is not None and not (type(history) is int and 1 <= history < layout.history):
        raise DamagedFile("its history does not fit its network")
    return Policy(features, layers, record, origin, Range(*limits), history, lstm)


def _layout(features: Floats, m: int) -> Layout:
    """Read the layout from a `feature_map`, which was built from it."""
    # The first p features each scale one output. The next is the first tracking error, which takes r_{k+1} too.
    p = int(np.argmax(np.count_nonzero(features, axis=0) > 1))
    first_reference = int(np.flatnonzero(features[:, p]).max(initial=0))
    layout = Layout(p, m, (first_reference - 1) // (p + m), (len(features) - first_reference) // max(p, 1))
    if layout.size != len(features) or min(p, layout.history, layout.preview) < 1:
        raise DamagedFile("its features are not those that train makes")
    return layout


def _about_zero(features: Floats, layout: Layout, record: dict[str, Any]) -> dict[str, Array]:
    """Return what format 1 left out. Its features divide each input by input_share × input_limit."""
    with np.errstate(divide="ignore"):
        divided = features[layout.inputs][: layout.n_inputs].max(axis=1).astype(float)
        limit = 1.0 / (record["recipe"]["input_share"] * divided)
    return {"origin": np.zeros(layout.size), "input_limits": np.array([-limit, limit])}


def _network(arrays: dict[str, Any], recurrent: bool) -> tuple[Floats, LSTM | None, list[tuple[Floats, Floats]]]:
    """Return the stored features and layers, having checked that they are finite and that each feeds the next."""
    depth = max(1, -(-sum(name.startswith(("weight_", "bias_")) for name in arrays) // 2))
    pairs = [(f"weight_{index}", f"bias_{index}") for index in range(depth)]
    for name in ("features", *(name for pair in pairs for name in pair)):
        finite(arrays, name)
    features = before = arrays["features"]
    lstm = LSTM(finite(arrays, "lstm_weight"), finite(arrays, "lstm_bias")) if recurrent else None
    if lstm is not None:
        gates = 4 * (width := lstm.bias.size // 4)
        fits = features.ndim == 2 and lstm.weight.shape == (features.shape[1] + width, gates)
        if not fits or lstm.bias.shape != (gates,):
            raise DamagedFile("its LSTM does not fit its features")
        before = lstm.weight[:, :width]
    for weight, bias in pairs:
        shapes = before.shape, arrays[weight].shape, arrays[bias].shape
        if tuple(map(len, shapes)) != (2, 2, 1) or shapes[1] != (shapes[0][1], *shapes[2]) or not arrays[weight].size:
            raise DamagedFile(f"its {weight} does not fit the layer before it")
        before = arrays[weight]
    return features, lstm, [(arrays[weight], arrays[bias]) for weight, bias in pairs]
