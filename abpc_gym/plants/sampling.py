"""The exact sampling of a linear system whose inputs are held and delayed."""

import math

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.plants.linear import StateSpace
from abpc_gym.plants.realisation import Matrices

_ROUNDING = 1e-11
_TAYLOR_TERMS = 10
_EXTRA_HALVINGS = 8
"""With a norm below 2⁻⁸, ten terms of the exponential's series are exact to rounding."""


def _hold(a: Array, b: Array, time: float) -> tuple[Array, Array]:
    """Return Φ(t) = e^(at) and Γ(t) = ∫₀ᵗ e^(aτ) dτ b.

    This scales and squares E = e^(at) − I, where SciPy's ``expm`` squares e^(at). A slow mode beside a fast one is
    then not rounded away against the identity, and the scaling of the states does not matter.
    """
    halvings = max(math.frexp(np.abs(a * time).sum(1).max())[1], 0) + _EXTRA_HALVINGS
    step, identity = math.ldexp(time, -halvings), np.eye(len(a))
    series = identity  # Σ (a·step)^k / (k + 1)!
    for k in range(_TAYLOR_TERMS, 1, -1):
        series = identity + (a * step) @ series / k
    change, gamma = (a * step) @ series, series @ b * step
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(halvings):
            change, gamma = 2 * change + change @ change, 2 * gamma + change @ gamma
    if not (np.isfinite(change).all() and np.isfinite(gamma).all()):
        raise ValueError("The system grows beyond floating point within one sample. Use a shorter sample_time.")
    return identity + change, gamma


def _hold_as_scipy_does(system: Matrices, period: float) -> tuple[Array, Array]:
    """Return Φ and Γ for a whole sample, with SciPy's last bits wherever its answer is right.

    Those bits name `PlantChange`'s random stream and enter ``signals``, so they decide what a seed means.
    """
    from scipy.signal import cont2discrete

    ours = _hold(system.a, system.b, period)
    with np.errstate(all="ignore"):
        phi, gamma = cont2discrete(tuple(system), period)[:2]
    return (phi, gamma) if np.allclose(np.hstack([phi, gamma]), np.hstack(ours), rtol=_ROUNDING, atol=0.0) else ours


def sampled(system: Matrices, delays: list[tuple[int, float]], period: float | None, timing: str) -> StateSpace:
    """Return the plant for a system whose column k is input ``delays[k][0]``, delayed by ``delays[k][1]`` steps.

    ``period`` is None for a discrete system. In a continuous one, a delay of l + f steps of length h gives

        x_{k+1} = Φ(h) x_k + Γ((1 − f) h) u_{k−l} + Φ((1 − f) h) Γ(f h) u_{k−l−1},

    since the older input still acts for the first share f of the step.
    """
    a, b, c, d = system
    phi, gamma = (a, b) if period is None else _hold_as_scipy_does(system, period)
    n = len(a)
    columns: dict[tuple[int, int], Array] = {}  # for each tap, its column of b above its column of d
    for k, (j, delay) in enumerate(delays):
        lag, fraction = int(delay), delay % 1
        newer = columns.setdefault((j, lag), np.zeros(n + len(d)))
        if period is None or not fraction:
            newer += np.concatenate([gamma[:, k], d[:, k]])
            continue
        older = columns.setdefault((j, lag + 1), np.zeros(n + len(d)))
        late_phi, late_gamma = _hold(a, b[:, k], (1 - fraction) * period)
        newer[:n] += late_gamma
        older[:n] += late_phi @ _hold(a, b[:, k], fraction * period)[1]
        (newer if timing == "end" else older)[n:] += d[:, k]
    taps = sorted(columns)
    both = np.column_stack([columns[tap] for tap in taps])
    return StateSpace(phi, both[:n], c, both[n:], timing, taps if any(lag for _, lag in taps) else None)
