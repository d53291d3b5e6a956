"""The dictionaries g(s) on the window s = (y_{k−1}, …, y_{k−ℓ}, u_k, …, u_{k−ℓ})."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control.runtime.storage import WrongKernel
from abpc_gym.io.archives import DamagedFile


class Kernel:
    """A dictionary. ``a + b`` concatenates two, or a dictionary and a name, and keeps a single constant feature."""

    def __add__(self, other: "KernelLike") -> "Kernel":
        return _Concatenation(parts(self) + parts(other))

    def __radd__(self, other: "KernelLike") -> "Kernel":
        return _Concatenation(parts(other) + parts(self))


KernelLike = Kernel | str | Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Polynomial(Kernel):
    """Powers of the window s: g = (1, s, s², …).

    Parameters
    ----------
    degree
        The highest power. Degree 0 is the ``"unitary"`` dictionary, 1 the ``"linear"`` and 2 the ``"polynomial"``.
    cross_terms
        Whether to take all the monomials, and not only the powers of each entry.

    Examples
    --------
    >>> kernel = Polynomial(degree=2, cross_terms=True) + RBF(centres=5, width=2.0)
    """

    degree: int = 2
    cross_terms: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", _checks.integer("degree", self.degree, 0, _checks.MAX_PARAMETERS))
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
    """Radial basis functions of the window s: g_j = exp(−‖s − c_j‖² / (2 width²)). There is no constant feature.

    Parameters
    ----------
    centres
        The centres c_j, one in each row, or a number of centres to draw from the standard normal distribution.
    width
        The width of each function, in normalised units.
    seed
        The seed from which centres are drawn.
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

    def _count(self, size: int) -> int:
        return len(self.centres) if isinstance(self.centres, tuple) else int(self.centres)  # type: ignore[arg-type]

    def _centres(self, size: int) -> Array:
        if isinstance(self.centres, tuple):
            return _checks.table("centres (one value for each entry of the window)", self.centres, size)
        return np.random.default_rng(self.seed).standard_normal((self._count(size), size))


@dataclass(frozen=True)
class Custom(Kernel):
    """Features of your own. The function runs in Python, so the step is slower.

    Parameters
    ----------
    function
        It takes the window s of recent outputs and inputs, and returns the features.
    constant
        Whether the constant 1 is put before them.
    """

    function: Callable[[Array], ArrayLike]
    constant: bool = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must take the window and return features, got {self.function!r}.")

    def _count(self, size: int) -> int:
        with np.errstate(all="ignore"):
            return np.size(self.function(np.zeros(size)))


@dataclass(frozen=True)
class _Concatenation(Kernel):
    members: tuple[Kernel, ...]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.members))


_SIMPLE: dict[str, Any] = {kind.__name__: kind for kind in (Polynomial, RBF, Custom)}
NAMED = {"unitary": Polynomial(0), "linear": Polynomial(1), "polynomial": Polynomial(2), "rbf": RBF()}


def _as_base(kernel: Any, kind: Any) -> Kernel:
    """Return a kernel as our own class, with its fields checked again: compiled code trusts the layout they give."""
    for name in ("_count", "_monomials", "_centres"):
        if getattr(type(kernel), name, None) is not getattr(kind, name, None) and hasattr(kind, name):
            raise TypeError(
                f"{type(kernel).__name__} overrides {kind.__name__}.{name}, which is private. "
                "For features of your own, use Custom(function)."
            )
    return kind(**{field.name: getattr(kernel, field.name) for field in dataclasses.fields(kind)})


def parts(kernel: KernelLike) -> tuple[Kernel, ...]:
    """Return the simple dictionaries that a name, a function or a concatenation stands for."""
    if isinstance(kernel, _Concatenation):
        return kernel.members
    for kind in _SIMPLE.values():
        if isinstance(kernel, kind):
            return (_as_base(kernel, kind),)
    if callable(kernel) and not isinstance(kernel, type):
        return (Custom(kernel),)
    return (NAMED[_checks.choice("kernel", kernel, NAMED)],)


