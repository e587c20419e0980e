"""Things that go wrong around a night: at its start, at its end, and to its folder."""

import errno
import fcntl
import os
import shutil
import sys
import threading

import pytest

from appliance.signals import InputError
from appliance.storage.night import Night, journal, store
from appliance.storage.night.writer import NightWriter
from appliance.supervisor import sample_reader, session, writer_thread
from appliance.supervisor.worker import handle
from tests.nights import make_night
from tests.storage.night.making import noise
from tests.supervisor.harness import PATIENCE_S, QUALITY, SetClock, fault, running, until
from tests.supervisor.test_faults import put
from tests.supervisor.test_unattended import TODAY_S, reboot

NOBODY = fault("electrodes_off", 0)


def test_a_long_break_is_not_taken_for_a_disk_that_is_behind(box, monkeypatch):
    monkeypatch.setattr(session, "BACKLOG_LIMIT_S", 1500)
    after = SetClock(TODAY_S + 1600, boot="second", uptime_s=20)
    (night,) = reboot(box, SetClock(TODAY_S, uptime_s=20), after)
    resumed_s = [entry for entry in night.journal if isinstance(entry, journal.Start)][1].time_s
    assert not night.frames(int(resumed_s), int(night.duration_s) - 1).flags.any()


def test_a_clock_that_ran_on_unsynced_tells_that_it_is_the_next_evening(box):
    after = SetClock(TODAY_S + 86_400, False, "second", uptime_s=20)
    assert len(reboot(box, SetClock(TODAY_S, uptime_s=20), after)) == 2


@pytest.mark.parametrize("is_deleted", [False, True], ids=["renamed", "deleted"])
def test_recording_goes_on_when_the_folder_is_taken_away(box, tmp_path, is_deleted):
    with box(speed=20) as running:
        gone = running.past(3)["path"]
        until(lambda: Night(gone).anchors)
        os.rename(gone, tmp_path / "trash" if is_deleted else tmp_path / "nights" / "mine")
        running.warned("moved or deleted")
        status = running.status_when(lambda status: status["path"])
        stored_s = until(running.nights)[-1].duration_s
        until(lambda: running.nights()[-1].duration_s > stored_s + 3)
    (night,) = running.nights()
    assert (status["path"], store.check_night(night)) == (str(night.path), [])
    assert (night.name == "mine") != is_deleted


def test_a_fault_in_the_recorder_ends_the_supervisor_so_that_it_is_started_again(box, monkeypatch):
    monkeypatch.setattr(NightWriter, "write", lambda *_: 1 / 0)
    with pytest.raises(RuntimeError, match="recorder"), box(speed=20, wait=True) as running:
        running.outcome()


def test_a_disk_that_never_answers_does_not_keep_the_supervisor_from_ending(box, monkeypatch):
    monkeypatch.setattr(writer_thread, "GIVE_UP_AFTER_S", 0.2)
    answering = threading.Event()
    with box(speed=20) as running:
        running.past(2)
        monkeypatch.setattr(os, "fdatasync", lambda descriptor: answering.wait(2 * PATIENCE_S))
        running.supervisor.stop()
        try:
            assert "does not answer" in running.outcome().errors[0]
        finally:
            answering.set()


def test_a_service_keeps_what_the_disk_has_not_taken_after_the_night_has_ended(box, monkeypatch):
    monkeypatch.setattr(writer_thread, "GIVE_UP_AFTER_S", 0)
    monkeypatch.setattr(writer_thread, "RETRY_AFTER_S", 0.01)
    refusals = []

    def refuse(*_):
        refusals.append(1)
        raise OSError(errno.ENOSPC, "No space left on device")

    with box(speed=20, wait=True) as running:
        running.past(12)
        with monkeypatch.context() as patch:
            patch.setattr(os, "pwrite", refuse)
            time_s = running.status_when(lambda status: status["disk"]["backlog_s"] > 3)["time_s"]
            running.client.stop()
            refusals.clear()
            until(lambda: len(refusals) > 5)
        assert until(lambda: running.nights()[0].end).time_s >= int(time_s)


def test_a_stop_and_a_mark_go_by_what_was_sampled_while_the_night_was_opening(box, monkeypatch):
    monkeypatch.setattr(sample_reader, "_OPENING_GRACE_S", PATIENCE_S)
    may_open, open_night = threading.Event(), session.open_night
    monkeypatch.setattr(
        session, "open_night", lambda *a: may_open.wait(PATIENCE_S) and open_night(*a)
    )

    def sampled_s(least_s):
        status = running.status_when(lambda status: status["board"]["samples"] > least_s * 250)
        return status["board"]["samples"] / 250 - 0.02

    with box(speed=10, duration_s=3600) as running:
        before_s = sampled_s(2)
        assert running.client.mark("now") >= before_s
        before_s = sampled_s(before_s + 3)
        running.supervisor.stop()
        running.in_state("finishing")
        may_open.set()
        assert running.close_night().duration_s >= before_s


