"""Looks for an update on a USB disk, without writing to it."""

from __future__ import annotations

from pathlib import Path

from . import requests
from .machine import Machine


def look_at(machine: Machine, device: str, folder: Path) -> None:
    """The disk may be another box's card, pulled out during its night, and must stay as it is.

    Even mounted read-only, ext4 replays its journal and frees deleted files. Through a read-only
    loop device it cannot, and `noload` lets it be mounted all the same.
    """
    kind = machine.run("blkid", "--probe", "--output=value", "--match-tag=TYPE", device).stdout
    options = "ro,loop,nosuid,nodev,noexec" + ",noload" * (kind.strip() == "ext4")
    folder.mkdir(exist_ok=True)
    mounted = machine.run("mount", "-o", options, device, folder)
    if mounted.returncode:
        print(f"The stick cannot be read: {mounted.stderr.strip()}")
        return
    try:
        requests.take_from_stick(machine, folder)
    finally:
        machine.run("umount", folder)
