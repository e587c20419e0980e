"""Keeps a service's nights on the card while their data folder is away, and moves them later."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import itertools
import os
import shutil
import threading
import time
from collections.abc import Callable
from pathlib import Path

import msgspec

from appliance.config import Config
from appliance.signals import InputError
from appliance.storage import atomic, mounts
from appliance.storage.night import store
from appliance.storage.night.writer import lock_signals

MEMORY_FILE = "data-disk.json"
WAIT_S = 20.0
"""How long a night waits in memory for its disk, which may be slow to start."""
_DRAFT = ".arriving"


class DiskAwaitedError(OSError):
    """The data folder is away, and the night will go to the card if it stays so."""


class _Memory(msgspec.Struct):
    """What is known of one data folder, also while it cannot be read."""

    mount_point: str = ""
    last_number: int = 0
    waiting: list[str] = []
    """The nights on the card that belong there."""


class DataDisk:
    """A data folder, and `spare`, the folder on the card that stands in for it."""

    def __init__(self, data: Path, state: Path) -> None:
        self.data, self.spare = data, state / "nights"
        self._file, self._lock = state / MEMORY_FILE, threading.Lock()
        self._memories: dict[str, _Memory] = {}
        with contextlib.suppress(OSError, ValueError):
            self._memories = msgspec.json.decode(self._file.read_bytes(), type=dict[str, _Memory])
        self._memory = self._memories.setdefault(str(data), _Memory())
        self._saved = msgspec.json.encode(self._memories)
        self._missing_since: float | None = None
        if self._memory.mount_point:
            mounts.expect(data, Path(self._memory.mount_point))

    @property
    def waiting(self) -> list[str]:
        return self._memory.waiting.copy()

    def folder_for_night(self) -> Path:
        """Where to open a night. Raises an OSError while it is worth waiting for the disk."""
        cause = mounts.why_unwritable(self.data)
        if cause:
            self._missing_since = self._missing_since or time.monotonic()
            if mounts.why_unwritable(self.spare):
                raise OSError(errno.ENODEV, cause)
            if time.monotonic() - self._missing_since < WAIT_S:
                raise DiskAwaitedError(errno.ENODEV, cause)
        self._missing_since = None
        return self.spare if cause else self.data

    def fits_only_on_card(self, size_bytes: int) -> bool:
        on_disk, on_card = (
            shutil.disk_usage(mounts.nearest(folder)).free for folder in (self.data, self.spare)
        )
        return on_disk < size_bytes <= on_card and not mounts.why_unwritable(self.spare)

    def lowest_number(self, folder: Path) -> int:
        """For a new night there, so that the nights of both folders keep their order."""
        return self._memory.last_number + 1 if folder == self.spare or self.waiting else 1

    def note_night(self, folder: Path, number: int) -> None:
        with self._lock:
            self._memory.last_number = max(self._memory.last_number, number)
            if folder.parent == self.spare and folder.name not in self._memory.waiting:
                self._memory.waiting.append(folder.name)
            self._save()

    def note_disk(self, last_number: int) -> None:
        """Remember the disk, now that it is there."""
        point = mounts.point_of(self.data)
        # A service's sandbox has mount points that are no disks.
        is_disk = point and point != point.parent and os.path.ismount(point)
        with self._lock:
            self._memory.mount_point = str(point) if is_disk else ""
            self._memory.last_number = max(self._memory.last_number, last_number)
            self._save()

    def move_waiting(self, is_busy: Callable[[Path], bool], reserve_bytes: int) -> None:
        """Move each night that is at rest. It leaves the card only once its copy is whole."""
        for name in self.waiting:
            night = self.spare / name
            if is_busy(night) or (night.is_dir() and not self._move(night, reserve_bytes)):
                continue
            with self._lock:
                self._memory.waiting.remove(name)
                self._save()

    def _move(self, night: Path, reserve_bytes: int) -> bool:
        mounts.require_mounted(self.data)
        self.data.mkdir(parents=True, exist_ok=True)
        draft, files = self.data / _DRAFT, _files(night)
        shutil.rmtree(draft, ignore_errors=True)
        # A power cut may have come between the copy and the deletion.
        is_there = _holds(self.data / night.name, night)
        if not is_there:
            needed_bytes = sum(size for size, _ in files.values()) + reserve_bytes
            if shutil.disk_usage(self.data).free < needed_bytes:
                raise OSError(errno.ENOSPC, "it has no room")
            _copy(night, draft)
            if not _holds(draft, night):
                raise OSError(errno.EIO, "the copy differs")
        with store.locked(self.spare):
            if _is_recording(night) or _files(night) != files:
                return False
            mounts.require_mounted(self.data)
            if not is_there:
                names = (night.name + (f"-{n}" if n > 1 else "") for n in itertools.count(1))
                draft.rename(next(self.data / n for n in names if not (self.data / n).exists()))
            atomic.sync(self.data)
            store.delete_night(night)
        return True

    def _save(self) -> None:
        content = msgspec.json.encode(self._memories)
        if content != self._saved:
            with contextlib.suppress(OSError):  # Tonight is recorded all the same.
                self._file.parent.mkdir(0o700, parents=True, exist_ok=True)
                atomic.write_bytes(self._file, content)
                self._saved = content


def data_disk_for(config: Config) -> DataDisk | None:
    """None if the data folder is the card's own."""
    disk = DataDisk(config.data_folder, config.state_folder)
    return disk if os.path.realpath(disk.data) != os.path.realpath(disk.spare) else None


def _is_recording(night: Path) -> bool:
    try:
        os.close(lock_signals(night))
    except FileNotFoundError:
        return False
    except InputError:
        return True
    return False


def _files(night: Path) -> dict[Path, tuple[int, int]]:
    """Each file's size and time of change, by its place in the night."""
    found = {path.relative_to(night): path.stat() for path in night.rglob("*") if path.is_file()}
    return {name: (status.st_size, status.st_mtime_ns) for name, status in found.items()}


def _holds(copy: Path, night: Path) -> bool:
    return copy.is_dir() and all(
        (copy / name).is_file() and _digest(night / name) == _digest(copy / name)
        for name in _files(night)
    )


def _digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _copy(night: Path, draft: Path) -> None:
    """Not `copytree`, which fails on FAT for want of permissions."""
    draft.mkdir()
    for name, (_, changed_ns) in _files(night).items():
        (draft / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(night / name, draft / name)
        with contextlib.suppress(OSError):
            os.utime(draft / name, ns=(changed_ns, changed_ns))
    for path in (*draft.rglob("*"), draft):
        atomic.sync(path)
        _drop_from_cache(path)


def _drop_from_cache(path: Path) -> None:
    """So that the copy is checked as the disk holds it, and not as memory does."""
    if path.is_file() and hasattr(os, "posix_fadvise"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
