"""An agent as `compare` sees it."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import gymnasium as gym

from abpc_gym.agents.base import Agent

Builder = Callable[[gym.Env, int], Agent]
"""Takes an environment and an episode's seed, and returns a new agent."""

Kind = Literal["built-in", "settings", "policy", "sb3", "factory"]
PROVABLE: tuple[Kind, ...] = ("built-in", "settings", "policy")
"""The kinds that run our code alone, so that an equal fingerprint proves an equal agent. A factory or an SB3 model can
reach any code or data, which no hash sees."""

NOTHING = "nothing"
"""What an agent is told that has only the spaces, the limits and the cost."""


class DoesNotApply(ValueError):
    """A built-in agent is not meant for a built-in environment. The message is the reason, as a clause."""


class NotTheSame(ValueError):
    """An episode would not have the caller's plant or agent. That is no failure of the agent's, so it ends the run."""


@dataclass(frozen=True)
class Entrant:
    """One training seed of an agent, on one environment. Counts that we cannot know are None.

    Attributes
    ----------
    source
        What it was made from: a built-in name, a path or ``module:factory``.
    fingerprint
        A hash of its settings and weights. For a kind that is not `PROVABLE` it can show a change, but never the lack
        of one.
    told
        What it was told of the plant beyond the spaces, the limits and the cost.
    tuning_samples
        The plant samples that went into scoring candidate settings or gains.
    prior_samples, training_seconds
        The plant samples that the agent itself learnt from beforehand, and the time that took.
    learns
        False if it is known that practice cannot change it. Otherwise the agent itself is asked.
    sees_plant
        Whether it is the oracle, which is given the running environment. All others get an idle copy with no scenario.
    prepared_elsewhere
        Whether its tuning and prior samples are all of other plants than this one, or than this family's.
    note
        Anything that the report must say about it.
    """

    build: Builder
    kind: Kind = "built-in"
    source: str = ""
    fingerprint: str = ""
    prior_samples: int | None = 0
    training_seconds: float | None = 0.0
    tuning_samples: int | None = 0
    training_seed: int | None = None
    curve: dict[str, list[Any]] | None = None
    learns: bool = True
    sees_plant: bool = False
    prepared_elsewhere: bool = False
    note: str = ""
    told: str | None = NOTHING


def preparation_note(verb: str, other_env: str | None, other_scenario: str | None) -> str:
    """Return the note for an agent that was tuned or trained on another environment, or in an unusual scenario."""
    places = [f"{word} {name}" for word, name in (("on", other_env), ("under", other_scenario)) if name]
    return f"it was {verb} {' '.join(places)}." if places else ""


def fingerprint(*parts: Any) -> str:
    """Return a short hash of some bytes, and of anything that JSON can hold."""
    digest = hashlib.sha256()
    for part in parts:
        content = part if isinstance(part, bytes) else json.dumps(part, sort_keys=True).encode()
        digest.update(hashlib.sha256(content).digest())
    return digest.hexdigest()[:16]


def entrant_for(entrants: list[Entrant], seed: int) -> Entrant:
    """Return which of an agent's training seeds plays an episode. They take turns."""
    return entrants[seed % len(entrants)]
