"""Tonight is recorded whatever is on the card, loss is told, and nothing else is."""

import errno
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from appliance.cli.run import supervise
from appliance.config import parse_config
from appliance.signals import InputError
from appliance.storage import mounts
from appliance.storage.night import Night, journal, live_writer, store
from appliance.storage.night.description import Description
from appliance.storage.night.encoder import Encoder
from appliance.storage.night.live_writer import LiveWriter
from appliance.supervisor import (
    RunOptions,
    RunResult,
    Supervisor,
    health,
    monitors,
    session,
    writer_thread,
)
from appliance.supervisor.resume import OpenRequest, open_night
from tests.nights import acquisition_for, frames_from, make_night
from tests.storage.night.making import noise
from tests.supervisor.harness import PATIENCE_S, SetClock, fault, until
from tests.supervisor.test_faults import assert_whole

NOBODY = fault("electrodes_off", 0)
IN_NAMESPACE = "SOMNOBOX_TEST_HAS_OWN_MOUNTS"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(writer_thread, "RETRY_AFTER_S", 0.02)
    monkeypatch.setattr(monitors, "SURVEY_EVERY_S", 0.05)


def faults_of(night):
    return " ".join(entry.text for entry in night.journal if isinstance(entry, journal.Fault))


def unwarned(running, words):
    return running.status_when(lambda status: all(words not in w for w in status["warnings"]))


def swap(path, make):
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    make(path)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


DAMAGE = {
    "key": lambda night: edit(night / "night.json", '"channels"', '"chAnnels"'),
    "nesting": lambda night: (night / "night.json").write_text('{"a":' + "[" * 10**5),
    "pipe": lambda night: swap(night / "night.json", os.mkfifo),
    "journal pipe": lambda night: swap(night / "journal.jsonl", os.mkfifo),
    "journal folder": lambda night: swap(night / "journal.jsonl", os.mkdir),
    "signals folder": lambda night: swap(night / "signals.bdf", os.mkdir),
    "loop": lambda night: swap(night / "signals.bdf", lambda path: path.symlink_to(path)),
    "anchor": lambda night: journal.append(
        night, [journal.Start(3, ""), journal.Anchor(10**400, 0, 10**30, "boot", True)]
    ),
}


@pytest.mark.parametrize("damage", [*DAMAGE, "file"])
def test_no_damage_to_the_last_night_keeps_a_new_one_from_opening(tmp_path, damage):
    old = make_night(tmp_path / "old", [noise(3)]).path
    DAMAGE.get(damage, lambda night: swap(night, Path.touch))(old)
    wish = OpenRequest(tmp_path, Description(acquisition=acquisition_for()), 86_400 * 10**9, 1800)
    opened = open_night(wish, SetClock(1.8e9))
    opened.writer.release()
    assert Night(opened.writer.folder).path != old


def test_damaged_nights_are_named_while_tonight_is_recorded(box, tmp_path):
    names = ["key", "pipe", "journal pipe", "signals folder"]
    for name in names:
        DAMAGE[name](make_night(tmp_path / "nights" / name, [noise(1)]).path)
    with box(speed=20, wait=True) as running:
        for name in names:
            running.warned(f"The night {name} ")
        path = running.past(12)["path"]
        shutil.rmtree(tmp_path / "nights" / "key")
        unwarned(running, "The night key ")
    assert_whole(Night(path), 12)


def test_only_a_service_starts_on_an_unusable_folder(tmp_path, monkeypatch):
    (tmp_path / "nights").touch()
    monkeypatch.setattr(Supervisor, "run", lambda _: RunResult(errors=["it ran"]))
    config = parse_config('data = "nights"', tmp_path / "config.toml")
    assert supervise(RunOptions(config, None, wait=True)).errors == ["it ran"]
    with pytest.raises(InputError, match="not a folder"):
        supervise(RunOptions(config, None))


def records_once_writable(box, cause, mend):
    with box(speed=20, wait=True) as running:
        running.warned(cause)
        time_s = running.warned("Nothing is being written")["time_s"]
        mend()
        running.past(time_s + 1)
        unwarned(running, "cannot be written")
        assert_whole(running.close_night(), time_s)


