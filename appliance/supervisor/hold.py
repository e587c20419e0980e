"""Remembers across a restart that a night ran to its limit, and the electrodes are still on."""

from __future__ import annotations

import contextlib
import os
import threading
from pathlib import Path

from appliance.storage import atomic, mounts

HOLD_FILE = ".longest-night"
_CLOSING_S = 2.0


class Hold:
    """An empty file in the data folder. A thread writes it, since the disk may not answer."""

    def __init__(self, data: Path) -> None:
        self._path = data / HOLD_FILE
        self.is_set = os.path.exists(self._path)
        self._lock = threading.Lock()
        self._writer: threading.Thread | None = None

    def set(self, is_set: bool) -> None:
        if is_set != self.is_set:
            self.is_set = is_set
            self._writer = threading.Thread(target=self._write, name="hold", daemon=True)
            self._writer.start()

    def close(self) -> None:
        if self._writer:
            self._writer.join(_CLOSING_S)

    def _write(self) -> None:
        with self._lock, contextlib.suppress(OSError):
            mounts.require_mounted(self._path.parent)
            if self.is_set:
                self._path.touch()
            else:
                self._path.unlink(missing_ok=True)
            atomic.sync(self._path.parent)
