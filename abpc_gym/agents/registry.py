"""From an agent's name to something that builds it afresh for each episode."""

import hashlib
import importlib
import inspect
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from abpc_gym import _checks
from abpc_gym.agents.abpc import ABPC
from abpc_gym.agents.auto_abpc import AutoABPC
from abpc_gym.agents.base import Agent, Zero, interface_of
from abpc_gym.agents.deepc import DATA_SETS, DeePC
from abpc_gym.agents.oracle import Oracle
from abpc_gym.agents.pid import PID, tune_pid
from abpc_gym.agents.records import tuned
from abpc_gym.agents.rl import sb3_model
from abpc_gym.agents.rl.policy import Policy, shipped

Source = str | os.PathLike[str] | Callable[..., Agent] | Policy
"""A built-in name, a path, ``"module:factory"``, a factory itself, or what `train` returned."""

SUMMARIES = {
    "abpc": "The paper's method, with settings for each environment that hold",
    "abpc-paper": "The paper's method, with the paper's settings and warm-up",
    "auto-abpc": "Our extension: it selects its own model, with one set of defaults for every plant",
    "pcac": "The unitary dictionary with input limits",
    "deepc": "Regularised DeePC, on data collected beforehand",
    "pid": "PID with anti-windup, its gains optimised on the training seeds",
    "ppo": "Stable-Baselines3 PPO, trained on the random task",
    "sac": "Stable-Baselines3 SAC, trained on the random task",
    "oracle": "Nonlinear MPC on the true model",
    "zero": "No input",
}


@dataclass(frozen=True)
class Entrant:
    """An agent as `compare` sees it on one environment. Counts that we cannot know are None.

    Attributes
    ----------
    build
        Takes the environment and a seed.
    fingerprint
        Changes when a file or a function behind the name does.
    prior_samples, training_seconds
        What the agent's own data or training took.
    tuning_samples
        What the search for its settings took.
    sees_plant
        Whether it is given the running environment. All others get an idle copy with no scenario.
    note
        Anything that the report must say about it.
    """

    build: Callable[[Any, int], Agent]
    fingerprint: str = ""
    prior_samples: int | None = 0
    training_seconds: float | None = 0.0
    tuning_samples: int | None = 0
    training_seed: int | None = None
    curve: dict[str, list[Any]] | None = None
    sees_plant: bool = False
    note: str = ""


def resolve(source: Source, env: Any) -> list[Entrant]:
    """Return an agent's entrants: one, or one for each training seed. A source that cannot work raises here."""
    if isinstance(source, str) and source in SUMMARIES:
        return [replace(entrant, fingerprint=source + entrant.fingerprint) for entrant in _built_in(source, env)]
    if isinstance(source, str | os.PathLike):
        text = os.fspath(source)
        if Path(text).exists():
            return _from_files(Path(text), env)
        if not re.fullmatch(r"[\w.]+:[\w.]+", text):
            if Path(text).suffix or len(Path(text).parts) > 1:
                raise FileNotFoundError(
                    f"There is no model at {text}. Give the folder that `train` wrote, or an SB3 .zip."
                )
            _checks.choice("agent", text, [*SUMMARIES, "a path to a trained model", "module:factory"])
        source = _imported(text)
    if isinstance(source, Policy):
        return [_from_policy(source, env)]
    if not callable(source):
        raise TypeError(
            f"An agent must be a name, a path, or a function that builds one for each episode; got {source!r}. "
            "For an object with predict, pass: lambda env, seed: agent"
        )
    return [Entrant(partial(_call_factory, source), _code_fingerprint(source), None, None, None)]


