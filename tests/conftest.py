import importlib.util
import os
import shutil
import sys
from contextlib import contextmanager

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

import abpc_gym

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


class SkipWhatNeedsRL:
    """Skips the test, or the file of tests, that imports one of the RL libraries."""

    def find_spec(self, name, path=None, target=None):
        if name in ("stable_baselines3", "sb3_contrib", "rl_zoo3"):
            pytest.skip(f"{name} is not installed.", allow_module_level=True)


if importlib.util.find_spec("stable_baselines3") is None:
    sys.meta_path.insert(0, SkipWhatNeedsRL())


@pytest.fixture(params=abpc_gym.env_ids())
def env_id(request):
    return request.param


@pytest.fixture(params=abpc_gym.env_ids("paper"))
def paper_id(request):
    return request.param


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder; return its status and all that it printed."""
    from abpc_gym.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return stop.value.code or 0, printed.out + printed.err

    return run


@pytest.fixture(autouse=True)
def vector_figures(monkeypatch):
    """Leave out the PDF and SVG files, which take most of a small report's time. tests/report has them."""
    monkeypatch.setattr("abpc_gym.report.figure_files._VECTOR", ())


@pytest.fixture(scope="session")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("These tests need Chromium on the PATH.")
    from playwright.sync_api import sync_playwright

    @contextmanager
    def opened(place, width, height, touch=False, expected_error=None):
        """Yield the page in a file or at an address. It must ask for nothing else, log no error and open no dialog."""
        served, problems = isinstance(place, str), []
        allowed = (place if served else "file:", "data:", "blob:")
        with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as chromium:
            screen = {"viewport": {"width": width, "height": height}, "has_touch": touch, "is_mobile": touch}
            page = chromium.new_context(**screen, offline=not served).new_page()
            page.on("request", lambda request: request.url.startswith(allowed) or problems.append(request.url))
            page.on("console", lambda message: message.type == "error" and problems.append(message.text))
            page.on("pageerror", lambda error: problems.append(error))
            page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
            page.goto(place if served else place.as_uri())
            yield page
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert [each for each in problems if not (expected_error and expected_error in str(each))] == []

    return opened
