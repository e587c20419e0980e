"""Each fault leaves the recording whole, and is reported in `status`."""

import errno
import os
import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from appliance.analysis.registry import AnalyzerSpec
from appliance.feed import Client, RefusedError
from appliance.signals import SampleFlag
from appliance.storage.night import Night, store
from appliance.supervisor import health, monitors, session, writer_thread
from tests.nights import make_night
from tests.storage.night.making import noise, read_by_others
from tests.supervisor.harness import QUALITY, SetClock, fault, until

COUNTING = AnalyzerSpec("spectrum", "tests.supervisor.troubled", ("spectrum",))


def assert_whole(night, least_s):
    """Apart from the padding of its last second."""
    assert store.check_night(night) == []
    assert night.duration_s >= least_s
    assert not night.frames(0, int(night.duration_s) - 1).flags.any()


def test_a_disk_that_stalls_for_20_s_stops_neither_sampling_light_nor_analysis(box, monkeypatch):
    monkeypatch.setattr(health, "_STALL_S", 0.5)
    flowing, sync = threading.Event(), os.fdatasync
    flowing.set()
    monkeypatch.setattr(os, "fdatasync", lambda fd: flowing.wait(120) and sync(fd))
    with box(speed=8, analyzers=QUALITY) as running:
        running.status_when(lambda status: status["sent"].get("quality"))
        flowing.clear()
        running.warned("The disk stalled")
        status = running.status_when(lambda status: status["disk"]["backlog_s"] > 20)
        running.status_when(lambda later: later["sent"]["quality"] > status["sent"]["quality"])
        flowing.set()
        night = running.close_night()
    assert_whole(night, status["time_s"])
    assert not night.frames(1, int(status["time_s"])).light_flags.any()


@pytest.fixture
def full_disk(monkeypatch):
    full, write = threading.Event(), os.pwrite

    def pwrite(*arguments):
        if full.is_set():
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(*arguments)

    monkeypatch.setattr(os, "pwrite", pwrite)
    monkeypatch.setattr(writer_thread, "RETRY_AFTER_S", 0.02)
    return full


def test_a_disk_that_is_full_for_a_while_loses_nothing(box, full_disk):
    with box(speed=50) as running:
        running.past(2)
        full_disk.set()
        status = running.warned("No space left on device")
        full_disk.clear()
        assert_whole(running.close_night(), status["time_s"])


def test_a_disk_that_stays_full_costs_a_marked_gap_and_no_more_memory(box, full_disk, monkeypatch):
    monkeypatch.setattr(session, "BACKLOG_LIMIT_S", 60)
    with box(speed=100) as running:
        running.past(2)
        full_disk.set()
        running.warned("signal was lost")
        full_disk.clear()
        running.past(running.status_when(lambda s: s["disk"]["backlog_s"] < 30)["time_s"] + 60)
        dropped_s = running.client.status()["disk"]["dropped_s"]
        night = running.close_night()
    assert sum(gap.duration_s for gap in night.gaps) >= dropped_s > 0
    assert store.check_night(night) == []


@pytest.mark.parametrize("keep", [None, 2])
def test_a_nearly_full_disk_costs_tables_first_and_nights_only_by_rule(
    box, tmp_path, monkeypatch, keep
):
    for number in range(3):
        folder = make_night(tmp_path / "nights" / str(number), [noise(1)], number=number).path
        (folder / "summary.json").write_text('{"tables": ["epochs"], "duration_s": 1}')
        for name in ("epochs.csv", "report.html", "my notes.csv"):
            (folder / name).write_text("x")
        os.truncate(folder / "report.html", monitors.RESERVE_BYTES // 4)
    monkeypatch.setattr(store, "is_analyzed", lambda night: bool(night.summary))
    free = SimpleNamespace(free=3 * monitors.RESERVE_BYTES)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: free)
    rule = f"night.when_full_keep_nights = {keep}\n" if keep else ""
    with box(rule + fault("electrodes_off", 0), speed=1, wait=True) as running:
        assert running.warned("room for 5.8 hours")["state"] == "waiting"
        assert all(night.summary for night in running.nights())
        free.free = monitors.RESERVE_BYTES // 2
        running.warned("were deleted, as when_full" if keep else "tables and reports were deleted")
        until(lambda: not any(night.summary for night in running.nights()[:-1]))
    assert [night.name for night in running.nights()] == (["1", "2"] if keep else ["0", "1", "2"])
    assert (tmp_path / "nights" / "2" / "report.html").exists()
    left = {path.name for path in (tmp_path / "nights" / "1").iterdir()}
    assert left == {"night.json", "night.json.copy", "signals.bdf", "journal.jsonl", "my notes.csv"}


