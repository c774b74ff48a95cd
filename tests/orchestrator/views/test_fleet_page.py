import pytest
from playwright.sync_api import expect

from support import wait_until
from support.pages import click_agent, pixels
from support.statuses import HOSTILE
from support.watched import watched_fleet

BLUE = (0, 114, 178)
LIAR, *OTHERS = HOSTILE


def test_the_page_follows_a_real_fleet_and_keeps_its_names_as_text(local_mesh, tmp_path, page):
    links = ["ab", "bc", "cd", ("a", LIAR), *(("d", name) for name in OTHERS)]
    inputs = {"a": -3, "b": -1, "c": 1, "d": 3.8, LIAR: 4} | dict.fromkeys(OTHERS[1:], 2)
    verdict = page.locator("#verdict")
    with watched_fleet(local_mesh, tmp_path, links, inputs) as fleet, fleet.dashboard() as dashboard:
        fleet.scores["a", LIAR] = 0.1
        page.goto(dashboard.url)
        expect(verdict).to_have_text("incomplete")
        expect(page.locator("#robots tbody tr").first).to_contain_text("missing (unheard)")

        fleet.start(OTHERS[0], 1.2)
        expect(verdict).to_have_text("agreed")
        expect(page.locator("#count-missed")).to_have_text("1")
        assert set(page.locator("#robots td:first-child").all_text_contents()) == {*"abcd", *HOSTILE}
        assert page.locator("img, button").count() == 0
        wait_until(lambda: pixels(page, "#values", BLUE))
        click_agent(page, LIAR)
        expect(page.locator("#about")).to_contain_text("excluded")
        expect(page.locator("#links")).to_contain_text("its scores are too low")

        fleet.scores["b", "c"] = None
        expect(verdict).to_have_text("split")
        expect(page.locator("#robots")).to_contain_text("part 2")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        expect(page.locator("#events li").first).to_contain_text("The fleet is in 2 parts")

        fleet.stop(OTHERS[-1])
        fleet._loop.call_soon_threadsafe(fleet.agents["d"].set_neighbors, ["c", *OTHERS[:-1]])
        expect(page.locator("#robots tbody tr")).to_have_count(8)
        expect(page.locator("#agent option:checked")).to_have_text(LIAR)
        page.goto("about:blank")
        assert dashboard.press_ctrl_c() == 0


@pytest.mark.long
def test_the_page_names_quantities_shows_whole_troubles_and_keeps_its_history(local_mesh, tmp_path, page):
    quantities = {"heat": {"low": -40, "high": 60, "unit": "°C"}, "heading": {"kind": "angle", "unit": "degrees"}}
    others = {f"{'long_name_' * 3}{at}": {"low": 0, "high": 1} for at in range(4)}
    with watched_fleet(local_mesh, tmp_path, ["ab", "bc", "ca", "cd"], {}) as fleet, fleet.dashboard() as dashboard:
        for name, value in {"a": {"heat": 20, "heading": 350}, "b": {"heat": 23, "heading": 10}, "c": None}.items():
            fleet.start(name, value, quantities=quantities, weight=0.5 if name == "b" else 1)
        fleet.start("d", None, quantities=others)
        page.goto(dashboard.url)
        expect(page.locator("#scenario")).to_contain_text("4 robots")
        trouble = page.locator("#robots tbody tr").last.locator("td:last-child bdi")
        expect(trouble).to_contain_text("no robot that it can reach has a reading of long_name_")
        assert len(trouble.text_content()) > 400
        assert trouble.evaluate("it => it.scrollWidth <= it.clientWidth && it.scrollHeight <= it.clientHeight")
        assert page.locator("#roll .scroll").evaluate("it => it.scrollWidth <= it.clientWidth")

        fleet.stop("d")
        fleet._loop.call_soon_threadsafe(fleet.agents["c"].set_neighbors, ["a", "b"])
        expect(page.locator("#verdict")).to_have_text("agreed")
        expect(page.locator("#scenario")).to_contain_text("heat 21")
        expect(page.locator("#coordinate option")).to_have_text(["heading", "heat"])
        expect(page.locator("#robots tbody tr").nth(1)).to_contain_text("heat 23 (weight 0.5, ")

        fleet.mesh.stop_broker()
        expect(page.locator("#verdict")).to_have_text("unknown")
        assert pixels(page, "#values", BLUE)
        page.goto("about:blank")
