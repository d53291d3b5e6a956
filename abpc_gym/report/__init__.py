"""The tables, figures and pages that are made from results.

``abpc_gym.report`` is also the public function `abpc_gym.report.files.report`. Importing a package binds its name in
the parent, over any function there, so the package itself can be called.
"""

import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any


class _CallablePackage(ModuleType):
    def __call__(self, folder: str | Path, *, all_figures: bool = False) -> Any:
        """Call `abpc_gym.report.files.report`."""
        return import_module(f"{__name__}.files").report(folder, all_figures=all_figures)


sys.modules[__name__].__class__ = _CallablePackage