def test_a_service_says_why_it_cannot_write_and_records_once_it_can(box, tmp_path):
    (tmp_path / "nights").touch()
    records_once_writable(box, "is not a folder", (tmp_path / "nights").unlink)


class Live:
    """A night that is written a second at a time."""

    def __init__(self, folder):
        self.writer = LiveWriter.create(folder, Description(acquisition=acquisition_for()))
        self.writer.watch(0)
        self.encoder, self.records = Encoder(acquisition_for()), []

    def add(self, seconds):
        for _ in range(seconds):
            self.encoder.note(journal.Note(self.encoder.time_s, "mark"))
            self.encoder.add(frames_from(noise(1)))
            self.writer.write(batch := self.encoder.take())
            self.records += batch.records

    def close(self):
        self.writer.end(self.encoder, "stopped")
        self.writer.release()
        return Night(self.writer.folder)


MISHAPS = {
    "replaced by an earlier copy": lambda path, copy: os.replace(copy, path),
    "overwritten by an earlier copy": lambda path, copy: shutil.copyfile(copy, path),
    "replaced by another file": lambda path, _: swap(path, lambda p: p.write_bytes(b"x" * 999)),
    "cut": lambda path, _: os.truncate(path, path.stat().st_size // 2),
    "emptied": lambda path, _: os.truncate(path, 0),
    "deleted": lambda path, _: path.unlink(),
}


@pytest.mark.parametrize("more_s", [0, 2])
@pytest.mark.parametrize("mishap", MISHAPS)
@pytest.mark.parametrize("name", ["signals.bdf", "journal.jsonl"])
def test_a_file_that_is_spoiled_mid_night_loses_nothing_and_is_told(tmp_path, name, mishap, more_s):
    live = Live(tmp_path / "night")
    live.add(3)
    shutil.copy(tmp_path / "night" / name, tmp_path / "copy")
    live.add(3)
    MISHAPS[mishap](tmp_path / "night" / name, tmp_path / "copy")
    live.add(more_s)
    night = live.close()
    assert night.records(0, 99) == b"".join(live.records)
    assert [mark.onset_s for mark in night.marks] == list(range(6 + more_s))
    assert f"{name} was replaced" in faults_of(night)
    assert (live.writer.lost_s, store.needs_repair(night)) == (0, False)


def test_a_cut_between_the_check_and_the_write_is_found(tmp_path, monkeypatch):
    live, write = Live(tmp_path / "night"), os.pwrite
    live.add(3)

    def cut_first(descriptor, *rest):
        monkeypatch.setattr(os, "pwrite", write)
        os.ftruncate(descriptor, 0)
        return write(descriptor, *rest)

    monkeypatch.setattr(os, "pwrite", cut_first)
    live.add(1)
    assert live.close().records(0, 99) == b"".join(live.records)


def test_a_replaced_file_is_filled_from_the_old_one_and_locked(box, tmp_path, monkeypatch):
    monkeypatch.setattr(live_writer, "RECENT_RECORDS", 1)
    with box(speed=50) as running:
        signals = Path(running.past(3)["path"], "signals.bdf")
        shutil.copy(signals, tmp_path / "x")
        copied_s = Night(signals.parent).duration_s
        until(lambda: Night(signals.parent).duration_s > copied_s + 10)
        os.replace(tmp_path / "x", signals)
        status = running.warned("signals.bdf was replaced")
        assert Night(signals.parent).is_recording
        assert_whole(running.close_night(), status["time_s"])


def test_what_a_cut_takes_for_good_is_counted_and_marked(box, monkeypatch):
    monkeypatch.setattr(live_writer, "RECENT_RECORDS", 5)
    with box(speed=50) as running:
        night = Night(running.past(1)["path"])
        until(lambda: night.duration_s > 20)
        os.truncate(night.path / "signals.bdf", night.layout.offset(4))
        dropped_s = running.warned("are gone")["disk"]["dropped_s"]
        night = running.close_night()
    assert [(gap.onset_s, gap.duration_s) for gap in night.breaks] == [(4, dropped_s)]
    assert f"{dropped_s} s that had been stored" in faults_of(night)
    assert all(night.layout.intact(night.records(0, 9999)))


class StandInDisk:
    """Renames stand in for mounting."""

    def __init__(self, tmp_path, monkeypatch):
        self.point, self.away = tmp_path / "nights", tmp_path / "away"
        self.point.mkdir()
        self.mounted = {Path("/"), self.point}
        monkeypatch.setattr(mounts, "mount_points", lambda: self.mounted)

    def unmount(self):
        self.mounted = {Path("/")}
        self.point.rename(self.away)
        self.point.mkdir()

    def mount(self):
        self.away.rename(self.point)  # It fails if anything lies under the mount point.
        self.mounted = {Path("/"), self.point}


class RealDisk:
    def __init__(self, tmp_path):
        self.point, self.disk = tmp_path / "nights", tmp_path / "disk"
        self.point.mkdir()
        self.disk.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "none", self.disk], check=True)
        self.mount()

    def unmount(self):
        subprocess.run(["umount", "--lazy", self.point], check=True)

    def mount(self):
        assert not os.listdir(self.point)
        subprocess.run(["mount", "--bind", self.disk, self.point], check=True)


