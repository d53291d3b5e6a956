"""Telling users' code from ours and from libraries: where it raised, and whether it was edited after its import."""

import contextlib
import importlib
import os
import site
import sys
import sysconfig
import time
import traceback
from functools import cache
from importlib.machinery import ModuleSpec
from itertools import islice, pairwise
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

_PACKAGE = Path(__file__).resolve().parents[2]
_LONGEST_MESSAGE = 1000
_imports: dict[str, tuple[ModuleSpec, tuple[int, int] | None]] = {}
"""Each of the user's modules, with the time and size of the file that it was read from, or None if that had already
changed when we first saw it. Reloading gives a module a new spec."""


@cache
def _is_ours(file: str) -> bool:
    return Path(file).resolve().is_relative_to(_PACKAGE)


@cache
def _is_users(file: str) -> bool:
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    installed = any(Path(file).resolve().is_relative_to(Path(folder).resolve()) for folder in libraries)
    return not (installed or _is_ours(file) or file.startswith("<frozen"))


def is_users_module(name: str) -> bool:
    """Say whether a module was imported from a file of the user's. ``__main__`` was run, and not imported."""
    spec = getattr(sys.modules.get(name), "__dict__", {}).get("__spec__")
    return isinstance(spec, ModuleSpec) and spec.has_location and spec.name == name and _is_users(spec.origin)


def describe_error(error: BaseException) -> str:
    """Return an error's kind and text, with the file and line of the user's own code that it last passed through."""
    stack = traceback.extract_tb(error.__traceback__)
    if isinstance(error, ImportError | SyntaxError):  # these come from Python's own files
        stack[:] = [frame for frame in stack if _is_users(frame.filename)]
    return f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE] + describe_place(stack)


def describe_place(stack: traceback.StackSummary) -> str:
    """Return the last file and line of the user's own code in a stack, in brackets after a space, or else nothing."""
    frames = [frame for frame in stack if not frame.filename.startswith("<frozen")]
    places = [frame for frame in frames if _is_users(frame.filename)][-1:]
    if not places and frames and not _is_ours(frames[-1].filename):
        # An agent that was installed as a package lies among the libraries; it is then the first thing that we called.
        places = [frame for frame in frames if not _is_ours(frame.filename)][:1]
    if not places:
        return ""
    file = Path(places[0].filename)
    shown = file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file
    return f" ({shown}, line {places[0].lineno}, in {places[0].name})"


def is_compiling_ours(stack: traceback.StackSummary) -> bool:
    """Say whether a stack is in Numba, and was taken there by our code."""
    numba = getattr(sys.modules.get("numba"), "__file__", None)
    if numba is None:
        return False
    folder = Path(numba).parent
    callers = (caller for caller, called in pairwise(stack) if Path(called.filename).is_relative_to(folder))
    return any(_is_ours(caller.filename) for caller in islice(callers, 1))


def edited_modules() -> list[str]:
    """Return the user's modules whose files have changed since they were imported.

    Python goes on running such a module's old code.
    """
    edited = []
    for name, module in list(sys.modules.items()):
        spec = getattr(module, "__dict__", {}).get("__spec__")
        if not isinstance(spec, ModuleSpec) or not (spec.has_location and spec.origin and _is_users(spec.origin)):
            continue
        try:
            status = Path(spec.origin).stat()
        except OSError:  # it has been removed, or lies in an archive
            continue
        stamp = status.st_mtime_ns, status.st_size
        if name not in _imports or _imports[name][0] is not spec:
            _imports[name] = spec, None if _newer_than_its_byte_code(spec, status.st_mtime_ns) else stamp
        if _imports[name][1] != stamp:
            edited.append(name)
    return edited


def _newer_than_its_byte_code(spec: ModuleSpec, modified: int) -> bool:
    """Say whether a module's file changed after Python last compiled it, which it does at an import if need be."""
    if sys.dont_write_bytecode or not spec.cached or not os.access(spec.cached, os.W_OK):
        return False
    return Path(spec.cached).stat().st_mtime_ns < modified <= time.time_ns()


def reload_from_source(module: ModuleType) -> None:
    """Reload a module. Python trusts its byte code after an edit that keeps the size and the second, so that goes."""
    if module.__spec__ and module.__spec__.cached:
        with contextlib.suppress(OSError):
            Path(module.__spec__.cached).unlink()
    importlib.reload(module)


def import_named(text: str, what: str) -> Any:
    """Return what ``module:name`` names, as its file now has it."""
    module, _, name = text.partition(":")
    try:
        imported = importlib.import_module(module)
        if module in edited_modules():
            reload_from_source(imported)
        return attrgetter(name)(imported)
    except Exception as error:  # importing runs the user's code, which may raise anything
        missing = isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}.")
        hint = " Its module must be importable from here." if missing else ""
        raise ValueError(f"Cannot load the {what} {text!r}: {describe_error(error)}.{hint}") from error
