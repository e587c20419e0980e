"""Events and indices from breathing signals whose events are known by construction."""

import json

import edfio
import numpy as np
import pytest

from appliance.analysis.base import ScoredRecording
from appliance.analysis.heart import analyzer
from appliance.analysis.heart.settings import HeartSettings
from appliance.analysis.respiration import indices, oximetry
from appliance.report.results import Results
from appliance.results.analyze import analyze
from appliance.results.build import refresh
from appliance.schema.apnea import ApneaSection, BreathingEventColumns
from appliance.schema.events import EventColumns
from appliance.signals import Acquisition, Channel, Event, Kind, Setup, Stage, blocks
from appliance.simulation.sleeper import Sleeper
from appliance.storage.array_recording import from_arrays
from appliance.storage.night.description import Description, read_file
from appliance.storage.recordings import open_recording

RATE_HZ, SECONDS = 10, 1800
TIMES_S = np.arange(SECONDS * RATE_HZ) / RATE_HZ


def breathing(*spans):
    """Breaths of 4 s, scaled in each span of onset, duration and share."""
    depth = np.ones(len(TIMES_S))
    for onset_s, duration_s, share in spans:
        depth[onset_s * RATE_HZ : (onset_s + duration_s) * RATE_HZ] = share
    noise = np.random.default_rng(0).normal(0, 0.005, len(depth))
    return depth * np.sin(2 * np.pi * TIMES_S / 4) + noise


def saturation(*falls):
    """96 %, less a triangle of 30 s for each onset and depth."""
    dips = [np.interp(TIMES_S, (at, at + 20, at + 30), (0, depth, 0)) for at, depth in falls]
    return np.rint(96 - np.sum(dips, axis=0))


def scored(signals, stages=(), arousals_s=(), block_s=600):
    recording = from_arrays(signals, RATE_HZ)
    running = analyzer.build(recording.setup, HeartSettings())
    for block in blocks(recording, block_s):
        running.feed(block)
    output = running.finish()
    tables, summary = dict(output.tables), dict(output.summary)
    arousals = EventColumns.from_rows([Event(at, 5.0, "arousal") for at in arousals_s]).to_table()
    tables["events"] = {n: np.append(v, arousals[n]) for n, v in tables["events"].items()}
    found = indices.summarize(ScoredRecording(stages, tables, summary))
    return ApneaSection.read(found.summary), BreathingEventColumns.read(found.tables)


def test_breathing_cut_to_a_fifth_for_45_s_is_one_event_and_gives_no_ahi():
    section, events = scored({"Belt": breathing((600, 45, 0.2))})
    assert len(events) == 1
    assert events.onset_s[0] == pytest.approx(600, abs=3)
    assert events.duration_s[0] == pytest.approx(45, abs=4)
    assert section.ahi is None
    assert section.events_per_h == pytest.approx(2, abs=0.1)
    assert "no AHI" in section.limits[0]


@pytest.mark.parametrize("share", [0.2, 5.0])
def test_a_new_posture_is_no_event_and_hides_none(share):
    belt = breathing((600, 1200, share), (900, 20, 0.3 * share)) + 3 * (TIMES_S > 600)
    assert scored({"Belt": belt})[1].onset_s == pytest.approx([900], abs=3)


def test_events_that_fill_most_of_the_time_are_all_found():
    onsets_s = range(100, 1700, 56)
    _, events = scored({"Airflow": breathing(*((at, 40, 0.02) for at in onsets_s))})
    assert events.onset_s == pytest.approx(list(onsets_s), abs=3)
    assert set(events.kind) == {"apnea"}


@pytest.mark.parametrize("instead", [np.nan, 0.0])
def test_time_without_signal_is_neither_an_event_nor_counted(instead):
    belt = breathing()
    belt[600 * RATE_HZ : 1200 * RATE_HZ] = instead
    section, events = scored({"Belt": belt})
    assert not len(events)
    assert section.hours == pytest.approx(1 / 3, abs=0.01)


def polygraphy():
    flow = [(200, 24, 0.02), (400, 24, 0.02), (600, 32, 0.02), (800, 24, 0.5), (1000, 24, 0.5)]
    flow += [(1200, 24, 0.5), (1300, 4, 0.02), (1400, 24, 0.8), (1640, 24, 0.02)]
    still = [(400, 24, 0.02), (600, 16, 0.02)]
    return {
        "Airflow": breathing(*flow),
        "Thorax": breathing((200, 24, 0.05), *still),
        "Abdomen": breathing(*still),
        "SpO2": saturation((215, 10), (815, 3), (1215, 2)),
    }


def test_the_aasm_rules_decide_each_kind_and_only_sleep_counts():
    stages = [Stage.N2] * 50 + [Stage.W] * 10
    section, events = scored(polygraphy(), stages, arousals_s=[1025])
    apneas = ["obstructive_apnea", "central_apnea", "mixed_apnea"]
    assert events.kind.tolist() == [*apneas, "hypopnea", "hypopnea", "reduction", apneas[0]]
    assert events.counted.tolist() == [1, 1, 1, 1, 1, 0, 0]
    assert section.ahi == pytest.approx(5 / (1500 / 3600), abs=0.1)
    assert (section.oximetry.odi3_per_h, section.oximetry.odi4_per_h) == (4.8, 2.4)
    # 96 less a triangle of 10 points rounds to under 90 for 35 % of its 30 s.
    assert section.oximetry.under_90_min == pytest.approx(10.5 / 60, abs=0.05)


