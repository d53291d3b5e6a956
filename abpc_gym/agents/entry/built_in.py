"""The table of the agents that have a name. One row says all that the rest of the package knows of an agent."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from abpc_gym.agents.abpc import ABPC
from abpc_gym.agents.auto_abpc import AutoABPC
from abpc_gym.agents.base import Agent, interface_of
from abpc_gym.agents.baselines import mpc
from abpc_gym.agents.baselines.autotune.agent import AutotunePID
from abpc_gym.agents.baselines.deepc import DATA_SETS, DeePC
from abpc_gym.agents.baselines.oracle import Oracle
from abpc_gym.agents.baselines.pid import PID
from abpc_gym.agents.baselines.zero import Zero
from abpc_gym.agents.entry.entrant import NOTHING, DoesNotApply, Entrant, fingerprint
from abpc_gym.agents.entry.nominal import told_the_nominal_model
from abpc_gym.agents.entry.trained import shipped_entrants, shipped_meta_entrants
from abpc_gym.agents.paper_settings import PAPER
from abpc_gym.agents.records import Record
from abpc_gym.agents.rl.meta import policy as meta
from abpc_gym.agents.rl.recipes import ROBUST_MEMORY
from abpc_gym.agents.spaces.base import Space
from abpc_gym.agents.spaces.clean_pid import search_clean_pid
from abpc_gym.agents.spaces.mpc import mpc_space
from abpc_gym.agents.spaces.pid import PIDSpace
from abpc_gym.agents.spaces.predictive import ABPCSpace, DeePCSpace, PCACSpace
from abpc_gym.envs.catalogue import PROBLEMS

_POOR_SEARCH = "in its search, on other episodes than these, even the best settings diverged at times."


class BuiltIn(NamedTuple):
    """An agent.

    Attributes
    ----------
    build
        Takes the environment, the episode's seed and any tuned settings by name, and returns a new agent.
    prepare
        In place of ``build``, for an agent that is trained beforehand. It takes the nominal environment and the record
        of the agent's search, and returns an entrant for each training seed.
    told
        What it is told of the plant, beyond the spaces, the limits and the cost.
    learns
        Whether it learns while it runs. It then takes part in practice.
    is_yardstick
        Whether it is given the running environment, and scores refer to it.
    space
        Takes an environment, and returns what `tune` may choose there.
    needs_settings
        Whether it cannot run untuned. On a plant that has no record, it then gets a short search of its ``space``, or
        else its ``own_search``.
    is_slow
        Whether an episode takes so long that its search must be a small one, and is made only if it is asked for.
    tuning_is_counted
        False for an agent whose design took an unknown number of samples of our plants.
    why_not
        Takes a built-in environment, and returns the reason if the agent is not meant for it.
    needs_policy
        Whether it runs only where a policy ships under its name.
    hides_a_folder
        Whether its name means the agent even if a folder of that name holds a model. Only the names of version 0.1.0
        may, since a program could have used any other as a path.
    """

    summary: str
    build: Callable[..., Agent] | None = None
    prepare: Callable[[gym.Env, Record], list[Entrant]] | None = None
    told: str = NOTHING
    learns: bool = False
    is_yardstick: bool = False
    space: Callable[[gym.Env], Space] | None = None
    needs_settings: bool = False
    own_search: Callable[[EnvSpec], Record] | None = None
    is_slow: bool = False
    tuning_is_counted: bool = True
    why_not: Callable[[gym.Env], str | None] = lambda env: None
    needs_policy: bool = False
    in_playground: bool = True
    hides_a_folder: bool = False

    def entrants(self, env: gym.Env, record: Record) -> list[Entrant]:
        """Return an entrant for each training seed, with the settings in the record of a search, which may be empty."""
        if reason := self.why_not(env):
            raise DoesNotApply(reason)
        if self.prepare:
            found = self.prepare(env, record)
        else:
            assert self.build is not None
            found = [Entrant(partial(self.build, **record.get("settings", {})))]
        failure = "" if record.get("stabilises", True) else _POOR_SEARCH
        return [
            replace(
                each,
                told=record.get("told", self.told),  # a search that tried only lags near the true order was told it
                learns=self.learns,
                sees_plant=self.is_yardstick,
                tuning_samples=record.get("samples", each.tuning_samples) if self.tuning_is_counted else None,
                note=each.note or failure,
            )
            for each in found
        ]


def _unseeded(kind: Callable[..., Agent]) -> Callable[..., Agent]:
    """Return the builder of an agent that draws no random numbers."""
    return lambda env, seed, **settings: kind(env, **settings)


def _deepc(env: gym.Env, record: Record) -> list[Entrant]:
    def entrant(data_set: int) -> Entrant:
        agent = DeePC(env, data_set, **record.get("settings", {}))
        return Entrant(
            lambda env, seed: agent.for_env(env),
            prior_samples=agent.samples,
            training_seconds=agent.seconds,
            training_seed=data_set,
        )

    return [entrant(data_set) for data_set in range(DATA_SETS)]


def _outside_the_paper(env: gym.Env) -> str | None:
    is_ours_alone = interface_of(env).name in PROBLEMS.keys() - PAPER.keys()
    return "the paper has settings only for its own plants" if is_ours_alone else None


_PCAC: dict[str, Any] = {"kernel": "unitary", "forgetting": 1.0, "variable_forgetting": (5, 40, 0.2, 0.4)}
"""PCAC before any search. The rate lies amid those that were found for the paper's plants."""
_CLEAN = "as in version 0.1.0, tuned with no disturbance"
_ROBUST = f"with a memory of {ROBUST_MEMORY} samples, trained under random disturbances"

