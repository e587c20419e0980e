import base64
import copy
import dataclasses
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from appliance.analysis.staging.statistics import DEFINITIONS
from appliance.cli.main import main
from appliance.report.results import Results
from appliance.results import build
from appliance.results.analyze import BeatTable, analyze
from appliance.signals import Block, Light, Mark, Stage
from appliance.simulation.sleeper import Sleeper
from tests.nights import SETUP, make_night
from tests.report.html.reading import Page, repeated, text_of

STAGES = [Stage.W] * 8 + [Stage.N2] * 12 + [Stage.N4] * 10 + [Stage.R] * 10
MARKUP = """</svg></title><script>alert("x")</script>&amp;'"""
GAP_S = (420, 450)


def marked_up(setup):
    channels = [dataclasses.replace(c, label=c.label + MARKUP) for c in setup.channels]
    lights = [dataclasses.replace(c, site=c.site + MARKUP) for c in setup.optics.channels]
    optics = dataclasses.replace(setup.optics, channels=tuple(lights))
    return dataclasses.replace(setup, channels=tuple(channels), optics=optics)


def silence(seconds):
    return Block((np.full(250 * seconds, np.nan),) * 8, Light(np.full((4, 50 * seconds), np.nan)))


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Twenty simulated minutes from 22:30 UTC with a gap, and markup in every name."""
    sleeper = Sleeper(SETUP, stages=STAGES, turns_s=())
    blocks = [sleeper.next(30) for _ in STAGES]
    blocks[GAP_S[0] // 30] = silence(30)
    folder = tmp_path_factory.mktemp("report") / "night"
    return make_night(folder, blocks, marked_up(SETUP), [Mark(65, MARKUP)], time_zone="Asia/Tokyo")


@pytest.fixture(scope="module")
def analyzed(night):
    return analyze(night, night.path, name=MARKUP, hypnogram=STAGES)


@pytest.fixture(scope="module")
def page(analyzed):
    return Page(analyzed)


@pytest.fixture
def results(analyzed):
    return Results(copy.deepcopy(analyzed.summary), copy.deepcopy(analyzed.tables), analyzed.night)


def test_a_full_night_has_every_section_in_order_on_one_axis_in_local_time(page):
    assert page.sections == [
        "trust",
        "timeline",
        "sleep",
        "blood-flow",
        "heart",
        "calm",
        "apnea",
        "papers",
        "record",
    ]
    assert list(page.panels) == [
        "Sleep stages", "Spectrogram", "Hemoglobin", "Heart rate", "Breathing",
        "Disturbed breathing", "Events",
    ]  # fmt: skip
    assert "Monday, March 2, 2026 07:30 to 07:50" in page.text
    for panel in page.panels.values():
        assert panel.find(".//g[@class='across']/text[@x='50.00%']").text == "07:40"


def test_the_figures_are_those_of_the_stages_with_their_definitions(page):
    assert "Asleep 16 min of 20 min Efficiency 80 %" in page.text
    assert "Fell asleep in 4 min at 07:34 Deep sleep 5 min 31 % of sleep" in page.text
    assert page.row("sleep", "REM latency")[0] == "11.0 min"
    assert page.row("sleep", "N2")[:2] == ["6.0", "37.5"]
    assert {name: page.row("sleep", name)[1] for name in DEFINITIONS} == DEFINITIONS


def test_stages_and_gaps_are_drawn_where_they_happened(page):
    left, bottom, right, top, _ = page.shape("Sleep stages", "box N4")
    assert (left, right) == (1000, 1500)
    assert bottom > top > page.shape("Sleep stages", "box N2")[1]
    for panel in page.panels:
        assert page.shape(panel, "box gap")[[0, 2]].tolist() == [700, 750]
    assert "1 gap, 30 s in all" in page.text


def test_a_line_reads_true_against_its_ticks_and_breaks_in_a_gap(results):
    table = results.tables["hemoglobin"]
    table["hbo_clean_um"] = 0 * table["hbo_clean_um"] + table["time_s"] / 100
    shares, values_um = Page(results).course("Hemoglobin", "line hbo")
    assert values_um == pytest.approx(12 * shares, abs=0.06)
    assert not ((shares * 1200 > GAP_S[0] + 3) & (shares * 1200 < GAP_S[1] - 3)).any()


def test_the_spectrogram_has_low_frequencies_at_the_bottom_and_no_color_in_a_gap(page):
    address = page.panels["Spectrogram"].find(".//image").get("href")
    picture = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2])))
    lightness, opacity = np.moveaxis(np.array(picture.convert("RGBA").convert("LA")), -1, 0)
    assert lightness.shape == (61, len(STAGES))
    assert (60 - lightness[:, 2:7].mean(axis=1)[:50].argmax()) / 2 == pytest.approx(10, abs=1.5)
    assert np.flatnonzero(opacity[0] == 0).tolist() == [GAP_S[0] // 30]


def test_events_are_counted_in_one_lead_and_arousals_only_from_sleep(results):
    lead = results.summary["staging"]["main_channel"]
    results.tables["events"] = {
        "onset_s": np.array([30.0, 100.0, 300.0, 400.0, 600.0]),
        "duration_s": np.ones(5),
        "kind": np.array(["arousal", "spindle", "spindle", "spindle", "arousal"], object),
        "channel": np.array([lead, lead, lead, "other", lead], object),
    }
    results.tables["epochs"]["scorer_stage"][20] = "W"
    page = Page(results)
    assert page.shape("Events", "box N2")[::5].tolist() == [500]
    assert page.shape("Events", "box W")[::5].tolist() == [1000]


def test_blood_flow_shows_the_change_without_drift_and_says_when_there_is_none(results):
    found = results.summary["hemoglobin_sleep"]["sites"]["all"]["stages"]["hbo"]
    found["levels"]["N4"] |= {"mean_um": 9, "change_um": -1.5, "low_um": -2, "high_um": -1}
    found["differs"] = False
    page = Page(results)
    assert page.row("blood-flow", "N4")[1] == "−1.50 −2.00 to −1.00"
    assert "no clear difference" in page.text


def test_it_says_what_is_simulated_weaker_and_no_medical_device(page, results):
    assert "Simulated." in page.text
    assert "not a medical device" in page.text
    assert "from the heart alone weaker estimate" in page.text
    results.summary["source"] = "replay"
    assert "Replayed." in Page(results).text
    results.summary["source"] = "board"
    assert not re.search("Simulated|Replayed", Page(results).text)


def test_it_says_whose_stages_were_used_and_follows_a_correction(night, page, results):
    assert "come from a scorer's hypnogram" in page.text
    results.summary["scored_by"] = "somnobox"
    assert "scored by Somnobox's model" in Page(results).text
    night.correct_stage(0, Stage.N1)
    corrected = Page(build.refresh(night.path))
    night.correct_stage(0, None)
    build.refresh(night.path)
    assert "a person corrected 1 epoch." in corrected.text
    assert corrected.row("sleep", "Sleep time")[0] == "16.5 min"


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({}, "Good"),
        ({"source": "optical"}, "Fair"),
        ({"used_share": 0.6}, "Poor"),
        ({"beats": 600}, "Poor"),
    ],
)
def test_trust_falls_with_a_lesser_sensor_or_less_signal(results, change, verdict):
    results.summary["heart"] |= change
    assert Page(results).row("trust", "Heart")[0].endswith(verdict)


def test_markup_stays_text_and_nothing_is_fetched_or_run(results):
    results.summary["warnings"] = [f"{count} {MARKUP}" for count in range(6)]
    results.summary["notes"] = [f"Note {MARKUP}"]
    page = Page(results)
    assert "<script" not in page.source
    assert page.row("record", "07:31:05") == [MARKUP]
    assert page.root.find("head/title").text.endswith(MARKUP)
    for start in ("EEG C3-M1", "Fp1", "Note ", *(f"{count} " for count in range(6))):
        assert start + MARKUP in page.text
    links = [e.get(name) for e in page.root.iter() for name in ("href", "src") if e.get(name)]
    assert {link[:5] for link in links} == {"data:"}
    assert not re.search(r"url\(|@import", page.source)


def test_results_that_were_read_back_give_the_same_report(night, page):
    loaded = Page(Results.load(night.path))
    assert loaded.text == page.text
    assert (night.path / "report.html").read_text(encoding="utf-8").startswith("<!doctype html>")


def test_eighty_hours_make_a_small_page_that_is_drawn_to_its_end(analyzed):
    page = Page(repeated(analyzed, 240))
    assert len(page.source) < 400_000
    assert page.course("Heart rate", "line heart")[0].max() > 0.99
    assert page.panels["Spectrogram"].find(".//image").get("width") == "2000"
    assert "Tue" in text_of(page.panels["Sleep stages"])


@pytest.mark.parametrize("seconds", [1, 29])
def test_less_than_an_epoch_gives_a_report_without_sleep(tmp_path, seconds):
    night = make_night(tmp_path / "n", [Sleeper(SETUP).next(seconds)])
    page = Page(analyze(night, night.path))
    assert "sleep" not in page.sections
    assert "not a medical device" in page.text


def test_a_recording_of_no_length_says_so(tmp_path):
    assert "too short" in Page(analyze(BeatTable(np.empty(0)), tmp_path)).text


def test_a_lost_sample_is_not_drawn_as_a_gap(results):
    events = results.tables["events"]
    events["duration_s"][events["kind"] == "gap"] = 0.004
    assert "box gap" not in Page(results).source


@pytest.mark.parametrize(
    ("name", "sections", "words"),
    [
        (
            "fnirs/tapping_subj1_08192013.snirf",
            ["blood-flow", "heart", "apnea"],
            "median of 51 sites",
        ),
        ("ecg/101.edf", ["heart", "calm", "apnea"], "breaths a minute, from the ECG"),
    ],
)
def test_a_real_file_of_one_sensor_gives_its_own_sections(data, tmp_path, name, sections, words):
    assert main(["analyze", str(data / name), "--out", str(tmp_path)]) == 0
    page = Page(Results.load(tmp_path))
    assert page.sections == ["trust", "timeline", *sections, "record"]
    assert words in page.text


def test_a_night_with_no_signal_claims_no_sleep(tmp_path):
    night = make_night(tmp_path / "n", [silence(90)], start=None)
    page = Page(analyze(night, night.path))
    assert page.sections == ["trust", "record"]
    assert page.row("trust", "EEG") == ["○ Poor", "No epoch could be staged."]
    assert "Asleep" not in page.text


@pytest.mark.parametrize(
    ("parts", "sections", "panels"),
    [
        (["nirs"], ["trust", "timeline", "record"], ["Hemoglobin"]),
        (["spectrum"], ["timeline", "record"], ["Spectrogram"]),
        (["breath"], ["trust", "timeline", "calm", "apnea", "record"], ["Breathing"]),
    ],
)
def test_what_was_not_measured_is_left_out(tmp_path, parts, sections, panels):
    night = make_night(tmp_path / "n", [Sleeper(SETUP, turns_s=()).next(60)])
    page = Page(analyze(night, tmp_path / "out", parts=parts))
    assert (page.sections, list(page.panels)) == (sections, panels)


def test_beats_alone_give_the_heart_and_its_weaker_estimate_in_elapsed_time(tmp_path):
    times_s = np.cumsum(np.random.default_rng(0).normal(0.8, 0.01, 900))
    page = Page(analyze(BeatTable(times_s), tmp_path))
    assert page.sections == ["trust", "timeline", "heart", "apnea"]
    assert "weaker estimate" in text_of(page.panels["Wake and sleep from the heart alone"])
    assert page.course("Heart rate", "line heart")[1] == pytest.approx(75, abs=2)
    assert "+0:10" in page.text


def test_drawing_loads_no_heavy_package():
    code = "import sys, appliance.report.html; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "appliance.report.html.timeline" in loaded
    assert not {"matplotlib", "scipy", "pandas", "PIL"} & set(loaded)
