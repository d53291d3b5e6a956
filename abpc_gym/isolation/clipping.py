"""The hint for an agent that returns inputs in the plant's units, where actions from −1 to 1 are wanted."""

import numpy as np

from abpc_gym._checks import Array

_OFTEN_CLIPPED = 0.05
"""A share of the steps. It is low, since feedback in the wrong units drives a plant to where few are clipped."""


class ClippedActions:
    """Counts an agent's actions, and those beyond ±1."""

    def __init__(self) -> None:
        self._n_actions = self._n_clipped = 0

    def count(self, action: Array) -> None:
        """Take in one step's action."""
        self._n_actions += 1
        self._n_clipped += bool((np.abs(action) > 1).any())

    def hint(self, name: str) -> str:
        """Return the hint, or nothing if few of the agent's actions were out of range."""
        share = self._n_clipped / max(self._n_actions, 1)
        if share <= _OFTEN_CLIPPED:
            return ""
        return (
            f"{'Most' if share > 0.5 else 'Many'} actions of {name} ({share:.0%}) lie beyond ±1, and were clipped. "
            "Does it return inputs in the plant's units?"
        )
