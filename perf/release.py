"""The first release's suite and its first compilation, timed on that release's code and on this."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from timing import Row, timed

ROOT, RELEASE = Path(__file__).parent.parent, "d6a5e20"
FIRST_STEP = (
    "import gymnasium as gym, abpc_gym; env = gym.make('ABPC-Hammerstein-v0'); "
    "abpc_gym.AutoABPC(env).predict(env.reset()[0])"
)


def against_the_first_release() -> Iterator[Row]:
    """Run each once, with an empty cache at first. EPISODES in the environment shortens the suite."""
    with tempfile.TemporaryDirectory() as name:
        folder, old = Path(name), Path(name, "release")
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))) as files:
            files.extractall(old, filter="data")
        suite = [
            "-m",
            "abpc_gym",
            "compare",
            "--suite",
            str(old / "abpc_gym/benchmark/suites/full.toml"),
            "--jobs",
            "2",
        ]
        episodes = os.environ.get("EPISODES", "21")

        def seconds(code: Path, *arguments: str) -> tuple[float, float]:
            variables = os.environ | {"PYTHONPATH": str(code), "NUMBA_CACHE_DIR": str(folder / f"cache-{code.name}")}
            with tempfile.TemporaryDirectory() as empty:
                command = [sys.executable, *arguments]
                taken, _ = timed(subprocess.run, command, cwd=empty, env=variables, check=True, capture_output=True)
            return taken, taken

        for measure, arguments in (
            ("`AutoABPC`'s first step with an empty cache", ["-c", FIRST_STEP]),
            (f"Its full suite, with {episodes} episodes on two cores", [*suite, "--episodes", episodes]),
        ):
            yield Row(f"{measure} / on version 0.1.0", seconds(ROOT, *arguments), seconds(old, *arguments), "≤ 0.5")
