"""Tells an unmounted disk from an empty folder, so that nothing is written under a mount point."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Set
from functools import lru_cache
from pathlib import Path

FSTAB = Path("/etc/fstab")
USB_DISK = Path("/media/somnobox")
"""Where systemd/mount-disk mounts a disk that is named NIGHTS."""
_MOUNTINFO = Path("/proc/self/mountinfo")
# For the whole process, so that it outlasts a reload of the settings.
_seen_on: dict[Path, Path] = {}


class UnmountedError(OSError):
    """The disk of a folder is not mounted."""


def mount_points() -> Set[Path]:
    """Every mount point, or none where Linux's list cannot be read."""
    try:
        return _mounted_in(_MOUNTINFO.read_bytes())
    except OSError:
        return set()


def expect(folder: Path, point: Path) -> None:
    """Note where a folder's disk was mounted in an earlier run."""
    _seen_on.setdefault(folder, point)


def point_of(folder: Path) -> Path | None:
    """Where the folder's disk was last seen mounted."""
    return _seen_on.get(folder)


def require_mounted(folder: Path) -> None:
    """Raises if a folder's disk is not mounted: one that held it before, or is meant to."""
    mounted, seen = mount_points(), _seen_on.get(folder)
    if not mounted:
        return
    if seen and seen not in mounted:
        raise UnmountedError(errno.ENODEV, f"nothing is mounted at {seen} any more")
    real, planned = Path(os.path.realpath(folder)), _planned_points()
    for place in (real, *real.parents):
        if place in mounted:
            _seen_on[folder] = place
            return
        if place in planned:
            raise UnmountedError(errno.ENODEV, f"nothing is mounted at {place}")


def why_unwritable(data: Path) -> str | None:
    """Why nights cannot be written to a folder, or None if they can."""
    try:
        require_mounted(data)
        place = nearest(data)
        if not place.is_dir():
            return f"{place} is not a folder"
        if os.statvfs(place).f_flag & os.ST_RDONLY:
            return "the disk is read-only"
    except OSError as error:
        return str(error.strerror)
    return None if os.access(place, os.W_OK | os.X_OK) else f"{place} is read-only for this user"


def nearest(data: Path) -> Path:
    """The folder, or the nearest one above it that exists."""
    return next(folder for folder in (data, *data.parents) if os.path.lexists(folder))


def _planned_points() -> Set[Path]:
    try:
        return _planned_in(FSTAB.read_bytes(), USB_DISK)
    except OSError:
        return {USB_DISK}


# A recorder asks several times a second, and the two lists hardly ever change.
@lru_cache(1)
def _mounted_in(mountinfo: bytes) -> Set[Path]:
    return {_path(line.split(b" ")[4]) for line in mountinfo.splitlines()}


@lru_cache(1)
def _planned_in(fstab: bytes, usb_disk: Path) -> Set[Path]:
    rows = [line.split() for line in fstab.splitlines()]
    places = (row[1] for row in rows if len(row) > 2 and not row[0].startswith(b"#"))
    return {usb_disk, *map(_path, places)} - {Path("/")}


def _path(escaped: bytes) -> Path:
    return Path(os.fsdecode(re.sub(rb"\\([0-3][0-7]{2})", _unescape, escaped)))


def _unescape(octal: re.Match[bytes]) -> bytes:
    return bytes([int(octal[1], 8)])
