import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from support import LINEAR, UNSTABLE

import abpc_gym

HOSTILE = "<img src=x onerror=alert(1)>$_&"


class Runaway:
    def __init__(self, env):
        self.action = np.ones(env.action_space.shape)

    def predict(self, observation):
        return self.action, None


@pytest.fixture(scope="session")
def comparison(tmp_path_factory):
    """Four cells, with an agent that runs away and whose name is markup."""
    agents = {"oracle": "oracle", "abpc": "abpc", "ppo": "ppo", "pid": "pid", HOSTILE: Runaway}
    folder = tmp_path_factory.mktemp("comparison")
    return abpc_gym.compare([LINEAR, UNSTABLE], agents, scenarios=["nominal", "fault"], episodes=3, out=folder)


@pytest.fixture(scope="session")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("These tests need Chromium on the PATH.")
    from playwright.sync_api import sync_playwright

    @contextmanager
    def opened(file, width, height):
        """Yield a page that has no network. It must ask for none, log no error and open no dialog."""
        problems = []
        with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as chromium:
            page = chromium.new_page(viewport={"width": width, "height": height}, offline=True)
            page.on("request", lambda r: r.url.startswith(("file:", "data:", "blob:")) or problems.append(r.url))
            page.on("console", lambda message: message.type == "error" and problems.append(message.text))
            page.on("pageerror", lambda error: problems.append(error))
            page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
            page.goto(file.as_uri())
            yield page
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert problems == []

    return opened


@pytest.fixture(autouse=True)
def vector_figures():
    """These tests write every figure."""
