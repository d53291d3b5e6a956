"""The frames a second that the playground's page draws, with the server and the browser on one machine."""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator

from abpc_gym import env_ids
from abpc_gym.report.tables import short_name

LEAST_RATE, SECONDS = 20, 3
AGENTS = ("abpc", "auto-abpc")
COUNT_FRAMES = """seconds => new Promise((resolve) => {
  let frames = 0;
  const watcher = new MutationObserver(() => frames++);  // the page writes its clock once for each frame
  watcher.observe(document.getElementById("clock"), { childList: true });
  setTimeout(() => resolve(frames / seconds), 1000 * seconds);
})"""


def frame_rates() -> Iterator[str]:
    """Count the frames on every plant, with both learners and with the charts full."""
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=300_000)
    command, rates = [sys.executable, "-m", "abpc_gym", "play", "--no-browser"], {}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = chromium.new_page(viewport={"width": 1280, "height": 900})
            page.goto(re.search(r"http://\S+", server.stdout.readline())[0])
            for place, agent in enumerate(AGENTS):
                page.locator("[data-name]").nth(place).select_option(agent)
            for env in env_ids():
                page.select_option("#speed", "300")
                page.select_option("[name=env]", env)
                expect(page.locator("#notice")).to_be_hidden()
                expect(page.locator("#clock")).to_contain_text(re.compile(r"Step (2[5-9]\d|[3-5]\d\d) "))
                page.select_option("#speed", "30")
                rates[short_name(env)] = page.evaluate(COUNT_FRAMES, SECONDS)
        finally:
            server.kill()
    verdict = "met" if min(rates.values()) >= LEAST_RATE else "missed"
    listed = ", ".join(f"{name} {rate:.0f}" for name, rate in rates.items())
    yield f"The playground's frames a second (≥ {LEAST_RATE}: {verdict}): {listed}."