AGENTS = {
    "abpc": BuiltIn(
        "The paper's adaptive controller, tuned under random disturbances",
        ABPC,
        learns=True,
        space=ABPCSpace,
        hides_a_folder=True,
    ),
    "abpc-paper": BuiltIn(
        "The paper's method, with the paper's settings and warm-up",
        partial(ABPC, preset="paper"),
        told="order",
        learns=True,
        tuning_is_counted=False,
        why_not=_outside_the_paper,
        hides_a_folder=True,
    ),
    "auto-abpc": BuiltIn(
        "Our adaptive controller, which chooses its own model and needs no tuning",
        AutoABPC,
        learns=True,
        tuning_is_counted=False,
        hides_a_folder=True,
    ),
    "auto-abpc-prior": BuiltIn(
        "Our adaptive controller, which starts from the nominal model",
        prepare=told_the_nominal_model,
        told="nominal model",
        learns=True,
        tuning_is_counted=False,
        why_not=mpc.why_not,
    ),
    "pcac": BuiltIn(
        "Adaptive predictive control on a linear model, with variable-rate forgetting",
        partial(ABPC, **_PCAC),
        learns=True,
        space=PCACSpace,
        hides_a_folder=True,
    ),
    "deepc": BuiltIn(
        "Data-enabled predictive control, on data that were collected beforehand",
        prepare=_deepc,
        space=DeePCSpace,
        hides_a_folder=True,
    ),
    "pid": BuiltIn(
        "PID control with anti-windup, tuned under random disturbances",
        _unseeded(PID),
        space=PIDSpace,
        needs_settings=True,
        hides_a_folder=True,
    ),
    "autotune-pid": BuiltIn(
        "PID control that tunes itself in each episode, by a step experiment", _unseeded(AutotunePID)
    ),
    "ppo": BuiltIn(
        "Stable-Baselines3 PPO, trained with no disturbance",
        prepare=partial(shipped_entrants, "ppo"),
        needs_policy=True,
        hides_a_folder=True,
    ),
    "sac": BuiltIn(
        "Stable-Baselines3 SAC, trained with no disturbance",
        prepare=partial(shipped_entrants, "sac"),
        needs_policy=True,
        hides_a_folder=True,
    ),
    "ppo-robust": BuiltIn(f"PPO {_ROBUST}", prepare=partial(shipped_entrants, "ppo-robust"), needs_policy=True),
    "sac-robust": BuiltIn(f"SAC {_ROBUST}", prepare=partial(shipped_entrants, "sac-robust"), needs_policy=True),
    "meta-rl": BuiltIn(
        "A recurrent policy that was trained on the families to adapt, for one input and one output",
        prepare=shipped_meta_entrants,
        why_not=meta.why_not,
    ),
    "mpc": BuiltIn(
        "Model predictive control with a Kalman filter, which is told the nominal model",
        _unseeded(mpc.MPC),
        told="nominal model",
        tuning_is_counted=False,
        why_not=mpc.why_not,
    ),
    "mpc-robust": BuiltIn(
        "The same, with its move weight and its filter tuned under random disturbances",
        _unseeded(mpc.MPC),
        told="nominal model",
        space=mpc_space,
        needs_settings=True,
        is_slow=True,
        why_not=mpc.why_not,
    ),
    "oracle": BuiltIn(
        "Model predictive control that is told the true plant and its state",
        _unseeded(Oracle),
        told="true plant",
        is_yardstick=True,
        hides_a_folder=True,
    ),
    "zero": BuiltIn(
        "No control: it holds the input at which the plant has rested", _unseeded(Zero), hides_a_folder=True
    ),
    "abpc-clean": BuiltIn(f"abpc {_CLEAN}", partial(ABPC, preset="clean"), learns=True, in_playground=False),
    "pcac-clean": BuiltIn(
        f"pcac {_CLEAN}", partial(ABPC, preset="clean", kernel="unitary"), learns=True, in_playground=False
    ),
    "deepc-clean": BuiltIn(f"deepc {_CLEAN}", prepare=_deepc, in_playground=False),
    "pid-clean": BuiltIn(
        f"pid {_CLEAN}", _unseeded(PID), needs_settings=True, own_search=search_clean_pid, in_playground=False
    ),
}


def tunable_agents() -> list[str]:
    """Return the names that `tune` takes."""
    return [name for name, agent in AGENTS.items() if agent.space]


def built_in_entrants(name: str, env: gym.Env, record: Record) -> list[Entrant]:
    """Return a named agent's entrants, with fingerprints that cover its settings and its weights."""
    settings = [record.get("settings"), record.get("samples")]
    return [
        replace(each, kind="built-in", source=name, fingerprint=fingerprint(name, settings, each.fingerprint))
        for each in AGENTS[name].entrants(env, record)
    ]
