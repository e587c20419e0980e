"""One health in the header, on Live, in Set-up and for MQTT, and the marks of a live night."""

import math

import pytest
from playwright.sync_api import expect

from appliance.analysis.registry import ANALYZERS
from appliance.feed import Message
from appliance.feed.bridges.vitals import VitalsTracker
from appliance.feed.messages import encode
from appliance.schema.hemoglobin import HemoglobinMessage
from appliance.schema.staging import StageMessage
from appliance.signals import Setup
from appliance.simulation.faults import Faults
from appliance.supervisor import status as status_module
from appliance.supervisor.sensor_health import RecentResults
from appliance.supervisor.worker.handle import AnalysisWorker
from tests.supervisor.harness import fault, running, until
from tests.web.serving import filled

SENSORS = tuple(each for each in ANALYZERS if each.name in ("quality", "nirs"))
ALL_CLEAR = "Nothing needs attention."


def vitals(status):
    tracker = VitalsTracker()
    tracker.update(Message("status", status))
    return tracker.now()


def test_a_lifted_probe_is_called_that_everywhere_and_goes_once_mended(
    page, tmp_path, endpoint, monkeypatch
):
    monkeypatch.setattr(status_module, "_CURRENT_S", math.inf)  # However busy the machine is.
    settings = fault("probe_lifted", 0, lead="Fp1") + fault("corrupt_frame", 2, 0.5)
    with running(tmp_path, endpoint, settings, speed=10, analyzers=SENSORS) as box:
        page.goto("/#/setup")
        box.past(5)
        status = box.warned("the probe has lifted")
        assert status["health"]["level"] == vitals(status).health == "bad"
        assert vitals(status).problem.startswith("Light at Fp1: the probe has lifted")
        assert not any("room light" in text for text in status["warnings"])
        fixes = page.locator(".card", has_text="What to fix")
        expect(fixes).to_contain_text("Light at Fp1: the probe has lifted")
        expect(page.locator("#health")).to_contain_text("Light at Fp1: the probe has lifted")
        expect(page.locator(".sensors li", has_text="Light Fp1")).to_contain_text("Lifted")
        monkeypatch.setattr(Faults, "apply", lambda _, chunk, __: 0 * chunk.microvolts[0])
        box.status_when(lambda status: status["health"]["level"] == "good")
        expect(fixes).to_have_text(f"What to fix{ALL_CLEAR}")
        expect(page.locator("#health")).to_be_empty()
        assert vitals(box.client.status()).problem is None
        page.get_by_role("link", name="Live").click()
        expect(page.get_by_text("Earlier in this night")).to_be_visible()
        expect(page.get_by_text("0.5 s of corrupt frames were left out")).to_be_visible()


def test_with_no_results_a_lead_that_is_off_shows_and_nothing_is_called_well(
    page, tmp_path, endpoint, monkeypatch
):
    """The analysis is held back, as it is at a night's start and after a restart."""
    monkeypatch.setattr(AnalysisWorker, "offer", lambda *_: None)
    monkeypatch.setattr(status_module, "_BEHIND_S", 31)
    settings = fault("lead_off", 0, lead="EEG O2-M1")
    with running(tmp_path, endpoint, settings, speed=10) as box:
        page.goto("/#/live")
        expect(page.locator("#health")).to_contain_text("EEG O2-M1: an electrode is off")
        expect(page.locator(".badge.dot.bad")).to_contain_text("Recording")
        expect(page.locator("main")).to_contain_text("behind, so the sensors' state is not known")
        expect(page.get_by_text(ALL_CLEAR)).to_be_hidden()
        box.warned("s behind")


