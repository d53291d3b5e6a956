import os

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

import abpc_gym

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
