"""Sets the clock at the owner's request.

`make install` has no update service, and runs this file alone, so it imports none of the others.
"""

from __future__ import annotations

import contextlib
import fcntl
import json
import socket
import struct
import subprocess
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

REQUEST = "set_clock"
_YEARS = range(2025, 2045)
"""From before this release until long after it has been replaced."""
_SYNCED_FLAG = "run/systemd/timesync/synchronized"
_OWNERS_FLAG = "run/somnobox-update/clock-set"
_RTC_SET_TIME = 0x4024700A
_MAX_REQUEST_BYTES = 1024
_SILENCE_S = 10

Run = Callable[..., subprocess.CompletedProcess[str]]


def set_clock(request: Mapping[str, Any], root: Path, run: Run) -> dict[str, Any]:
    """The answer to a request. `unix_s` was the time when the monotonic clock read `monotonic_s`.

    A recording goes by the monotonic clock, which this leaves alone.
    """
    match request:
        case {"unix_s": int() | float() as unix_s, "monotonic_s": int() | float() as monotonic_s}:
            pass
        case _:
            return {"refused": "the request was not understood; set the clock on the page"}
    first_s, last_s = (
        datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (_YEARS.start, _YEARS.stop)
    )
    if not first_s <= unix_s < last_s:
        return {
            "refused": f"that time is not within {_YEARS[0]} to {_YEARS[-1]}; "
            "check the date on your phone or computer"
        }
    now_s = time.monotonic()
    if not now_s - 120 < monotonic_s <= now_s:
        return {"refused": "the request took too long to arrive; try again"}
    if (root / _SYNCED_FLAG).exists():
        return {"refused": "a time server has set the box's clock; check your phone's instead"}
    unix_s += now_s - monotonic_s
    if (done := run("date", "--utc", "--set", f"@{unix_s:.3f}")).returncode:
        return {"refused": f"the clock was not set ({done.stderr.strip()}); see the box's journal"}
    (flag := root / _OWNERS_FLAG).parent.mkdir(exist_ok=True)
    flag.touch()
    _set_real_time_clock(root, unix_s + time.monotonic() - now_s)
    return {"unix_s": unix_s}


def _set_real_time_clock(root: Path, unix_s: float) -> None:
    """If there is one, it would otherwise bring its old time back at the next start."""
    at = time.gmtime(round(unix_s))
    fields = (at.tm_sec, at.tm_min, at.tm_hour, at.tm_mday, at.tm_mon - 1, at.tm_year - 1900)
    with contextlib.suppress(OSError), (root / "dev/rtc0").open("rb", buffering=0) as device:
        fcntl.ioctl(device, _RTC_SET_TIME, struct.pack("9i", *fields, (at.tm_wday + 1) % 7, 0, 0))


def serve(connection: socket.socket, root: Path, run: Run) -> None:
    """One request on the update socket of a box that takes no bundles."""
    connection.settimeout(_SILENCE_S)
    try:
        with connection.makefile("rb") as stream:
            request = dict(json.loads(stream.readline(_MAX_REQUEST_BYTES)))
    except (ValueError, TypeError, OSError, RecursionError):
        request = {}
    answer: dict[str, Any] = {
        "refused": "bundles are for the Somnobox OS image; update this system with 'make install'"
    }
    if request.get("request") == REQUEST:
        answer = set_clock(request, root, run)
    with contextlib.suppress(OSError):
        connection.sendall(json.dumps(answer).encode() + b"\n")


def _run(*words: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(words, capture_output=True, text=True, check=False)


if __name__ == "__main__":
    serve(socket.socket(fileno=0), Path("/"), _run)
