"""Both reports, opened in Chromium with no network, and used as a reader would."""

import numpy as np
import pytest
from support import UNSTABLE

import abpc_gym

SCREENS = pytest.mark.parametrize("width, height", [(1280, 800), (375, 700)], ids=["desktop", "phone"])
SHOWN = "chart => [...new Set(chart.data.filter(t => t.visible && t.meta != null).map(t => t.name))]"


def drawn(chart):
    chart.scroll_into_view_if_needed()
    chart.and_(chart.page.locator(".drawn")).wait_for()
    return chart


@SCREENS
def test_the_comparison(browser, comparison, width, height):
    with browser(comparison.folder / "report.html", width, height) as page:
        answer = page.locator(".verdict p").first
        assert answer.inner_text().startswith("No agent wins overall")
        assert answer.bounding_box()["y"] < 200

        page.locator(f'.heat a[title^="abpc on {UNSTABLE}, fault"]').click()
        cell = page.locator("#cell-4")
        chart = drawn(cell.locator(".trajectories"))
        assert cell.locator("h3").inner_text() == f"{UNSTABLE}, fault" and page.locator("#cell-1").is_hidden()
        assert "fault, step 112" in chart.text_content()
        assert set(chart.evaluate(SHOWN)) == {"abpc", "oracle"}
        assert cell.locator("tr.chosen").first.inner_text().startswith("abpc")

        run = comparison.rollouts(UNSTABLE, "fault")["abpc"]
        output, sent, _, cost = chart.evaluate("chart => chart.data.filter(t => t.name == 'abpc').map(t => t.y)")
        np.testing.assert_allclose(output, run.outputs[:, 0], rtol=1e-5)
        np.testing.assert_allclose(sent, run.inputs[:, 0], rtol=1e-4)
        assert cost[-1] == pytest.approx(run.cost, rel=1e-3)

        cell.get_by_role("button", name="All").click()
        assert len(chart.evaluate(SHOWN)) == 5
        cell.get_by_role("button", name="None").click()
        cell.get_by_label("pid").check()
        assert chart.evaluate(SHOWN) == ["pid"]

        panel = chart.locator(".nsewdrag").first
        panel.scroll_into_view_if_needed()
        box, steps = panel.bounding_box(), "chart => chart.layout.xaxis.range[1] - chart.layout.xaxis.range[0]"
        whole = chart.evaluate(steps)
        page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + box["height"] / 2)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + box["height"] / 2, steps=4)
        page.mouse.up()
        page.wait_for_function(f"chart => ({steps})(chart) < 0.4 * {whole}", arg=chart.element_handle())

        page.select_option("#cell", "cell-1")
        page.select_option("#profile", "profile-2")
        charts = page.locator("[data-chart]:visible").all()
        colours = "chart => chart.data.filter(t => t.name == 'ppo').map(t => t.line.color)"
        assert len(charts) == 5 and {colour for each in charts for colour in drawn(each).evaluate(colours)} == {
            "#D55E00"
        }
        assert page.locator("img, image").count() == 0


def test_a_finger_scrolls_until_it_is_asked_to_zoom(browser, comparison):
    with browser(comparison.folder / "report.html", 390, 720, touch=True) as page:
        cell, screen = page.locator("#cell-1"), page.context.new_cdp_session(page)
        chart = drawn(cell.locator(".trajectories"))
        assert "tap Zoom" in cell.inner_text() and "double-click" not in cell.inner_text()

        def steps():
            return chart.evaluate("chart => chart.layout.xaxis.range[1] - chart.layout.xaxis.range[0]")

        def swipe(right, down):
            """Return how far the page has scrolled."""
            chart.locator(".nsewdrag").first.evaluate("panel => panel.scrollIntoView({block: 'center'})")
            before = page.evaluate("scrollY")
            for kind, share in [("touchStart", 0), *(("touchMove", each / 8) for each in range(1, 9))]:
                point = {"x": 150 + share * right, "y": 360 + share * down}
                screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
                page.evaluate("new Promise(requestAnimationFrame)")
            scrolled = page.evaluate("scrollY") - before
            screen.send("Input.dispatchTouchEvent", {"type": "touchCancel" if down else "touchEnd", "touchPoints": []})
            return scrolled

        whole = steps()
        assert swipe(0, -160) > 50 and steps() == whole
        cell.get_by_role("button", name="Zoom").tap()
        assert swipe(100, 0) == 0
        cell.locator('button[aria-pressed="false"]').wait_for()
        assert steps() < 0.5 * whole and swipe(0, -160) > 50
        cell.get_by_role("button", name="Whole episode").tap()
        page.wait_for_function(f"chart => chart.layout.xaxis.range[1] > 0.9 * {whole}", arg=chart.element_handle())


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    abpc_gym.reproduce_paper(["E1", "E7"], out=folder, jobs=1)
    return folder / "report.html"


@SCREENS
def test_the_paper(browser, paper, width, height):
    with browser(paper, width, height) as page:
        assert page.locator(".lead").inner_text().startswith("8 of 8 rows are met")
        assert "poly2" in page.locator("#ranges + div").inner_text()
        assert "The polynomial kernel has the least RMSE" in page.locator("#differences + div").inner_text()
        page.get_by_role("link", name="E7:").click()
        assert 0 <= page.locator("#E7").bounding_box()["y"] < height
        picture = page.get_by_alt_text("Quaternion")
        assert picture.is_hidden()
        page.locator("#E7 ~ details summary").first.click()
        assert picture.is_visible() and picture.evaluate("image => image.naturalWidth") > 500


def test_a_quote_in_a_name_is_shown_as_a_quote(browser, tmp_path):
    abpc_gym.compare(UNSTABLE, {'my "best"': "pid", "abpc": "abpc"}, episodes=1, out=tmp_path)
    with browser(tmp_path / "report.html", 1280, 800) as page:
        page.wait_for_selector("svg text")
        assert {text for text in page.locator("svg text").all_text_contents() if text[:3] == "my "} == {'my "best"'}
