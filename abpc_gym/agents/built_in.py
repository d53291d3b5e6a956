"""The table of the agents that have a name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import gymnasium as gym

from abpc_gym.agents.abpc import ABPC
from abpc_gym.agents.auto_abpc import AutoABPC
from abpc_gym.agents.base import interface_of
from abpc_gym.agents.baselines.deepc import DATA_SETS, DeePC
from abpc_gym.agents.baselines.mpc import MPC
from abpc_gym.agents.baselines.oracle import Oracle
from abpc_gym.agents.baselines.pid import PID
from abpc_gym.agents.baselines.zero import Zero
from abpc_gym.agents.entrant import NOTHING, Entrant, fingerprint
from abpc_gym.agents.records import Record, tuned
from abpc_gym.agents.rl.entrants import policy_entrant
from abpc_gym.agents.rl.policy import Policy, shipped


class BuiltIn(NamedTuple):
    """What an agent is, and how to make its entrants, one for each training seed, on the nominal environment.

    ``yields_to_a_folder`` is for a name that 0.1.0 did not have, where a program could use it as the path of a model.
    """

    summary: str
    entrants: Callable[[gym.Env, Record], list[Entrant]]
    yields_to_a_folder: bool = False


def _told_by_search(record: Record) -> str:
    """The stored searches for a model's settings try only lags at or next to the plant's true order."""
    return "order" if record else NOTHING


def _abpc(env: gym.Env, record: Record) -> list[Entrant]:
    return [Entrant(ABPC, told=_told_by_search(record), tuning_samples=record.get("samples", 0))]


def _abpc_paper(env: gym.Env, record: Record) -> list[Entrant]:
    return [Entrant(partial(ABPC, preset="paper"), told="order", tuning_samples=None)]


def _auto_abpc(env: gym.Env, record: Record) -> list[Entrant]:
    note = "" if interface_of(env).output_bounds is None else "it does not plan for the output bounds."
    return [Entrant(AutoABPC, tuning_samples=None, note=note)]  # its defaults were developed on all the plants


def _pcac(env: gym.Env, record: Record) -> list[Entrant]:
    settings = {"kernel": "unitary"} | record.get("settings", {})
    return [Entrant(partial(ABPC, **settings), told=_told_by_search(record), tuning_samples=record.get("samples", 0))]


def _deepc(env: gym.Env, record: Record) -> list[Entrant]:
    def entrant(data_set: int) -> Entrant:
        agent = DeePC(env, data_set, **record.get("settings", {}))
        return Entrant(
            lambda env, seed: agent.for_env(env),
            told=_told_by_search(record),
            prior_samples=agent.samples,
            training_seconds=agent.seconds,
            tuning_samples=record.get("samples", 0),
            training_seed=data_set,
        )

    return [entrant(data_set) for data_set in range(DATA_SETS)]


def _pid(env: gym.Env, record: Record) -> list[Entrant]:
    entrant = Entrant(
        lambda env, seed: PID(env, **record["settings"]),
        tuning_samples=record["samples"],
        note="" if record["stabilises"] else "the search found no PID that stabilises this plant.",
    )
    return [entrant]


def _shipped(algorithm: str, env: gym.Env, record: Record) -> list[Entrant]:
    problem = interface_of(env).name
    if not (files := shipped(problem, algorithm)):
        raise ValueError(
            f"No {algorithm} policy ships for {problem}. Run `abpc-gym train`, and name its folder as the agent."
        )
    return [replace(policy_entrant(Policy.load(file), env), tuning_samples=record.get("samples")) for file in files]


def _mpc(env: gym.Env, record: Record) -> list[Entrant]:
    return [Entrant(lambda env, seed: MPC(env), told="nominal model", tuning_samples=None)]


def _oracle(env: gym.Env, record: Record) -> list[Entrant]:
    return [Entrant(lambda env, seed: Oracle(env), told="true plant", sees_plant=True)]


def _zero(env: gym.Env, record: Record) -> list[Entrant]:
    return [Entrant(lambda env, seed: Zero(env))]


AGENTS = {
    "abpc": BuiltIn("The paper's method, with settings for each environment that hold", _abpc),
    "abpc-paper": BuiltIn("The paper's method, with the paper's settings and warm-up", _abpc_paper),
    "auto-abpc": BuiltIn(
        "Our extension: it selects its own model, with one set of defaults for every plant", _auto_abpc
    ),
    "pcac": BuiltIn("The unitary dictionary with input limits", _pcac),
    "deepc": BuiltIn("Regularised DeePC, on data collected beforehand", _deepc),
    "pid": BuiltIn("PID with anti-windup, its gains optimised on the training seeds", _pid),
    "ppo": BuiltIn("Stable-Baselines3 PPO, trained on the random task", partial(_shipped, "ppo")),
    "sac": BuiltIn("Stable-Baselines3 SAC, trained on the random task", partial(_shipped, "sac")),
    "mpc": BuiltIn("Offset-free MPC with a Kalman filter, on the nominal model", _mpc, yields_to_a_folder=True),
    "oracle": BuiltIn("Nonlinear MPC on the true model", _oracle),
    "zero": BuiltIn("No input, or the one at which the plant has rested", _zero),
}


def built_in_entrants(name: str, env: gym.Env, record: Record) -> list[Entrant]:
    """Return a named agent's entrants, with fingerprints that cover its settings and its weights."""
    settings = [
        record.get("settings"),
        record.get("samples"),
        tuned("abpc").get(interface_of(env).name),
    ]  # PCAC starts from ABPC's
    return [
        replace(each, kind="built-in", source=name, fingerprint=fingerprint(name, settings, each.fingerprint))
        for each in AGENTS[name].entrants(env, record)
    ]
