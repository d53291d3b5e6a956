"""All of the plants' use of Numba. It is imported at a plant's first step, and no sooner."""

from abpc_gym.plants.compiled.integrator import entry_points
from abpc_gym.plants.compiled.snapshot import Snapshot
from abpc_gym.plants.compiled.translation import translate

__all__ = ["Snapshot", "entry_points", "translate"]
