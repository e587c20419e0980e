"""As SQLite tests itself: a cut before every call that changes the disk, and an error in each."""

import errno
import itertools
import os
import random
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest

from appliance.storage.night import Night, journal, store
from appliance.storage.night.description import Description
from appliance.storage.night.layout import ANNOTATION_BYTES
from appliance.supervisor import writer_thread
from appliance.supervisor.clock import SystemClock
from appliance.supervisor.resume import OpenRequest, open_night
from tests.nights import acquisition_for, make_night
from tests.storage.night.making import SMALL, noise, read_by_others, second

CALLS = ("write", "pwrite", "ftruncate", "fsync", "fdatasync", "rename", "replace")
SECONDS = 5
SECTOR_BYTES = 512


class Disk:
    """Keeps what has been synced apart from what has only been written."""

    def __init__(self, root, patch):
        self.root, self.synced, self.cuts = root, {root.stat().st_ino: {}}, []
        self.seconds_given = 0
        for name in CALLS:
            patch.setattr(os, name, self._watched(name, getattr(os, name)))

    def _watched(self, name, call):
        def watched(*arguments):
            self.cuts.append((self.seconds_given, dict(self.synced), self._written()))
            outcome = call(*arguments)
            if "sync" in name:
                inode = os.fstat(arguments[0]).st_ino
                self.synced[inode] = self._written().get(inode, {})
            return outcome

        return watched

    def _written(self):
        return {
            path.stat().st_ino: (
                {child.name: (child.stat().st_ino, child.is_dir()) for child in path.iterdir()}
                if stat.S_ISDIR(path.stat().st_mode)
                else path.read_bytes()
            )
            for path in [self.root, *self.root.rglob("*")]
        }


def restore(folder, inode, synced, written, survives):
    """The files after a cut, in which each unsynced sector `survives` or not."""
    folder.mkdir()
    for name, (child, is_folder) in synced.get(inode, {}).items():
        if is_folder:
            restore(folder / name, child, synced, written, survives)
            continue
        old = synced.get(child, b"")
        new = written.get(child, old) if survives() else old
        sectors = (slice(at, at + SECTOR_BYTES) for at in range(0, len(new), SECTOR_BYTES))
        padded = old.ljust(len(new), b"\0")
        (folder / name).write_bytes(b"".join((new if survives() else padded)[s] for s in sectors))


def wish(data):
    return OpenRequest(data, Description(acquisition=acquisition_for(SMALL)), 0, 0)


def feed(encoder, number):
    encoder.add(second(number))
    encoder.note(journal.Anchor(number * 250, number * 10**9, 18 * 10**17, "boot", True))
    encoder.note(journal.Note(float(number), f"mark {number}"))
    return encoder.take()


def assert_whole(folder, least_s):
    store.repair_night(folder)
    night = Night(folder)
    assert store.check_night(night) == []
    frames = night.frames(0, int(night.duration_s))
    good = [n for n in range(int(night.duration_s)) if not frames.flags[n * 250]]
    assert good[:least_s] == list(range(least_s))
    for number in good:
        np.testing.assert_array_equal(night.frames(number, number + 1).codes, second(number).codes)
    assert [mark.text for mark in night.marks][:least_s] == [f"mark {n}" for n in range(least_s)]
    for microvolts, _ in read_by_others(folder / "signals.bdf").values():
        assert len(microvolts) == night.duration_s * 250


@pytest.mark.parametrize("chance", [0.0, 0.6, 1.0], ids=["none", "some", "all"])
def test_a_cut_at_any_call_costs_only_the_second_in_hand(tmp_path, monkeypatch, chance):
    (root := tmp_path / "disk").mkdir()
    with monkeypatch.context() as patch:
        disk = Disk(root, patch)
        opened = open_night(wish(root), SystemClock())
        for number in range(SECONDS):
            disk.seconds_given = number
            opened.writer.write(feed(opened.encoder, number))
        disk.seconds_given = SECONDS
        opened.writer.end(opened.encoder, "stopped")
        opened.writer.release()
    assert len(disk.cuts) > 30
    rng = random.Random(1)
    for index, (seconds_given, synced, written) in enumerate(disk.cuts):
        after = tmp_path / str(index)
        restore(after, root.stat().st_ino, synced, written, lambda: rng.random() < chance)
        folders = store.night_folders(after)
        assert folders or not seconds_given
        for folder in folders:
            assert_whole(folder, seconds_given)


def test_an_error_at_any_call_is_tried_again_and_costs_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(writer_thread, "RETRY_AFTER_S", 0)
    for failing in itertools.count():
        calls, data = itertools.count(), tmp_path / str(failing)

        def faulty(call, name, calls=calls, failing=failing):
            def maybe_fail(*arguments):
                if next(calls) != failing:
                    return call(*arguments)
                if "write" in name:
                    call(arguments[0], arguments[1][: len(arguments[1]) // 2], *arguments[2:])
                raise OSError(errno.EIO, "Input/output error")

            return maybe_fail

        with monkeypatch.context() as patch:
            for name in CALLS:
                patch.setattr(os, name, faulty(getattr(os, name), name))
            writing = writer_thread.WriterThread(
                lambda data=data: open_night(wish(data), SystemClock())
            )
            while not writing.opened:
                os.sched_yield()
            for number in range(SECONDS):
                writing.put(feed(writing.opened.encoder, number))
                while writing.stored_records <= number:
                    os.sched_yield()
            writing.put(journal.End(SECONDS, "stopped"))
            while not writing.is_done:
                os.sched_yield()
        assert writing.is_closed
        assert list(data.iterdir()) == [writing.opened.writer.folder]
        assert not store.needs_repair(Night(writing.opened.writer.folder))
        assert_whole(writing.opened.writer.folder, SECONDS)
        if next(calls) <= failing:
            break
    assert failing > 30


def test_a_cut_within_the_last_record_leaves_the_ones_before(tmp_path, monkeypatch):
    for name in ("fsync", "fdatasync"):
        monkeypatch.setattr(os, name, lambda descriptor: None)
    night = make_night(tmp_path / "night", [noise(3, SMALL)], SMALL)
    path = night.path / "signals.bdf"
    whole, repaired = path.read_bytes(), set()
    # Each repair costs several disk calls, so only the edges of the record's parts get every byte.
    first, checksum = night.layout.offset(2), len(whole) - ANNOTATION_BYTES - 3
    edges = [at + step for at in (first, checksum, len(whole) - 12) for step in range(12)]
    for size in {*edges, *range(first, len(whole), 29)}:
        path.write_bytes(whole[:size])
        store.repair_night(night.path)
        repaired.add(path.read_bytes())
        shutil.rmtree(night.path / "repairs")  # Each repair lists the earlier ones.
    assert len(repaired) == 1
    assert repaired.pop()[256:] == whole[256 : night.layout.offset(2)]
    assert all(len(samples) == 500 for samples, _ in read_by_others(path).values())


def test_a_journal_cut_at_every_byte_takes_the_next_line(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fdatasync", lambda descriptor: None)
    first, torn, last = (journal.Note(float(n), f"é {n}") for n in range(3))
    journal.append(tmp_path, [first, torn])
    path = Path(shutil.copy(tmp_path / "journal.jsonl", tmp_path / "whole"))
    whole = path.read_bytes()
    for size in range(whole.index(b"\n") + 1, len(whole) - 1):
        (tmp_path / "journal.jsonl").write_bytes(whole[:size])
        journal.append(tmp_path, [last])
        assert journal.read(tmp_path) == [first, last]