@pytest.mark.parametrize(
    "trouble", ["raise once", "hang once", "crash once", "freeze once", "crash"]
)
def test_an_analyzer_in_trouble_holds_up_no_other_and_catches_up(
    box, tmp_path, endpoint, monkeypatch, trouble
):
    (tmp_path / "trouble").write_text(trouble)
    monkeypatch.setenv("TROUBLE", str(tmp_path / "trouble"))
    settings, analyzers = "health.analysis_timeout_s = 2", (COUNTING, *QUALITY)
    with (
        Client(endpoint, ["event", "quality"]) as client,
        box(settings, speed=20, analyzers=analyzers) as running,
    ):
        running.warned("The spectrum analyzer failed at")
        running.status_when(lambda s: s["sent"].get("event", 0) > 40 and s["sent"]["quality"] > 20)
        messages = []
        while sum(message.topic == "event" for message in messages) < 40:
            messages.append(client.receive(60))
        running.supervisor.stop()
        (night,) = map(Night, running.outcome().nights)
    assert [m.time_s for m in messages if m.topic == "event"] == list(range(40))
    windows = [m.time_s for m in messages if m.topic == "quality"]
    assert windows == sorted(set(windows))
    assert night.summary["counting"]["seconds"] == night.duration_s
    assert any("It left out" in text for text in night.summary["warnings"]) == (trouble == "crash")
    assert_whole(night, 40)


def test_a_step_of_the_clock_and_a_chip_that_is_off_are_reported(box):
    clock = SetClock(0, synced=False)
    with box("simulation.clock_error_ppm = 5000", speed=100, clock=clock) as running:
        running.warned("The clock is not set")
        clock.zero_s, clock.synced = 1.8e9, True
        running.warned("was stepped")
        status = running.warned("+0.50 % off")
        running.past(status["time_s"] + 61)
        night = running.close_night()
    assert night.start.year == 2027
    assert night.measured_rate_hz == pytest.approx(251.25, abs=0.01)
    assert (night.path / "signals.bdf").read_bytes()[168:176].endswith(b".27")
    assert_whole(night, 120)


def put(sysfs, **files):
    for name, value in files.items():
        path = sysfs.joinpath("class", *name.split("__"))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{value}\n")


def test_a_low_battery_is_warned_of_before_the_night_and_closes_it_in_time(box, tmp_path):
    put(tmp_path, power_supply__gauge__type="Battery", power_supply__gauge__capacity=55)
    settings = f'health.sysfs = "{tmp_path}"\nnight.start_after_contact_s = 600'
    with box(settings, speed=10, wait=True) as running:
        assert running.warned("about 6 hours")["state"] == "waiting"
        running.client.start()
        running.past(3)
        put(tmp_path, power_supply__gauge__capacity=5)
        running.warned("The battery is empty")
        with pytest.raises(RefusedError, match="battery"):
            running.client.start()
        night = running.close_night()
    assert (night.end.reason, night.end.resumable) == ("battery low", True)
    assert_whole(night, 3)


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("Ethernet", {"net__eth0__carrier": 1, "net__wlan0__carrier": 1}),
        ("HDMI", {"drm__card1-HDMI-A-1__status": "connected", "net__eth0__carrier": 0}),
        ("a charger", {"power_supply__usb__type": "USB", "power_supply__usb__online": 1}),
    ],
)
def test_a_cable_is_warned_of_only_while_electrodes_are_on(box, tmp_path, name, files):
    put(tmp_path, **files)
    with box(f'health.sysfs = "{tmp_path}"\n' + fault("electrodes_off", 0), speed=20) as running:
        status = running.status_when(lambda status: status["cables"] and status["time_s"] > 2)
        assert not any("Unplug" in text for text in status["warnings"])
    with box(f'health.sysfs = "{tmp_path}"', speed=20) as running:
        assert running.warned(f"Unplug {name}:")["cables"] == [name]


def test_after_sampling_stops_for_90_s_a_mark_has_one_time_in_every_reader(box):
    with box(fault("drdy_stop", 10, 90), speed=100) as running:
        running.past(110)
        running.warned("samples were lost")
        onset_s = running.client.mark("awake")
        running.past(onset_s + 2)
        night = running.close_night()
    for _, notes in read_by_others(night.path / "signals.bdf").values():
        assert [onset for onset, _, text in notes if text == "awake"] == [pytest.approx(onset_s)]
    assert night.gaps[0].duration_s == pytest.approx(90, abs=1.5)
    assert (night.local_time(onset_s) - night.start).total_seconds() == pytest.approx(
        onset_s, abs=0.1
    )


def test_bad_leads_and_a_corrupt_frame_are_named_and_the_other_leads_stay_whole(box):
    settings = fault("lead_off", 5, lead="EEG F4-M1") + fault("rail", 5, 600, "EEG C3-M1")
    settings += fault("flat", 0, lead="EEG O2-M1") + fault("corrupt_frame", 3, 0.004)
    with box(settings, speed=40, analyzers=QUALITY) as running:
        for words in ("EEG F4-M1", "EEG C3-M1", "EEG O2-M1", "0.004 s of corrupt frames"):
            status = running.warned(words)
        assert status["electrodes"] == {"contact": True, "off": ["EEG F4-M1"]}
        night = running.close_night()
    frames = night.frames(0, 10)
    assert frames.flags[frames.flags != 0].tolist() == [SampleFlag.CORRUPT]
    assert np.isnan(night.read(0, 10).signals[2]).sum() == 1
    assert store.check_night(night) == []