def _has_constant(members: Sequence[Kernel]) -> bool:
    return any(isinstance(part, Polynomial) or (isinstance(part, Custom) and part.constant) for part in members)


def count_parameters(kernel: KernelLike, size: int) -> int:
    """Return how many parameters a kernel has for each output, on a window of ``size`` entries."""
    members: Sequence[Any] = parts(kernel)
    constant = _has_constant(members)
    return _parameters(constant, constant + sum(part._count(size) for part in members), size)


def _parameters(constant: int, features: int, size: int) -> int:
    """Count any constant, and each feature times each entry of the window."""
    return constant + features * size


class Dictionary:
    """A kernel laid out for a window of ``size`` entries: constant, monomials, RBFs, then users' features."""

    def __init__(self, kernel: KernelLike, size: int) -> None:
        members = parts(kernel)
        polynomials = [part for part in members if isinstance(part, Polynomial)]
        radial = [part for part in members if isinstance(part, RBF)]
        custom = [part for part in members if isinstance(part, Custom)]
        self.constant = _has_constant(members)
        self._functions = [part.function for part in custom]
        self.n_custom = sum(part._count(size) for part in custom)
        count = sum(part._count(size) for part in polynomials)
        self.n_features = self.constant + count + self.n_custom + sum(part._count(size) for part in radial)
        self.n_parameters = _parameters(self.constant, self.n_features, size)
        if not 0 < self.n_parameters <= _checks.MAX_PARAMETERS:
            found = f"{self.n_parameters:,}" if self.n_parameters < 10**12 else "over a trillion"
            raise ValueError(
                f"This kernel on a window of {size} values has {found} parameters, and the limit is 1 to "
                f"{_checks.MAX_PARAMETERS:,}. Use a lower degree, no cross terms, fewer centres or a shorter lag."
            )
        self.centres = np.concatenate([np.empty((0, size)), *(part._centres(size) for part in radial)])
        self.widths = np.array([part.width for part in radial for _ in range(part._count(size))], np.float64)
        monomials = [term for part in polynomials for term in part._monomials(size)]
        self.factors = np.full((count, max(map(len, monomials), default=0)), -1, np.int64)
        for row, term in enumerate(monomials):
            self.factors[row, : len(term)] = term

    def features(self, window: Array) -> Array:
        """Return g(s) for each column s of ``window``, in NumPy."""
        padded = np.vstack([window, np.ones(window.shape[1])])  # a factor of −1 picks the ones
        distances = np.sum((window - self.centres[..., None]) ** 2, axis=1)
        custom = [np.column_stack([self.custom(column) for column in window.T])] if self.n_custom else []
        radial = np.exp(-distances / (2 * self.widths[:, None] ** 2))
        return np.vstack(
            [padded[len(window) : len(window) + self.constant], padded[self.factors].prod(axis=1), radial, *custom]
        )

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


def from_plain(described: Any, given: KernelLike | None) -> KernelLike:
    """Rebuild what `to_plain` described, or return the ``given`` kernel if it fits that description."""
    ours = [] if given is None else to_plain(given)
    try:
        if given is None:
            members = [_part_from_plain(part) for part in described]
            return members[0] if len(members) == 1 else _Concatenation(tuple(members))
        if len(ours) != len(described) or not all(map(_describes, described, ours)):
            raise WrongKernel("it was saved with another kernel")
        return given
    except WrongKernel:
        raise
    except (ValueError, TypeError, KeyError) as error:
        raise DamagedFile(f"its kernel cannot be rebuilt: {error}") from error


def _part_from_plain(part: dict[str, Any]) -> Kernel:
    if part["kind"] == "Custom":
        raise WrongKernel("its kernel has a Python function, which a file cannot hold: pass the same kernel= to load")
    kind = _SIMPLE[part["kind"]]
    return kind(**{field.name: part[field.name] for field in dataclasses.fields(kind)})


def _describes(stored: dict[str, Any], ours: dict[str, Any]) -> bool:
    """Say whether two descriptions agree. Format 1 stored a user's subclass under the subclass's name."""
    return stored == ours if stored["kind"] in _SIMPLE else (ours | {"kind": stored["kind"]}).items() <= stored.items()
