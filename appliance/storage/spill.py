"""Keeps the analyzers' longest arrays in nameless files, so that memory stays flat for days."""

from __future__ import annotations

import mmap
import os
import tempfile
import weakref
from pathlib import Path


class FileBacking:
    """A memory-mapped temporary file that holds a growing array."""

    def __init__(self, folder: Path | str) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._map: mmap.mmap | None = None

    def grow(self, size_bytes: int) -> mmap.mmap:
        # Claimed now, since a write to a mapped hole on a full disk is a fatal signal.
        os.posix_fallocate(self._file.fileno(), 0, size_bytes)
        self._map = mmap.mmap(self._file.fileno(), size_bytes)
        return self._map

    def page_out(self) -> None:
        if self._map:
            self._map.madvise(mmap.MADV_DONTNEED)
