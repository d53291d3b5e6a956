"""The problems that the modules of `abpc_gym.envs.suite` define."""

import importlib
import pkgutil
from collections.abc import Mapping
from typing import Any

from abpc_gym import _checks
from abpc_gym.envs import suite
from abpc_gym.envs.description import problem_from_description
from abpc_gym.envs.problem import Problem


def _find_problems() -> list[Problem]:
    """Return the paper's problems in its order, and then the others by tag and name."""
    names = [module.name for module in pkgutil.iter_modules(suite.__path__)]
    problems = [importlib.import_module(f"{suite.__name__}.{name}").PROBLEM for name in names]
    return sorted(problems, key=lambda problem: (not problem.example, problem.example, problem.tags, problem.name))


PROBLEMS = {problem.name: problem for problem in _find_problems()}

ProblemLike = str | Problem | Mapping[str, Any]
"""A problem as a spec holds it: a built-in one's name, a user's as plain data or, if it has a function, itself."""


def find_problem(problem: ProblemLike) -> Problem:
    """Return the problem that a spec's ``problem`` argument stands for."""
    if isinstance(problem, Problem):
        return problem
    if isinstance(problem, Mapping):
        return problem_from_description(problem)
    return PROBLEMS[_checks.choice("problem", problem, PROBLEMS)]
