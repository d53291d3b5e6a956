"""What import-linter cannot check of the design."""

import ast
import importlib
import re
import shutil

import pytest
from support import ROOT, python

import abpc_gym
from abpc_gym._moved import MOVED
from abpc_gym.envs.catalogue import PROBLEMS

PACKAGE = ROOT / "abpc_gym"
TREES = {path.relative_to(PACKAGE): ast.parse(path.read_bytes()) for path in PACKAGE.rglob("*.py")}
LIBRARIES = {
    "_asdict",
    "_replace",
    "_fields",
    "_make",
    "_getframe",
    "_current_frames",
    "_last_obs",
    "_last_original_obs",
}


def private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_package_reaches_into_anothers_private_names():
    defined, reached = {}, set()
    for path, tree in TREES.items():
        own = defined.setdefault(path.parts[0], set(LIBRARIES))
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                own.add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                own.add(node.id)
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "self":
                own.add(node.attr)
            elif isinstance(node, ast.Attribute) and private(node.attr):
                reached.add((path, node.attr))
                own.update([node.attr] * isinstance(node.ctx, ast.Store))
            elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("abpc_gym."):
                reached |= {(path, each.name) for each in node.names if private(each.name)}
    assert {(str(path), name) for path, name in reached if name not in defined[path.parts[0]]} == set()


def test_only_an_environments_own_module_and_the_papers_tables_name_it():
    naming = {
        path
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and node.value in [*PROBLEMS, *abpc_gym.env_ids()]
    }
    assert {str(path) for path in naming if path.parent.name not in ("suite", "paper")} == {"agents/paper_settings.py"}


def with_examples(folder, **places):
    """Copy the package, and add the architecture page's examples at the end of some of its files, or as new ones."""
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    examples = dict(re.findall(r"```python\n# (\w+)\.py\n(.*?)```", page, re.DOTALL))
    copy = shutil.copytree(PACKAGE, folder / "abpc_gym", ignore=shutil.ignore_patterns("__pycache__"))
    for name, place in places.items():
        with (copy / place / f"{name}.py").open("a", encoding="utf-8") as file:
            file.write(examples[name])


def test_no_two_classes_share_a_name():
    names = [node.name for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    assert {name for name in names if names.count(name) > 1} == set()


@pytest.mark.slow
def test_the_architecture_pages_kind_of_term_is_found_predicts_and_is_saved(tmp_path):
    with_examples(tmp_path, kinds="control/auto/model")
    code = """
import numpy as np, abpc_gym
def plant(y, u):
    return 0.8 * y + 0.2 * u + 0.5 * np.exp(-((u / 0.3) ** 2))
u, y = np.random.default_rng(0).uniform(-1, 1, 400) * (np.arange(400) > 0), np.full(400, 2.5)
for k in range(1, 400):
    y[k] = plant(y[k - 1], u[k])
controller = abpc_gym.AutoController(1, 1, (-1, 1), seed=0)
controller.warm_start(u, y)
controller.save("saved.npz")
controller, y = abpc_gym.AutoController.load("saved.npz"), 2.5
assert any(name.startswith("bump(u1[k]") for name in controller.model[0]), controller.model
for _ in range(60):
    y = plant(y, controller.step(y, 1.5)[0])
print(y, controller.forecast([0.2]).outputs[0, 0] - plant(y, 0.2))
"""
    assert list(map(float, python(code, cwd=tmp_path).split())) == pytest.approx([1.5, 0.0], abs=0.05)


@pytest.mark.slow
def test_the_architecture_pages_agent_is_tuned_and_practises(tmp_path):
    with_examples(tmp_path, mfac="agents", built_in="agents/entry")
    code = """
import abpc_gym
env = "ABPC-LinearSISO-v0"
abpc_gym.tune(env, "mfac", quick=True, out="mfac.json")
rows = abpc_gym.compare(env, {"tuned": "mfac.json", "mfac": "mfac", "zero": "zero"}, episodes=1, practice=2).episodes
tuned, _, zero = rows
print(*(row["prior_samples"] for row in rows), tuned["cost"] < 0.5 * zero["cost"])
"""
    assert python(code, cwd=tmp_path).split() == ["500", "500", "0", "True"]


def test_the_architecture_pages_module_is_a_whole_environment(tmp_path):
    with_examples(tmp_path, oven="envs/suite")
    code = """
import gymnasium as gym, abpc_gym
from gymnasium.utils.env_checker import check_env
from abpc_gym.scenarios import SUMMARIES
assert abpc_gym.env_ids("thermal") == ("ABPC-Oven-v0",) and len(abpc_gym.ENV_IDS) == 7
check_env(gym.make("ABPC-Oven-v0").unwrapped)
rows = abpc_gym.compare("thermal", ["pid", "zero"], scenarios=list(SUMMARIES), episodes=1).episodes
print(max(pid["cost"] / zero["cost"] for pid, zero in zip(rows[::2], rows[1::2])))
print(len({row["signals"] for row in rows}))
"""
    worst, different = python(code, cwd=tmp_path).split()
    assert (float(worst) < 1, different) == (True, "15")  # "random" repeats "unseen"


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_is_the_same_under_its_old_path(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])


def test_a_tag_stands_for_its_environments():
    run = abpc_gym.compare("paper", "zero", scenarios=[{"name": "short", "steps": 2}], episodes=1).run
    assert tuple(run["envs"]) == abpc_gym.ENV_IDS == abpc_gym.env_ids("paper")


def test_the_report_is_a_function_before_and_after_its_package_is_imported(tmp_path):
    shutil.copytree(ROOT / "tests" / "released" / "d6a5e20" / "stored-run", tmp_path / "run")
    code = "import abpc_gym; print([len(abpc_gym.report('run').episodes) for _ in range(2)])"
    assert python(code, cwd=tmp_path) == "[12, 12]\n"


def test_the_released_tuning_command_still_runs():
    code = "import runpy, abpc_gym.tuning.shipped as s; s.main = print; import sys; sys.argv[1:] = ['pid']; "
    assert python(code + "runpy.run_module('abpc_gym.benchmark.tuning', run_name='__main__')") == "pid\n"
