"""Recorded nights in Chromium: damage, marks, scoring and figures."""

import os
import shutil
import zipfile
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from appliance.report.html import formatting
from appliance.results import build
from appliance.results.analyze import analyze
from appliance.signals import Mark, Stage
from appliance.simulation.sleeper import Sleeper
from appliance.storage.night import Night, journal
from appliance.storage.night.writer import NightWriter
from appliance.web.nights import cache, job_queue
from tests.nights import SETUP, make_night
from tests.supervisor.harness import until
from tests.web.browsing import PHONE
from tests.web.serving import NIGHT

OVERVIEW = f"/#/nights/{NIGHT}"
CORRECTIONS = "**/epochs/*"


@pytest.fixture(autouse=True)
def _no_refresh(monkeypatch):
    monkeypatch.setattr(job_queue, "QUIET_S", 3600)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def tile(page, title):
    return page.locator(".tile", has=page.get_by_role("heading", name=title, exact=True))


def short_night(site, name="short", seconds=2, **options):
    return make_night(site.config.data_folder / name, [Sleeper(SETUP, 1).next(seconds)], **options)


def open_scorer(page, epoch):
    page.goto(f"{OVERVIEW}/{epoch + 1}")
    expect(page.locator(f"[data-epoch='{epoch + 1}']")).to_be_visible()


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def saved_folder(page, label):
    with page.expect_download() as saved:
        page.get_by_label(label).click()
    with zipfile.ZipFile(saved.value.path()) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def files_of(folder):
    return {f"{folder.name}/{path.name}": path.read_bytes() for path in folder.iterdir()}


def test_cut_signals_are_told_above_the_figures_which_are_not_replaced_unasked(page, night):
    os.truncate(night / "signals.bdf", Night(night).layout.offset(180))
    page.goto(OVERVIEW)
    caution = page.locator(".card", has_text="This night is damaged")
    expect(caution).to_contain_text("The results are of 10 min, and only 3 min")
    assert caution.bounding_box()["y"] < tile(page, "Asleep").bounding_box()["y"]
    assert str(night.parent) not in page.content()
    button(page, "Analyze again").click()
    expect(page.get_by_role("dialog")).to_contain_text("Download the whole folder first")
    button(page, "Cancel").click()
    assert saved_folder(page, "Download Whole folder") == files_of(night)


def test_a_night_with_no_description_opens_to_its_folder_and_delete(page, site, night):
    page.expected_errors = ("400",)
    for path in night.glob("night*"):
        path.unlink()
    before = files_of(night)
    (night / "link").symlink_to(site.file)
    page.goto(OVERVIEW)
    expect(page.get_by_text("night.json is damaged (it is missing)")).to_be_visible()
    assert str(night.parent) not in page.content()
    assert saved_folder(page, "Download the whole folder") == before
    button(page, f"Delete {NIGHT}").click()
    button(page, "Delete").click()
    expect(page.get_by_text("No nights yet")).to_be_visible()


def test_an_open_night_follows_its_kill_says_so_and_is_analyzed_on_request(page, site):
    folder = short_night(site, seconds=31).path
    journal.append(folder, [journal.Start(31.0, "somnobox")])
    writer = NightWriter(folder)
    page.goto("/#/nights/short")
    expect(page.get_by_text("Being recorded")).to_be_visible()
    assert site.ask("POST", "/api/nights/short/analysis").status == 409
    writer.release()
    expect(page.get_by_text("the box lost power, or the recorder was killed")).to_be_visible()
    expect(page.get_by_text("Being recorded")).to_be_hidden()
    button(page, "Analyze now").click()
    expect(page.get_by_role("link", name="Report", exact=True)).to_be_visible()
    expect(page.get_by_text("This night broke off")).to_be_visible()
    page.goto("/#/nights")
    expect(page.locator(".night-row")).to_contain_text("broke off")


