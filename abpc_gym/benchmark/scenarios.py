"""The conditions under which agents are compared."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from abpc_gym import _checks, wrappers
from abpc_gym.envs.attributes import task_of
from abpc_gym.envs.problem import ScenarioSizes
from abpc_gym.envs.task import INTERFACE_SETTINGS, Task
from abpc_gym.io.readers import read_signal

SUMMARIES = {
    "nominal": "The standard task",
    "unseen": "Random references and wider starts",
    "noise": "Gaussian measurement noise",
    "sine": "A sinusoidal process disturbance of random phase",
    "step": "A load on the input, from 45 % of the way on",
    "delay": "An actuator delay",
    "shift": "Coefficients that differ from those in training",
    "fault": "The same change, as a jump 45 % of the way in",
}
_WRAPPERS = ("Disturbance", "MeasurementNoise", "Actuator", "PlantChange")
_NOISE_SHARE, _LOAD_SHARE = 0.005, 0.05
"""On a user's plant: the noise as a share of each output's reach, and a disturbance of half each input's range."""


@dataclass(frozen=True)
class Scenario:
    """Arguments for ``gym.make``, and wrappers as (name, arguments), innermost first."""

    arguments: dict[str, Any] = field(default_factory=dict)
    wrappers: tuple[tuple[str, dict[str, Any]], ...] = ()

    def make(self, spec: EnvSpec, **more: Any) -> gym.Env:
        """Return the environment."""
        env = gym.make(spec, disable_env_checker=True, **self.arguments | more)
        for name, arguments in self.wrappers:
            env = getattr(wrappers, name)(env, **arguments)
        return env

    def make_blind(self, spec: EnvSpec) -> gym.Env:
        """Return what an agent is built on: the same spaces and cost, and nothing else of the scenario."""
        told = {name: self.arguments[name] for name in INTERFACE_SETTINGS if name in self.arguments}
        if self.arguments.get("task") == "paper":
            told["task"] = "paper"
        if "reference" in self.arguments:
            told["steps"] = task_of(Scenario(self.arguments).make(spec)).interface.steps
        return Scenario(told).make(spec)


def _usual_sizes(task: Task) -> ScenarioSizes:
    """Size the scenarios of a user's plant from its outputs' reach and its inputs' range."""
    face = task.interface
    noise, load = _NOISE_SHARE * face.output_reach, _LOAD_SHARE * face.input_limits.half_width
    change = {"scale": {"b": 0.6}} if "b" in task.plant.coefficients else {"spread": 0.2}
    return ScenarioSizes(noise.tolist(), load.tolist(), load.tolist(), 1, change, sine_at="input")


def built_in(name: str, spec: EnvSpec) -> Scenario:
    """Return a named scenario, scaled to an environment."""
    task = task_of(spec)
    scales = task.problem.sizes or _usual_sizes(task)
    start = round(0.45 * task.interface.steps)
    added: dict[str, tuple[str, dict[str, Any]]] = {
        "noise": ("MeasurementNoise", {"std": scales.noise}),
        "sine": (
            "Disturbance",
            {
                "kind": "sine",
                "amplitude": scales.sine,
                "frequency": scales.frequency,
                "phase": "random",
                "at": scales.sine_at,
            },
        ),
        "step": ("Disturbance", {"kind": "step", "amplitude": scales.load, "start": start, "at": "input"}),
        "delay": ("Actuator", {"delay": scales.delay}),
        "shift": ("PlantChange", scales.change),
        "fault": ("PlantChange", {"kind": "jump", "start": start} | scales.change),
    }
    if task.problem.sizes is None:  # the sizes depend on the plant's units, and the random numbers must not
        added |= {key: (added[key][0], added[key][1] | {"stream": key}) for key in ("noise", "sine")}
    # A plant that has come to rest at zero would never feel a fault, so there the references are random.
    random = _checks.choice("scenario", name, SUMMARIES) == "unseen" or (name == "fault" and not task.problem.plateaus)
    return Scenario({"task": "random"} if random else {}, (added[name],) if name in added else ())


def _own(table: Mapping[str, Any], spec: EnvSpec) -> Scenario:
    """Read a user's scenario: a ``name``, a built-in ``base``, arguments of ``gym.make``, and ``wrappers``."""
    arguments = _checks.plain(dict(table))
    del arguments["name"]
    base, listed = built_in(arguments.pop("base", "nominal"), spec), arguments.pop("wrappers", [])
    if not isinstance(listed, list) or not all(isinstance(each, dict) and "wrapper" in each for each in listed):
        raise ValueError('wrappers must be a list of tables such as {wrapper = "MeasurementNoise", std = 0.01}.')
    added = [(_checks.choice("wrapper", each.pop("wrapper"), _WRAPPERS), each) for each in listed]
    for name, own in added:
        for key in own:
            _checks.choice(
                f"argument of {name}", key, list(inspect.signature(getattr(wrappers, name).__init__).parameters)[2:]
            )
    for key in arguments:
        _checks.choice("scenario key", key, [*task_of(spec).known_arguments, "name", "base", "wrappers"])
    if callable(arguments.get("reference")):
        raise TypeError("A scenario's reference is stored with the results, so it must be numbers and not a function.")
    if isinstance(arguments.get("reference"), str):  # the numbers, not the files, are what the run stores and compares
        arguments["reference"] = read_signal(arguments["reference"], task_of(spec).plant.n_outputs).tolist()
    for name, own in added:
        if isinstance(own.get("values"), str):
            own["values"] = list(getattr(wrappers, name)(spec.make(), **own).values)
    return Scenario(base.arguments | arguments, (*base.wrappers, *added))


def with_signals(scenario: Any, reference: Any, disturbance: Any) -> Any:
    """Return a scenario with a user's reference and process disturbance, under a name that says so."""
    if reference is None and disturbance is None:
        return scenario
    table = dict(scenario) if isinstance(scenario, Mapping) else {"name": scenario, "base": scenario}
    if reference is not None:
        table |= {"name": f"{table.get('name')}+reference", "reference": reference}
    if disturbance is not None:
        added = {"wrapper": "Disturbance", "kind": "sequence", "values": disturbance}
        table |= {"name": f"{table.get('name')}+disturbance", "wrappers": [*table.get("wrappers", []), added]}
    return table


def resolve_all(scenarios: list[Any], specs: dict[str, EnvSpec]) -> dict[str, dict[str, Scenario]]:
    """Return each scenario on each environment, having checked that it can be built."""
    found: dict[str, dict[str, Scenario]] = {}
    for each in scenarios:
        own = isinstance(each, Mapping)
        name = each.get("name") if own else _checks.choice("scenario", each, SUMMARIES)
        if own and (not isinstance(name, str) or not name or name in SUMMARIES or name in found):
            raise ValueError(f'A scenario of your own needs a new name, such as name = "windy"; got {name!r}.')
        found[name] = {}
        for env, spec in specs.items():
            try:
                found[name][env] = _own(each, spec) if own else built_in(name, spec)
                found[name][env].make(spec)
            except (ValueError, TypeError) as error:
                reason = str(error).partition(" was raised from")[0]  # Gymnasium appends every argument
                raise ValueError(f"The scenario {name!r} on {env}: {reason}") from error
    return found
