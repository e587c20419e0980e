"""The supervisor's log and progress, written by a thread: a stalled terminal must not stall it."""

from __future__ import annotations

import contextlib
import logging
import os
import queue
import sys
import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Self

import msgspec

from appliance.cli.progress import Progress, release_notes
from appliance.cli.summary_text import clock, printable
from appliance.schema.status import StatusReply

_QUEUED_LINES = 1000
_DRAIN_S = 2.0


class Console(logging.Handler):
    """Shows the log and the night's progress. What does not fit its queue is dropped."""

    def __init__(self, total_s: float | None = None) -> None:
        super().__init__()
        self._total_s = total_s
        self._progress = Progress("Night")
        self._journal = _journal_handler()
        self._queue: queue.Queue[Callable[[], object] | None] = queue.Queue(_QUEUED_LINES)
        self._thread = threading.Thread(target=self._run, name="console", daemon=True)

    def __enter__(self) -> Self:
        logger = logging.getLogger("somnobox")
        logger.setLevel(logging.INFO)
        logger.addHandler(self)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("somnobox").removeHandler(self)
        self._put(self._progress.clear)
        self._put(None)
        self._thread.join(_DRAIN_S)

    def emit(self, record: logging.LogRecord) -> None:
        self._put(partial(self._journal.handle if self._journal else self._print, record))

    def show_status(self, fields: Mapping[str, object]) -> None:
        if not self._journal:
            self._put(partial(self._show_progress, fields))

    def _show_progress(self, fields: Mapping[str, object]) -> None:
        status = msgspec.convert(fields, StatusReply, from_attributes=True)
        if status.state != "waiting" or sys.stderr.isatty():
            share = status.time_s / self._total_s if self._total_s else None
            self._progress(share, f"{clock(status.time_s)} {status.state}")

    def _print(self, record: logging.LogRecord) -> None:
        self._progress.clear()
        release_notes()
        label = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        # Not through sys.stderr, whose lock a blocked write would hold until the very end.
        os.write(2, f"{label}{printable(record.getMessage())}\n".encode(errors="replace"))

    def _put(self, item: Callable[[], object] | None) -> None:
        with contextlib.suppress(queue.Full):
            self._queue.put_nowait(item)

    def _run(self) -> None:
        while item := self._queue.get():
            with contextlib.suppress(OSError, ValueError, msgspec.ValidationError):
                item()


def _journal_handler() -> logging.Handler | None:
    """The journal, if that is where standard error goes: there a line keeps its priority."""
    with contextlib.suppress(OSError, ImportError):
        stream = os.fstat(2)
        if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
            from systemd.journal import JournalHandler

            handler: logging.Handler = JournalHandler(SYSLOG_IDENTIFIER="somnobox")
            return handler
    return None
