"""Asks the OS image's update service, which runs as root and makes every check, for an update."""

from __future__ import annotations

import contextlib
import fcntl
import http.client
import json
import os
import socket
import time
import urllib.parse
import urllib.request
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import msgspec

from appliance.signals import InputError

Progress = Callable[[float | None, str], None]

# No bundle can be larger than the slot that it fills.
MAX_BUNDLE_BYTES = 1536 << 20
_CHUNK_BYTES = 1 << 20
_DOWNLOAD_SILENCE_S = 60
_NO_SERVICE = (
    "no update service answers; bundles are for the Somnobox OS image, "
    "and any other system is updated with 'make install'"
)
_NO_CLOCK_SERVICE = (
    "the page can set the clock only on the Somnobox OS image or after 'make install'; "
    "set this computer's clock in its own settings"
)


class UpdateStatus(msgspec.Struct, frozen=True):
    """`state`: idle, installing, restarting, trial. `outcome`: installed, refused, rolled_back."""

    supported: bool = True
    version: str | None = None
    slot: str | None = None
    previous_version: str | None = None
    development_key: bool = False
    state: str = "idle"
    share: float | None = None
    step: str = ""
    outcome: str | None = None
    message: str = ""


def status() -> UpdateStatus:
    """An install whose service has died shows as refused: the service holds a lock as it works."""
    if (known := _published_status()).state != "installing":
        return known
    with contextlib.suppress(OSError), (_folder() / "lock").open("rb") as lock:
        fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        if (known := _published_status()).state == "installing":
            message = "Not updated: the update service stopped; try again."
            return msgspec.structs.replace(
                known, state="idle", share=None, step="", outcome="refused", message=message
            )
    return known


def _published_status() -> UpdateStatus:
    try:
        return msgspec.json.decode((_folder() / "status.json").read_bytes(), type=UpdateStatus)
    except FileNotFoundError:
        return UpdateStatus(supported=False)


def install(
    source: Path | str, *, allow_older: bool = False, progress: Progress | None = None
) -> str:
    """Installs a file or an http(s) URL and returns its version. The box then restarts."""
    with _open(source) as (stream, size_bytes):
        try:
            return install_stream(
                _chunks(stream), size_bytes, allow_older=allow_older, progress=progress
            )
        except InputError as error:
            raise InputError(f"{_shown(source)}: {error}") from error


def install_stream(
    chunks: Iterable[bytes],
    size_bytes: int | None,
    *,
    allow_older: bool = False,
    progress: Progress | None = None,
) -> str:
    """As `install`, for an upload. No chunk is taken if the box refuses to begin."""
    with _request("install", size_bytes=size_bytes, allow_older=allow_older) as service:
        service.wait_for("ready", progress)
        for chunk in chunks:
            if not service.send(chunk, progress):
                break
        service.end_upload()
        return str(service.wait_for("version", progress))


def roll_back() -> str:
    """Returns the version in the other slot, which the box then restarts into."""
    with _request("roll_back") as service:
        return str(service.wait_for("version", None))


def set_clock(unix_s: float) -> None:
    """Sets the box's clock. The service allows for the time that it takes to start."""
    fields = {"unix_s": unix_s, "monotonic_s": time.monotonic()}
    with _request("set_clock", _NO_CLOCK_SERVICE, **fields) as service:
        service.wait_for("unix_s", None)


class _UpdateConnection:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._unread = b""

    def send(self, data: bytes, progress: Progress | None) -> bool:
        """False if the service has stopped listening; its reason is then waiting to be read."""
        try:
            self._connection.sendall(data)
            self._unread += self._connection.recv(1 << 16, socket.MSG_DONTWAIT)
        except BlockingIOError:
            pass
        except OSError:
            return False
        self._take_answers(progress)
        return True

    def end_upload(self) -> None:
        with contextlib.suppress(OSError):
            self._connection.shutdown(socket.SHUT_WR)

    def wait_for(self, field: str, progress: Progress | None) -> Any:
        while field not in (answers := self._take_answers(progress)):
            try:
                more = self._connection.recv(1 << 16)
            except ConnectionError:
                more = b""
            if not more:
                raise InputError("the update service stopped; see 'somnobox update' and try again")
            self._unread += more
        return answers[field]

    def _take_answers(self, progress: Progress | None) -> dict[str, Any]:
        *lines, self._unread = self._unread.split(b"\n")
        answers: dict[str, Any] = {}
        for answer in map(json.loads, lines):
            if "refused" in answer:
                raise InputError(answer["refused"])
            if "step" in answer and progress:
                progress(answer["share"], answer["step"])
            answers |= answer
        return answers


def _folder() -> Path:
    return Path(os.environ.get("SOMNOBOX_UPDATE_DIR", "/run/somnobox-update"))


@contextlib.contextmanager
def _request(
    name: str, if_absent: str = _NO_SERVICE, /, **fields: Any
) -> Iterator[_UpdateConnection]:
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(str(_folder() / "socket"))
            connection.sendall(json.dumps({"request": name, **fields}).encode() + b"\n")
        except PermissionError:
            raise InputError("you may not update this box; run the command as root") from None
        except OSError:
            raise InputError(if_absent) from None
        yield _UpdateConnection(connection)


def _shown(source: Path | str) -> str:
    """A URL's query may hold a token."""
    return str(source) if isinstance(source, Path) else source.partition("?")[0]


@contextlib.contextmanager
def _open(source: Path | str) -> Iterator[tuple[IO[bytes], int | None]]:
    try:
        stream, size_bytes = _open_stream(source)
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = getattr(error, "strerror", None) or getattr(error, "reason", None) or error
        raise InputError(f"{_shown(source)}: {cause}; check the path or address") from error
    with stream:
        yield stream, size_bytes


def _open_stream(source: Path | str) -> tuple[IO[bytes], int | None]:
    if isinstance(source, Path) or "://" not in source:
        return Path(source).open("rb"), Path(source).stat().st_size or None
    if urllib.parse.urlsplit(source).scheme not in ("http", "https"):
        raise ValueError("only http and https addresses can be fetched")
    response = urllib.request.urlopen(source, timeout=_DOWNLOAD_SILENCE_S)
    return response, response.length


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    try:
        while chunk := stream.read(_CHUNK_BYTES):
            yield chunk
    except (OSError, http.client.HTTPException) as error:
        raise InputError(f"reading broke off ({error}); try again") from error
