"""The speed of a user's ODE: a stirred tank reactor against PC-Gym's, and compiled against plain Python."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from timing import Row, Sampler, predicting, side_by_side, stepping, timed

from abpc_gym import register_plant
from abpc_gym.agents.baselines.oracle import Oracle
from abpc_gym.plants import ODE

STEPS, MINUTES = 120, 26.0
START = [0.8, 325.0]
COOLANT, SWING = 298.5, 3.5
"""The middle of the coolant's range, and how far it goes either way, in K."""


def reactor(x: Any, u: Any) -> list[Any]:
    """PC-Gym's reactor, with the coolant's temperature as a deviation."""
    concentration, temperature = x
    rate = 7.2e10 * np.exp(-8750 / temperature) * concentration
    heating = (5e4 * rate + 500 * (COOLANT + u[0] - temperature)) / 239
    return [1 - concentration - rate, 350 - temperature + heating]


def plant(function: Callable[..., Any]) -> ODE:
    return ODE(function, n_states=2, outputs=[0], sample_time=MINUTES / STEPS).with_timing("end")


def registered(name: str, function: Callable[..., Any]) -> str:
    settings = {"levels": (0.86, 0.9), "steps": STEPS, "move_weight": 1e-4, "initial_state": START}
    return register_plant(name, plant(function), input_limit=SWING, **settings)


def pc_gym() -> Any:
    from pcgym import make_env

    return make_env(
        {
            "model": "cstr",
            "N": STEPS,
            "tsim": MINUTES,
            "SP": {"Ca": [0.86] * STEPS},
            "x0": np.array([*START, 0.86]),
            "o_space": {"low": np.array([0.7, 300, 0.8]), "high": np.array([1, 350, 0.9])},
            "a_space": {"low": np.array([COOLANT - SWING]), "high": np.array([COOLANT + SWING])},
            "normalise_a": True,
            "normalise_o": False,
        }
    )


def rows() -> Iterator[Row | str]:
    # Numba cannot see into a partial, so that one runs in plain Python.
    compiled, plain = registered("Reactor-v0", reactor), registered("PlainReactor-v0", functools.partial(reactor))
    ours, theirs = gym.make(compiled), pc_gym()
    actions = np.random.default_rng(1000).uniform(-1, 1, (STEPS - 1, 1))

    def episodes(env: Any) -> Sampler:
        def sample() -> list[float]:
            env.reset(seed=0)
            return [timed(env.step, action)[0] for action in actions]

        return sample

    yield Row(
        "A user's `ODE` of the stirred tank / PC-Gym's", *side_by_side(episodes(ours), episodes(theirs), 20), "≤ 1/20"
    )
    ours.reset(seed=0)
    theirs.reset(seed=0)
    gap = max(abs(ours.step(action)[4]["output"][0] - theirs.step(action)[0][0]) for action in actions)
    alone = plant(reactor)
    state = alone.rest(START, [0.0])
    seconds = np.median([timed(alone.step, state, u, [0.0], [])[0] for u in actions.tolist() * 20])
    yield (
        f"The two stirred tanks differ by at most {gap:.1e} mol/L (≤ 1e-5: {'met' if gap <= 1e-5 else 'MISSED'}). "
        f"The plant takes {1e6 * seconds:.1f} µs of our step."
    )
    lanes = (stepping(gym.make_vec(env_id, 1024), 50) for env_id in (compiled, plain))
    yield Row("The stirred tank, compiled / plain Python, 1,024 lanes", *side_by_side(*lanes, 3))
    planners = (predicting(env, Oracle(env), 30) for env in map(gym.make, (compiled, plain)))
    yield Row("The oracle on the stirred tank, compiled / plain Python", *side_by_side(*planners, 3))