def test_two_runs_on_one_folder_open_their_nights_in_turn(box, tmp_path):
    (tmp_path / "nights").mkdir()
    other_run = os.open(tmp_path / "nights", os.O_RDONLY)
    fcntl.flock(other_run, fcntl.LOCK_EX)
    with box(speed=10) as running:
        running.status_when(lambda status: status["board"]["samples"] > 5 * 250)
        make_night(tmp_path / "nights" / "other", [noise(1)])
        os.close(other_run)
        assert running.close_night().description.number == 2


def test_an_analysis_that_cannot_start_does_not_hold_up_a_run_at_full_speed(box, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/nowhere/python")
    monkeypatch.setattr(handle, "_RESTART_DELAYS_S", (0.01,))
    monkeypatch.setattr(sample_reader, "_LARGEST_LAG_S", 20)
    with box(duration_s=90) as running:
        assert "could not start" in running.outcome().errors[0]
    assert running.nights()[0].duration_s == 90


def test_no_night_is_begun_on_an_empty_battery(box, tmp_path):
    put(tmp_path, power_supply__gauge__type="Battery", power_supply__gauge__capacity=3)
    with pytest.raises(InputError, match="battery"), box(f'health.sysfs = "{tmp_path}"') as running:
        running.outcome()
    assert not running.nights()


def test_a_battery_that_reads_low_for_a_moment_costs_a_gap_and_not_the_night(box, tmp_path):
    put(tmp_path, power_supply__gauge__type="Battery", power_supply__gauge__capacity=90)
    with box(f'health.sysfs = "{tmp_path}"', speed=50, wait=True) as running:
        running.past(12)
        put(tmp_path, power_supply__gauge__capacity=0)
        until(lambda: not running.nights()[0].is_recording)
        put(tmp_path, power_supply__gauge__capacity=90)
        running.past(running.in_state("recording")["time_s"] + 2)
        night = running.close_night()
    assert len(running.nights()) == 1
    assert (night.end.reason, store.check_night(night)) == ("shut down", [])


def test_the_battery_is_watched_while_the_disk_does_not_answer(box, tmp_path, monkeypatch):
    put(tmp_path, power_supply__gauge__type="Battery", power_supply__gauge__capacity=90)
    answering, usage = threading.Event(), shutil.disk_usage
    monkeypatch.setattr(
        shutil, "disk_usage", lambda path: answering.wait(2 * PATIENCE_S) and usage(path)
    )
    with box(f'health.sysfs = "{tmp_path}"\n{NOBODY}', speed=1, wait=True) as running:
        running.in_state("waiting")
        put(tmp_path, power_supply__gauge__capacity=1)
        running.warned("The battery is empty")
    answering.set()


def test_too_little_room_is_warned_of_before_the_first_night_has_made_the_folder(box):
    with box(f"night.expected_hours = 240\n{NOBODY}", speed=1, wait=True) as running:
        assert running.status_when(lambda status: status["disk"]["free_bytes"])["night"] is None
    assert not running.config.data_folder.exists()


def test_a_night_ends_when_the_board_has_stopped_for_good(box):
    with box(
        "night.end_after_off_min = 0.5\n" + fault("drdy_stop", 20), speed=100, wait=True
    ) as running:
        assert until(lambda: running.nights() and running.nights()[0].end).reason == "no samples"


def test_a_night_that_is_deleted_before_its_report_is_no_error(box):
    with box(speed=20) as running:
        running.past(2)
        running.client.stop()
        (night,) = running.nights()
        until(lambda: not night.is_recording)
        store.delete_night(night.path)
        assert not running.outcome().errors


def test_old_results_are_made_anew_whatever_else_lies_in_the_folder(box, tmp_path):
    data = tmp_path / "nights"
    grown, damaged = (make_night(data / name, [noise(3)]) for name in ("grown", "damaged"))
    (grown.path / "summary.json").write_text('{"duration_s": 2}')
    journal.append(damaged.path, [journal.Anchor(9999, 0, 10**30, "boot", True)])
    (data / ".deleted-0" / "rest").mkdir(parents=True)
    with box(NOBODY, speed=1, wait=True) as running:
        running.warned("damaged is damaged")
        until(lambda: store.is_analyzed(Night(grown.path)))
    assert not (data / ".deleted-0").exists()


def test_a_python_without_memfd_create_records_and_analyzes(tmp_path, endpoint, monkeypatch):
    monkeypatch.delattr("os.memfd_create", raising=False)
    with running(tmp_path, endpoint, duration_s=30, analyzers=QUALITY) as box:
        assert not box.outcome().errors
    assert len(box.nights()[0].table("quality")["onset_s"])
