"""Measure our times over other packages', in one run: make bench, or python perf/speed.py [PART ...]

It prints each row with its target, and writes the parts' tables into docs/speed.md.
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"), MPLBACKEND="Agg")

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import bounds
import comparisons
import gymnasium as gym
import long_runs
import numpy as np
import ode
import playground
import release
from timing import HEADER, Row, Sampler, cells, predicting, side_by_side, stepping, timed

from abpc_gym import ABPC, ENV_IDS, AutoABPC, Controller, env_ids, rollout
from abpc_gym.report.tables import short_name

sys.path.insert(0, str(Path(__file__).parent.parent / "scripts"))
from doc_tables import write_table

HAMMERSTEIN, LINEAR, ATTITUDE = "ABPC-Hammerstein-v0", "ABPC-LinearSISO-v0", "ABPC-Attitude-v0"
FAMILY = "ABPC-RandomLinear-v0"
SISO = [env for env in ENV_IDS if env not in (ATTITUDE, "ABPC-LinearMIMO-v0")]
MAKE = f"import gymnasium as gym, abpc_gym; env = gym.make({HAMMERSTEIN!r})"


def against_ppo(env_id: str, agent: Any, task: str = "standard") -> list[tuple[float, float]]:
    from stable_baselines3 import PPO

    env = gym.make(env_id)
    ours = predicting(gym.make(env_id, task=task), agent(gym.make(env_id, task=task)))
    return side_by_side(ours, predicting(env, PPO("MlpPolicy", env, seed=0, device="cpu"), 400), 8)


def controllers() -> Iterator[Row]:
    paper = against_ppo(HAMMERSTEIN, lambda env: ABPC(env, preset="paper", kernel="polynomial"), "paper")
    yield Row("`ABPC` with the paper's polynomial kernel, on Hammerstein / `PPO.predict`", *paper, "≤ 0.15")
    for kind, targets, attitude_target in ((ABPC, ["≤ 0.25"], "≤ 1.5"), (AutoABPC, ["≤ 1", "≤ 5"], "≤ 8")):
        name = kind.__name__
        for env in SISO:
            times = against_ppo(env, partial(kind, seed=0))
            measure = f"`{name}` on the paper's five plants with one input / `PPO.predict`"
            yield Row(measure, *times, *targets, plant=short_name(env))
        times = against_ppo(ATTITUDE, partial(kind, seed=0))
        yield Row(f"`{name}` on Attitude / `PPO.predict`", *times, attitude_target)
    env = gym.make(HAMMERSTEIN)
    long, short = (predicting(env, AutoABPC(env, seed=0, horizon=horizon)) for horizon in (700, 70))
    yield Row("`AutoABPC`, horizon 700 / horizon 70", *side_by_side(long, short, 2), "≤ 15")


def peers() -> Iterator[Row | str]:
    from padasip.filters import FilterRLS
    from peers import DeePCTools, DoMPC

    warnings.simplefilter("ignore", FutureWarning)  # CasADi's, about the peers' own code
    for name, env_id, kind in (("deepctools", LINEAR, DeePCTools), ("do-mpc", HAMMERSTEIN, DoMPC)):
        env = gym.make(env_id)
        ours = ABPC(env, seed=0)
        theirs = kind(env, ours.controller.horizon)
        times = side_by_side(predicting(env, ours), predicting(env, theirs, 100), 2)
        yield Row(f"`ABPC` on {short_name(env_id)} / {name}", *times, "≤ 1/50")
        yield (
            f"{name} does control the plant: its cost is {rollout(env, theirs, 1000).cost:.3g}, and ABPC's "
            f"{rollout(env, ours, 1000).cost:.3g}."
        )
    rls, controller = FilterRLS(56, mu=1.0), Controller(1, 1, kernel="polynomial", horizon=30, seed=0)
    data = np.random.default_rng(0).normal(size=(500, 56))
    ours_alone, theirs_alone = (
        lambda: [timed(controller.step, row[:1], row[1:2], row[2:3])[0] for row in data],
        lambda: [timed(rls.adapt, row[0], row)[0] for row in data],
    )
    yield Row(
        "A whole `Controller.step` / padasip's RLS update, 56 parameters", *side_by_side(ours_alone, theirs_alone)
    )


def per_step(sampler: Sampler) -> Sampler:
    """Give the mean of a round, so that the steps that reset many lanes count in full."""
    return lambda: [float(np.mean(list(sampler())))]


def native_against_sync(group: str, env: str) -> Row:
    native, plain = (gym.make_vec(env, 1024, vectorization_mode=mode) for mode in ("vector_entry_point", "sync"))
    times = side_by_side(per_step(stepping(native, 250)), per_step(stepping(plain, 20)), 4)
    return Row(f"A native vector step of {group} / `SyncVectorEnv`", *times, "≤ 1/30", plant=short_name(env))


def environments() -> Iterator[Row]:
    for env in SISO:
        times = side_by_side(stepping(gym.make(env), 2000), stepping(gym.make("Pendulum-v1"), 2000))
        yield Row("A step of the paper's plants with one input / `Pendulum-v1`", *times, "≤ 1.5", plant=short_name(env))
    yield from (native_against_sync("the paper's seven", env) for env in ENV_IDS)
    for env, target in ((LINEAR, "≤ 1"), (FAMILY, "≤ 1.2")):
        ours, theirs = (per_step(stepping(gym.make_vec(each, 1024), 250)) for each in (env, "CartPole-v1"))
        measure = f"A native vector step of {short_name(env)} / of `CartPole-v1`"
        yield Row(measure, *side_by_side(ours, theirs, 15), target)
    stable = gym.make_vec(FAMILY, 1024, family={"kind": ["lags", "oscillating"]})
    ours, theirs = (per_step(stepping(each, 250)) for each in (stable, gym.make_vec("CartPole-v1", 1024)))
    yield Row(
        "The same with stable plants alone, where few lanes reset early", *side_by_side(ours, theirs, 15), "≤ 1.2"
    )


def classics() -> Iterator[Row]:
    for env in env_ids("classic"):
        times = side_by_side(*(per_step(stepping(gym.make(each), 2000)) for each in (env, "Pendulum-v1")))
        yield Row("A step of a classic / `Pendulum-v1`", *times, "≤ 3", plant=short_name(env))
    yield from (native_against_sync("the ten classics", env) for env in env_ids("classic"))


def frames() -> Iterator[Row]:
    """Time a frame of a run with a plan, against drawing the same figure anew."""
    for env_id in env_ids():
        env = gym.make(env_id, render_mode="rgb_array")
        env.unwrapped.watch(agent := ABPC(env, seed=0))

        def kept_axes(env: gym.Env = env, agent: ABPC = agent) -> Iterator[float]:
            observation, _ = env.reset(seed=1000)
            for _ in range(100):
                observation, _, diverged, *_ = env.step(agent.predict(observation)[0])
                yield timed(env.render)[0]
                if diverged:
                    break

        def whole_figure(env: gym.Env = env) -> list[float]:
            return [timed(env.unwrapped._renderer._canvas.draw)[0] for _ in range(3)]

        times = side_by_side(kept_axes, whole_figure, 2)
        yield Row("A frame of `render()` / drawing its axes anew", *times, plant=short_name(env_id))


def threads() -> Iterator[Row]:
    envs = gym.make_vec(HAMMERSTEIN, 256)
    for kind, steps in ((ABPC, 600), (AutoABPC, 30)):
        two, one = (predicting(envs, kind(envs, seed=0, threads=count), steps) for count in (2, 1))
        yield Row(f"`{kind.__name__}`, 256 lanes, 2 threads / 1 thread", *side_by_side(two, one, 4), "≤ 0.625")


def process(code: str, cache: str | None = None) -> Sampler:
    def sample() -> list[float]:
        with tempfile.TemporaryDirectory() as empty:
            variables = os.environ | ({"NUMBA_CACHE_DIR": empty} if cache == "empty" else {})
            return [
                timed(subprocess.run, [sys.executable, "-c", code], check=True, env=variables, capture_output=True)[0]
            ]

    return sample


def start_up() -> Iterator[Row]:
    times = side_by_side(process(MAKE), process("import gymnasium as gym; gym.make('Pendulum-v1')"), 9)
    yield Row("A process that imports and makes / the same for `Pendulum-v1`", *times, "≤ 1.5")


def compilation() -> Iterator[Row]:
    """Time a process up to its first step, with an empty cache and with a full one."""
    programs = {
        "`ABPC`": "abpc_gym.ABPC(env).predict(env.reset()[0])",
        "`AutoABPC`": "abpc_gym.AutoABPC(env).predict(env.reset()[0])",
        "A classic": "env = gym.make('ABPC-CSTR-v0'); env.reset(); env.step([0.0])",
        "The oracle": f"abpc_gym.compare({LINEAR!r}, 'oracle', episodes=1)",
    }
    for what, program in programs.items():
        code = f"{MAKE}; {program}"
        (first,) = process(code, "empty")()
        later = min(*process(code)(), *process(code)())
        yield Row(f"{what}: the first time / later", (first, first), (later, later))


PARTS = {
    "controllers": (controllers, bounds.output_bounds, peers, threads),
    "release": (release.against_the_last_release,),
    "oracle": (release.oracle,),
    "published": (comparisons.against_published,),
    "leaderboards": (comparisons.leaderboards,),
    "environments": (environments, classics, ode.rows, frames, start_up),
    "playground": (playground.frame_rates,),
    "long-runs": (partial(long_runs.million_steps, 10**6), long_runs.many_episodes),
    "compilation": (compilation,),
}


def measure(part: str) -> None:
    """Print a part's rows as they come, and write its table if it has one."""
    by_measure: dict[str, list[Row]] = {}
    for found in chain.from_iterable(function() for function in PARTS[part]):
        if isinstance(found, Row):
            by_measure.setdefault(found.measure, []).append(found)
            found = " | ".join([*cells([found]), found.plant, found.verdict()])
        print(found, flush=True)
    if by_measure:
        write_table("docs/speed.md", part, [HEADER, *map(cells, by_measure.values())])


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"Unknown part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}.")
    print(" | ".join([*HEADER, "Plant", "Target"]))
    for part in sys.argv[1:] or PARTS:
        measure(part)
