"""The dictionaries g(s) on the window s = (y_{k−1}, …, y_{k−ℓ}, u_k, …, u_{k−ℓ})."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array


class Kernel:
    """A dictionary. ``a + b`` concatenates two, or a dictionary and a name, and keeps a single constant feature."""

    def __add__(self, other: "KernelLike") -> "Kernel":
        return _Concatenation(parts(self) + parts(other))

    def __radd__(self, other: "KernelLike") -> "Kernel":
        return _Concatenation(parts(other) + parts(self))


KernelLike = Kernel | str | Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Polynomial(Kernel):
    """g = (1, s, s², …) up to ``degree``: powers of each entry, or all monomials with ``cross_terms``.

    Degree 0 is the ``"unitary"`` dictionary, 1 the ``"linear"`` and 2 the ``"polynomial"``.
    """

    degree: int = 2
    cross_terms: bool = False

    def __post_init__(self) -> None:
        _checks.integer("degree", self.degree, 0, _checks.MAX_PARAMETERS)
        if not isinstance(self.cross_terms, bool):
            raise TypeError(f"cross_terms must be True or False, got {self.cross_terms!r}.")

    def _count(self, size: int) -> int:
        return math.comb(size + self.degree, size) - 1 if self.cross_terms else size * self.degree

    def _monomials(self, size: int) -> list[tuple[int, ...]]:
        degrees = range(1, self.degree + 1)
        if self.cross_terms:
            return [term for d in degrees for term in combinations_with_replacement(range(size), d)]
        return [(entry,) * d for d in degrees for entry in range(size)]


@dataclass(frozen=True)
class RBF(Kernel):
    """g_j = exp(−‖s − c_j‖² / (2 ``width``²)), with no constant feature.

    ``centres`` has one centre a row, or is a number of centres to draw from the standard normal with ``seed``.
    """

    centres: int | ArrayLike = 1
    width: float = 1000.0
    seed: int = 0

    def __post_init__(self) -> None:
        if np.isscalar(self.centres):
            _checks.integer("centres", self.centres, 1, _checks.MAX_PARAMETERS)
        else:
            rows = np.atleast_2d(_checks.array("centres", self.centres))
            object.__setattr__(self, "centres", tuple(map(tuple, rows.tolist())))
        _checks.number("width", self.width, 1e-100, 1e100)
        _checks.integer("seed", self.seed)

    def _centres(self, size: int) -> Array:
        if isinstance(self.centres, tuple):
            return _checks.table("centres (one value for each entry of the window)", self.centres, size)
        return np.random.default_rng(self.seed).standard_normal((int(self.centres), size))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Custom(Kernel):
    """g = (1, ``function``(s)), or ``function``(s) alone without ``constant``. The function runs in Python."""

    function: Callable[[Array], ArrayLike]
    constant: bool = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must take the window and return features, got {self.function!r}.")


@dataclass(frozen=True)
class _Concatenation(Kernel):
    members: tuple[Kernel, ...]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.members))


NAMED = {"unitary": Polynomial(0), "linear": Polynomial(1), "polynomial": Polynomial(2), "rbf": RBF()}


def parts(kernel: KernelLike) -> tuple[Kernel, ...]:
    """Return the simple dictionaries that a name, a function or a concatenation stands for."""
    if isinstance(kernel, _Concatenation):
        return kernel.members
    if isinstance(kernel, Polynomial | RBF | Custom):
        return (kernel,)
    if callable(kernel) and not isinstance(kernel, type):
        return (Custom(kernel),)
    return (NAMED[_checks.choice("kernel", kernel, NAMED)],)


class Dictionary:
    """A kernel laid out for a window of ``size`` entries: constant, monomials, RBFs, then users' features."""

    def __init__(self, kernel: KernelLike, size: int) -> None:
        members = parts(kernel)
        polynomials = [part for part in members if isinstance(part, Polynomial)]
        radial = [(part._centres(size), part.width) for part in members if isinstance(part, RBF)]
        custom = [part for part in members if isinstance(part, Custom)]
        self.constant = bool(polynomials) or any(part.constant for part in custom)
        self.centres = np.concatenate([np.empty((0, size)), *(centres for centres, _ in radial)])
        self.widths = np.array([width for centres, width in radial for _ in centres], np.float64)
        self._functions = [part.function for part in custom]
        with np.errstate(all="ignore"):
            self.n_custom = sum(np.size(function(np.zeros(size))) for function in self._functions)
        count = sum(part._count(size) for part in polynomials)
        self.n_features = self.constant + count + len(self.centres) + self.n_custom
        self.n_parameters = self.constant + self.n_features * size
        if not 0 < self.n_parameters <= _checks.MAX_PARAMETERS:
            raise ValueError(
                f"This kernel on a window of {size} values has {self.n_parameters:,} parameters, and the limit is 1 to "
                f"{_checks.MAX_PARAMETERS:,}. Use a lower degree, no cross terms, fewer centres or a shorter lag."
            )
        monomials = [term for part in polynomials for term in part._monomials(size)]
        self.factors = np.full((count, max(map(len, monomials), default=0)), -1, np.int64)
        for row, term in enumerate(monomials):
            self.factors[row, : len(term)] = term

    def custom(self, window: Array) -> Array:
        """Return the features of the users' functions."""
        values = [_checks.array("The kernel function's result", f(window.copy())).ravel() for f in self._functions]
        return _checks.vector("The kernel function's result", np.concatenate(values), self.n_custom)


def to_plain(kernel: KernelLike) -> list[dict[str, Any]]:
    """Describe a kernel in JSON's terms. A user's function is only marked."""
    return [
        {"kind": type(part).__name__} | ({} if isinstance(part, Custom) else _checks.plain(vars(part)))
        for part in parts(kernel)
    ]


def from_plain(described: list[dict[str, Any]]) -> Kernel:
    """Rebuild what `to_plain` described."""
    members = []
    for part in described:
        if part["kind"] == "Custom":
            raise ValueError(
                "its kernel has a Python function, which a file cannot hold: pass the same kernel= to load"
            )
        kind: Any = {"Polynomial": Polynomial, "RBF": RBF}[part["kind"]]
        members.append(kind(**{field.name: part[field.name] for field in dataclasses.fields(kind)}))
    return members[0] if len(members) == 1 else _Concatenation(tuple(members))
