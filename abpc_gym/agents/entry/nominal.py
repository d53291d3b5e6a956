"""The agent ``auto-abpc-prior``: `AutoABPC` with an environment's nominal model as its prior."""

import time

import gymnasium as gym
import numpy as np

from abpc_gym.agents.auto_abpc import AutoABPC
from abpc_gym.agents.entry.entrant import Entrant
from abpc_gym.agents.records import Record
from abpc_gym.control.lanes import Lanes
from abpc_gym.envs.attributes import task_of
from abpc_gym.envs.task import Task
from abpc_gym.plants.nominal import Nominal


def nominal_model(env: gym.Env) -> Nominal:
    """Return the plant as it was defined, whatever coefficients or wrappers ``env`` has, and its levels."""
    task = Task(task_of(env).problem)
    problem = task.problem
    plant = task.plant
    return Nominal(
        plant,
        start=np.full(plant.n_start, problem.start, float),
        spread=np.full(plant.n_start, problem.spread, float),
        first_input=task.interface.initial_input,
        levels=np.array([np.full(plant.n_outputs, level, float) for level in problem.levels]),
        reach=task.interface.output_reach,
    )


def told_the_nominal_model(env: gym.Env, record: Record) -> list[Entrant]:
    """Learn the prior once, for every episode."""
    began = time.perf_counter()
    taught = AutoABPC(env, seed=0, prior=nominal_model(env)).controller
    memory, lag = Lanes(taught).first_memory, taught.lag

    def build(env: gym.Env, seed: int) -> AutoABPC:
        agent = AutoABPC(env, seed, lag=lag)
        Lanes(agent.controller).first_memory = memory
        return agent

    return [Entrant(build, training_seconds=time.perf_counter() - began)]
