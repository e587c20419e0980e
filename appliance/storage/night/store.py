"""The nights of a data folder: finding, naming, checking and deleting them."""

from __future__ import annotations

import contextlib
import fcntl
import itertools
import os
import secrets
import shutil
import threading
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from appliance.signals import InputError
from appliance.storage.night.damage import check_night, find_damage, needs_repair
from appliance.storage.night.derived import delete_derived, is_analyzed
from appliance.storage.night.description import is_night
from appliance.storage.night.reader import Night
from appliance.storage.night.rebuilding import stored_number
from appliance.storage.night.repair import repair_night, undo_repair
from appliance.storage.night.writer import lock_signals

__all__ = [
    "check_night",
    "delete_derived",
    "delete_night",
    "find_damage",
    "find_night",
    "finish_deleting",
    "is_analyzed",
    "list_nights",
    "locked",
    "needs_repair",
    "new_folder",
    "next_number",
    "night_folders",
    "repair_night",
    "undo_repair",
]

_DELETED = ".deleted-"
_THREAD_LOCK = threading.Lock()


@contextlib.contextmanager
def locked(data: Path) -> Iterator[None]:
    """Lock the data folder against other threads and runs that open, repair or delete nights."""
    with _THREAD_LOCK, contextlib.ExitStack() as stack:
        # A folder that cannot be locked, as on a network share, must still be recorded to.
        with contextlib.suppress(OSError):
            stack.callback(os.close, descriptor := os.open(data, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def night_folders(data: Path) -> list[Path]:
    """Every folder with any of a night's primary files, readable or not."""
    return sorted(p for p in data.glob("*") if not p.name.startswith(".") and is_night(p))


def list_nights(data: Path | str) -> list[Night]:
    """The nights in a data folder that this release can open.

    Parameters
    ----------
    data : path
        The folder that holds the nights' folders.

    Returns
    -------
    list of Night
        Oldest first. `somnobox nights` lists the damaged ones too.

    Examples
    --------
    >>> last_night = list_nights("nights")[-1]  # doctest: +SKIP
    """
    data = Path(data)
    nights = []
    for folder in night_folders(data):
        with contextlib.suppress(InputError, OSError):
            nights.append(Night(folder))
    return sorted(nights, key=lambda night: night.description.number)


def next_number(data: Path) -> int:
    """The number for a new night: past every other night's, also a damaged one's."""
    numbers = [stored_number(folder) for folder in night_folders(data)]
    return max(filter(None, numbers), default=0) + numbers.count(None) + 1


def find_night(data: Path, name: str) -> Path:
    """A night's folder. The name is only ever compared, so it cannot lead out of `data`."""
    for folder in night_folders(data):
        if folder.name == name and not folder.is_symlink():
            return folder
    raise InputError(f"{data}: there is no night {name!r}; 'somnobox nights' lists them")


def new_folder(data: Path, start: datetime | None, tag: str = "") -> Path:
    """An unused path for a new night, named for its start and any `tag`."""
    stem = f"{start:%Y-%m-%d_%H%M%S}" if start else "undated"
    stem += f"_{tag}" if tag else ""
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(data / name for name in names if not (data / name).exists())


def delete_night(folder: Path) -> None:
    """Delete a night that is not being recorded. A power cut leaves all of it or none in view."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(FileNotFoundError, IsADirectoryError):
            stack.callback(os.close, lock_signals(folder))
        folder.rename(folder.with_name(f"{_DELETED}{secrets.token_hex(4)}"))
    finish_deleting(folder.parent)


def finish_deleting(data: Path) -> None:
    """Remove the files of deleted nights, also where a power cut stopped that."""
    for folder in data.glob(f"{_DELETED}*"):
        shutil.rmtree(folder, ignore_errors=True)