def fail_and_remount(box, disk, monkeypatch, for_s):
    failing, write = threading.Event(), os.pwrite

    def pwrite(*arguments):
        if failing.is_set():
            raise OSError(errno.EIO, "Input/output error")
        return write(*arguments)

    monkeypatch.setattr(os, "pwrite", pwrite)
    with box(speed=100, wait=True) as running:
        running.past(15)
        failing.set()
        running.status_when(lambda status: status["disk"]["backlog_s"] > for_s)
        disk.unmount()
        failing.clear()
        status = running.warned("Mount the disk again")
        running.past(status["time_s"] + 10)
        disk.mount()
        status = unwarned(running, "Nothing is being written")
        until(lambda: running.nights()[0].duration_s > status["time_s"])
        status = running.client.status()
        night = running.close_night()
    assert len(running.nights()) == 1
    return night, status


def test_the_backlog_is_written_when_the_disk_is_mounted_again(box, tmp_path, monkeypatch):
    night, status = fail_and_remount(box, StandInDisk(tmp_path, monkeypatch), monkeypatch, 200)
    assert_whole(night, 215)
    assert status["disk"]["dropped_s"] == 0


def test_what_did_not_fit_the_backlog_is_counted_and_journaled(box, tmp_path, monkeypatch):
    monkeypatch.setattr(session, "BACKLOG_LIMIT_S", 60)
    night, status = fail_and_remount(box, StandInDisk(tmp_path, monkeypatch), monkeypatch, 100)
    assert sum(gap.duration_s for gap in night.gaps) >= status["disk"]["dropped_s"] >= 30
    assert f"has cost {status['disk']['dropped_s']} s" in faults_of(night)


def test_no_night_is_hidden_under_a_disk_that_never_comes_back(box, tmp_path, monkeypatch):
    monkeypatch.setattr(writer_thread, "GIVE_UP_AFTER_S", 0.1)
    disk = StandInDisk(tmp_path, monkeypatch)
    with box(speed=20, wait=True) as running:
        running.past(15)
        disk.unmount()
        running.warned("The night is written nowhere else")
        running.supervisor.stop()
        assert "could not be written: nothing is mounted" in running.outcome().errors[0]
    assert not os.listdir(disk.point)


