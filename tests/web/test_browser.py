"""The page in Chromium. The `page` fixture fails a test on any console error."""

import contextlib
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy import signal

from appliance.config import load_config
from appliance.feed.requests import AddMark
from appliance.hardware.linux import NoBoardError
from appliance.schema.hemoglobin import HemoglobinMessage
from appliance.schema.raw import SignalsMessage
from appliance.schema.spectrum import MapMessage, SpectrumMessage
from appliance.signals import Stage
from appliance.storage.night import Night
from appliance.web.nights import cache, job_queue
from tests.nights import SETUP, acquisition_for
from tests.supervisor.harness import QUALITY, fault, running, until
from tests.web.browsing import LAPTOP, PHONE
from tests.web.serving import MARKUP, NIGHT, PASSWORD, ScriptedRecorder, beat, filled, stage

CONNECTION = "(await import('/static/connection.js')).connection"
FLAWS = """() => {
  const shown = [...document.querySelectorAll("main *")].filter((each) => each.checkVisibility());
  const isBlank = (c) =>
    !c.getContext("2d").getImageData(0, 0, c.width, c.height).data.some(Boolean);
  const isNamed = (each) => each.ariaLabel || each.labels?.length || each.innerText.trim();
  return [
    document.documentElement.scrollWidth > innerWidth && "it scrolls sideways",
    /undefined|NaN|null|\\[object/.test(document.body.innerText) && "it shows a raw value",
    document.querySelector("main img") && "text became markup",
    ...shown.filter((each) => each.matches("canvas") && isBlank(each)).map((c) => c.ariaLabel),
    ...shown.filter((each) => each.matches("a, button, input, select") && !isNamed(each))
      .map((each) => each.outerHTML),
  ].filter(Boolean);
}"""


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def tile(page, title):
    heading = page.get_by_role("heading", name=title, exact=True)
    return page.locator(".tile", has=heading).locator(".value")


def tab_to(page, name):
    for _ in range(60):
        page.keyboard.press("Tab")
        if (
            page.evaluate("document.activeElement.ariaLabel ?? document.activeElement.innerText")
            == name
        ):
            return
    raise AssertionError(f"the Tab key never reached {name}")


def rich_results():
    spectrum = {"channels": [MARKUP, "EEG C3-M1"], "step_hz": 0.25, "artifact": [False] * 2}
    blood = {"sites": ["Fp1"], "hbo_clean_um": [1], "hbr_clean_um": [0], "light": [0.4]}
    scalp = {"bands": ["alpha"], "size": 2, "electrodes": ["C3"]}
    return [
        stage(0, "W"),
        beat(1, 60),
        filled(SpectrumMessage, **spectrum).at(1, np.ones((2, 121))),
        filled(HemoglobinMessage, **blood, flags=[["lifted"]]).at(1),
        filled(MapMessage, duration_s=10, **scalp).at(1, np.array([[1, 2, 3, np.nan]])),
        SignalsMessage(rate_hz=250).at(0, np.ones((8, 250))),
    ]


@pytest.mark.parametrize("size", [PHONE, LAPTOP], ids=["phone", "laptop"])
def test_every_view_fits_draws_and_keeps_text_as_text(
    page, site, night, updater, size, monkeypatch
):
    monkeypatch.setattr(cache, "SHORTEST_NIGHT_S", 600)
    shutil.copytree(night, night.with_name(MARKUP))
    setup = replace(SETUP, channels=Night(night).setup.channels)
    views = {
        "setup": "Lifted",
        "live": "Scalp maps",
        "nights": "Hours asleep",
        f"nights/{NIGHT}": f"{MARKUP}Good",
        f"nights/{NIGHT}/11": "of 20 · 23:35:00",
        "settings": "Mains frequency",
        "settings/update": "0.2.0, in slot B",
    }
    page.set_viewport_size(size)
    page.expected_errors = ("getImageData",)
    with contextlib.closing(ScriptedRecorder(site.config, acquisition_for(setup))) as recorder:
        recorder.status["warnings"] = [MARKUP]
        page.goto("/")
        until(lambda: recorder.publisher.wants("signals") and recorder.publisher.wants("map"))
        recorder.say(*rich_results())
        for view, words in views.items():
            page.goto(f"/#/{view}")
            expect(page.get_by_text(words).last).to_be_visible()
            if view == "live":
                until(lambda: recorder.publisher.wants("signals"))
                recorder.say(*rich_results())
            until(lambda: not page.evaluate(FLAWS), f"{view} to be rid of {page.evaluate(FLAWS)}")
    assert page.evaluate("getComputedStyle(document.documentElement).colorScheme") == "dark"


