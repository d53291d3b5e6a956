"""What the playground's tests share: commands, a server, and ways to use its page."""

import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from functools import partial

import pytest
from playwright.sync_api import expect
from support import LINEAR

expect.set_options(timeout=180_000)  # the first use of an agent compiles it

PHONE = (390, 720)
SIZES = [(1280, 720), (1024, 768), PHONE]
each_size = pytest.mark.parametrize("size", SIZES, ids=lambda size: f"{size[0]}x{size[1]}")

AGENTS = """\
import os
from types import SimpleNamespace

GAIN = 0.01


class Steady:
    status = SimpleNamespace(mode="<b>mine</b>", reason="It is proportional.")

    def __init__(self, env):
        self.layout = env.unwrapped.layout

    def predict(self, observation):
        print("what it prints does no harm")
        if observation[0] == 20:
            self.at_step_21()
        error = observation[self.layout.references][0] - observation[self.layout.outputs][0]
        return [GAIN * error] * self.layout.n_inputs, None

    def at_step_21(self):
        pass


class Raises(Steady):
    def at_step_21(self):
        1 / 0


class Hangs(Steady):
    def at_step_21(self):
        open("hanging", "w").close()
        while True: pass


class Crashes(Steady):
    def at_step_21(self):
        os._exit(7)
"""
PLANT = """\
from abpc_gym import register_plant
from abpc_gym.plants import ARX

register_plant("Oven-v0", ARX(a=[0.9], b=[0.1]), input_limits=(-2, 2), levels=(-1, 1))
"""


def line_of(code):
    return AGENTS[: AGENTS.index(code)].count("\n") + 1


def with_own_files(folder):
    (folder / "mine.py").write_text(AGENTS)
    (folder / "oven.py").write_text(PLANT)
    return folder


def start(env=LINEAR, agents=({"name": "abpc"}, {"name": "pid"}), **others):
    setup = {"env": env, "agents": list(agents), "steps": 80, "seed": 1000, "task": "standard"} | others
    return {"do": "start", "setup": setup}


def of_type(answers, kind):
    return [each for each in answers if each["type"] == kind]


def replayed(code):
    names = {}
    exec(code, names)
    return names["costs"]


@contextmanager
def serving(folder, *arguments, port=0):
    """Yield the process of ``abpc-gym play``, with its ``address``. Ctrl+C must then end it quietly."""
    command = [sys.executable, "-m", "abpc_gym", "play", *arguments, "--no-browser", "--port", str(port)]
    hear_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores it
    with (
        (folder / "terminal.txt").open("w") as terminal,
        subprocess.Popen(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=terminal, text=True, preexec_fn=hear_ctrl_c
        ) as process,
    ):
        try:
            process.address = re.search(r"http://\S+", process.stdout.readline())[0]
            yield process
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert "Traceback" not in (folder / "terminal.txt").read_text()


@contextmanager
def visiting(browser, server, size, **more):
    """Yield the page once its first episode runs."""
    with browser(server.address, *size, touch=size == PHONE, **more) as page:
        page.set_default_timeout(180_000)
        expect(page.locator("#clock")).to_contain_text("Step")
        yield page


def step(page):
    return int(page.inner_text("#clock").split()[1])


def run_on(page, steps=10):
    """Wait until so many more steps have been shown."""
    wanted = step(page) + steps
    while step(page) < wanted:
        assert "ended" not in page.inner_text("#clock")
        page.wait_for_timeout(20)


def run_out(page):
    page.select_option("#speed", "300")
    expect(page.locator("#clock")).to_contain_text("ended")


@contextmanager
def starting(page):
    """Wait afterwards until a new episode is shown."""
    old = page.locator(".card").first.element_handle()
    yield
    old.wait_for_element_state("hidden")
    expect(page.locator(".cost").first).not_to_be_empty()


def costs(page):
    return [float(text.removeprefix("cost ")) for text in page.locator(".cost").all_inner_texts()]


def pause(page):
    page.click("#run")
    expect(page.locator("#run")).to_have_text("Run")


def exported(page):
    page.click("#export")
    expect(page.locator("#code-dialog")).to_be_visible()
    code = page.inner_text("#code")
    page.keyboard.press("Escape")
    return code
