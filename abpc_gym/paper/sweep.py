"""Example 2b's frequency sweep, and the paper's claims about it."""

import math
from itertools import product
from typing import Any

import gymnasium as gym
import numpy as np

from abpc_gym.agents.abpc import ABPC
from abpc_gym.benchmark.rollout import rollout
from abpc_gym.control.abpc.kernels import RBF
from abpc_gym.paper.experiments import E2B_CENTRE
from abpc_gym.wrappers import Disturbance, MeasurementNoise

STEPS, AMPLITUDE, NOISE = 5000, 0.01, 0.01
FREQUENCIES = [round(0.05 * index, 2) for index in range(63)]
POINTS = list(product((0.0, NOISE), ("unitary", "rbf"), FREQUENCIES))


def run_point(noise: float, kernel: str, frequency: float) -> dict[str, Any]:
    """Return the settled RMSE at one frequency, with a fresh estimator."""
    env: Any = gym.make("ABPC-UnstableSISO-v0", task="paper", steps=STEPS)
    env = Disturbance(env, "sine", AMPLITUDE, frequency=frequency)
    env = MeasurementNoise(env, noise) if noise else env
    agent = ABPC(env, preset="paper", lag=5, kernel=RBF(E2B_CENTRE, width=1e4) if kernel == "rbf" else kernel)
    window = max(400, 20 * math.ceil(2 * math.pi / frequency)) if frequency else 1000
    rmse = rollout(env, agent, 1000).metrics(STEPS - window + 1)["rmse"]
    return {"noise": noise, "kernel": kernel, "frequency": frequency, "rmse": rmse}


def curves(points: list[dict[str, Any]], noise: float) -> dict[str, Any]:
    """Return each kernel's RMSE over `FREQUENCIES`."""
    found = {(point["kernel"], point["frequency"]): point["rmse"] for point in points if point["noise"] == noise}
    return {kernel: np.array([found[kernel, each] for each in FREQUENCIES]) for kernel in ("unitary", "rbf")}


def open_loop() -> Any:
    """Return the RMS of the forced response with no control: the sinusoid through 1 / (1 − 2z⁻¹ + 1.01z⁻²)."""
    frequencies = np.array(FREQUENCIES)
    back = np.exp(-1j * frequencies)
    return AMPLITUDE * np.where(frequencies > 0, 0.5**0.5, 1.0) / np.abs(1 - 2 * back + 1.01 * back**2)


def claims(points: list[dict[str, Any]]) -> list[tuple[str, str, bool]]:
    """Return each claim, what we measure, and whether it holds."""
    clean, noisy = curves(points, 0.0), curves(points, NOISE)
    frequencies, found = np.array(FREQUENCIES), []
    for name, by_kernel in (("Without noise", clean), ("With noise", noisy)):
        worst = {kernel: values.max() for kernel, values in by_kernel.items()}
        said = ", ".join(f"{kernel} {value:.3g}" for kernel, value in worst.items())
        found.append((f"{name}, both kernels stay bounded", f"largest settled RMSE: {said}", max(worst.values()) < 100))
        below = {kernel: int(np.sum(values < open_loop())) for kernel, values in by_kernel.items()}
        said = ", ".join(f"{kernel} at {count}" for kernel, count in below.items())
        measured = f"below the uncontrolled forced response: {said} of {len(frequencies)} frequencies"
        found.append((f"{name}, both reduce the disturbance", measured, min(below.values()) > 0.9 * len(frequencies)))
    ratio = clean["rbf"] / clean["unitary"]
    low, high = np.median(ratio[frequencies <= 0.5]), np.mean(ratio[frequencies > 1.0] < 1)
    above = np.mean(noisy["rbf"] > noisy["unitary"])
    return [
        *found,
        ("The two about coincide at low frequency", f"median RBF/unitary up to 0.5 rad: {low:.2f}", 0.5 < low < 2),
        ("RBF is consistently lower at high frequency", f"lower at {high:.0%} of those above 1 rad", high > 0.9),
        (
            "With noise, RBF is above unitary over most of the band",
            f"above at {above:.0%} of the frequencies",
            above > 0.5,
        ),
    ]
