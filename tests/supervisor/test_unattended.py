import contextlib
import os
import socket
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from appliance.cli.main import main
from appliance.config import Config
from appliance.feed import Client, RefusedError
from appliance.feed.requests import AddMark, StartNight, StopNight
from appliance.schema.status import SourceCounters
from appliance.signals import InputError, SampleFlag
from appliance.simulation.board import open_simulated_board
from appliance.storage.night import journal, store
from appliance.supervisor import button
from tests.storage.night.making import read_by_others
from tests.supervisor.harness import QUALITY, SetClock, fault, until

TODAY_S = 1.8e9


def simulated(speed):
    return open_simulated_board(Config().board, Config().simulation, speed=speed)


def gaps_of(night):
    return [(gap.reason, gap.onset_s, gap.duration_s) for gap in night.breaks]


def test_contact_starts_a_night_a_trip_continues_it_and_absence_ends_it(box):
    settings = "night.end_after_off_min = 2\n" + "".join(
        fault("electrodes_off", *span) for span in [(0, 20), (24, 16), (100, 60), (200, None)]
    )
    with box(settings, speed=200, wait=True) as running:
        until(lambda: running.nights() and running.nights()[0].summary)
        assert running.in_state("waiting")["night"] is None
        (night,) = running.nights()
    trip, morning = gaps_of(night)
    assert trip == ("electrodes off", pytest.approx(60, abs=1), pytest.approx(60, abs=1))
    assert morning[:2] == ("electrodes off", pytest.approx(160, abs=1))
    assert night.end.reason == "electrodes off"
    assert np.isfinite(night.read(1, 59).signals[0]).all()
    assert night.table("events")["kind"].tolist() == ["gap", "gap"]


def test_the_leds_are_dark_while_waiting_and_lit_for_a_preview(box, endpoint):
    with (
        box(fault("electrodes_off", 0), speed=20, wait=True, analyzers=QUALITY) as running,
        Client(endpoint, ["optics", "quality"]) as client,
    ):
        assert np.isnan(client.receive(60).array[:4]).all()
        running.client.request("preview")
        assert next(m for m in client.messages(60) if m.topic == "quality")["states"][0] == "off"
        assert any(m.topic == "optics" and (m.array[:4] > 0.1).all() for m in client.messages(60))
        assert not running.nights()


def test_a_night_that_was_stopped_does_not_start_again_on_the_same_electrodes(
    box, endpoint, capsys
):
    with box(speed=100, wait=True) as running:
        running.in_state("recording")
        with pytest.raises(RefusedError, match="already"):
            running.client.start()
        onset_s = running.client.mark("lights off")
        running.client.stop()
        sampled = running.client.status()["board"]["samples"]
        status = running.status_when(lambda s: s["board"]["samples"] > sampled + 60 * 250)
        assert status["state"] != "recording"
        with pytest.raises(RefusedError, match="no night"):
            running.client.mark("too late")
        running.in_state("waiting")
        assert main(["status", "--feed", endpoint]) == 0
        assert "electrodes are on, but no night is being recorded" in capsys.readouterr().out
        running.client.start()
        running.in_state("recording")
        running.close_night()
    first, _ = running.nights()
    assert [(mark.onset_s, mark.text) for mark in first.marks] == [(onset_s, "lights off")]


def reboot(box, before, after, settings=""):
    for clock in (before, after):
        with box(settings, speed=100, wait=True, clock=clock) as running:
            running.past(running.in_state("recording")["time_s"] + 5)
            running.supervisor.stop()
            running.outcome()
    return running.nights()


def test_a_reboot_continues_the_night_with_a_gap_of_its_true_length(box):
    after = SetClock(TODAY_S + 900, boot="second", uptime_s=20)
    (night,) = reboot(box, SetClock(TODAY_S, uptime_s=20), after)
    resumed_s = [entry for entry in night.journal if isinstance(entry, journal.Start)][1].time_s
    gap = next(gap for gap in night.gaps if gap.duration_s > 1)
    assert gap.length_known
    assert gap.onset_s + gap.duration_s == resumed_s == pytest.approx(900, abs=30)
    assert (night.local_time(resumed_s) - night.start).total_seconds() == pytest.approx(
        resumed_s, abs=1
    )
    assert store.check_night(night) == []
    _, notes = read_by_others(night.path / "signals.bdf")["pyedflib"]
    assert (pytest.approx(gap.onset_s), pytest.approx(gap.duration_s), "BAD_ACQ_SKIP") in notes


def test_a_reboot_with_no_clock_continues_the_night_and_says_that_the_gap_is_unknown(box):
    clocks = (SetClock(0, False, boot, uptime_s=20) for boot in ("first", "second"))
    (night,) = reboot(box, *clocks)
    assert night.name == "undated"
    assert [gap.length_known for gap in night.gaps if gap.duration_s > 1] == [False]
    assert "unknown length" in night.notes[0]


def test_the_next_evening_is_another_night(box):
    after = SetClock(TODAY_S + 86_400, boot="second", uptime_s=20)
    assert len(reboot(box, SetClock(TODAY_S, uptime_s=20), after)) == 2


def test_a_night_cut_off_in_the_morning_is_repaired_and_analyzed_at_the_next_start(box):
    with box(speed=100) as running:
        running.past(40)
        night = running.close_night()
    lines = (night.path / "journal.jsonl").read_text().splitlines(keepends=True)
    (night.path / "journal.jsonl").write_text("".join(lines[:-1]))
    os.truncate(night.path / "signals.bdf", night.layout.offset(35) + 1000)
    with box(fault("electrodes_off", 0), speed=1, wait=True, analyzers=QUALITY) as running:
        assert until(lambda: night.summary)["duration_s"] == 35
    assert (night.path / "report.html").exists()
    assert all(len(x) == 35 * 250 for x, _ in read_by_others(night.path / "signals.bdf").values())


