"""Keeps the night that is being recorded whole when its files are replaced, cut or unmounted."""

from __future__ import annotations

import contextlib
import errno
import itertools
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from types import MappingProxyType

import numpy as np

from appliance.dsp.gaps import runs
from appliance.signals import InputError
from appliance.storage import atomic, mounts
from appliance.storage.night import journal
from appliance.storage.night.description import (
    COPY_FILE,
    DESCRIPTION_FILE,
    JOURNAL_FILE,
    SIGNALS_FILE,
)
from appliance.storage.night.encoder import Batch, Encoder
from appliance.storage.night.writer import UNSYNCED_RECORDS, NightWriter, lock_signals

RECENT_RECORDS = 300
"""How many stored records stay in memory too, for a file that is cut in place."""
_CLOSED = -1
_REPEATS = 5
_COMPARED_BYTES = 2**20
_CHANGING_HEADER_BYTES = 256
"""The start time and the count are in these."""


class LiveWriter(NightWriter):
    """A night's writer that, after `watch`, restores what its files have lost at each write."""

    lost_s = 0
    """Seconds that had been stored, and could not be put back."""
    faults: Mapping[str, str] = MappingProxyType({})
    """What happened to the files. Each is in the journal too."""
    _is_watching = False

    def watch(self, count: int) -> None:
        """Begin to watch the files of a night that has `count` records."""
        mounts.require_mounted(self.folder.parent)
        if not _inode(self.folder / DESCRIPTION_FILE):
            raise self._taken_away()
        self._count = count
        self._recent = {count - 1: self._record(self._descriptor, count - 1)} if count else {}
        self._descriptions = {n: _content(self.folder / n) for n in (DESCRIPTION_FILE, COPY_FILE)}
        self._journal = _content(self.folder / JOURNAL_FILE)
        self._journal_inode = _inode(self.folder / JOURNAL_FILE)
        self._device = os.stat(self.folder).st_dev
        self._untold: list[journal.Entry] = []
        self._lost: set[int] = set()
        self._is_restoring = self._has_changed_disk = False
        self._former = _CLOSED
        """The file that `signals.bdf` was, until its records are in the one that it now is."""
        self._is_watching = True

    def write(self, batch: Batch) -> None:
        if not self._is_watching:
            super().write(batch)
            return
        self._guarded(partial(super().write, batch))
        self._count = batch.first + len(batch.records)
        self._recent.update(enumerate(batch.records, batch.first))
        while len(self._recent) > RECENT_RECORDS:
            del self._recent[next(iter(self._recent))]

    def write_header(self) -> None:
        if self._is_watching:
            self._guarded(super().write_header)
        else:
            super().write_header()

    def release(self) -> None:
        for descriptor in (self._descriptor, self._former if self._is_watching else _CLOSED):
            if descriptor != _CLOSED:
                with contextlib.suppress(OSError):
                    os.close(descriptor)
        self._descriptor = self._former = _CLOSED

    def _guarded(self, step: Callable[[], None]) -> None:
        """Run a step, and repeat it if the files changed meanwhile."""
        self._restore()
        for _ in range(_REPEATS):
            try:
                step()
            except InputError:
                if not self._restore():
                    raise
            else:
                if not self._restore():
                    return
        # As a disk's error, it is told, and tried again after a pause.
        raise OSError(errno.EIO, "another program keeps changing the night's files")

    def _restore(self) -> bool:
        """Put back what the files have lost. True if anything was."""
        self._find_folder()
        restored = [self._restore_description(name) for name in self._descriptions]
        restored += [self._restore_journal(), self._restore_signals()]
        if self._untold:
            journal.append(self.folder, self._untold)
            self._untold = []
        self._has_changed_disk = False
        return any(restored)

    def _find_folder(self) -> None:
        try:
            mounts.require_mounted(self.folder.parent)
        except mounts.UnmountedError:
            self._has_changed_disk = True
            self.release()  # An open file keeps a failed file system from being mounted afresh.
            raise
        device = next(filter(None, map(_inode, (self.folder, *self.folder.parents))))[0]
        self._has_changed_disk |= device != self._device
        self._device = device
        if _inode(self.folder):
            return
        if not self._has_changed_disk:
            raise self._taken_away()
        self.folder.mkdir(parents=True)
        atomic.sync(self.folder.parent)
        self._tell(
            "other disk",
            "Another disk took the data disk's place, and the night goes on there. "
            "The first disk keeps its beginning, under the same name.",
        )

    def _taken_away(self) -> InputError:
        return InputError(f"{self.folder}: it was moved or deleted while it was being recorded")

    def _restore_description(self, name: str) -> bool:
        path, known = self.folder / name, self._descriptions[name]
        if not known or (found := _content(path)) == known:
            return False
        if found:
            atomic.write_bytes(_spare_name(path), found)
        atomic.write_bytes(path, known)
        self._tell_of(name)
        return True

    def _restore_journal(self) -> bool:
        path = self.folder / JOURNAL_FILE
        found, known = _content(path), self._journal
        if is_spoiled := not found.startswith(known):
            lines = set(known.splitlines())
            added = [line + b"\n" for line in found.splitlines() if line not in lines]
            found = known if known.startswith(found) else known + b"".join(added)
            atomic.write_bytes(path, found)
        inode = _inode(path)
        if is_spoiled or (self._journal_inode not in (None, inode) and not self._has_changed_disk):
            self._tell_of(JOURNAL_FILE)
        self._journal, self._journal_inode = found[: found.rfind(b"\n") + 1], inode
        return is_spoiled

    def _restore_signals(self) -> bool:
        path = self.folder / SIGNALS_FILE
        if not self._holds(path):
            self._reopen(path)
        elif not self._is_restoring and not self._is_cut():
            return False
        self._is_restoring = True
        if not self._has_changed_disk or self._is_cut():
            self._tell_of(SIGNALS_FILE)
        header = self._layout.header(self._count, None)
        found = os.pread(self._descriptor, len(header), 0)
        if found[_CHANGING_HEADER_BYTES:] != header[_CHANGING_HEADER_BYTES:]:
            self._put(header, 0)
        for number in range(self._count):
            self._restore_record(number)
            if number % UNSYNCED_RECORDS == 0:
                os.fdatasync(self._descriptor)
        super().write_header()
        self._tell_of_lost()
        former, self._former, self._is_restoring = self._former, _CLOSED, False
        if former != _CLOSED:
            with contextlib.suppress(OSError):
                os.close(former)
        return True

    def _holds(self, path: Path) -> bool:
        named = _inode(path)
        try:
            held = os.fstat(self._descriptor)
        except OSError:
            return False
        return named == (held.st_dev, held.st_ino)

    def _is_cut(self) -> bool:
        """Whether the signals were truncated. A later write hides that from the file's size."""
        if not self._count:
            return os.pread(self._descriptor, 1, self._layout.header_bytes - 1) != b" "
        return self._record(self._descriptor, self._count - 1) != self._recent[self._count - 1]

    def _reopen(self, path: Path) -> None:
        if _inode(path) and not self._is_copy(path):
            path.rename(_spare_name(path))
        if not _inode(path):
            atomic.write_bytes(path, b"")
        try:
            descriptor = lock_signals(self.folder)
        except InputError:
            raise OSError(errno.EBUSY, f"another program has locked {SIGNALS_FILE}") from None
        if self._former == _CLOSED:
            self._former = self._descriptor
        else:
            os.close(self._descriptor)
        self._descriptor = descriptor

    def _is_copy(self, path: Path) -> bool:
        """Whether a file is the one in hand as it once was, as far as that can still be read."""
        with path.open("rb") as file:
            at = file.seek(_CHANGING_HEADER_BYTES)
            while piece := file.read(_COMPARED_BYTES):
                try:
                    if os.pread(self._descriptor, len(piece), at) != piece:
                        return False
                except OSError:
                    break
                at += len(piece)
        return True

    def _restore_record(self, number: int) -> None:
        found = self._record(self._descriptor, number)
        spare = self._recent.get(number, b"")
        # A record of another night passes its checksum too.
        if self._layout.intact(found) == [True] and spare in (b"", found):
            return
        with contextlib.suppress(OSError):
            spare = spare or self._record(self._former, number)
        if len(spare) != self._layout.record_bytes:
            if len(found) == self._layout.record_bytes and any(found):
                return  # It fails its checksum, which tells of it.
            blank = Encoder(self.acquisition, number)
            blank.pad(1)
            (spare,) = blank.take().records
            self._lost.add(number)
        self._put(spare, self._layout.offset(number))

    def _record(self, descriptor: int, number: int) -> bytes:
        return os.pread(descriptor, self._layout.record_bytes, self._layout.offset(number))

    def _tell_of_lost(self) -> None:
        lost, self._lost = sorted(self._lost), set()
        is_lost = np.zeros(self._count, bool)
        is_lost[lost] = True
        for first, stop in runs(is_lost):
            self._untold.append(journal.Gap(float(first), float(stop - first), "file cut"))
        if lost:
            self.lost_s += len(lost)
            text = f"{self.lost_s} s that had been stored are gone from {SIGNALS_FILE}."
            self._tell("gone", f"{text} They are marked as a gap.")

    def _tell_of(self, name: str) -> None:
        self._tell(
            name,
            f"{name} was replaced, cut or deleted during the recording. "
            "The box put back what it still had.",
        )

    def _tell(self, key: str, text: str) -> None:
        if self.faults.get(key) != text:
            self.faults = {**self.faults, key: text}  # Another thread reads it.
            self._untold.append(journal.Fault(float(self._count), text))


def _inode(path: Path) -> tuple[int, int] | None:
    """A file's identity, or None if there is no such file. A disk that fails raises."""
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_dev, status.st_ino


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


def _spare_name(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.replaced-{number}") for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))
