"""Who slept, in Chromium."""

import shutil

from playwright.sync_api import expect

from appliance.config import load_config
from appliance.storage.night import Night
from appliance.web.nights import cache
from tests.supervisor.harness import until
from tests.web.serving import NIGHT


def test_a_night_is_given_its_subject_and_trends_are_one_persons(page, night, monkeypatch):
    monkeypatch.setattr(cache, "SHORTEST_NIGHT_S", 0)
    for name in ("1", "2"):
        Night(shutil.copytree(night, night.with_name(name))).set_identity(subject="P02")
    page.goto(f"/#/nights/{NIGHT}")
    page.get_by_label("Subject").fill("P01")
    page.get_by_role("button", name="Save codes").click()
    until(lambda: Night(night).identity.subject == "P01")
    page.goto("/#/nights")
    expect(page.get_by_text("Trends need two nights of this person.")).to_be_visible()
    page.get_by_label("Trends of").select_option(label="P02")
    expect(page.get_by_role("heading", name="Hours asleep")).to_be_visible()


def test_settings_say_who_sleeps_next(page, site):
    page.goto("/#/settings")
    card = page.locator(".card", has=page.get_by_role("heading", name="Who sleeps"))
    card.get_by_label("Subject").fill("P07")
    card.get_by_label("Age in years").fill("34,5")
    card.get_by_role("button", name="Save").click()
    wanted = {"subject": "P07", "age_years": 34.5}
    until(lambda: load_config(site.file).study.known() == wanted)
