"""The main views in Firefox, and through axe-core's accessibility rules in Chromium."""

import contextlib
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from playwright.sync_api import expect

from appliance.config import load_config
from appliance.feed.requests import AddMark
from appliance.signals import Stage
from appliance.storage.night import Night
from tests.nights import SETUP, acquisition_for
from tests.supervisor.harness import until
from tests.web.browsing import LAPTOP, PHONE
from tests.web.firefox import FIREFOX, firefox
from tests.web.serving import NIGHT, PASSWORD, ScriptedRecorder
from tests.web.test_browser import FLAWS, rich_results

AXE = Path(__file__).parents[2] / "node_modules/axe-core/axe.min.js"
VIEWS = {
    "setup": "Each sensor",
    "live": "Scalp maps",
    "nights": "Hours asleep",
    f"nights/{NIGHT}": "Delete this night",
    f"nights/{NIGHT}/11": "of 20 · 23:35:00",
    "settings": "Mains frequency",
    "settings/update": "0.2.0, in slot B",
}
NOTE_ERRORS = """() => {
  window.errors = [];
  addEventListener("error", (event) => errors.push(event.message));
  addEventListener("unhandledrejection", (event) => errors.push(String(event.reason)));
  addEventListener("securitypolicyviolation", (event) => errors.push(event.violatedDirective));
}"""
VIOLATIONS = """async () => (await axe.run({ resultTypes: ["violations"] })).violations.flatMap(
  ({ id, nodes }) => nodes.map((node) => `${id}: ${node.html.slice(0, 120)} ${node.failureSummary}`)
)"""


@pytest.fixture
def box(site, night, updater, monkeypatch):
    monkeypatch.setattr("appliance.web.nights.cache.SHORTEST_NIGHT_S", 0)
    shutil.copytree(night, night.with_name("2026-03-02_223000"))
    setup = replace(SETUP, channels=Night(night).setup.channels)
    with contextlib.closing(ScriptedRecorder(site.config, acquisition_for(setup))) as recorder:
        yield recorder


def fill_live(box):
    until(lambda: box.publisher.wants("signals") and box.publisher.wants("map"))
    box.say(*rich_results())


@pytest.mark.skipif(not FIREFOX, reason="firefox-esr is not installed")
def test_firefox_logs_in_draws_every_view_marks_scores_and_saves(locked, box, night, tmp_path):
    (profile := tmp_path / "firefox").mkdir()
    with firefox(profile) as browser:
        browser.goto(f"{locked.url}/#/settings/update")
        browser.type("[type=password]", f"{PASSWORD}\ue007")
        until(lambda: browser.evaluate("() => location.pathname") == "/")
        browser.shows("in slot B")
        browser.evaluate(NOTE_ERRORS)
        for size in (LAPTOP, PHONE):  # Firefox makes no window narrower than about 500 px.
            browser.resize(**size)
            for view, words in VIEWS.items():
                browser.goto(f"{locked.url}/#/{view}")
                if view == "live":
                    fill_live(box)
                browser.shows(words)
                until(lambda: not browser.evaluate(FLAWS), f"{view}: {browser.evaluate(FLAWS)}")
        browser.resize(**LAPTOP)
        browser.goto(f"{locked.url}/#/setup")
        browser.type("[aria-label=Note]", "a note\ue007")
        until(lambda: AddMark("a note") in box.requests)
        browser.goto(f"{locked.url}/#/nights/{NIGHT}/11")
        browser.shows("of 20 ·")
        browser.type("main", "r")
        until(lambda: Night(night).corrections == {10: Stage.R})
        browser.goto(f"{locked.url}/#/settings")
        browser.click("[aria-label='Clear input 1']")
        browser.type("[aria-label='Lead on input 1']", "EEG Cz\ue007")
        until(lambda: load_config(locked.file).board.montage[:1] == ("EEG Cz",))
        assert browser.evaluate("() => window.errors") == []


@pytest.mark.skipif(not AXE.exists(), reason="axe-core is not installed; run 'npm ci'")
@pytest.mark.parametrize(
    ("theme", "size"), [("dark", PHONE), ("light", LAPTOP)], ids=["dark", "light"]
)
def test_axe_finds_no_violation_in_any_view(page, locked, box, night, theme, size):
    found = {}

    def check(name):
        if not page.evaluate("'axe' in window"):
            page.evaluate(f"{AXE.read_text()}; 0")
        found[name] = page.evaluate(VIOLATIONS)

    page.expected_errors = ("getImageData",)
    page.set_viewport_size(size)
    page.add_init_script(f"location.host && localStorage.setItem('theme', '{theme}')")
    page.goto("/#/setup")
    check("login")
    page.get_by_label("Password").press_sequentially(f"{PASSWORD}\n")
    page.get_by_role("button", name="Run squat").click()
    for view, words in VIEWS.items():
        page.goto(f"/#/{view}")
        if view == "live":
            fill_live(box)
        expect(page.get_by_text(words).first).to_be_visible()
        check(view)
    page.goto("/#/setup")
    page.get_by_role("button", name="End the night").click()
    check("dialog")
    # As a saved file: the box serves it in a sandbox in which no script's timer runs.
    page.goto("about:blank")
    page.set_content((night / "report.html").read_text())
    check("report")
    lines = [f"{name}: {line}" for name, each in found.items() for line in each]
    assert not lines, "\n".join(lines)
    page.evaluate("document.querySelector('main').append(document.createElement('button'))")
    assert "button-name" in " ".join(page.evaluate(VIOLATIONS))  # The check can fail.
