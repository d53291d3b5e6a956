"""A trained policy as plain arrays: its forward pass in NumPy, and its files."""

import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abpc_gym.agents.base import Prediction, read_observation

FORMAT = 1
FEATURE_LIMIT = 10.0
WEIGHTS = Path(__file__).parent / "weights"
Floats = NDArray[np.float32]


@dataclass
class Policy:
    """The deterministic action of a PPO, SAC or TD3 policy.

    Attributes
    ----------
    features
        The fixed linear map from the observation to the network's input.
    record
        How it was trained: algorithm, settings, samples, time and learning curve.
    """

    features: Floats
    layers: list[tuple[Floats, Floats]]
    record: dict[str, Any] = field(repr=False)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Prediction:
        """Return ``(action, state)`` for one observation or a batch."""
        x = read_observation(observation, len(self.features)).astype(np.float32) @ self.features
        x = np.minimum(np.maximum(x, -FEATURE_LIMIT), FEATURE_LIMIT)
        ppo = self.record["algorithm"] == "ppo"
        for weight, bias in self.layers[:-1]:
            x = np.tanh(x @ weight + bias) if ppo else np.maximum(x @ weight + bias, 0.0)
        x = x @ self.layers[-1][0] + self.layers[-1][1]
        return (np.minimum(np.maximum(x, -1.0), 1.0) if ppo else np.tanh(x)), state

    def save(self, path: Path) -> None:
        """Write ``path``, an ``.npz``, and the training record beside it as ``.json``."""
        arrays: dict[str, Any] = {"format": FORMAT, "features": self.features}
        for index, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight_{index}": weight, f"bias_{index}": bias}
        np.savez_compressed(path, **arrays)
        path.with_suffix(".json").write_text(json.dumps({"format": FORMAT} | self.record, indent=1) + "\n")

    @classmethod
    def load(cls, path: Path) -> "Policy":
        """Read what `save` wrote."""
        try:
            record = json.loads(path.with_suffix(".json").read_bytes())
            with np.load(path) as stored:
                if (version := max(int(stored["format"]), record["format"])) > FORMAT:
                    raise ValueError(f"it has format {version}, which needs a newer abpc-gym")
                depth = sum(name.startswith("weight_") for name in stored)
                layers = [(stored[f"weight_{index}"], stored[f"bias_{index}"]) for index in range(depth)]
                return cls(stored["features"], layers, record)
        except (OSError, KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise ValueError(
                f"Cannot read the policy {path}: {error}. Give the .npz that `abpc-gym train` wrote, "
                "with its .json beside it."
            ) from error


def shipped(name: str, algorithm: str) -> list[Path]:
    """Return the shipped policies for a problem, one for each training seed."""
    return sorted((WEIGHTS / name).glob(f"{algorithm}-*.npz"))
