"""Argument checks and size limits shared by every layer. Each error names the cause and the fix."""

import difflib
import importlib
import math
import os
import reprlib
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MAX_HORIZON = 2_000
MAX_LAG = 100
MAX_CHANNELS = 100
MAX_PARAMETERS = 4_000
MAX_LANES = 65_536
MAX_STEPS = 10_000_000
MAX_BYTES = 2 * 2**30
LARGEST = 1e30
"""No signal may pass this: its cube still fits float64, and the signal itself float32."""


def integer(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """Return ``value`` as an int in ``[low, high]``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, got {reprlib.repr(value)}.")
    whole = int(value)
    if whole < low:
        raise ValueError(f"{name} must be at least {low}, got {whole}.")
    if high is not None and whole > high:
        raise ValueError(f"{name} is {whole:,}, and the limit is {high:,}. Use a smaller value.")
    return whole


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False) -> float:
    """Return ``value`` as a finite float in ``[low, high]``, or in ``(low, high]`` if ``above``."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {reprlib.repr(value)}.")
    real = float(array(name, value))
    if real < low or (above and real == low):
        raise ValueError(f"{name} must be {'above' if above else 'at least'} {low:g}, got {real:g}.")
    if real > high:
        raise ValueError(f"{name} must be at most {high:g}, got {real:g}.")
    return real


def array(name: str, value: Any, *, infinite: bool = False) -> Array:
    """Return a float64 copy of ``value``, which must hold real, finite numbers."""
    if isinstance(value, range) and value[MAX_BYTES // 8 :]:  # it takes no memory until it is expanded
        raise ValueError(f"{name} is {value!r}, which is beyond the limit of 2 GiB. Use fewer values.")
    try:
        given = np.asarray(value)
    except (ValueError, TypeError):
        raise ValueError(f"{name} must be numbers in rows of equal length, got {reprlib.repr(value)}.") from None
    if given.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be real numbers, got {reprlib.repr(value)}.")
    values = np.array(given, dtype=np.float64, order="C")
    is_wrong = np.isnan(values) if infinite else ~np.isfinite(values)
    if np.count_nonzero(is_wrong):
        first = np.argwhere(is_wrong)[0].tolist()
        where = f", first at index {first}" if values.size > 1 else ""
        raise ValueError(f"{name} must be finite, but holds NaN or infinity{where}: {reprlib.repr(values.tolist())}.")
    return values


def channels(name: str, value: Any, size: int, low: float = -math.inf, *, above: bool = False) -> Array:
    """Return one value for each of ``size`` channels, from a scalar or a sequence of that length."""
    values = array(name, value)
    if values.shape not in ((), (size,)):
        raise ValueError(f"{name} must be one number, or {size} (one for each channel); got shape {values.shape}.")
    number(name, values.min(), low, above=above)
    return np.full(size, values)


def ends(name: str, pair: Any, size: int, *, open_ended: bool = False) -> tuple[Array, Array]:
    """Return each channel's ``(low, high)``, from a number or one for each. If ``open_ended``, None is no end."""
    try:
        low, high = pair
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (low, high), such as (0, 100); got {pair!r}.") from None
    found = []
    for end, no_end in ((low, -np.inf), (high, np.inf)):
        if open_ended and isinstance(end, tuple | list):
            end = [no_end if each is None else each for each in end]
        values = array(name, no_end if open_ended and end is None else end, infinite=open_ended)
        if values.shape not in ((), (size,)):
            raise ValueError(f"Each end of {name} must be one number, or {size} (one for each channel); got {pair!r}.")
        found.append(np.full(size, values if open_ended else np.clip(values, -LARGEST, LARGEST)))
    if (found[0] >= found[1]).any():
        raise ValueError(
            f"{name} must be (low, high) with low below high, got {pair!r}. "
            "For several channels, give all the lows and then all the highs."
        )
    is_list_of_two_tuples = size == 2 and isinstance(pair, list) and all(isinstance(end, tuple) for end in pair)
    if is_list_of_two_tuples and all(first < second for first, second in found):
        warnings.warn(
            f"{name}={pair!r} is read as the two lows and then the two highs. If it is a (low, high) for each channel, "
            "pass tuple(zip(*pairs)); if not, give a tuple of two lists.",
            stacklevel=4,
        )
    return found[0], found[1]


def vector(name: str, value: Any, size: int) -> Array:
    """Return exactly ``size`` values; a scalar will do where ``size`` is 1."""
    values = array(name, value)
    if values.shape != (size,) and not (size == 1 and values.ndim == 0):
        raise ValueError(f"{name} must have shape ({size},), got shape {values.shape}.")
    return values.reshape(size)


def table(name: str, value: Any, width: int) -> Array:
    """Return rows of ``width`` values. A flat sequence is a column if ``width`` is 1, and otherwise one row."""
    values = array(name, value)
    if values.ndim < 2 and (width == 1 or values.size == width):
        values = values.reshape(-1, width)
    if values.ndim != 2 or values.shape[1] != width or not len(values):
        raise ValueError(f"{name} must have shape ({width},) or (n, {width}) with n ≥ 1, got shape {values.shape}.")
    return values


def signal(name: str, value: Any, width: int) -> Array:
    """Return a `table`; a scalar is one row with that value in every channel."""
    values = array(name, value)
    return table(name, np.full(width, values) if values.ndim == 0 else values, width)


def indices(name: str, value: Any, size: int) -> list[int]:
    """Return one or more places in a vector of ``size`` values."""
    listed = value if isinstance(value, list | tuple | range) or np.ndim(value) else [value]
    if not len(listed):
        raise ValueError(f"{name} is empty. List one or more places from 0 to {size - 1}.")
    return [integer(f"Each of {name}", place, 0, size - 1) for place in listed]


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """Return ``value`` if it is one of ``options``; otherwise raise, suggesting the nearest."""
    known = list(options)
    if isinstance(value, str) and value in known:
        return value
    folded = {option.casefold(): option for option in known}
    near = difflib.get_close_matches(str(value).casefold(), folded, n=1)
    hint = f" Did you mean {folded[near[0]]!r}?" if near else ""
    raise ValueError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(known) or '(none)'}.")


def fits_memory(what: str, floats: float, fix: str) -> None:
    """Refuse, before any of it is taken, to hold more than `MAX_BYTES` of float64."""
    if 8 * floats > MAX_BYTES:
        raise ValueError(f"{what} would take {8 * floats / 2**30:,.1f} GiB, and the limit is 2 GiB. {fix}")


def plain(value: Any) -> Any:
    """Return ``value`` with arrays, tuples and NumPy scalars turned into what JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return value


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, which the '{extra}' extra installs. "
            f'In the abpc-gym checkout, run: pip install ".[{extra}]"'
        ) from error
