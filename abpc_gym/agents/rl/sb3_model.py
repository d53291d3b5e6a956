"""A user's own Stable-Baselines3 ``.zip``. Loading one runs its pickled code, so load only files that you trust."""

import glob
import json
import pickle
import zipfile
from functools import lru_cache
from pathlib import Path
from typing import Any

from abpc_gym import _checks
from abpc_gym.agents.base import Prediction

_STATISTICS = ("{stem}_vecnormalize.pkl", "vecnormalize.pkl", "vec_normalize.pkl", "ABPC-*/vecnormalize.pkl")


def statistics_file(path: Path) -> Path | None:
    """Return the ``VecNormalize`` file saved beside a model, under the names that SB3 and rl_zoo3 use."""
    found = (
        file for name in _STATISTICS for file in sorted(path.parent.glob(name.format(stem=glob.escape(path.stem))))
    )
    return next(found, None)


class SB3Model:
    """A model, behind the observation normalisation that it was trained with."""

    def __init__(self, path: Path) -> None:
        sb3 = _checks.require("stable_baselines3", "rl", f"Loading {path}")
        try:
            with zipfile.ZipFile(path) as archive:
                data = json.loads(archive.read("data"))
            module = data["policy_class"]["__module__"]
        except (zipfile.BadZipFile, KeyError, ValueError) as error:
            raise ValueError(f"{path} is not a Stable-Baselines3 model. Give a .zip that model.save wrote.") from error
        on_policy = sb3.PPO if "clip_range" in data else sb3.A2C
        kind = (
            on_policy if "n_steps" in data and "buffer_size" not in data else sb3.SAC if "ent_coef" in data else sb3.TD3
        )
        if module.startswith("sb3_contrib"):
            raise ValueError(f"{path} is an sb3-contrib model. Load it in a function, and name that as module:factory.")
        self.model = kind.load(path, device="cpu", custom_objects={"buffer_size": 1} if "buffer_size" in data else None)
        statistics = statistics_file(path)
        self._normaliser = statistics and pickle.loads(statistics.read_bytes())
        last = self.model._last_obs
        if not statistics and last is not None and (last[:, 0] % 1).any():  # a raw step index is whole
            raise ValueError(
                f"{path} was trained on normalised observations, and scores wrongly without their statistics. "
                "Save the VecNormalize beside it as vecnormalize.pkl."
            )

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Prediction:
        """Return ``(action, state)``."""
        if self._normaliser:
            observation = self._normaliser.normalize_obs(observation)
        return self.model.predict(observation, state, episode_start, deterministic)


@lru_cache(maxsize=8)
def load(path: Path, fingerprint: str) -> SB3Model:
    """Load a model once in each process, and again if its ``fingerprint`` has changed."""
    return SB3Model(path)
