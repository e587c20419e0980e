"""The nights of a data folder: finding, naming, checking and deleting them."""

from __future__ import annotations

import contextlib
import fcntl
import itertools
import os
import secrets
import shutil
import threading
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

from appliance.signals import InputError
from appliance.storage.night.derived import delete_derived as delete_derived
from appliance.storage.night.derived import is_analyzed as is_analyzed
from appliance.storage.night.description import (
    DESCRIPTION_FILE,
    SIGNALS_FILE,
)
from appliance.storage.night.reader import Night
from appliance.storage.night.writer import NightWriter, lock_signals

_RECORDS_AT_ONCE = 600
_DELETED = ".deleted-"
_THREAD_LOCK = threading.Lock()


@contextlib.contextmanager
def locked(data: Path) -> Iterator[None]:
    """For opening, repairing or clearing out nights, which other threads and runs do too."""
    with _THREAD_LOCK, contextlib.ExitStack() as stack:
        # A folder that cannot be locked, as on a network share, must still be recorded to.
        with contextlib.suppress(OSError):
            stack.callback(os.close, descriptor := os.open(data, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def night_folders(data: Path) -> list[Path]:
    """Every folder that claims to be a night, readable or not."""
    found = data.glob(f"*/{DESCRIPTION_FILE}")
    return sorted(path.parent for path in found if not path.parent.name.startswith("."))


def list_nights(data: Path) -> list[Night]:
    """The nights that this release can open, oldest first."""
    nights = []
    for folder in night_folders(data):
        with contextlib.suppress(InputError, OSError):
            nights.append(Night(folder))
    return sorted(nights, key=lambda night: night.description.number)


def find_night(data: Path, name: str) -> Path:
    """A night's folder. The name is only ever compared, so it cannot lead out of `data`."""
    for folder in night_folders(data):
        if folder.name == name and not folder.is_symlink():
            return folder
    raise InputError(f"{data}: there is no night {name!r}; 'somnobox nights' lists them")


def new_folder(data: Path, start: datetime | None) -> Path:
    stem = f"{start:%Y-%m-%d_%H%M%S}" if start else "undated"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(data / name for name in names if not (data / name).exists())


def delete_night(folder: Path) -> None:
    """Delete a night that is not being recorded. A power cut leaves all of it or none in view."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(FileNotFoundError):
            stack.callback(os.close, lock_signals(folder))
        folder.rename(folder.with_name(f"{_DELETED}{secrets.token_hex(4)}"))
    finish_deleting(folder.parent)


def finish_deleting(data: Path) -> None:
    """Give back the room of deleted nights, also of one whose deletion a power cut stopped."""
    for folder in data.glob(f"{_DELETED}*"):
        shutil.rmtree(folder, ignore_errors=True)


def check_night(night: Night, progress: Callable[[float], None] | None = None) -> list[str]:
    """What is wrong with a night's primary files, after reading every byte of the signals."""
    count = int(night.duration_s)
    damaged: list[int] = []
    for first in range(0, count, _RECORDS_AT_ONCE):
        intact = night.layout.intact(night.records(first, first + _RECORDS_AT_ONCE))
        damaged += [first + offset for offset, whole in enumerate(intact) if not whole]
        if progress:
            progress(first / count)
    faults = []
    if damaged:
        faults.append(f"{len(damaged)} s fail their checksum, the first at {damaged[0]} s")
    if not night.is_recording and needs_repair(night):
        faults.append("it was not closed, or its header is wrong; 'nights repair' mends that")
    return faults


def needs_repair(night: Night) -> bool:
    count = int(night.duration_s)
    path = night.path / SIGNALS_FILE
    with path.open("rb") as file:
        header = file.read(night.layout.header_bytes)
    return (
        night.end is None
        or header != night.layout.header(count, night.start)
        or path.stat().st_size != night.layout.offset(count)
    )


def repair_night(folder: Path) -> None:
    """Make a night readable by other tools, and close it if it was left open."""
    writer = NightWriter(folder)
    try:
        encoder = writer.repair()
        if Night(folder).end is None:
            writer.end(encoder, "interrupted", resumable=True)
    finally:
        writer.release()
