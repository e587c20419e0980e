"""Tells an unmounted disk from an empty folder, so that nothing is written under a mount point."""

from __future__ import annotations

import errno
import os
import re
from pathlib import Path

# For the whole process, so that it outlasts a reload of the settings.
_seen_on: dict[Path, Path] = {}


class UnmountedError(OSError):
    """The disk that held a folder is no longer mounted."""


def mount_points() -> set[Path]:
    """Every mount point, or none where Linux's list cannot be read."""
    try:
        lines = Path("/proc/self/mountinfo").read_bytes().splitlines()
    except OSError:
        return set()
    places = (re.sub(rb"\\([0-7]{3})", _unescape, line.split(b" ")[4]) for line in lines)
    return {Path(os.fsdecode(place)) for place in places}


def require_mounted(folder: Path) -> None:
    """Raises if the disk that held a folder at an earlier call is not mounted now."""
    mounted, seen = mount_points(), _seen_on.get(folder)
    if not mounted:
        return
    if seen and seen not in mounted:
        raise UnmountedError(errno.ENODEV, f"nothing is mounted at {seen} any more")
    real = Path(os.path.realpath(folder))
    if point := next((place for place in (real, *real.parents) if place in mounted), None):
        _seen_on[folder] = point


def _unescape(octal: re.Match[bytes]) -> bytes:
    return bytes([int(octal[1], 8)])
