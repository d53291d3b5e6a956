"""The page fits a projector and a phone."""

import pytest
from playing import PHONE, each_size, exported, pause, run_on, serving, starting, visiting
from playwright.sync_api import expect
from support import LINEAR

pytestmark = pytest.mark.slow

LEAST_HEIGHT = 50
"""Of a plant's picture or a chart, in pixels."""
IS_UNCOVERED = """element => {
  const { left, top, width, height } = element.getBoundingClientRect();
  const found = [0.1, 0.5, 0.9].map((share) => document.elementFromPoint(left + share * width, top + height / 2));
  return found.every((each) => element.contains(each));
}"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("empty"), LINEAR, "--agents", "abpc", "pid") as process:
        yield process


def assert_in_view(page, selector):
    found = page.locator(selector).all()
    assert found
    for each in found:
        expect(each).to_be_in_viewport(ratio=0.99, timeout=10_000)
        assert each.evaluate(IS_UNCOVERED)


def assert_all_is_in_view(page, size):
    """On a phone the signals lie below the plants, so there the first must begin in view."""
    pause(page)
    assert_in_view(page, "#title, #run, #outcome, .cost, .picture canvas")
    if size == PHONE:
        expect(page.locator(".chart").first).to_be_in_viewport()
    else:
        assert_in_view(page, ".chart canvas, .chart header, #disturb button")
    heights = [each.bounding_box()["height"] for each in page.locator(".chart canvas, .picture canvas").all()]
    assert min(heights) >= LEAST_HEIGHT


@each_size
def test_each_demonstration_comes_into_view_whole(server, browser, size):
    with visiting(browser, server, size) as page:
        page.select_option("#speed", "3")
        for button in page.locator("#demonstrations button").all():
            with starting(page):
                button.click()
            expect(page.locator("#story")).to_be_in_viewport(ratio=0.99)
            assert_all_is_in_view(page, size)


@each_size
def test_the_largest_plant_fits_with_a_label_for_each_condition(server, browser, size):
    with visiting(browser, server, size) as page:
        page.select_option("#speed", "3")
        with starting(page):
            page.select_option("[name=env]", "ABPC-Boiler-v0")
        for control in ("#push-up", "#spike", "#frozen", "#outage", "#break"):
            page.click(control)
        for control in ("#load", "#noise", "#delay", "#stiction"):
            page.locator(control).press("ArrowRight")
        expect(page.locator("#conditions span:visible")).to_have_count(9)
        assert_all_is_in_view(page, size)
        page.locator("#conditions").evaluate("element => element.scrollIntoView({ block: 'center' })")
        assert_in_view(page, "#conditions span")
        labels = page.locator("#conditions").bounding_box()
        assert labels["y"] + labels["height"] <= page.locator("#charts").bounding_box()["y"] + 0.5


@each_size
def test_a_refusal_is_shown_wherever_the_page_is_scrolled(server, browser, size):
    with visiting(browser, server, size) as page:
        page.locator("summary").first.click()
        page.locator("[data-setting=lag]").first.fill("99")
        page.click("#again")
        expect(page.locator("#notice")).to_contain_text("lag is 99")
        for place in ("h1", "#key"):
            page.locator(place).scroll_into_view_if_needed()
            assert_in_view(page, "#notice")


@each_size
def test_a_swipe_scrolls_and_only_a_tap_moves_the_set_point(server, browser, size):
    with browser(server.address, *size, touch=True) as page:
        expect(page.locator("#clock")).to_contain_text("Step")
        run_on(page, 1)
        pause(page)
        device = page.context.new_cdp_session(page)
        for target in (page.locator("canvas.draggable"), page.locator(".chart input")):
            target.evaluate("element => element.scrollIntoView({ block: 'center' })")
            box, before = target.bounding_box(), page.evaluate("scrollY")
            x, y = box["x"] + 0.8 * box["width"], box["y"] + box["height"] / 2
            device.send("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [{"x": x, "y": y}]})
            for way in range(20, 140, 20):
                device.send("Input.dispatchTouchEvent", {"type": "touchMove", "touchPoints": [{"x": x, "y": y + way}]})
            device.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
            if size == PHONE:
                page.wait_for_function(f"() => scrollY < {before} - 50")
            assert "SET_POINTS" not in exported(page)
        programs = {exported(page)}
        for target in (page.locator("canvas.draggable"), page.locator(".chart input"), page.locator("#noise")):
            target.evaluate("element => element.scrollIntoView({ block: 'center' })")
            target.tap(position={"x": 60, "y": 8})
            programs.add(exported(page))
        assert len(programs) == 4
