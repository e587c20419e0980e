"""The box's side of `nights fetch`: finished nights' files, read in a thread of their own."""

from __future__ import annotations

import contextlib
import hashlib
import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

import msgspec

from appliance.feed import requests
from appliance.signals import InputError
from appliance.storage.night import Night, derived
from appliance.storage.night.description import is_night

BLOCK_BYTES = 2**19
_NIGHTS_AT_ONCE = 8
_NICENESS = 19


class FileState(msgspec.Struct, frozen=True):
    size: int
    modified_ns: int

    @classmethod
    def of(cls, status: os.stat_result) -> FileState:
        return cls(status.st_size, status.st_mtime_ns)


class OfferedNight(msgspec.Struct):
    """A night of the box. One that cannot be copied has no files, and says why."""

    name: str
    fingerprint: str = ""
    box: str = ""
    files: dict[str, FileState] = {}
    is_unfinished: bool = False
    error: str = ""


class NightPage(msgspec.Struct):
    nights: list[OfferedNight]


class FileBlock(msgspec.Struct):
    state: FileState
    sha256: str
    data: bytes | None
    """None if the client has it."""


def is_plain_name(name: str) -> bool:
    """Whether a name is that of a visible file within its folder."""
    return name[:1] not in ("", ".") and "/" not in name and name.isprintable()


class NightFiles:
    """Answers the requests for nights. Whoever asks never waits for the disk."""

    def __init__(self, data: Path) -> None:
        self._data = data
        self._work: queue.Queue[Callable[[], None] | None] = queue.Queue()
        self._thread: threading.Thread | None = None

    def ask(self, request: requests.ListNights | requests.ReadNight) -> Future[msgspec.Struct]:
        if not self._thread:
            # A daemon, so that a disk that hangs cannot keep the recorder from ending.
            self._thread = threading.Thread(target=self._serve, name="fetch", daemon=True)
            self._thread.start()
        answer: Future[msgspec.Struct] = Future()

        def work() -> None:
            try:
                if isinstance(request, requests.ListNights):
                    answer.set_result(self._list(request))
                else:
                    answer.set_result(self._read(request))
            except Exception as error:
                answer.set_exception(error)

        self._work.put(work)
        return answer

    def close(self) -> None:
        self._work.put(None)

    def _serve(self) -> None:
        with contextlib.suppress(OSError):  # Linux derives a thread's share of the disk from it.
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), _NICENESS)
        while work := self._work.get():
            work()

    def _is_offered(self, name: str) -> bool:
        folder = self._data / name
        return is_plain_name(name) and not folder.is_symlink() and is_night(folder)

    def _list(self, request: requests.ListNights) -> NightPage:
        names = sorted(os.listdir(self._data)) if self._data.is_dir() else []
        later = [name for name in names if name > request.after and self._is_offered(name)]
        return NightPage([self._describe(name) for name in later[:_NIGHTS_AT_ONCE]])

    def _describe(self, name: str) -> OfferedNight:
        try:
            night = Night(self._data / name)
            # The end comes first: a night that has one is not about to be opened for writing.
            if not night.end or night.is_recording or derived.is_being_written(night.path):
                return OfferedNight(name, is_unfinished=True)
            files = {
                entry.name: FileState.of(entry.stat())
                for entry in os.scandir(night.path)
                if is_plain_name(entry.name) and entry.is_file(follow_symlinks=False)
            }
            return OfferedNight(name, night.fingerprint, night.identity.box, files)
        except (InputError, OSError) as error:
            return OfferedNight(name, error=str(error))

    def _read(self, request: requests.ReadNight) -> FileBlock:
        path = self._data / request.night / request.file
        is_offered = self._is_offered(request.night) and is_plain_name(request.file)
        if not is_offered or path.is_symlink() or not path.is_file():
            raise InputError("there is no such file of a night")
        with path.open("rb") as file:
            data = os.pread(file.fileno(), BLOCK_BYTES, request.offset)
            state = FileState.of(os.fstat(file.fileno()))
        digest = hashlib.sha256(data).hexdigest()
        return FileBlock(state, digest, None if digest == request.have_sha256 else data)