def test_marks_are_added_moved_and_removed_and_the_figures_follow(page, night):
    def add(text, time):
        form = page.get_by_role("form", name="New mark")
        form.get_by_label("Note").fill(text)
        form.get_by_label("Time").fill(time)
        button(page, "Add mark").click()

    recorded = Night(night).marks
    page.goto(OVERVIEW)
    add("Light on in the hallway woke me", "23:33")
    expect(page.locator(".mark")).to_have_count(2)
    expect(tile(page, "Asleep")).to_contain_text("of 10 min in bed")
    add("lights off", "12:00")
    expect(page.get_by_text("not within the night")).to_be_visible()
    add("lights off", "23:37")
    expect(tile(page, "Asleep")).to_contain_text("of 3 min in bed")
    expect(page.get_by_text("Sleep lies outside the time in bed")).to_be_visible()
    summary = build.refresh(night, report=False).summary
    assert summary["sleep"]["lights_off_s"] == 420 and len(summary["marks"]) == 3
    assert any("min before lights off" in text for text in summary["warnings"])

    button(page, "Change lights off at 23:37:00").click()
    page.get_by_role("form", name="Change the mark").get_by_label("Time").fill("23:30:30")
    button(page, "Save").click()
    expect(tile(page, "Asleep")).to_contain_text("of 9.5 min in bed")
    expect(page.get_by_text("Sleep lies outside the time in bed")).to_be_hidden()
    page.get_by_label("Remove Light on in").click()
    button(page, "Remove").click()
    expect(page.locator(".mark")).to_have_count(2)
    assert Night(night).marks == [Mark(30.0, "lights off"), *recorded]
    page.goto("/#/nights")
    expect(page.locator(".night-row .track")).to_be_visible()
    assert page.request.get("/api/nights").json()["nights"][0]["sleep"]["lights_off_s"] == 30


def test_backspace_undoes_the_slip_and_no_other_correction(page, night):
    for epoch in (11, 12):
        Night(night).correct_stage(epoch, Stage.N4)
    open_scorer(page, 10)
    press(page, "r", "w")
    until(lambda: Night(night).corrections == {10: Stage.R, 11: Stage.W, 12: Stage.N4})
    press(page, "Backspace", "Backspace", "Backspace")
    expect(page.get_by_label("Epoch", exact=True)).to_have_value("11")
    until(lambda: Night(night).corrections == {11: Stage.N4, 12: Stage.N4})
    press(page, "ArrowRight", "Delete")
    until(lambda: Night(night).corrections == {12: Stage.N4})


def test_corrections_outlive_a_dead_link_and_a_reload(page, night):
    page.expected_errors = ("ERR_FAILED",)
    page.route(CORRECTIONS, lambda r: r.abort() if r.request.method == "PUT" else r.continue_())
    open_scorer(page, 0)
    press(page, *"r" * 20)
    expect(page.get_by_text("20 corrections not yet saved. The box does not")).to_be_visible()
    page.reload()
    expect(page.get_by_text("20 unsaved")).to_be_visible()
    expect(button(page, "REM")).to_have_attribute("aria-pressed", "true")
    page.get_by_role("link", name="Nights").click()
    assert Night(night).corrections == {}
    page.unroute(CORRECTIONS)
    expect(page.get_by_text("unsaved")).to_be_hidden()
    assert Night(night).corrections == dict.fromkeys(range(20), Stage.R)
    assert page.evaluate("localStorage.length") == 0


def test_keys_score_after_a_scale_is_chosen_and_overrule_another_tab(page, night):
    given = Night(night).stages()[11]
    open_scorer(page, 10)
    Night(night).correct_stage(11, Stage.N4)
    page.get_by_label("Scale").focus()
    page.get_by_label("Scale").select_option("500 µV")
    press(page, "1", given[-1])
    until(lambda: Night(night).corrections == {10: Stage.N1, 11: given})
    expect(page.get_by_label("Scale")).to_have_value("500")


def test_a_phone_scores_unscorable_and_undoes_it(page, night):
    page.set_viewport_size({"width": 320, "height": 568})
    open_scorer(page, 10)
    button(page, "Unscorable").click()
    until(lambda: Night(night).corrections == {10: Stage.UNKNOWN})
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    button(page, "Undo").click()
    until(lambda: Night(night).corrections == {})


def test_a_late_timer_of_the_scorer_does_not_undo_a_click_on_settings(page, night):
    open_scorer(page, 10)
    page.evaluate(
        """() => {
          const [timers, usual] = [[], setTimeout];
          window.setTimeout = (work) => timers.push(work);
          dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowRight" }));
          window.setTimeout = usual;
          document.querySelector("a[href='#/settings']").click();
          for (const work of timers) work();
        }"""
    )
    assert page.evaluate("location.hash") == "#/settings"
    expect(page.get_by_text("Mains frequency")).to_be_visible()


