"""The problems that the modules of `abpc_gym.envs.suite` define."""

import importlib
import pkgutil

from abpc_gym.envs import suite
from abpc_gym.envs.problem import Problem


def _find_problems() -> list[Problem]:
    """Return the paper's problems in its order, and then the others by name."""
    names = [module.name for module in pkgutil.iter_modules(suite.__path__)]
    problems = [importlib.import_module(f"{suite.__name__}.{name}").PROBLEM for name in names]
    return sorted(problems, key=lambda problem: (not problem.example, problem.example, problem.name))


PROBLEMS = {problem.name: problem for problem in _find_problems()}