def test_with_no_board_it_says_so_and_takes_one_that_appears(box, monkeypatch):
    monkeypatch.setattr("appliance.supervisor.loop._SOURCE_RETRY_S", 0.1)
    attached = []

    def open_board():
        if not attached:
            raise InputError("nothing answers on SPI0")
        return simulated(100)

    with box(speed=100, wait=True, open_board=open_board) as running:
        assert running.warned("nothing answers on SPI0")["state"] == "no_board"
        attached.append(True)
        running.in_state("recording")


def test_new_settings_wait_until_the_night_is_over(box):
    def read_config():
        return msgspec.structs.replace(running.config, simulate=True)

    with box(speed=100, wait=True, read_config=read_config) as running:
        running.in_state("recording")
        running.client.request("reload")
        running.past(running.client.status()["time_s"] + 30)
        running.client.stop()
        assert running.outcome().new_config.simulate
        assert running.nights()[0].summary
    with box(speed=100, wait=True, is_held_off=running.outcome().is_held_off) as running:
        status = running.status_when(
            lambda status: status["board"] and status["board"]["samples"] > 100 * 250
        )
        assert status["state"] == "waiting"


def test_a_fault_in_the_supervisor_puts_the_leds_out_and_keeps_the_signal(box):
    boards = []

    def open_board():
        boards.append(board := simulated(100))
        read = board.read
        board.read = lambda most: read(most) if board.samples_read < 5000 else 1 / 0
        return board

    with pytest.raises(ZeroDivisionError), box(speed=100, open_board=open_board) as running:
        running.outcome()
    (night,) = running.nights()
    assert night.end.resumable
    assert not (night.frames(0, 1).flags & SampleFlag.NO_SIGNAL).any()
    assert not boards[0].connection.leds().enabled


def test_the_button_starts_marks_and_only_on_a_long_press_stops(box, monkeypatch):
    assert [
        button.request_for_press(*press) for press in [(0.1, False), (2.9, True), (3.0, True)]
    ] == [
        StartNight(),
        AddMark("button"),
        StopNight(),
    ]
    presses, shown = [], set()

    class Panel:
        show = shown.add

        def presses(self):
            return [presses.pop()] if presses else []

        def close(self):
            shown.add("closed")

    def open_board():
        board = simulated(20)
        board.acquisition = replace(board.acquisition, source="board")
        return board

    monkeypatch.setattr("appliance.hardware.panel.open_panel", lambda settings: Panel())
    settings = 'night.start_after_contact_s = 600\nhealth.sysfs = "/nowhere"'
    with box(settings, speed=20, wait=True, open_board=open_board) as running:
        until(lambda: True in shown)
        for press_s, is_recording in [(0.2, True), (0.2, True), (4.0, False)]:
            presses.append(press_s)
            until(lambda: not presses)
            assert (running.client.status()["state"] == "recording") == is_recording
        assert [mark.text for mark in running.close_night().marks] == ["button"]
    assert "closed" in shown


def test_the_status_led_is_nearly_dark_at_night():
    moments = np.arange(0, 10, 0.01)
    assert np.mean([button.is_lit("recording", False, t) for t in moments]) < 0.05
    assert all(button.is_lit("waiting", False, t) for t in moments)
    assert np.mean([button.is_lit("waiting", True, t) for t in moments]) == pytest.approx(0.5)


def test_systemd_hears_ready_status_and_pings_only_while_the_loop_advances(box, monkeypatch):
    pytest.importorskip("systemd.daemon")
    name, frozen = f"somnobox-test-{os.getpid()}", []
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")

    def open_board():
        board = simulated(20)
        counters = board.counters
        board.counters = lambda: SourceCounters(samples=1) if frozen else counters()
        return board

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        with box(speed=20, wait=True, open_board=open_board) as running:
            heard = [systemd.recv(4096)]
            while heard.count(b"WATCHDOG=1") < 2 or b"STATUS=recording." not in heard:
                heard.append(systemd.recv(4096))
            assert heard[0] == b"READY=1"
            frozen.append(True)
            heard_after_reports(running, systemd, 2)
            assert b"WATCHDOG=1" not in heard_after_reports(running, systemd, 2)


def heard_after_reports(running, systemd, count):
    reports = running.client.status()["sent"]["status"]
    running.status_when(lambda status: status["sent"]["status"] >= reports + count)
    systemd.setblocking(False)
    heard = []
    with contextlib.suppress(BlockingIOError):
        while True:
            heard.append(systemd.recv(4096))
    return heard


def test_a_pieeg_without_lead_off_sensing_starts_ends_and_rearms_by_its_signal(box):
    settings = 'board.profile = "pieeg-8"\nnight.end_after_off_min = 2\n' + "".join(
        fault("electrodes_off", *span) for span in [(0, 20), (80, 160)]
    )
    settings += "".join(fault("electrodes_off", at_s, 20) for at_s in range(400, 20_000, 200))
    with box(settings, speed=100, wait=True) as running:
        until(lambda: len(running.nights()) == 2)
        assert running.nights()[0].end.reason == "electrodes off"
        running.in_state("recording")
        running.client.stop()
        until(lambda: len(running.nights()) == 3)
