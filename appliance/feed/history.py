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

_CHUNK_MESSAGES = 256
_FAST_COMPRESSION = 1


class HistoryChunk(msgspec.Struct):
    """Kept messages in order. Ask again from `next_seq`, until `messages` is empty."""

    messages: list[msgspec.Raw]
    next_seq: int


class _TopicIndex:
    """One topic's chunks in the file, and the chunk that is being filled."""

    def __init__(self) -> None:
        self.last_seqs, self.offsets, self.sizes = array("q"), array("q"), array("q")
        self.open_chunk: list[tuple[int, bytes]] = []


class History:
    """The retained messages of one night, by topic and `seq`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._disk = ThreadPoolExecutor(1, "history")
        self._file: IO[bytes] | None = None
        self._indexes: dict[str, _TopicIndex] = defaultdict(_TopicIndex)
        self._has_room = True

    def append(self, topic: str, seq: int, message: bytes) -> None:
        index = self._indexes[topic]
        index.open_chunk.append((seq, message))
        if len(index.open_chunk) == _CHUNK_MESSAGES:
            self._disk.submit(self._store, index, index.open_chunk)
            index.open_chunk = []

    def fetch(self, topic: str, first_seq: int) -> Future[HistoryChunk]:
        index = self._indexes.get(topic) or _TopicIndex()
        return self._disk.submit(self._find, index, list(index.open_chunk), first_seq)

    def free_disk_space(self) -> None:
        """Free the history's disk space for the signals. Only the open chunks are kept."""
        if self._has_room:
            self._has_room = False
            self._disk.submit(self._close_file)

    def close(self) -> None:
        self.free_disk_space()
        self._disk.shutdown(wait=False)

    def _store(self, index: _TopicIndex, chunk: list[tuple[int, bytes]]) -> None:
        packed = zlib.compress(msgspec.msgpack.encode(chunk), _FAST_COMPRESSION)
        # A chunk that cannot be written shows as a jump in `seq`, like any other loss.
        with contextlib.suppress(OSError):
            if not self._has_room:
                return
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
            offset = self._file.tell()
            if self._file.write(packed) == len(packed):
                index.last_seqs.append(chunk[-1][0])
                index.offsets.append(offset)
                index.sizes.append(len(packed))

    def _find(
        self, index: _TopicIndex, chunk: list[tuple[int, bytes]], first_seq: int
    ) -> HistoryChunk:
        number = bisect.bisect_left(index.last_seqs, first_seq)
        if self._file and number < len(index.last_seqs):
            packed = os.pread(self._file.fileno(), index.sizes[number], index.offsets[number])
            chunk = msgspec.msgpack.decode(zlib.decompress(packed))
        messages = [msgspec.Raw(message) for seq, message in chunk if seq >= first_seq]
        return HistoryChunk(messages, chunk[-1][0] + 1 if messages else first_seq)

    def _close_file(self) -> None:
        if self._file:
            self._file.close()
            self._file = None