def test_a_night_is_scored_by_keyboard_from_the_login_on(page, locked, night, monkeypatch):
    monkeypatch.setattr(job_queue, "QUIET_S", 3600)
    page.expected_errors = ("403",)
    asleep_min = Night(night).summary["sleep"]["sleep_time_min"]
    page.goto(f"/#/nights/{NIGHT}")
    for typed in ("a wrong one", PASSWORD):
        expect(page.get_by_label("Password")).to_be_focused()
        page.keyboard.type(f"{typed}\n")
        if typed != PASSWORD:
            expect(page.get_by_role("alert")).to_have_text("That is not the password.")
    expect(tile(page, "Asleep")).to_be_visible()
    tab_to(page, "Epochs")
    page.keyboard.press("Enter")
    expect(page.locator("[data-epoch='1']")).to_be_visible()
    for key in (
        "PageDown",
        "ArrowRight",
        "w",
        "W",
        "r",
        "4",
        "ArrowLeft",
        "Backspace",
        "Control+3",
    ):
        page.keyboard.press(key)
    page.keyboard.press("u")
    expected = {11: Stage.W, 12: Stage.W, 13: Stage.R, 14: Stage.UNKNOWN}
    until(lambda: Night(night).corrections == expected)
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("Backspace")
    expect(page.get_by_text("Corrected epochs3")).to_be_visible()
    expect(page.get_by_text(f"Asleep{asleep_min - 1:g} min")).to_be_visible()
    page.keyboard.press("ArrowLeft")
    expect(button(page, "REM")).to_have_attribute("aria-pressed", "true")
    expect(page.get_by_text("corrected from")).to_be_visible()


def test_the_report_opens_under_its_strict_policy(page, night):
    page.goto(f"/api/nights/{NIGHT}/report.html")
    expect(page.get_by_text("not a medical device").first).to_be_visible()


def test_a_night_is_deleted_only_after_asking(page, night):
    page.goto(f"/#/nights/{NIGHT}")
    button(page, "Delete this night").click()
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert night.exists()
    button(page, "Delete this night").click()
    button(page, "Delete").click()
    expect(page.get_by_text("No nights yet")).to_be_visible()
    assert not night.exists()


def test_a_night_with_a_damaged_table_shows_its_results_once_they_are_made_again(page, night):
    (night / "beats.csv").write_text("time_s,source\nsoon,ecg\n")
    page.goto("/#/nights")
    page.get_by_label(f"Open {NIGHT}").click()
    expect(page.get_by_text("This night is damaged")).to_be_visible()
    expect(page.get_by_role("link", name="Report", exact=True)).to_be_visible()
    expect(page.get_by_text("This night is damaged")).to_be_hidden()


def test_a_night_that_cannot_be_opened_can_be_saved_and_deleted(page, night):
    (night / "night.json").write_text("{")
    page.goto("/#/nights")
    with page.expect_download() as saved:
        page.get_by_label(f"Download {NIGHT}").click()
    assert saved.value.path().read_bytes() == (night / "signals.bdf").read_bytes()
    button(page, f"Delete {NIGHT}").click()
    button(page, "Delete").click()
    expect(page.get_by_text("No nights yet")).to_be_visible()
    assert not night.exists()


def test_no_stale_value_is_shown_as_current(page, recorder):
    recorder.time_s = 31
    page.goto("/#/live")
    recorder.say(stage(0, "N2"), beat(30, 58))
    expect(tile(page, "Stage")).to_have_text("N2")
    expect(tile(page, "Heart")).to_have_text("58/min")
    recorder.time_s = 55
    expect(tile(page, "Heart")).to_have_text("–")
    expect(tile(page, "Stage")).to_have_text("N2")
    recorder.is_frozen = True
    expect(page.get_by_text("The recorder is not running")).to_be_visible()
    expect(page.locator(".stage-tile")).to_be_hidden()
    expect(page.locator(".stale", has_text="The night so far")).to_be_visible()


