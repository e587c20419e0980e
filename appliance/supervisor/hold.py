"""The file that blocks a new night after one hit the length limit, also across a restart."""

from __future__ import annotations

import contextlib
import os
import threading
from pathlib import Path

import msgspec

from appliance.storage import atomic, mounts
from appliance.storage.night.journal import Anchor
from appliance.supervisor.clock import SystemClock, elapsed_s

HOLD_FILE = ".longest-night"
STAMP_EVERY_S = 60
_LARGEST_FILE_BYTES = 4096
_CLOSING_S = 2.0


class HoldFile:
    """A file that says when the electrodes were last seen still on after such a night.

    It applies after a restart only if the break is known to be shorter than `lasts_s`: in a longer
    one the electrodes may have come off, and gone on for the next night. A thread writes it, since
    the disk may not answer.
    """

    def __init__(self, data: Path, clock: SystemClock, lasts_s: float) -> None:
        self._path, self._clock, self._lasts_s = data / HOLD_FILE, clock, lasts_s
        self.is_set = False
        self._exists = os.path.lexists(self._path)
        self._found = _read_stamp(self._path)
        self._found_at_ns = self._stamped_ns = clock.monotonic_ns()
        self._lock = threading.Lock()
        self._writer: threading.Thread | None = None

    def poll(self) -> None:
        """Renew the time stamp, or check the one that was found: the clock may sync late."""
        if self._found:
            break_s = elapsed_s(self._found, self._clock.anchor(0, self._found_at_ns))
            if break_s is not None:
                self.set(break_s < self._lasts_s)
        is_due = self._clock.monotonic_ns() - self._stamped_ns >= STAMP_EVERY_S * 1e9
        if self.is_set and is_due and not (self._writer and self._writer.is_alive()):
            self.set(True)

    def set(self, is_set: bool) -> None:
        if is_set or self._exists:
            self.is_set = self._exists = is_set
            self._found, self._stamped_ns = None, self._clock.monotonic_ns()
            self._writer = threading.Thread(target=self._write, name="hold", daemon=True)
            self._writer.start()

    def close(self) -> None:
        if self.is_set:
            self.set(True)
        if self._writer:
            self._writer.join(_CLOSING_S)

    def _write(self) -> None:
        with self._lock, contextlib.suppress(OSError):
            mounts.require_mounted(self._path.parent)
            if self.is_set:
                stamp = self._clock.anchor(0, self._stamped_ns)
                atomic.write_bytes(self._path, msgspec.json.encode(stamp))
            else:
                self._path.unlink(missing_ok=True)
                atomic.sync(self._path.parent)


def _read_stamp(path: Path) -> Anchor | None:
    with contextlib.suppress(OSError, ValueError, msgspec.DecodeError):
        if path.is_file() and path.stat().st_size <= _LARGEST_FILE_BYTES:
            return msgspec.json.decode(path.read_bytes(), type=Anchor)
    return None
