"""Real outlets on loopback, through the source and the commands."""

import contextlib
import json

import edfio
import numpy as np
import pylsl
import pytest

from appliance.cli.main import main
from appliance.config import parse_config
from appliance.hardware.lsl import source as lsl_source
from appliance.results.lsl_input.opening import open_streams
from appliance.signals import Kind
from appliance.storage.night import frames as framing
from appliance.storage.night import store
from appliance.storage.recordings import open_recording
from tests.benchmarks import bench_lsl
from tests.feed.bridges.inlets import lsl_on_loopback
from tests.feed.bridges.test_lsl import bridged
from tests.hardware.lsl.senders import LIGHTS, await_inlets, lag_s, lead, outlet, push
from tests.nights import SETUP
from tests.supervisor.harness import PATIENCE_S, until


@pytest.fixture(autouse=True)
def _on_loopback(tmp_path, monkeypatch):
    with lsl_on_loopback(tmp_path, monkeypatch):
        yield


@contextlib.contextmanager
def opened(folder, *names, settings=""):
    text = f"[lsl_input]\nstreams = {list(names)}\n{settings}"
    source = open_streams(parse_config(text, folder / "config.toml"), PATIENCE_S)
    try:
        yield source
    finally:
        source.stop()


def read(source, seconds):
    pieces = []

    def has_all():
        pieces.append(source.read(seconds * 250 - sum(len(each.flags) for each in pieces)))
        return sum(len(each.flags) for each in pieces) == seconds * 250

    until(has_all, "samples")
    return framing.to_block(source.acquisition, framing.join(pieces))


def test_a_night_holds_every_kind_of_channel_with_light_marks_and_gaps_at_their_times(tmp_path):
    channels = [lead("C4-M1"), lead("Chest", "mV", "Resp"), lead("Abdomen", "mV", "Resp")]
    channels += [lead("Nose", "mV", "Airflow"), lead("SpO2", "percent", "Misc")]
    eeg, nirs = outlet("amp", "EEG", 200, channels), outlet("cap", "NIRS", 7.8125, LIGHTS)
    cues = outlet("cues", "Markers", 0, 1, "string")

    def send(_):
        await_inlets(eeg, nirs, cues)
        zero = pylsl.local_clock()
        fast = np.delete(np.arange(200 * 70) / 200, slice(200 * 40, 200 * 43))
        slow, breath = np.arange(550) / 7.8125 * 1.0001, np.sin(np.pi / 2 * fast)
        spo2 = np.where((fast > 50) & (fast < 52), np.nan, np.where(fast < 20, 97, 91))
        cues.push_sample(["Tür\nzu"], zero + 1.25)
        push(nirs, [1 + 0.01 * np.sin(np.pi * slow)] * 2, zero + slow)
        push(eeg, [40 * np.sin(20 * np.pi * fast), breath, breath, breath, spo2], zero + fast)

    night = bench_lsl.record(tmp_path, "amp,CAP, cues", 65, send, "--speed", "max")
    assert store.check_night(night) == []
    kinds = [Kind.EEG, Kind.BREATH, Kind.ABDOMEN, Kind.AIRFLOW, Kind.SPO2]
    assert [channel.kind for channel in night.setup.channels] == kinds
    block, times = night.read(0, 65), np.arange(65 * 250) / 250
    assert block.signals[0][-2500:] == pytest.approx(
        40 * np.sin(20 * np.pi * times[-2500:]), abs=0.1
    )
    assert block.signals[3][250] == pytest.approx(1000, abs=1)
    assert set(block.signals[4][: 250 * 39].round(2)) == {97, 91}
    assert np.isnan(block.signals[4][51 * 250]) and np.isfinite(block.signals[0][51 * 250])
    assert abs(lag_s(block.light.lit[0, 100:], np.arange(100, 650) / 10, 0.5)) < 0.002
    (gap,) = night.breaks
    assert (gap.onset_s, gap.duration_s) == pytest.approx((40, 3), abs=0.01)
    assert [(mark.onset_s, mark.text) for mark in night.marks] == [(1.25, "Tür zu")]
    stored = json.loads((night.path / "night.json").read_text())
    assert stored["acquisition"]["source"] == "lsl"
    assert stored["resampled"] == [
        {"stream": "amp", "from_hz": 200, "to_hz": 250},
        {"stream": "cap", "from_hz": 7.8125, "to_hz": 10},
    ]
    assert (night.path / "report.html").is_file()
    assert np.isfinite(night.table("hemoglobin")["hbo_um"]).any()

    alone = tmp_path / "alone.bdf"
    alone.write_bytes((night.path / "signals.bdf").read_bytes())
    assert open_recording(alone).signal("SpO2", 1, 2) == pytest.approx(97, abs=0.01)
    assert main(["export", str(night.path), "--format", "edf", "--out", str(tmp_path / "edf")]) == 0
    exported = edfio.read_edf(next(tmp_path.glob("edf/*.edf"))).signals[4]
    assert (exported.physical_dimension, round(exported.data[250], 1)) == ("%", 97)


