"""A trained policy as plain arrays: its forward pass in NumPy, and its files."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abpc_gym._checks import Array
from abpc_gym.agents.base import Prediction, read_observation
from abpc_gym.agents.history import lengthened
from abpc_gym.agents.rl.memory import LSTM, Carried, Floats, check_carried
from abpc_gym.agents.rl.recipes import ALGORITHMS, ON_POLICY, RECURRENT
from abpc_gym.envs.interface import Layout, Range
from abpc_gym.io import schema
from abpc_gym.io.archives import DamagedFile, check_format, json_as_array, json_object, read_arrays, write_arrays
from abpc_gym.io.schema import Amount, ListOf, Maybe
from abpc_gym.io.writing import write_atomically

FORMAT = 2
"""Format 1 knew only plants about zero, and stored no origin, input limits or memory."""
FEATURE_LIMIT = 10.0
WEIGHTS = Path(__file__).parent / "weights"
_RECORD = {
    "env": str,
    "algorithm": set(ALGORITHMS),
    "seed": int,
    "samples": Amount,
    "seconds": Amount,
    "recipe": {"input_share": Amount},
    "curve": dict,
}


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

    @property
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
        arrays = {"format": FORMAT, "algorithm": json_as_array(self.record["algorithm"]), "features": self.features}
        arrays |= {"origin": self.origin, "input_limits": np.array(self.input_limits)}
        if self.history is not None:
            arrays["history"] = self.history
        if self.lstm is not None:
            arrays |= {"lstm_weight": self.lstm.weight, "lstm_bias": self.lstm.bias}
        for index, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight_{index}": weight, f"bias_{index}": bias}
        write_arrays(path, arrays)
        write_atomically(path.with_suffix(".json"), json.dumps(self.record | {"format": FORMAT}, indent=1) + "\n")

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
        try:
            record, arrays = json_object(path.with_suffix(".json").read_bytes()), read_arrays(path)
            check_format(path, record.get("format"), FORMAT)
            version = check_format(path, arrays["format"].tolist() if "format" in arrays else None, FORMAT)
            schema.check(record, _RECORD, "its record")
            check_curve(record["curve"])
            features, lstm, layers = _network(arrays, record["algorithm"] == RECURRENT)
            layout, algorithm = _layout(features, len(layers[-1][1])), json_as_array(record["algorithm"])
            if version == 1:
                arrays = {"algorithm": algorithm} | arrays | _about_zero(features, layout, record)
            if not np.array_equal(arrays.get("algorithm", ()), algorithm):  # it decides the activations
                raise DamagedFile("its record is that of another policy")
            origin, limits = _finite(arrays, "origin"), _finite(arrays, "input_limits")
            if origin.shape != (layout.size,) or limits.shape != (2, layout.n_inputs) or (limits[0] >= limits[1]).any():
                raise DamagedFile("its origin or its input limits do not fit its network")
            history = arrays["history"].tolist() if "history" in arrays else None
            if history is not None and not (type(history) is int and 1 <= history < layout.history):
                raise DamagedFile("its history does not fit its network")
            return cls(features, layers, record, origin, Range(*limits), history, lstm)
        except (OSError, DamagedFile) as error:
            raise ValueError(
                f"Cannot read the policy {path}: {error}. Give the .npz that `abpc-gym train` wrote, "
                "with its .json beside it."
            ) from error


def check_curve(curve: Any) -> None:
    """Raise `DamagedFile` unless a stored learning curve has a cost, or none, for each of its checkpoints."""
    costs = ListOf(Maybe(Amount))
    schema.check(curve, {"samples": ListOf(Amount, least=1), "random": costs, "standard": costs}, "its curve")
    if not len(curve["samples"]) == len(curve["random"]) == len(curve["standard"]):
        raise DamagedFile("its curve has lists of different lengths")


def _finite(arrays: dict[str, Any], name: str) -> NDArray[Any]:
    if name not in arrays or arrays[name].dtype.kind != "f" or not np.isfinite(arrays[name]).all():
        raise DamagedFile(f"its {name} is missing, or is not finite numbers")
    return arrays[name]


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
        _finite(arrays, name)
    features = before = arrays["features"]
    lstm = LSTM(_finite(arrays, "lstm_weight"), _finite(arrays, "lstm_bias")) if recurrent else None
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


def shipped(name: str, agent: str) -> list[Path]:
    """Return an agent's shipped policies for a problem, one for each training seed."""
    return sorted((WEIGHTS / name).glob(f"{agent}-[0-9]*.npz"))
