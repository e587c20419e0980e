"""A night's results so far, for clients that missed some.

They lie compressed in a nameless file, so that memory stays flat and nothing is left behind.
A thread of its own reads and writes it: the caller never waits for the disk.
"""

from __future__ import annotations

import bisect
import contextlib
import os
import tempfile
import zlib
from array import array
from collections import defaultdict
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import IO

import msgspec

_PAGE_MESSAGES = 256
_FAST_COMPRESSION = 1


class HistoryChunk(msgspec.Struct):
    """Kept messages in order. Ask again from `next_seq`, until `messages` is empty."""

    messages: list[msgspec.Raw]
    next_seq: int


class _TopicIndex:
    """One topic's pages in the file, and the page that is being filled."""

    def __init__(self) -> None:
        self.last_seqs, self.offsets, self.sizes = array("q"), array("q"), array("q")
        self.open_page: list[tuple[int, bytes]] = []


class History:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._disk = ThreadPoolExecutor(1, "history")
        self._file: IO[bytes] | None = None
        self._shelves: dict[str, _TopicIndex] = defaultdict(_TopicIndex)
        self._has_room = True

    def add(self, topic: str, seq: int, message: bytes) -> None:
        shelf = self._shelves[topic]
        shelf.open_page.append((seq, message))
        if len(shelf.open_page) == _PAGE_MESSAGES:
            self._disk.submit(self._store, shelf, shelf.open_page)
            shelf.open_page = []

    def page(self, topic: str, first_seq: int) -> Future[HistoryChunk]:
        shelf = self._shelves[topic]
        return self._disk.submit(self._find, shelf, list(shelf.open_page), first_seq)

    def give_up_space(self) -> None:
        """Keep no more than the open pages from now on: the signal needs the disk."""
        if self._has_room:
            self._has_room = False
            self._disk.submit(self._close_file)

    def close(self) -> None:
        self.give_up_space()
        self._disk.shutdown(wait=False)

    def _store(self, shelf: _TopicIndex, page: list[tuple[int, bytes]]) -> None:
        packed = zlib.compress(msgspec.msgpack.encode(page), _FAST_COMPRESSION)
        # A page that cannot be written shows as a jump in `seq`, like any other loss.
        with contextlib.suppress(OSError):
            if not self._has_room:
                return
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
            offset = self._file.tell()
            if self._file.write(packed) == len(packed):
                shelf.last_seqs.append(page[-1][0])
                shelf.offsets.append(offset)
                shelf.sizes.append(len(packed))

    def _find(
        self, shelf: _TopicIndex, page: list[tuple[int, bytes]], first_seq: int
    ) -> HistoryChunk:
        number = bisect.bisect_left(shelf.last_seqs, first_seq)
        if self._file and number < len(shelf.last_seqs):
            packed = os.pread(self._file.fileno(), shelf.sizes[number], shelf.offsets[number])
            page = msgspec.msgpack.decode(zlib.decompress(packed))
        messages = [msgspec.Raw(message) for seq, message in page if seq >= first_seq]
        return HistoryChunk(messages, page[-1][0] + 1 if messages else first_seq)

    def _close_file(self) -> None:
        if self._file:
            self._file.close()
            self._file = None
