import re

from playwright.sync_api import expect

from support import read_csv, read_summary, wait_until
from support.pages import click_agent, dashboard_run

HARDENED = {"protocol.detector": "calibrated", "protocol.update": "refund"}


def test_buttons_compromise_kill_and_restart_agents_of_a_live_run(tmp_path, page):
    with dashboard_run(tmp_path, HARDENED | {"rounds": 5000, "timing.deadline": 0.5}, "--pace=0.04") as run:
        page.goto(run.url)
        expect(page.locator("#verdict")).to_have_text("running")
        expect(page.locator("#round")).not_to_have_text(page.inner_text("#round"))
        expect(page.locator("#count-missed")).to_have_text("0")

        click_agent(page, "2")
        expect(page.locator("#about")).to_contain_text("Honest")
        friends = page.locator("#evidence tr.trusted").count()
        assert friends >= 2
        page.get_by_role("button", name="Compromise").click()
        expect(page.locator("#about")).to_contain_text("Attacker")
        expect(page.locator("#evidence tr.excluded")).to_have_count(friends)
        expect(page.locator("#evidence tbody tr")).to_have_count(friends)

        click_agent(page, "0")
        page.get_by_role("button", name="Kill").click()
        expect(page.locator("#about")).to_contain_text("Absent")
        page.get_by_role("button", name="Restart").click()
        expect(page.locator("#about")).to_contain_text("Honest")
        expect(page.locator("#events")).to_contain_text(re.compile("restart.*kill.*compromise"))

        page.get_by_role("button", name="Hold").click()
        expect(page.locator("#play")).to_have_text("Play")
        held, frames = page.inner_text("#round"), page.get_attribute("#slider", "max")
        expect(page.locator("#slider")).not_to_have_attribute("max", frames)
        assert page.inner_text("#round") == held

        page.goto("about:blank")
        assert run.press_ctrl_c() == 1
    events = [(row["event"], row["agent"]) for row in read_csv(run.out / "events.csv")]
    assert {("compromise", "2"), ("kill", "0"), ("restart", "0")} <= set(events)
    assert read_summary(run.out)["verdict"] == "incomplete"


def test_the_page_stays_up_after_the_run_and_ctrl_c_gives_the_runs_status(tmp_path, page):
    with dashboard_run(tmp_path, HARDENED | {"rounds": 60, "values.dimensions": 2}, "--check") as run:
        wait_until(lambda: "stays up" in run.printed())
        page.goto(run.url)
        expect(page.locator("#verdict")).to_have_text("agreed")
        expect(page.locator("#round")).to_have_text("round 59 of 59")
        click_agent(page, "1")
        expect(page.locator("#about")).to_contain_text(re.compile(r"Sends \(\S+, \S+\)"))
        expect(page.get_by_role("button", name="Kill")).to_be_disabled()
        assert run.press_ctrl_c() == 0
