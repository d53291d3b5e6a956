"""Modules under the paths that an earlier release had, for the programs and the pickles that name them."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "plants.attitude": "envs.suite.attitude",
    "plants.state_space": "plants.linear",
    "plants.nonlinear": "plants.second_order",
    "envs.layout": "envs.interface",
    **{f"control.{name}": f"control.numerics.{name}" for name in ("box", "linalg", "riccati")},
    **{f"control.{name}": f"control.runtime.{name}" for name in ("jit", "port", "storage", "threads")},
    **{f"control.runtime.{name}": f"control.{name}" for name in ("lanes", "learner")},
    **{
        f"control.{name}": f"control.abpc.{name}"
        for name in ("controller", "kernels", "prediction", "regressor", "rls", "step")
    },
    **{f"agents.{name}": f"agents.baselines.{name}" for name in ("deepc", "oracle", "pid")},
    **{f"control.{name}": f"control.abpc.{name}" for name in ("response", "samples")},
    "control.runtime.ranges": "control.runtime.fields",
    "control.auto.regression": "control.auto.estimation",
    "control.auto.terms": "control.auto.model.terms",
    "control.auto.tuning": "control.auto.constants",
    "control.auto.checking": "control.auto.saving",
    "control.auto.knowledge": "control.auto.inspection",
    "control.auto.curves": "control.auto.model.curves",
    "control.auto.store": "control.auto.estimation.samples",
    **{f"control.auto.{name}": f"control.auto.estimation.{name}" for name in ("evidence", "filtering")},
    **{
        f"control.auto.{name}": f"control.auto.search.{name}"
        for name in ("contest", "disturbance_rivals", "selection", "structure_rivals")
    },
    **{
        f"envs.{name}": f"envs.drawing.{name}"
        for name in ("diagram", "labels", "painting", "rendering", "scene", "signal_panels", "sketch")
    },
    "envs.reactor_drawing": "envs.drawing.reactor",
    **{f"io.{name}": f"logs.{name}" for name in ("cells", "names", "numbers", "readers", "sampling", "stamps")},
    **{f"io.{name}": f"logs.{name}" for name in ("table", "text", "time_check", "time_columns", "workbook")},
    **{
        f"agents.{name}": f"agents.entry.{name}"
        for name in ("built_in", "entrant", "factories", "registry", "user_code")
    },
    "agents.tunable": "agents.entry.settings_file",
    "agents.rl.entrants": "agents.entry.trained",
    "tuning.space": "agents.spaces.base",
    **{f"tuning.{name}": f"agents.spaces.{name}" for name in ("clean_pid", "pid", "predictive", "ranges")},
    "grading.process": "isolation.process",
    "benchmark.compare": "comparison",
    "benchmark.figures": "plots.style",
    "benchmark.model_plots": "plots.models",
    "benchmark.plots": "plots.signals",
    "benchmark.video": "plots.video",
    "benchmark.pages": "report.pages",
    "benchmark.report": "report.files",
    "benchmark.report_plots": "report.figures",
    "benchmark.tables": "report.tables",
}
MOVED = {f"abpc_gym.{old}": f"abpc_gym.{new}" for old, new in _MOVED.items()}


class MovedModules(MetaPathFinder, Loader):
    """Answer an import of an old path with the module itself, so that there is one copy of each class."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
