"""What the page shows is what is running, whatever a new user tries."""

import re
import signal
from urllib.parse import urlsplit

import psutil
import pytest
from playing import costs, each_size, exported, pause, run_on, serving, starting, step, visiting
from playwright.sync_api import expect
from support import LINEAR

pytestmark = [pytest.mark.slow, each_size]

FIRST = (LINEAR, "--agents", "pid", "zero")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("empty"), *FIRST) as process:
        yield process


def chosen_agents(page):
    return [each.input_value() for each in page.locator("[data-name]").all()]


def test_it_says_that_the_server_has_stopped_until_that_is_back(tmp_path, browser, size):
    with (
        serving(tmp_path, *FIRST) as first,
        visiting(browser, first, size, expected_error="WebSocket connection") as page,
    ):
        (tab,) = psutil.Process(first.pid).children()
        first.send_signal(signal.SIGINT)
        first.wait(60)
        expect(page.locator("#notice")).to_contain_text("The playground has stopped")
        for control in ("#again", "#afresh", "#run", "#push-up", "#demonstrations button >> nth=0", "[name=env]"):
            expect(page.locator(control)).to_be_disabled()
        page.click("#again", force=True)
        expect(page.locator("#notice")).to_contain_text("The playground has stopped")
        assert not tab.is_running()

        with serving(tmp_path, *FIRST, port=urlsplit(first.address).port) as second:
            expect(page.locator("#notice")).to_contain_text("running again")
            expect(page.locator("#again")).to_be_disabled()
            with starting(page):
                page.click("#afresh")
            run_on(page)
            psutil.Process(second.pid).children()[0].kill()
            expect(page.locator("#notice")).to_contain_text("This tab's process has ended")
            expect(page.locator("#afresh")).to_be_disabled()


def test_only_what_can_run_is_offered(server, browser, size):
    with visiting(browser, server, size) as page:
        page.locator("[data-name]").first.select_option("mpc")
        with starting(page):
            page.select_option("[name=env]", "ABPC-RandomLinear-v0")
        expect(page.locator("#title")).to_contain_text("RandomLinear")
        expect(page.locator("#notice")).to_contain_text("mpc cannot run on RandomLinear")
        expect(page.locator(".card .name")).to_have_text(["auto-abpc", "zero"])
        assert chosen_agents(page) == ["auto-abpc", "zero"]
        disabled = page.locator("[data-name]").first.locator("option:disabled").all_text_contents()
        assert {"mpc", "mpc-robust", "auto-abpc-prior", "sac"} <= set(disabled)


def test_an_action_during_run_again_leaves_the_later_ones(server, browser, size):
    def act(key, height):
        page.locator("#load").press(key)
        chart = page.locator("canvas.draggable")
        chart.evaluate("element => element.scrollIntoView({ block: 'center' })")
        chart.click(position={"x": 200, "y": height})

    with visiting(browser, server, size) as page:
        run_on(page, 60)
        pause(page)
        act("ArrowRight", 15)
        first = exported(page)
        page.select_option("#speed", "3")
        with starting(page):
            page.click("#again")
        pause(page)
        act("ArrowLeft", 60)
        second = exported(page)
    (load,) = re.findall(r".*-load'.*", first)
    last_set_point = re.search(r"(.*)\n}\n\n\ndef held", first)[1]
    assert (load in second, second.count("-load'"), last_set_point in second) == (True, 2, True)


def test_every_key_press_and_every_push_counts(server, browser, size):
    with visiting(browser, server, size) as page:
        for _ in range(5):
            page.locator("#delay").press("ArrowRight", delay=20)
        run_on(page, 2)
        pause(page)
        for _ in range(2):
            page.click("#push-up")
        expect(page.locator("#conditions")).to_contain_text("push ×2")
        assert page.input_value("#delay") == "5"
        assert re.findall(r"'delay': (\d+)", exported(page))[-1] == "5"


def test_a_demonstration_leaves_nothing_to_the_next_plant(server, browser, size):
    with visiting(browser, server, size) as page:
        for title in ("A start from the nominal model", "Too little excitation"):
            with starting(page):
                page.get_by_text(title).click()
        with starting(page):
            page.select_option("[name=env]", "ABPC-PH-v0")
        expect(page.locator(".card .name")).to_have_text(["pid", "zero"])
        for gone in ("#story", "#notice", "#conditions span >> nth=2"):
            expect(page.locator(gone)).to_be_hidden()
        assert (page.input_value("#noise"), page.input_value("[name=task]")) == ("0", "standard")
        assert {each.input_value() for each in page.locator("[data-setting]").all()} == {""}


def test_a_warning_advises_settings_that_the_page_has(server, browser, size):
    with visiting(browser, server, size) as page:
        page.check("[name=by_hand]")  # it then waits at step 0
        expect(page.locator(".card")).to_have_count(3)
        page.locator("#noise").press("End")
        page.locator("[data-name]").first.select_option("abpc")
        page.locator("summary").first.click()
        page.locator("[data-setting=warmup]").first.fill("30")
        page.locator("[data-setting=amplitude]").first.fill("0.0001")
        page.uncheck("[name=by_hand]")
        expect(page.locator("#notice")).to_contain_text("raise amplitude, warmup or dwell")
        for setting in ("amplitude", "warmup", "dwell"):
            expect(page.locator(f"[data-setting={setting}]").first).to_be_visible()


def test_the_wind_up_is_slow_shows_the_covariance_and_ends_on_its_point(server, browser, size):
    with visiting(browser, server, size) as page:
        page.select_option("#speed", "300")
        with starting(page):
            page.get_by_text("Covariance wind-up").click()
        expect(page.get_by_role("img", name="Covariance")).to_be_visible()
        expect(page.locator("#speed")).to_have_value("3")
        assert step(page) >= 392
        expect(page.locator("#clock")).to_contain_text("ended")
        forgets, remembers = costs(page)
        assert forgets > 10 * remembers
        expect(page.locator("#verdict")).to_contain_text("Winner of this episode: “abpc, forgetting 1.0")
        with starting(page):
            page.select_option("[name=env]", "ABPC-TCLab-v0")
        expect(page.locator("#speed")).to_have_value("300")


def test_the_form_shows_what_runs_after_quick_choices_and_after_a_refusal(server, browser, size):
    with visiting(browser, server, size) as page:
        for plant in ("CSTR", "Boiler", "PH"):
            page.select_option("[name=env]", f"ABPC-{plant}-v0")
        expect(page.locator("#title")).to_contain_text("PH")
        expect(page.locator("#notice")).to_be_hidden()
        page.fill("[name=seed]", "")
        page.select_option("[name=env]", LINEAR)
        assert page.input_value("[name=env]") == "ABPC-PH-v0"
        page.fill("[name=seed]", str(2**40))
        page.click("[name=by_hand]")
        expect(page.locator("#notice")).to_contain_text("It did not start")
        expect(page.locator("[name=by_hand]")).not_to_be_checked()
        pause(page)