def _built_in(name: str, env: Any) -> list[Entrant]:
    problem = interface_of(env).name
    record = tuned(name).get(problem, {})
    if name in ("ppo", "sac"):
        if not shipped(problem, name):
            raise ValueError(
                f"No {name} policy ships for {problem}. Run `abpc-gym train`, and name its folder as the agent."
            )
        entrants = [_from_policy(Policy.load(path), env) for path in shipped(problem, name)]
        return [replace(entrant, tuning_samples=record.get("samples")) for entrant in entrants]
    if name == "pid":
        record = record or tune_pid(env.spec, generations=25, population=48, n_seeds=2)
        note = "" if record["stabilises"] else "the search found no PID that stabilises this plant."
        return [
            Entrant(
                lambda env, seed: PID(env, **record.get("settings", {})),
                "",
                record["samples"],
                record["seconds"],
                note=note,
            )
        ]
    if name == "deepc":
        agents = [DeePC(env, seed, **record.get("settings", {})) for seed in range(DATA_SETS)]
        return [
            Entrant(
                partial(_same, agent), "", agent.samples, agent.seconds, record.get("samples", 0), training_seed=seed
            )
            for seed, agent in enumerate(agents)
        ]
    builders: dict[str, Callable[[Any, int], Agent]] = {
        "abpc": ABPC,
        "abpc-paper": partial(ABPC, preset="paper"),
        "auto-abpc": AutoABPC,
        "pcac": lambda env, seed: ABPC(env, seed, **{"kernel": "unitary"} | record.get("settings", {})),
        "oracle": lambda env, seed: Oracle(env),
        "zero": lambda env, seed: Zero(env),
    }
    builders[name](env, 0)
    tuning = None if name == "auto-abpc" else record.get("samples", 0)  # its defaults were developed on all the plants
    return [Entrant(builders[name], tuning_samples=tuning, sees_plant=name == "oracle")]


def _same(agent: Agent, env: Any, seed: int) -> Agent:
    """Build an agent that keeps no state."""
    return agent


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _from_files(path: Path, env: Any) -> list[Entrant]:
    """Read a policy, an SB3 model, or a folder of one or, for several training seeds, of several."""
    if path.is_dir():
        files = sorted(path.glob("policy.npz")) or sorted(path.glob("*/policy.npz")) or sorted(path.glob("*.zip"))
        if not files or (files[0].suffix == ".zip" and len(files) > 1):
            raise ValueError(f"{path} holds no policy.npz, and not exactly one .zip. Name the model's file.")
        return [entrant for file in files for entrant in _from_files(file, env)]
    if path.suffix.lower() == ".npz":
        return [_from_policy(Policy.load(path), env)]
    files = [path, *filter(None, [sb3_model.statistics_file(path)])]
    key = path.resolve(), _digest(*(file.read_bytes() for file in files))
    model = sb3_model.load(*key).model
    _check_shapes(str(path), (*model.observation_space.shape, *model.action_space.shape), env)
    return [Entrant(lambda env, seed: sb3_model.load(*key), key[1], model.num_timesteps, None, None)]


def _from_policy(policy: Policy, env: Any) -> Entrant:
    record = policy.record
    _check_shapes(f"The policy for {record['env']}", (len(policy.features), len(policy.layers[-1][1])), env)
    return Entrant(
        partial(_same, policy),
        _digest(*(array.tobytes() for layer in policy.layers for array in layer)),
        record["samples"],
        record["seconds"],
        None,
        record["seed"],
        record["curve"],
    )


def _check_shapes(what: str, sizes: tuple[int, ...], env: Any) -> None:
    face = interface_of(env)
    if sizes != (wanted := (face.layout.size, face.layout.n_inputs)):
        raise ValueError(
            f"{what} has observation and action sizes {sizes}, but {face.name} has {wanted}. Train one there."
        )


def _imported(text: str) -> Any:
    module, _, name = text.partition(":")
    try:
        return attrgetter(name)(importlib.import_module(module))
    except Exception as error:  # importing runs the user's code, which may raise anything
        raise ValueError(
            f"Cannot load the agent {text!r}: {type(error).__name__}: {error}. Its module must be importable from here."
        ) from error


def _code_fingerprint(factory: Any) -> str:
    """Hash a factory's source, with the plain values that a partial or a closure binds."""
    if isinstance(factory, partial):
        return _digest(_code_fingerprint(factory.func).encode(), _plain_repr((factory.args, factory.keywords)))
    bound = [cell.cell_contents for cell in getattr(factory, "__closure__", None) or ()]
    try:
        text = inspect.getsource(factory)
    except (OSError, TypeError):
        text = getattr(factory, "__qualname__", type(factory).__qualname__)
    return _digest(text.encode(), _plain_repr((bound, getattr(factory, "__defaults__", None))))


def _plain_repr(value: Any) -> bytes:
    return re.sub(r" at 0x\w+", "", repr(value)).encode()


def _call_factory(factory: Callable[..., Agent], env: Any, seed: int) -> Agent:
    """Call ``factory(env, seed=seed)`` or, if it takes no seed, ``factory(env)``."""
    parameters = inspect.signature(factory).parameters
    if "seed" in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return factory(env, seed=seed)
    needed = [each for each in parameters.values() if each.default is each.empty]
    return factory(env, seed) if len(needed) > 1 else factory(env) if parameters else factory()