def test_the_page_comes_back_by_itself_with_what_it_missed(page, site, recorder):
    page.expected_errors = ("WebSocket", "ERR_CONNECTION", "ERR_EMPTY")
    recorder.time_s = 31
    recorder.say(stage(0, "W"))
    page.goto("/#/live")
    expect(tile(page, "Stage")).to_have_text("Wake")
    site.stop()
    expect(page.get_by_text("The box cannot be reached")).to_be_visible()
    expect(tile(page, "Stage")).to_have_text("–")
    recorder.say(stage(1, "N1"), beat(45, 70), stage(2, "N2"), stage(3, "R"))
    recorder.time_s = 121
    site.start()
    expect(tile(page, "Stage")).to_have_text("REM")
    recorder.say(stage(4, "W"))
    read = f"async () => [{CONNECTION}.trends.stages, {CONNECTION}.trends.heart_bpm[4]]"
    until(lambda: page.evaluate(read) == [["W", "N1", "N2", "R", "W"], 70])
    page.goto("/#/nights")
    until(lambda: not recorder.publisher.wants("signals"), "the raw signals to be let go")


def test_a_hole_in_the_traces_is_filled_from_the_recording(page, night):
    page.goto("/#/nights")
    filled = page.evaluate(
        """async (night) => {
          const { SignalBuffer } = await import("/static/signal_buffer.js");
          const buffer = new SignalBuffer(250, new AbortController().signal);
          const samples = btoa("\\0".repeat(8 * 4 * 250));
          buffer.append({ night, start_s: 100, channels: 8, samples });
          while (Number.isNaN(buffer.rows[3][0])) await new Promise((go) => setTimeout(go, 20));
          return [buffer.startS, Array.from(buffer.rows[3].subarray(0, 44 * 250))];
        }""",
        NIGHT,
    )
    assert filled[0] == 56
    np.testing.assert_allclose(filled[1], Night(night).read(56, 100).signals[3], atol=0.02)


def test_the_display_filters_match_scipy_and_recover_after_a_gap(page):
    noise = np.random.default_rng(0).normal(0, 20, 1000)
    page.goto("/#/nights")
    ours = page.evaluate(
        """async (samples) => Array.from((await import("/static/filters.js")).filtered(
          [1, NaN, ...samples], 250, { lowHz: 0.3, highHz: 35, notchHz: 50 }).slice(2))""",
        (noise + 50_000).tolist(),
    )
    expected = signal.lfilter(*signal.butter(1, 0.3, "high", fs=250), noise - noise[0])
    expected = signal.lfilter(*signal.butter(2, 35, fs=250), expected)
    notch = signal.bilinear([1, 0, 1], [1, 0.1, 1], 0.5 / np.tan(np.pi * 50 / 250))
    np.testing.assert_allclose(ours, signal.lfilter(*notch, expected), atol=1e-6)


def test_with_no_board_the_page_says_what_is_missing(page, tmp_path, endpoint):
    def open_board():
        raise NoBoardError("/dev/spidev0.0 is missing; switch SPI on")

    with running(tmp_path, endpoint, speed=1, wait=True, open_board=open_board):
        page.goto("/")
        expect(page.get_by_role("heading", name="No board is attached")).to_be_visible()
        expect(page.get_by_text("/dev/spidev0.0 is missing; switch SPI on").first).to_be_visible()
        expect(button(page, "Start the night")).to_be_hidden()


def test_a_night_is_set_up_started_marked_and_ended(page, tmp_path, endpoint):
    settings = "night.start_after_contact_s = 600\n" + fault("lead_off", 0, lead="EEG O2-M1")
    page.set_viewport_size(PHONE)
    with running(tmp_path, endpoint, settings, speed=2, wait=True, analyzers=QUALITY) as box:
        page.goto("/#/setup")
        expect(page.locator("main").get_by_text("EEG O2-M1: an electrode is off")).to_be_visible()
        expect(page.locator(".head .bad text")).to_have_text("O2")
        expect(page.locator(".head .good", has_text="C4")).to_be_visible()
        button(page, "Start the night").press("Enter")
        box.in_state("recording")
        button(page, "Lights off").click()
        expect(page.get_by_text("Marked “lights off”")).to_be_visible()
        page.get_by_label("Note").press_sequentially(f"{MARKUP}\n")
        expect(page.get_by_text(f"Marked “{MARKUP}”")).to_be_visible()
        button(page, "End the night").click()
        page.get_by_role("dialog").get_by_role("button", name="End the night").click()
        expect(button(page, "Start the night")).to_be_visible()
        until(lambda: box.nights()[0].end)
        assert [mark.text for mark in box.nights()[0].marks] == ["lights off", MARKUP]


