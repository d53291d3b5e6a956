"""Users' own agents: a function or a class that builds one for each episode."""

import importlib
import inspect
import sys
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import gymnasium as gym

from abpc_gym import _checks
from abpc_gym.agents.base import Agent
from abpc_gym.agents.entrant import Entrant, fingerprint
from abpc_gym.agents.user_code import describe_error, edited_modules

Factory = Callable[..., Agent]


def import_factory(text: str) -> Any:
    """Return what ``module:factory`` names, as its file now has it."""
    module, _, name = text.partition(":")
    try:
        if module in edited_modules():
            importlib.reload(sys.modules[module])
        imported = importlib.import_module(module)
        edited_modules()  # takes note of the files as they are now
        return attrgetter(name)(imported)
    except Exception as error:  # importing runs the user's code, which may raise anything
        missing = isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}.")
        hint = " Its module must be importable from here." if missing else ""
        raise ValueError(f"Cannot load the agent {text!r}: {describe_error(error)}.{hint}") from error


def factory_entrant(factory: Factory) -> Entrant:
    """Return a factory as an entrant, with whatever it declares of its training."""
    layers = [factory]
    while isinstance(layers[-1], partial):
        layers.append(layers[-1].func)
    inner: Any = layers[-1] if hasattr(layers[-1], "__qualname__") else type(layers[-1])

    def declared(name: str, check: Callable[[str, Any], Any]) -> Any:
        value = next((getattr(layer, name) for layer in layers if hasattr(layer, name)), None)
        return None if value is None else check(f"{inner.__qualname__}.{name}", value)

    return Entrant(
        partial(_call, factory),
        "factory",
        f"{inner.__module__}:{inner.__qualname__}",
        _file_fingerprint(inner),
        prior_samples=declared("prior_samples", _count),
        training_seconds=declared("training_seconds", partial(_checks.number, low=0.0)),
        tuning_samples=declared("tuning_samples", _count),
    )


def _count(name: str, value: Any) -> int:
    """Return a number of samples, which people often write as 1e6."""
    return round(_checks.number(name, value, 0.0, 2.0**63))


def _file_fingerprint(factory: Factory) -> str:
    """Hash the file that defines a factory, if there is one. An edit there is then seen even in a stopped run."""
    try:
        return fingerprint(Path(inspect.getfile(factory)).read_bytes())
    except (OSError, TypeError):
        return ""


def _call(factory: Factory, env: gym.Env, seed: int) -> Agent:
    """Call ``factory(env, seed=seed)`` or, if it takes no seed, ``factory(env)``."""
    parameters = inspect.signature(factory).parameters
    if "seed" in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return factory(env, seed=seed)
    needed = [each for each in parameters.values() if each.default is each.empty]
    return factory(env, seed) if len(needed) > 1 else factory(env) if parameters else factory()