def test_a_sender_that_restarts_leaves_a_gap_unless_its_montage_has_changed(tmp_path, monkeypatch):
    monkeypatch.setattr(lsl_source, "SIGNALS_PATIENCE_S", PATIENCE_S)
    monkeypatch.setattr("appliance.hardware.lsl.timing._OLDEST_S", 10 * PATIENCE_S)
    eeg, zero, times = (
        outlet("amp", "EEG", 250, [lead("C3")]),
        pylsl.local_clock() - 20,
        np.arange(1250) / 250,
    )
    with opened(tmp_path, "amp") as source:
        await_inlets(eeg)
        push(eeg, [times], zero + times)
        read(source, 4)
        del eeg
        eeg = outlet("amp", "EEG", 250, [lead("ECG")])
        until(lambda: any("other channels" in text for text in source.warnings))
        del eeg
        eeg = outlet("amp", "EEG", 250, [lead("C3")])
        await_inlets(eeg)
        push(eeg, [times + 10], zero + 10 + times)
        (values,) = read(source, 10).signals
    assert np.isnan(values[251:1499]).all() and np.isfinite(values[:249]).all()
    assert values[1520:] == pytest.approx(4 + np.arange(1520, 2500) / 250, abs=0.05)


def test_silent_streams_are_said_to_be_so_and_become_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr(lsl_source, "SIGNALS_PATIENCE_S", 0.2)
    monkeypatch.setattr(lsl_source, "LIGHT_PATIENCE_S", 0.2)
    kept = outlet("amp", "EEG", 250, [lead("C3")]), outlet("cap", "NIRS", 10, LIGHTS)
    with opened(tmp_path, "amp", "cap", settings="light_range = 5") as source:
        await_inlets(*kept)
        block = read(source, 1)
        until(lambda: any("amp has sent nothing" in text for text in source.warnings))
    assert np.isnan(block.signals[0]).all() and np.isnan(block.light.lit).all()
    assert source.counters().lost == 250


def test_the_report_keeps_a_streams_warning_once(tmp_path):
    eeg = outlet("amp", "EEG", 250, [lead("C3", "volts")])

    def send(_):
        await_inlets(eeg)
        times = np.arange(250 * 15) / 250
        push(eeg, [40 * np.sin(20 * np.pi * times)], pylsl.local_clock() + times)

    night = bench_lsl.record(tmp_path, "amp", 10, send, "--speed", "max")
    warning = "C3 has gone beyond its range. Check its unit."
    assert (night.path / "journal.jsonl").read_text().count(warning) == 1
    assert warning in (night.path / "report.html").read_text()


def test_the_present_lies_ahead_of_the_samples_read_by_the_sources_delay(tmp_path):
    eeg, times = outlet("amp", "EEG", 250, [lead("C3")]), np.arange(1250) / 250
    with opened(tmp_path, "amp") as source:
        await_inlets(eeg)
        zero = pylsl.local_clock() - 5
        push(eeg, [times], zero + times)
        read(source, 2)
        before, present_s, after = pylsl.local_clock(), 2 + source.delay_s, pylsl.local_clock()
    assert before - zero - 0.1 < present_s < after - zero + 0.1


def test_one_boxs_bridge_feeds_anothers_input_with_no_flag(tmp_path, monkeypatch):
    monkeypatch.setattr(lsl_source, "LIGHT_PATIENCE_S", PATIENCE_S)
    lights = len(SETUP.optics.channels)
    readings = np.repeat([0.5, 0.1, 20], lights)[:, None] * np.ones(50)
    names = ("somnobox-a-signals", "somnobox-a-optics")
    with (
        bridged(tmp_path, f"ipc://{tmp_path}/feed") as box,
        opened(tmp_path, *names, settings="light_range = 1") as source,
    ):
        box.await_subscriber("optics")
        seconds, blocks = iter(range(10**6)), []

        def has_light():
            second = next(seconds) / 50
            box.publish("signals", [second], np.full((8, 5), 7.0), rate_hz=250)
            box.publish("optics", [second], readings[:, :1], rate_hz=50)
            blocks.append(framing.to_block(source.acquisition, source.read(250)))
            return np.isfinite(blocks[-1].light.lit).any()

        until(has_light)
    setup = source.acquisition.setup
    assert [(c.label, c.kind) for c in setup.channels] == [
        (c.label, c.kind) for c in SETUP.channels
    ]
    assert setup.optics.channels == SETUP.optics.channels
    assert np.nanmax(blocks[-1].light.lit) == pytest.approx(0.4 / 20, rel=1e-4)


def test_doctor_lists_each_stream_with_its_use_or_what_it_lacks(capsys):
    kept = [outlet("amp", "EEG", 256, [lead("C3"), lead("EOG")]), outlet("bare", "EEG", 250, 2)]
    kept.append(outlet("cap", "NIRS", 10, LIGHTS))
    assert main(["doctor", "--lsl"]) == 0
    said = capsys.readouterr().out
    for words in ("EEG: C3; EOG: EOG", "--lsl-labels", "S1-D1 (30 mm): 760, 850 nm"):
        assert words in said
    assert main(["doctor", "--lsl", "bare"]) == 1
    assert main(["doctor", "--lsl", "bare", "--lsl-labels", "C3,off", "--unit", "uV"]) == 0
    assert main(["doctor", "--lsl", "cap"]) == 1
    assert "name one stream of biopotentials" in capsys.readouterr().out


def test_a_real_night_sent_fast_gives_the_live_stages_of_analyze(tmp_path, data):
    found = bench_lsl.send_night(tmp_path, data / "sleep/ucddb018.edf", 3600, 900)
    assert found.epochs == 30 and found.agreement >= 0.95
    assert abs(found.light_lag_s) < 0.02 and not found.gaps
