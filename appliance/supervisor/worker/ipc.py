"""The messages between the supervisor and an analysis process, over a socket pair."""

from __future__ import annotations

import socket
import struct
from typing import Generic, TypeAlias, TypeVar

import msgspec

from appliance.analysis.registry import AnalysisSettings, AnalyzerSpec
from appliance.analysis.tasks import Failure
from appliance.feed.messages import Payload
from appliance.signals import Acquisition

TASK_SLOT = struct.Struct("<i2d")
"""Shared memory: the current call, for the supervisor to read if the child dies in it.

The analyzer's place in the job's analyzers, counted from 1, and the span. The place is 0 between
calls, and -1 while the results are written.
"""
_LENGTH = struct.Struct("<I")
_READ_BYTES = 2**18


class Job(msgspec.Struct, frozen=True, tag=True):
    """The first message: what to analyze. Without a folder, only the records that are sent."""

    acquisition: Acquisition
    folder: str | None
    settings: AnalysisSettings
    analyzers: tuple[AnalyzerSpec, ...]
    timeout_s: float
    given: dict[str, dict[str, int]] = {}
    failures: tuple[Failure, ...] = ()
    is_live: bool = True
    """Otherwise nothing is published, and the night is taken as it lies on the disk."""


class Records(msgspec.Struct, frozen=True, tag=True):
    """How many records are on the disk, and some new ones, which may not be yet."""

    stored: int
    first: int = 0
    records: list[bytes] = []


class Finish(msgspec.Struct, frozen=True, tag=True):
    """The night is closed: analyze the rest, and write the results."""


class Report(msgspec.Struct, frozen=True, tag=True):
    """Results by analyzer, and how far the slowest analyzer has come."""

    results: list[tuple[str, Payload]]
    position_s: float
    failures: list[Failure]


class WorkerDone(msgspec.Struct, frozen=True, tag=True):
    """The last message from the process, with the error that ended it, if any."""

    error: str = ""


ToWorker: TypeAlias = Job | Records | Finish
ToParent: TypeAlias = Report | WorkerDone
_In = TypeVar("_In")


class IpcChannel(Generic[_In]):
    """One end of the socket pair. Each message is its length, then MessagePack."""

    def __init__(self, connection: socket.socket, incoming: object) -> None:
        self.connection = connection
        self._decoder: msgspec.msgpack.Decoder[_In] = msgspec.msgpack.Decoder(incoming)
        self._received = bytearray()
        self.unsent = bytearray()

    def send(self, message: ToWorker | ToParent) -> None:
        body = msgspec.msgpack.encode(message)
        self.unsent += _LENGTH.pack(len(body)) + body
        self.flush()

    def flush(self) -> None:
        """Send what is queued. What a non-blocking socket refuses waits for the next call."""
        try:
            while self.unsent:
                del self.unsent[: self.connection.send(self.unsent)]
        except BlockingIOError:
            pass
        except ConnectionError:
            self.unsent.clear()

    def receive(self, flags: int = 0) -> list[_In]:
        """The whole messages that one read brings. EOFError once the other end is gone."""
        try:
            chunk = self.connection.recv(_READ_BYTES, flags)
        except BlockingIOError:
            return []
        except ConnectionError:
            raise EOFError from None
        if not chunk:
            raise EOFError
        self._received += chunk
        messages = []
        while len(self._received) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(self._received)[0]
            if len(self._received) < end:
                break
            messages.append(self._decoder.decode(bytes(self._received[_LENGTH.size : end])))
            del self._received[:end]
        return messages