def test_sensors_that_were_never_checked_are_not_called_well(page, tmp_path, endpoint):
    with running(tmp_path, endpoint, speed=1) as box:
        page.goto("/#/live")
        expect(page.locator("#health")).to_contain_text("not")
        expect(page.get_by_text(ALL_CLEAR)).to_be_hidden()
        assert vitals(box.client.status()).health in ("unknown", "warn")

        lights_off = page.get_by_role("button", name="Lights off")
        page.clock.install()
        lights_off.click()
        expect(page.locator(".lines", has_text="lights off")).to_be_visible()
        page.clock.pause_at(page.evaluate("Date.now()") / 1e3 + 1)
        page.get_by_role("button", name="Out of bed").click()
        expect(page.get_by_text("Marked “out of bed”")).to_be_visible()
        page.get_by_role("button", name="Out of bed").click()
        page.get_by_role("button", name="Lights on").click()
        texts = lambda: [mark.text for mark in box.nights()[0].marks]  # noqa: E731
        until(lambda: "lights on" in texts())
        assert texts() == ["lights off", "out of bed", "lights on"]


def test_the_worst_item_heads_every_view_of_a_narrow_phone_with_no_path(page, site, recorder):
    battery = {"level": "bad", "text": "The battery is empty, so no night is recorded."}
    folder = {"level": "warn", "text": f"Nights cannot be written to {site.config.data_folder}."}
    recorder.status |= {
        "source": "simulated",
        "health": {"level": "bad", "items": [battery, folder]},
    }
    recorder.time_s = 11 * 3600
    page.set_viewport_size({"width": 320, "height": 568})
    for view, words in (("nights", "No nights yet"), ("live", "Free space"), ("setup", "What to")):
        page.goto(f"/#/{view}")
        expect(page.get_by_text(words)).to_be_visible()
        page.evaluate("scrollTo(0, 1e5)")
        expect(page.locator("#health")).to_have_text(f"{battery['text']}+1 more")
        expect(page.locator("#health")).to_be_in_viewport(ratio=1)
        expect(page.locator(".badge.dot.bad")).to_be_in_viewport(ratio=1)
        assert page.evaluate("document.documentElement.scrollWidth") <= 320
    expect(page.get_by_text("Nights cannot be written to the data folder.")).to_be_visible()


@pytest.mark.parametrize(
    ("epochs", "words"),
    [
        ([{"review": True}] * 14 + [{}] * 6, None),
        ([{"review": True}] * 15 + [{}] * 5, "doubtful in 15 of the last 20 epochs"),
        ([{"doubts": ["The stages are doubtful: the EEG is faint."]}] * 2, "the EEG is faint."),
        ([{"doubts": ["The EEG is faint."]}] * 2 + [{}], None),
        ([{"stage": "?"}] * 2, "cannot be staged"),
    ],
)
def test_stages_that_stay_doubtful_count_in_the_health(epochs, words):
    recent = RecentResults()
    for number, fields in enumerate(epochs):
        recent.add(encode(filled(StageMessage, **{"stage": "N2", **fields}).at(30.0 * number)))
    items = recent.items(Setup(), [], 30.0 * len(epochs))
    assert [(each.level, words in each.text) for each in items] == [("warn", True)] * bool(words)
    assert all(each.text.count("doubtful") <= 1 for each in items)
    assert recent.items(Setup(), [], 3600.0) == []


@pytest.mark.parametrize(
    ("runs", "is_told"),
    [
        ([("no_pulse", 20)], True),
        ([("", 1), ("no_pulse", 119)], False),
        ([("", 1), ("no_pulse", 120)], True),
        ([("", 10), ("lifted", 5), ("no_pulse", 20)], True),
    ],
)
def test_a_pulse_that_comes_and_goes_is_no_fault_but_one_that_stays_away_is(runs, is_told):
    recent = RecentResults()
    for second, flag in enumerate(flag for flag, count in runs for _ in range(count)):
        message = filled(HemoglobinMessage, sites=["Fp1"], flags=[flag.split()])
        recent.add(encode(message.at(float(second))))
    assert ["no pulse" in each.text for each in recent.items(Setup(), [], 0)] == [True] * is_told
