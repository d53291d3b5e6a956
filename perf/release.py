"""The controllers' steps and their first compilation, timed on the last release's code and on this."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from timing import Row, Sampler, side_by_side, timed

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


def _start(code: Path, cache: Path) -> subprocess.Popen:
    variables = os.environ | {"PYTHONPATH": f"{code}{os.pathsep}{PERF}", "NUMBA_CACHE_DIR": str(cache)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=code, env=variables, text=True, **pipes)


def _episode(worker: subprocess.Popen, agent: str, plant: str) -> Sampler:
    def sample() -> list[float]:
        print(agent, plant, file=worker.stdin, flush=True)
        return [float(seconds) for seconds in worker.stdout.readline().split()]

    return sample


def against_the_last_release() -> Iterator[Row]:
    """Let a process of each version take turns on the same episodes. Both begin with an empty cache."""
    with tempfile.TemporaryDirectory() as name:
        old = Path(name, "release")
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=PERF.parent)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
        with _start(PERF.parent, Path(name, "ours")) as ours, _start(old, Path(name, "theirs")) as theirs:
            for agent in AGENTS:
                first = [timed(_episode(worker, agent, PLANTS[0]))[0] for worker in (ours, theirs)]
                yield Row(
                    f"`{agent}`'s first episode, with its compilation / on {VERSION}", *zip(first, first, strict=True)
                )
                for plant in PLANTS:
                    times = side_by_side(_episode(ours, agent, plant), _episode(theirs, agent, plant), 20)
                    yield Row(f"`{agent}`'s step, on four plants / on {VERSION}", *times, "≤ 1.15", plant=plant)
