"""The controllers' steps, their first compilation and the oracle, timed on the last release's code and on this."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from timing import Row, Sampler, side_by_side, timed

from abpc_gym import env_ids
from abpc_gym.report.tables import short_name

PERF = Path(__file__).parent
RELEASE = "38faf95"
VERSION = "0.2.0"
AGENTS = ("ABPC", "AutoABPC")
PLANTS = ("LinearSISO", "QuadraticNARX", "Hammerstein", "Attitude")
WORKER = """
import sys
import gymnasium as gym, abpc_gym
from timing import predicting

samplers = {}
for line in sys.stdin:
    if line not in samplers:
        agent, plant = line.split()
        env = gym.make(f"ABPC-{plant}-v0")
        samplers[line] = predicting(env, getattr(abpc_gym, agent)(env, seed=0))
    print(*samplers[line](), flush=True)
"""
"""For each line that names an agent and a plant, it prints the time of each step of an episode."""
ORACLE_WORKER = """
import sys, time
import gymnasium as gym, numpy as np, abpc_gym
from abpc_gym.agents.baselines.oracle import Oracle

for line in sys.stdin:
    env_id, lanes, steps = line.split()
    envs = gym.make_vec(env_id, int(lanes), "sync" if abpc_gym.__version__ < "0.3" else "vector_entry_point")
    oracle, (observation, _), costs, seconds = Oracle(envs), envs.reset(seed=1000), 0.0, 0.0
    for step in range(min(int(steps), envs.get_attr("steps")[0])):
        began = time.perf_counter()
        action = oracle.predict(observation)[0]
        seconds += time.perf_counter() - began
        observation, _, _, _, info = envs.step(action)
        costs = costs + info["cost"]
    print(seconds / (step + 1) / int(lanes), *costs, flush=True)
"""
"""For each line, it prints the oracle's mean time for a lane's step, and each lane's cost.

The release's oracle took no native vector environment.
"""
ORACLE_LANES = {"ABPC-RandomLinear-v0": 32, **dict.fromkeys(env_ids("classic"), 8)}


def _start(program: str, code: Path, cache: Path) -> subprocess.Popen:
    variables = os.environ | {"PYTHONPATH": f"{code}{os.pathsep}{PERF}", "NUMBA_CACHE_DIR": str(cache)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", program], cwd=code, env=variables, text=True, **pipes)


def ask(worker: subprocess.Popen, *words: object) -> list[str]:
    """Send a worker one line, and return the words of its answer."""
    print(*words, file=worker.stdin, flush=True)
    return worker.stdout.readline().split()


def _episode(worker: subprocess.Popen, agent: str, plant: str) -> Sampler:
    return lambda: [float(seconds) for seconds in ask(worker, agent, plant)]


@contextmanager
def both_versions(program: str) -> Iterator[tuple[subprocess.Popen, subprocess.Popen]]:
    """Yield a process of this code and one of the release's. Both begin with an empty cache."""
    with tempfile.TemporaryDirectory() as name:
        old = Path(name, "release")
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=PERF.parent)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
        with (
            _start(program, PERF.parent, Path(name, "ours")) as ours,
            _start(program, old, Path(name, "theirs")) as theirs,
        ):
            yield ours, theirs


def against_the_last_release() -> Iterator[Row]:
    """Let a process of each version take turns on the same episodes."""
    with both_versions(WORKER) as (ours, theirs):
        for agent in AGENTS:
            first = [timed(_episode(worker, agent, PLANTS[0]))[0] for worker in (ours, theirs)]
            yield Row(
                f"`{agent}`'s first episode, with its compilation / on {VERSION}", *zip(first, first, strict=True)
            )
            for plant in PLANTS:
                times = side_by_side(_episode(ours, agent, plant), _episode(theirs, agent, plant), 20)
                yield Row(f"`{agent}`'s step, on four plants / on {VERSION}", *times, "≤ 1.15", plant=plant)


def _oracle_run(worker: subprocess.Popen, env_id: str, lanes: int, steps: int) -> tuple[float, np.ndarray]:
    seconds, *costs = map(float, ask(worker, env_id, lanes, steps))
    return seconds, np.array(costs)


def oracle() -> Iterator[Row | str]:
    """Time whole episodes of the oracle in a batch, after a few steps that compile it, and compare their costs."""
    with both_versions(ORACLE_WORKER) as workers:
        for env_id, lanes in ORACLE_LANES.items():
            for worker in workers:
                _oracle_run(worker, env_id, 2, steps=3)
            (ours, our_costs), (theirs, their_costs) = (_oracle_run(each, env_id, lanes, 10**6) for each in workers)
            is_classic = env_id in env_ids("classic")
            measure = f"The oracle on {'the classics' if is_classic else short_name(env_id)} / on {VERSION}"
            yield Row(
                measure, (ours, ours), (theirs, theirs), "≤ 1/3" if is_classic else "≤ 1/25", plant=short_name(env_id)
            )
            ratios = our_costs / their_costs
            yield f"Its costs are {ratios.min():.4f} to {ratios.max():.4f} of the release's."
