"""From what a user calls an agent to its entrants."""

import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym

from abpc_gym import _checks
from abpc_gym.agents.entry.built_in import AGENTS, built_in_entrants
from abpc_gym.agents.entry.entrant import Entrant
from abpc_gym.agents.entry.factories import Factory, factory_entrant
from abpc_gym.agents.entry.settings_file import search_entrants
from abpc_gym.agents.entry.trained import file_entrants, model_files, policy_entrant
from abpc_gym.agents.entry.user_code import import_named
from abpc_gym.agents.records import Record
from abpc_gym.agents.rl.meta.policy import MetaPolicy
from abpc_gym.agents.rl.policy import Policy

Member = str | os.PathLike[str] | Factory | Policy | MetaPolicy | Entrant
"""A built-in name, a path, ``"module:factory"``, a factory itself, what `train` returned, or an entrant as it is."""

Source = Member | Sequence[Member]
"""One of those, or a list with one for each training seed."""

FindRecord = Callable[[str, gym.Env], Record]
"""Gives the settings of a built-in agent on an environment, which may take a search."""


def split_group(text: str, folder: Path = Path()) -> tuple[str, list[str]]:
    """Return the name and the members of ``name=first,second``. Any other text is its own name and only member."""
    name, equals, members = text.partition("=")
    if not (equals and name and members) or (folder / text).exists():
        return text, [text]
    return name, [member.strip() for member in members.split(",")]


def name_agents(agents: Source | Sequence[Source] | Mapping[str, Source]) -> dict[str, Source]:
    """Return the agents of a comparison by name."""
    if isinstance(agents, Mapping):
        named = {str(name): source for name, source in agents.items()}
    else:
        named = {}
        listed: Sequence[Any] = agents if isinstance(agents, list | tuple) else [agents]
        for source in listed:
            name, source = split_group(source) if isinstance(source, str) else (_name(source), source)
            if named.setdefault(name, source) != source:
                raise ValueError(f"Two agents are called {name!r}. Pass a dictionary to give them names.")
    if not named:
        raise ValueError("agents is empty. Give at least one.")
    return named


def _name(source: Source) -> str:
    if isinstance(source, list | tuple):
        return "+".join(dict.fromkeys(map(_name, source)))
    return str(source) if isinstance(source, str | os.PathLike) else getattr(source, "__name__", type(source).__name__)


def means_built_in(name: str, folder: Path = Path()) -> bool:
    """Say whether a name means a built-in agent. Warn if it is also that of a folder with a model in it."""
    if name not in AGENTS or not ((folder / name).is_dir() and model_files(folder / name)):
        return name in AGENTS
    if AGENTS[name].hides_a_folder:
        meant = f"the built-in agent, and not the model in your folder of that name. To score your own, write ./{name}."
    else:
        meant = "the model in your folder of that name, and not the built-in agent. For that, rename the folder."
    warnings.warn(f"{name!r} is {meant}", stacklevel=2)
    return AGENTS[name].hides_a_folder


def resolve(name: str, source: Source, env: gym.Env, find_record: FindRecord) -> list[Entrant]:
    """Return an agent's entrants on a nominal environment, one for each training seed. A bad source raises here."""
    members: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    entrants = [entrant for member in members for entrant in _entrants(member, env, find_record)]
    if not entrants:
        raise ValueError(f"The agent {name!r} is an empty list. Give a model or a factory for each training seed.")
    stored = [each.fingerprint for each in entrants if each.kind in ("settings", "policy", "sb3")]
    if len(set(stored)) < len(stored):
        raise ValueError(f"The agent {name!r} has the same model twice. Give each training seed once.")
    seeds = [each.training_seed for each in entrants]
    if len(entrants) > 1 and (None in seeds or len(set(seeds)) < len(seeds)):  # the statistics tell them apart by this
        entrants = [replace(each, training_seed=place) for place, each in enumerate(entrants)]
    if name in AGENTS and any((each.kind, each.source) != ("built-in", name) for each in entrants):
        entrants = [replace(each, note=f"this is not the built-in {name}. {each.note}".strip()) for each in entrants]
    return entrants


def check_member(text: str) -> None:
    """Refuse a text that can be neither a model's path nor ``module:factory``. None of the user's code is run."""
    path = Path(text)
    if path.suffix.lower() == ".py":
        raise ValueError(
            f"{text} is Python code, so name the class or function in it. From that file's folder, write "
            f"{path.stem}:Agent for a class called Agent. The file's name can have letters, digits and underscores."
        )
    if (text and path.exists()) or re.fullmatch(r"[\w.]+:[\w.]+", text):
        return
    if path.suffix or len(path.parts) > 1:
        raise FileNotFoundError(
            f"There is no model at {text}. Give the folder that `train` wrote, an SB3 .zip, "
            "or the .json that `tune` wrote."
        )
    _checks.choice("agent", text, [*AGENTS, "a path to a trained model", "module:factory"])


def _entrants(member: Member, env: gym.Env, find_record: FindRecord) -> list[Entrant]:
    if isinstance(member, str) and means_built_in(member):
        return built_in_entrants(member, env, find_record(member, env))
    if isinstance(member, str | os.PathLike):
        text = os.fspath(member)
        check_member(text)
        if Path(text).exists():
            read = search_entrants if Path(text).suffix.lower() == ".json" and Path(text).is_file() else file_entrants
            return read(Path(text), env)
        member = import_named(text, "agent")
    if isinstance(member, Entrant):
        return [member]
    if isinstance(member, Policy | MetaPolicy):
        return [policy_entrant(member, env)]
    if not callable(member):
        raise TypeError(
            f"An agent must be a name, a path, or a function that builds one for each episode; got {member!r}. "
            "For an object with predict, pass: lambda env, seed: agent"
        )
    return [factory_entrant(member)]