def test_real_mounts(request, box, tmp_path, monkeypatch):
    if not os.environ.get(IN_NAMESPACE):
        unshare = ["unshare", "--map-root-user", "--mount"]
        probe = [*unshare, "mount", "-t", "tmpfs", "none", tmp_path]
        if not shutil.which("unshare") or subprocess.run(probe, check=False).returncode:
            pytest.skip("this machine allows no mount namespace")
        pytest_again = [sys.executable, "-m", "pytest", "-q", f"--basetemp={tmp_path / 'inner'}"]
        command = [*unshare, *pytest_again, f"{__file__}::{request.node.originalname}"]
        subprocess.run(command, env=os.environ | {IN_NAMESPACE: "1"}, check=True, timeout=600)
        return
    disk = RealDisk(tmp_path)
    night, status = fail_and_remount(box, disk, monkeypatch, 200)
    assert_whole(night, 215)
    assert status["disk"]["dropped_s"] == 0
    store.delete_night(night.path)

    def remount(how):
        subprocess.run(["mount", "-o", f"remount,bind,{how}", disk.point], check=True)

    disk.unmount()
    disk.mount()
    remount("ro")
    records_once_writable(box, "the disk is read-only", lambda: remount("rw"))

    with box(speed=50, may_resume=False) as running:
        running.past(5)
        disk.unmount()
        time_s = running.warned("Mount the disk again")["time_s"]
        subprocess.run(["mount", "-t", "tmpfs", "none", disk.point], check=True)
        running.warned("Another disk")
        assert_whole(running.close_night(), time_s)


def test_a_table_that_is_cut_while_the_box_waits_is_made_again(box, tmp_path):
    folder = make_night(tmp_path / "nights" / "old", [noise(65)]).path
    with box(NOBODY, speed=1, wait=True) as running:
        until(lambda: store.is_analyzed(Night(folder)))
        until(lambda: running.supervisor._disk.is_resolved("old", 0))
        table = folder / f"{Night(folder).summary['tables'][0]}.csv"
        whole = table.read_bytes()
        os.truncate(table, len(whole) // 2)
        until(lambda: store.is_analyzed(Night(folder)))
        unwarned(running, "damaged")
    assert table.read_bytes() == whole


def test_a_long_finish_is_not_taken_for_a_stall(box, monkeypatch):

    monkeypatch.setattr(session.AnalysisWorker, "poll", lambda _: [])
    monkeypatch.setattr(health, "_STALL_S", PATIENCE_S)
    with box(speed=20) as running:
        running.past(2)
        running.client.stop()
        until(lambda: running.supervisor._sessions.finishing[0].is_stored)
        monkeypatch.setattr(health, "_STALL_S", 0.0)
        reports = running.client.status()["sent"]["status"]
        status = running.status_when(lambda status: status["sent"]["status"] > reports + 1)
    assert status["state"] == "finishing"
    assert not any("stalled" in text for text in status["warnings"])


@pytest.fixture
def free(monkeypatch):
    usage = SimpleNamespace(free=2**40)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    return usage


def test_a_repair_that_failed_on_a_full_disk_is_done_once_it_is_freed(
    box, tmp_path, monkeypatch, free
):
    live = Live(tmp_path / "nights" / "cut")
    live.add(3)
    live.writer.release()
    free.free, sync = 0, os.fdatasync

    def fdatasync(descriptor):
        if not free.free:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    monkeypatch.setattr(os, "fdatasync", fdatasync)
    with box(NOBODY, speed=1, wait=True) as running:
        running.warned("cut cannot be repaired")
        free.free = 2**40
        until(lambda: store.is_analyzed(Night(live.writer.folder)))
        unwarned(running, "The night cut")


def test_a_failed_analysis_is_tried_again_and_its_warning_goes(box, monkeypatch, free):
    free.free = 0
    with box("night.start_after_contact_s = 600", speed=20, wait=True) as running:
        with monkeypatch.context() as patch:
            patch.setattr(sys, "executable", "/nowhere/python")
            running.client.start()
            running.past(2)
            running.client.stop()
            running.warned("was not analyzed")
        free.free = 2**40
        unwarned(running, "was not analyzed")
        assert store.is_analyzed(running.nights()[0])


def test_with_50_mb_free_no_report_is_deleted_in_vain(box, tmp_path, free):
    folders = [make_night(tmp_path / "nights" / str(n), [noise(1)], number=n).path for n in (1, 2)]
    for folder in folders:
        (folder / "summary.json").write_text('{"tables": [], "duration_s": 1}')
        (folder / "report.html").write_text("</html>")
    os.truncate(folders[1] / "report.html", 20 * 2**20)
    free.free = 50 * 2**20
    with box(NOBODY, speed=1, wait=True) as running:
        running.in_state("waiting")
        until(lambda: running.supervisor._disk.is_short_of_room)
    assert all((folder / "report.html").exists() for folder in folders)