def test_the_arithmetic_protocol_cues_marks_and_finds_a_rise(page, recorder):
    def reach(time_s):
        recorder.time_s = time_s
        recorder.say(SignalsMessage(rate_hz=250).at(time_s, np.zeros((8, 5))))

    page.goto("/#/setup")
    button(page, "Run arithmetic").click()
    until(lambda: recorder.publisher.wants("signals"))
    reach(0)
    expect(page.get_by_text("30 s left")).to_be_visible()
    for rounds, onset_s in enumerate((30, 120, 210, 300), 1):
        reach(onset_s)
        expect(page.locator(".cue .value")).to_have_text(re.compile(r"\d{4} − \d\d"))
        until(lambda n=rounds: recorder.requests.count(AddMark("arithmetic", 60)) == n)
        reach(onset_s + 60)
        expect(page.get_by_text("Rest. Keep your head still")).to_be_visible()
    page.reload()
    reach(390)
    for second, noise_um in enumerate(np.random.default_rng(0).normal(0, 0.05, 390)):
        hbo_um = (second >= 34 and (second - 34) % 90 < 60) + noise_um
        fields = {"hbo_clean_um": [hbo_um], "hbr_clean_um": [0], "light": [0.4], "flags": [[]]}
        recorder.say(filled(HemoglobinMessage, sites=["Fp1"], **fields).at(second))
    expect(page.get_by_text("Good · 0.40 V")).to_be_visible()
    until(lambda: page.evaluate(f"async () => {CONNECTION}.current('hemoglobin').time_s") == 389)
    reach(396)
    expect(page.get_by_text("Passed: HbO rose at 1 of 1 sites")).to_be_visible()


def test_a_protocol_ends_when_it_is_broken_off_or_the_night_ends(page, recorder):
    page.goto("/#/setup")
    button(page, "Run squat").click()
    expect(button(page, "Run rest")).to_be_disabled()
    button(page, "Break off").click()
    until(lambda: AddMark("squat broken off") in recorder.requests)
    until(lambda: not recorder.publisher.wants("signals"))
    button(page, "Run rest").click()
    until(lambda: recorder.publisher.wants("signals"))
    recorder.say(SignalsMessage(rate_hz=250).at(0, np.zeros((8, 5))))
    expect(page.get_by_text("Sit comfortably")).to_be_visible()
    recorder.status["state"] = "finishing"
    expect(page.get_by_text("The recording stopped during the protocol")).to_be_visible()


def test_settings_are_saved_and_a_client_is_paired(page, site, recorder):
    page.expected_errors = ("400",)
    page.goto("/#/settings")
    page.get_by_label("Lead on input 1").fill(MARKUP)
    page.get_by_label("Mains frequency").select_option("60 Hz")
    button(page, "Save").click()
    expect(page.get_by_role("alert")).to_contain_text("does not say what it measures")
    page.get_by_label("Kind of input 1").select_option("EEG")
    button(page, "Clear input 2").click()
    button(page, "Save").click()
    expect(page.locator("#toasts")).to_contain_text("Saved.")
    board = load_config(site.file).board
    assert (board.montage[0].label, board.montage[1], board.mains_hz) == (MARKUP, "off", 60)
    recorder.status["state"] = "waiting"
    expect(page.get_by_text("Ready")).to_be_visible()
    page.get_by_label("Name of the client").press_sequentially("laptop\n")
    with page.expect_download() as download:
        button(page, "Share and pair").click()
    assert (
        json.loads(download.value.path().read_text())["public_key"] in site.config.keyring.allowed()
    )
    expect(button(page, "Revoke laptop")).to_be_visible()


def test_an_update_shows_its_refusal_its_progress_and_the_way_back(page, updater):
    page.expected_errors = ("400",)
    updater.show(development_key=True, outcome="rolled_back", message="Version 0.4 was given up.")
    page.goto("/#/settings/update")
    expect(page.get_by_text("development key")).to_be_visible()
    expect(page.get_by_text("Version 0.4 was given up.")).to_be_visible()
    bundle = {"name": "new.raucb", "mimeType": "application/octet-stream", "buffer": bytes(10**5)}
    page.get_by_label("Update bundle").set_input_files(bundle)
    updater.refusal = "it is not signed"
    button(page, "Install and restart").click()
    expect(page.get_by_text("It is not signed.")).to_be_visible()
    updater.refusal = None
    updater.may_finish.clear()
    button(page, "Install and restart").click()
    expect(page.get_by_text("Copying · 40 %")).to_be_visible()
    updater.may_finish.set()
    expect(page.get_by_text("The box is restarting")).to_be_visible()
    updater.show(version="0.3.0", slot="A", previous_version="0.2.0")
    expect(page.get_by_text("0.3.0, in slot A")).to_be_visible()
    button(page, "Roll back").click()
    page.get_by_role("dialog").get_by_role("button", name="Roll back").click()
    until(lambda: [each["request"] for each in updater.taken] == ["install", "roll_back"])
