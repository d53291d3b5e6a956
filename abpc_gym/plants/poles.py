"""The poles of a transfer matrix: which are repeated, and which are shared between its entries.

Rounding splits a repeated root, and moves a shared one differently in each denominator. Roots count as one where the
rounding of the coefficients explains the gap between them.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.plants.elimination import EPSILON, MARGIN, Matrix

COEFFICIENT_NOISE = 1e-11
"""The relative error allowed to a pole or a residue for the arithmetic that produced the user's coefficients."""


class Pole(NamedTuple):
    """A real pole, or the upper one of a complex pair."""

    value: complex
    error: float

    @property
    def roots(self) -> list[complex]:
        """The pole, and its conjugate if it has one."""
        return [self.value, self.value.conjugate()] if self.value.imag else [self.value]

    def __str__(self) -> str:
        return f"{self.value.real:.6g}" + (f" ± {self.value.imag:.6g}j" if self.value.imag else "")


def taylor(polynomial: Array, point: complex, terms: int) -> Matrix:
    """Return a polynomial's first Taylor coefficients about a point, lowest first, by Horner's scheme."""
    remaining, series = polynomial.tolist(), []
    for _ in range(terms):
        for k in range(1, len(remaining)):
            remaining[k] += point * remaining[k - 1]
        series.append(remaining.pop() if remaining else 0.0)
    return np.array(series)


def taylor_error(polynomial: Array, point: complex, terms: int) -> Array:
    """Return how far the rounding of the coefficients can move each term of `taylor`."""
    return EPSILON * taylor(np.abs(polynomial), abs(point), terms).real


def _repeated_root(polynomial: Array, roots: Matrix) -> complex | None:
    """Return the one root that rounding has split into these, or None if they are distinct."""
    count, centre = len(roots), complex(roots.mean())
    if abs(np.polyval(polynomial, centre)) > MARGIN * EPSILON * np.polyval(np.abs(polynomial), abs(centre)):
        return None
    if roots.imag.min() <= 0:
        if not np.array_equal(np.sort_complex(roots), np.sort_complex(roots.conj())):
            return None
        centre = complex(centre.real)
    series = taylor(polynomial, centre, count + 1)
    if not series[count]:
        return None
    centre -= series[count - 1] / (count * series[count])  # Newton's step: it is a simple root of this derivative
    vanishes = np.abs(taylor(polynomial, centre, count)) <= 4 * taylor_error(polynomial, centre, count)
    return complex(centre) if vanishes.all() else None


def _own_poles(denominator: Array) -> Counter[Pole]:
    """Return the distinct roots of one denominator, with their multiplicities."""
    roots = np.roots(denominator).astype(complex)
    poles: Counter[Pole] = Counter()
    while (roots.imag >= 0).any():
        roots = roots[np.argsort(np.abs(roots - roots[roots.imag >= 0][0]), kind="stable")]
        value, count = complex(roots[0]), 1
        for size in range(len(roots), 1, -1):
            if (centre := _repeated_root(denominator, roots[:size])) is not None:
                value, count = centre, size
                break
        series = np.abs(taylor(denominator, value, count + 1))
        residual = series[count - 1] + taylor_error(denominator, value, count)[-1]
        poles[Pole(value, float(residual / (count * series[count])) if series[count] else 0.0)] += count
        roots = roots[count:]
    return poles


def shared_poles(denominators: list[Array], steady: float) -> list[Counter[Pole]]:
    """Return the poles of each denominator, with one and the same `Pole` for those that are shared.

    ``steady`` is where an integrator's pole lies: 0 in continuous time, and 1 in discrete time.
    """
    own = [_own_poles(denominator) for denominator in denominators]
    distinct = [Pole(complex(steady), 0.0)]
    shared: list[Counter[Pole]] = [Counter() for _ in own]
    found = [(pole, entry) for entry, poles in enumerate(own) for pole in poles]
    for pole, entry in sorted(found, key=lambda pair: pair[0].error):  # the best known copy stands for all
        nearest = min(distinct, key=lambda other: abs(other.value - pole.value))
        reach = MARGIN * (pole.error + nearest.error + COEFFICIENT_NOISE * abs(pole.value - steady))
        if abs(nearest.value - pole.value) > reach or len(nearest.roots) != len(pole.roots):
            distinct.append(nearest := pole)
        shared[entry][nearest] += own[entry][pole]
    return shared