def test_d_goes_through_the_doubtful_epochs_that_nobody_has_scored(page, night):
    results = build.refresh(night, report=False)
    epochs = results.tables["epochs"]
    epochs["review"][:], epochs["review"][[3, 15]], epochs["confidence"][15] = 0, 1, 0.41
    build.save(results, night, report=False)
    open_scorer(page, 5)
    press(page, "d")
    expect(page.get_by_text("Confidence41 % · doubtful")).to_be_visible()
    press(page, "2", "d")
    expect(page.get_by_label("Epoch", exact=True)).to_have_value("4")
    expect(page.get_by_text("Doubtful epochs left1")).to_be_visible()


def test_the_overview_gives_the_figures_of_the_report(page, night):
    stages = ["W"] * 3 + ["N2"] * 2 + ["W"] + ["N2"] * 7 + ["?"] * 4 + ["N3"] + ["W"] * 2
    build.save(build.refresh(night, report=False), night, hypnogram=stages)
    expected = {
        "Asleep": ("5 min", "of 8 min scored"),
        "Efficiency": ("62 %", "1 awakening"),
        "Fell asleep in": ("1.5 min",),
        "Deep sleep": ("30 s", "10 % of sleep"),
    }
    for address, cycles in ((OVERVIEW, "Sleep cycles"), (f"/api/nights/{NIGHT}/report.html", "")):
        page.goto(address)
        expect(page.locator(".tiles").first).to_be_visible()
        shown = "".join(page.locator(".tiles").first.inner_text().split())
        for title, texts in expected.items():
            assert (title + "".join(texts)).replace(" ", "").lower() in shown.lower()
        assert "awakenings" not in shown
        expect(page.get_by_text(f"{cycles}0 complete")).to_be_visible()

    values = [0.125, 0.5, 1.5, 2.5, 6.25, 10.25, 59.5, 62.5, 87.5, 90.5, 91.35, 425.5]
    page.goto("/#/nights")
    ours = page.evaluate(
        """async (values) => {
          const { minutes, number } = await import("/static/format.js");
          return values.map((v) => [minutes(v), number(v), number(v, 1)].join());
        }""",
        values,
    )
    theirs = [f"{formatting.duration(v)},{v:.0f},{v:.1f}" for v in values]
    assert ours == [text.replace("\N{NO-BREAK SPACE}", " ") for text in theirs]


def test_the_list_dates_a_night_by_its_evening_and_follows_the_clocks(page, site):
    berlin = {"time_zone": "Europe/Berlin"}
    late = short_night(site, "late", start=datetime(2026, 3, 1, 23, 20, tzinfo=UTC), **berlin)
    short_night(site, "spring", start=datetime(2026, 3, 29, 0, 59, 59, tzinfo=UTC), **berlin)
    page.goto("/#/nights")
    expect(page.get_by_text("Night of Sun, Mar 100:20 to 00:20")).to_be_visible()
    expect(page.get_by_text("01:59 to 03:00")).to_be_visible()
    analyze(late, late.path)
    for address in ("/#/nights/late", "/api/nights/late/report.html"):
        page.goto(address)
        expect(page.locator("h1")).to_have_text("Night of Sunday, March 1, 2026")


def test_short_recordings_stay_out_of_the_trends(page, night):
    shutil.copytree(night, night.with_name("other"))
    page.goto("/#/nights")
    expect(page.get_by_text("under an hour are left out")).to_be_visible()
    expect(page.get_by_text("Hours asleep")).to_be_hidden()


def test_the_delete_dialog_names_the_night_and_goes_with_its_view(page, night):
    page.goto("/#/nights")
    page.locator(".night-row").click()
    button(page, "Delete this night").click()
    expect(page.get_by_role("dialog")).to_contain_text(f"23:30 to 23:40, 10 min, folder {NIGHT}")
    page.go_back()
    expect(page.locator(".night-row")).to_be_visible()
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert night.exists()


def test_a_finger_reads_the_charts(browser, site, night, monkeypatch):
    monkeypatch.setattr(cache, "SHORTEST_NIGHT_S", 600)
    shutil.copytree(night, night.with_name("other"))
    with browser.new_context(base_url=site.url, viewport=PHONE, has_touch=True) as phone:
        page = phone.new_page()
        page.goto("/#/nights")
        page.get_by_label("Hours of sleep in each night").tap()
        expect(page.locator(".readout").first).to_contain_text("Mar 1 · ")
        page.goto(OVERVIEW)
        page.get_by_label("The night over time").tap()
        expect(page.locator(".readout")).to_contain_text("beats")
        expect(page.locator(".readout")).to_be_in_viewport()
        button(page, "See the signals").tap()
        expect(page.get_by_text("Evidence")).to_be_visible()
