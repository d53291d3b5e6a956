"""The playground as its user meets it: started by its command, and used in a browser."""

import http.client
import re
import socket
from urllib.parse import urlsplit

import psutil
import pytest
from playing import costs, pause, run_on, serving, step
from playwright.sync_api import expect
from support import LINEAR, python

from abpc_gym.play import server as play_server


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("empty")) as process:
        yield process


def test_a_whole_visit_is_replayed_by_the_exported_code(server, browser):
    with browser(server.address, 1280, 900) as page:
        expect(page.locator(".card .name")).to_have_text(["abpc", "ppo-robust"])
        page.select_option("[name=env]", LINEAR)
        expect(page.locator(".chart")).to_have_count(3)
        expect(page.locator(".belief").first).to_be_visible()
        page.click("#push-up")
        run_on(page)

        page.locator("summary").first.click()
        page.locator("[data-setting=horizon]").first.fill("7")
        page.locator("[data-setting=kernel]").first.select_option("unitary")
        page.check("[name=by_hand]")
        expect(page.locator(".card .name")).to_have_text(["abpc, kernel unitary, horizon 7", "ppo-robust", "you"])
        expect(page.locator("#clock")).to_contain_text("Step 0 ")
        page.select_option("#speed", "30")
        page.click("#run")
        run_on(page, 60)
        for _ in range(4):
            page.locator(".hand input").press("ArrowRight")
            run_on(page, 3)
        chart = page.locator("canvas.draggable").bounding_box()
        page.mouse.move(chart["x"] + 300, chart["y"] + 60)
        page.mouse.down()
        page.mouse.move(chart["x"] + 300, chart["y"] + 20, steps=5)
        page.mouse.up()
        for kind in ("noise", "load", "delay", "stiction"):
            page.locator(f"#{kind}").press("ArrowRight")
            run_on(page, 3)
        for control in ("#spike", "#frozen", "#frozen", "#outage", "#outage"):
            page.click(control)
            run_on(page, 3)
        page.click("#break")
        run_on(page, 15)

        page.click("#export")
        expect(page.locator("#code-dialog")).to_be_visible()
        expect(page.locator("#run")).to_have_text("Run")
        code, shown = page.inner_text("#code"), costs(page)
    faults = ("-spike'", "-frozen'", "'stiction'", "'outage'")
    for sign in ("-push'", "-load'", "MeasurementNoise", "'delay'", "PlantChange", "SET_POINTS", "horizon=7", *faults):
        assert sign in code
    names = {}
    exec(code.split("scenario =")[0], names)
    assert len(names["YOUR_ACTIONS"]) == 5
    assert [float(cost) for cost in re.findall(r": (\S+) after", python(code))] == pytest.approx(shown, rel=1e-5)


def test_two_tabs_are_apart_and_a_refusal_is_shown(server, browser):
    with browser(server.address, 375, 800) as page:
        expect(page.locator("#clock")).to_contain_text("Step")
        pause(page)
        before = step(page), costs(page)
        other = page.context.new_page()
        other.goto(server.address)
        other.locator("#demonstrations button").first.click()
        expect(other.locator("#story")).to_be_visible()
        other.click("#push-up")
        run_on(other)
        page.bring_to_front()
        assert (step(page), costs(page)) == before
        page.locator("summary").first.click()
        page.locator("[data-setting=lag]").first.fill("99")
        page.click("#again")
        expect(page.locator("#notice")).to_contain_text("It did not start. lag is 99")
        page.get_by_label("Close this message").click()
        page.click("#export")
        expect(page.locator("#code")).to_contain_text("QuadrupleTank")
        assert "push" not in page.inner_text("#code")


def test_it_listens_on_loopback_alone_and_answers_only_its_own_page(server):
    listening = [each.laddr.ip for each in psutil.Process(server.pid).net_connections() if each.status == "LISTEN"]
    assert listening == ["127.0.0.1"]
    own = urlsplit(server.address).netloc

    def status(path, **headers):
        connection = http.client.HTTPConnection(own)
        connection.request("GET", path, headers=headers)
        try:
            return connection.getresponse().status
        finally:
            connection.close()

    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = "AAAAAAAAAAAAAAAAAAAAAA=="
    assert status("/") == 200
    assert status("/", Host="other.test") == 404
    assert status("/../server.py") == 403
    assert status("/socket", **upgrade, Origin=f"http://{own}") == 101
    assert status("/socket", **upgrade, Origin="http://other.test") == 403


def test_a_port_that_is_taken_is_named(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, printed = cli("play", "--no-browser", "--port", taken.getsockname()[1])
    assert (status, "--port" in printed) == (2, True)


def test_the_usual_port_is_taken_if_it_is_free_and_otherwise_another(monkeypatch):
    def port_of_a_new_server():
        (bound,) = play_server._bind(None)
        with bound:
            return bound.getsockname()[1]

    with socket.create_server(("127.0.0.1", 0)) as taken:
        usual = taken.getsockname()[1]
        monkeypatch.setattr(play_server, "USUAL_PORT", usual)
        assert port_of_a_new_server() != usual
    assert port_of_a_new_server() == usual
