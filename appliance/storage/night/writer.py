"""Writes a night's signals and journal to the disk."""

from __future__ import annotations

import contextlib
import fcntl
import os
import secrets
import shutil
import time
from pathlib import Path
from typing import Self

from appliance.signals import InputError
from appliance.storage import atomic
from appliance.storage.night import journal, layout
from appliance.storage.night.description import (
    COPY_FILE,
    DESCRIPTION_FILE,
    JOURNAL_FILE,
    SIGNALS_FILE,
    Description,
)
from appliance.storage.night.encoder import Batch, Encoder
from appliance.storage.night.reader import Night
from appliance.storage.night.recovery import UNSYNCED_RECORDS, repair_end, start_for_header

__all__ = ["UNSYNCED_RECORDS", "NightWriter", "lock_signals"]

_LOCK_TRIES = 10


def lock_signals(folder: Path) -> int:
    """Open a night's signals for writing. Nobody else can until the descriptor is closed."""
    descriptor = os.open(folder / SIGNALS_FILE, os.O_RDWR)
    # A reader holds the lock for an instant when it asks whether the night is being recorded.
    for _ in range(_LOCK_TRIES):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return descriptor
        except BlockingIOError:
            time.sleep(0.01)
    os.close(descriptor)
    raise InputError(f"{folder}: this night is being recorded; stop it first")


class NightWriter:
    """The only writer of a night's signals: it holds a lock on them."""

    def __init__(self, folder: Path) -> None:
        night = Night(folder)
        self.folder = folder
        self.acquisition = night.acquisition
        self._layout = night.layout
        self._descriptor = lock_signals(folder)

    @classmethod
    def create(cls, folder: Path, description: Description) -> Self:
        """A new night, which appears under its name only once its first files are safe."""
        draft = folder.with_name(f".draft-{secrets.token_hex(4)}")
        header = layout.RecordLayout(description.acquisition).header(0, None)
        with contextlib.ExitStack() as undo:
            draft.mkdir(parents=True)
            undo.callback(shutil.rmtree, draft, ignore_errors=True)
            atomic.write_bytes(draft / DESCRIPTION_FILE, description.encode())
            atomic.write_bytes(draft / COPY_FILE, description.encode())
            atomic.write_bytes(draft / SIGNALS_FILE, header)
            atomic.write_bytes(draft / JOURNAL_FILE, b"")
            writer = cls(draft)
            undo.callback(writer.release)
            os.rename(draft, folder)
            undo.callback(shutil.rmtree, folder, ignore_errors=True)
            atomic.sync(folder.parent)
            undo.pop_all()
        writer.folder = folder
        return writer

    def write(self, batch: Batch) -> None:
        """Store a batch durably. After an error it is safe to try the same batch again."""
        if not (self.folder / SIGNALS_FILE).exists():
            raise InputError(f"{self.folder}: it was moved or deleted while it was being recorded")
        for done in range(0, len(batch.records), UNSYNCED_RECORDS):
            records = batch.records[done : done + UNSYNCED_RECORDS]
            first = batch.first + done
            self._put(b"".join(records), self._layout.offset(first))
            self._put(layout.count_field(first + len(records)), layout.COUNT_OFFSET)
            os.fdatasync(self._descriptor)
        if batch.entries:
            journal.append(self.folder, batch.entries)

    def write_header(self) -> None:
        """Make the header true, with the start time as well as the journal now knows it."""
        night = Night(self.folder)
        header = self._layout.header(int(night.duration_s), start_for_header(night))
        if os.pread(self._descriptor, len(header), 0) != header:
            self._put(header, 0)
        os.fdatasync(self._descriptor)

    def repair(self) -> Encoder:
        """Undo what a power cut can do. Returns an encoder that goes on where the night stopped."""
        return repair_end(Night(self.folder), self._descriptor)

    def end(self, encoder: Encoder, reason: str, resumable: bool = False) -> None:
        """Close a night that nothing is being added to."""
        encoder.close()
        self.write(encoder.take())
        self.seal(journal.End(encoder.time_s, reason, resumable))

    def seal(self, end: journal.End) -> None:
        """Mark the night as ended. This is the last write: such a night needs no repair."""
        self.write_header()
        journal.append(self.folder, [end])

    def release(self) -> None:
        os.close(self._descriptor)

    def _put(self, content: bytes, offset: int) -> None:
        view = memoryview(content)
        while view:
            written = os.pwrite(self._descriptor, view, offset)
            view, offset = view[written:], offset + written
