"""The box's clock and a night's date, in Chromium."""

import time
from datetime import UTC, datetime

from playwright.sync_api import expect

from appliance.storage.night import Night
from appliance.web.access import logins
from tests.storage.night.test_dating import rewrite
from tests.supervisor.harness import until
from tests.web.serving import NIGHT


def test_an_unsure_or_distant_clock_is_set_from_the_phone(page, recorder, updater):
    button = page.get_by_role("button", name="Set from this device")
    recorder.status["clock"] = {"now": "2026-03-01T22:30:00+01:00", "unsure": True}
    page.goto("/#/live")
    expect(page.get_by_text("The box reads Mar 1, 2026, 22:30")).to_be_visible()
    before_s = time.time()
    button.click()
    (request,) = until(lambda: updater.taken)
    assert before_s - 1 < request["unix_s"] <= time.time()
    recorder.status["clock"] = {"now": datetime.now(UTC).isoformat(), "known_by": "owner"}
    expect(button).to_be_hidden()
    recorder.status["clock"] = {"now": "2020-03-01T22:30:00+01:00", "known_by": "rtc"}
    expect(button).to_be_visible()


def test_a_nights_date_is_marked_corrected_and_taken_back(page, night):
    rewrite(night, lambda line: line | {"synced": False} if "synced" in line else line)
    page.goto("/#/nights")
    page.get_by_text("date unsure").click()
    form = page.get_by_role("form", name="When it began")
    form.get_by_label("Date").fill("2026-03-04")
    form.get_by_label("Time").fill("22:10")
    form.get_by_role("button", name="Save the start").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Wednesday, March 4, 2026")
    assert "March 4, 2026" in page.request.get(f"/api/nights/{NIGHT}/report.html").text()
    form.get_by_role("button", name="Take the correction back").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("March 1, 2026 (date unsure)")
    assert Night(night).start_unsure


def test_only_the_owner_sets_the_clock_and_stays_logged_in(locked, updater, monkeypatch):
    assert locked.ask("POST", "/api/clock", {"unix_s": 1.8e9}).status == 401
    assert not updater.taken
    locked.log_in()

    class Stepped:
        """Two months ahead once the service has been asked."""

        @staticmethod
        def time():
            return time.time() + 60 * 86_400 * len(updater.taken)

    monkeypatch.setattr(logins, "time", Stepped)
    assert locked.ask("POST", "/api/clock", {"unix_s": 1.8e9}).status == 200
    assert locked.ask("GET", "/api/nights").status == 200