def test_events_do_not_depend_on_the_blocks():
    assert scored(polygraphy(), block_s=7.3)[0] == scored(polygraphy())[0]


def test_the_hypoxic_burden_is_the_area_of_the_falls():
    onsets_s = np.arange(200, 1600, 140)
    spo2_pct = saturation(*((at + 15, 8) for at in onsets_s))[::RATE_HZ]
    area = len(onsets_s) * 8 * 30 / 2 / 60
    assert oximetry.burden_pct_min(spo2_pct, onsets_s + 24.0) == pytest.approx(area, rel=0.03)


@pytest.mark.parametrize("scale", [1, 0.01])
def test_an_oximeters_dropouts_are_no_desaturations(scale):
    values = saturation((900, 5))[::RATE_HZ]
    values[100:130], values[300:303], values[500:560] = 0, 70, 127
    falls = oximetry.desaturations(oximetry.saturation_pct(scale * values))
    assert [fall.fall_pct for fall in falls] == [5]


def test_raw_units_are_not_taken_for_saturation():
    assert np.isnan(oximetry.saturation_pct(np.arange(-2000.0, 2000))).all()


def test_a_night_stores_only_kinds_that_the_first_release_knows(tmp_path):
    kinds = (Kind.ABDOMEN, Kind.AIRFLOW, Kind.SPO2)
    setup = Setup(tuple(Channel(kind.name, kind, 250.0, "uV", (-1e5, 1e5)) for kind in kinds))
    path = tmp_path / "night.json"
    path.write_bytes(Description(acquisition=Acquisition("b", setup, (0.02,) * 3)).encode())
    stored = json.loads(path.read_text())["acquisition"]["setup"]["channels"]
    assert [channel["kind"] for channel in stored] == ["breath", "breath", "other"]
    assert read_file(path)[0].acquisition.setup == setup


def test_the_synthetic_sleepers_apnea_reaches_the_summary_and_the_report(tmp_path):
    kinds = {"ECG": Kind.ECG, "Belt": Kind.BREATH, "Flow": Kind.AIRFLOW, "SpO2": Kind.SPO2}
    setup = Setup(tuple(Channel(label, kind, 100.0) for label, kind in kinds.items()))
    sleeper = Sleeper(setup, stages=[Stage.N2], apnea_per_h=50)
    signals = dict(zip(kinds, sleeper.next(1200).signals, strict=True))
    true = [e for e in sleeper.truth.events if "pnea" in e.kind and e.onset_s < 1140]
    results = analyze(from_arrays(signals, 100), tmp_path, hypnogram=[Stage.N2] * 40)
    events = BreathingEventColumns.read(results.tables)
    assert events.kind[events.onset_s < 1140].tolist() == [event.kind for event in true]
    section = ApneaSection.read(results.summary)
    assert section.ahi == pytest.approx(50, abs=10)
    peaks = {peak.series: peak.peak for peak in section.responses if peak.stage == "all"}
    assert peaks["spo2_pct"] < -3
    assert "Disturbed breathing" in (tmp_path / "report.html").read_text()


def test_an_oximeter_alone_gives_its_own_figures_and_no_ahi(tmp_path):
    recording = from_arrays({"SpO2": saturation((300, 5), (900, 3))[::RATE_HZ]}, 1)
    section = ApneaSection.read(analyze(recording, tmp_path).summary)
    assert (section.ahi, section.basis, section.oximetry.odi3_per_h) == (None, "recording", 4)


def test_airflow_alone_still_gives_breaths(tmp_path):
    summary = analyze(from_arrays({"Airflow": breathing()}, RATE_HZ), tmp_path).summary
    assert summary["breath"]["rate_per_min"] == pytest.approx(15, abs=0.2)
    assert summary["apnea"]["ahi"] is None


def test_the_events_table_names_hypopneas_once_however_often_it_is_renewed(tmp_path):
    recording = from_arrays(polygraphy(), RATE_HZ)
    for renew in (
        lambda: analyze(recording, tmp_path),
        lambda: refresh(tmp_path),
        lambda: analyze(recording, tmp_path, parts=["quality"]),
        lambda: analyze(recording, tmp_path, parts=["breath"]),
    ):
        renew()
        kinds = EventColumns.read(Results.load(tmp_path).tables).kind.tolist()
        assert (kinds.count("hypopnea"), kinds.count("reduction")) == (1, 2)


def test_the_abdomen_is_the_second_belt_even_among_more_breathing_channels(tmp_path):
    still = breathing((200, 24, 0.02))
    signals = dict.fromkeys(("Airflow", "RIP Flow", "Thorax", "RIP Sum"), still)
    signals["Abdomen"] = breathing()
    path = tmp_path / "night.edf"
    edfio.Edf([edfio.EdfSignal(v, RATE_HZ, label=name) for name, v in signals.items()]).write(path)
    recording = open_recording(path)
    assert recording.setup.channels[-1].kind is Kind.ABDOMEN
    results = analyze(recording, tmp_path / "out")
    assert results.summary["breathing_sensors"]["belts"] == ["Thorax", "Abdomen"]
    assert results.summary["apnea"]["counts"] == {"obstructive_apnea": 1}
