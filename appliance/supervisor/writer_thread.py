"""The thread that writes a night. A slow or failing disk holds up nothing else."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from appliance.storage.night import journal
from appliance.storage.night.encoder import Batch
from appliance.supervisor.resume import OpenNight

RETRY_AFTER_S = 1.0
GIVE_UP_AFTER_S = 30.0
"""How long a failing or silent disk is waited for, after `start_timeout`."""
_T = TypeVar("_T")


class _GivenUpError(Exception):
    """The disk still failed when the timeout ran out."""


class WriterThread:
    """Opens a night, then appends and syncs queued batches, retrying while the disk fails."""

    def __init__(self, open_night: Callable[[], OpenNight]) -> None:
        self.opened: OpenNight | None = None
        self.error: OSError | None = None
        """Why the disk is failing now. What it did not take is kept, and tried again."""
        self.fatal_error: Exception | None = None
        """Why nothing more is written, if it is not for the disk."""
        self.stored_records = 0
        self.is_closed = False
        """Whether the whole night is on the disk, and marked as ended."""
        self._open_night = open_night
        self._queue: deque[Batch | journal.End] = deque()
        self._wake = threading.Event()
        self._busy_since: float | None = time.monotonic()
        self._give_up_at: float | None = None
        self._thread = threading.Thread(target=self._run, name="writer", daemon=True)
        self._thread.start()

    def put(self, item: Batch | journal.End) -> None:
        self._queue.append(item)
        self._wake.set()

    def start_timeout(self) -> None:
        """Give up on a failing disk `GIVE_UP_AFTER_S` from now. Until this call it is retried."""
        self._give_up_at = self._give_up_at or time.monotonic() + GIVE_UP_AFTER_S

    @property
    def is_done(self) -> bool:
        is_stuck = self._is_overdue() and self.stalled_s > GIVE_UP_AFTER_S
        return is_stuck or not self._thread.is_alive()

    @property
    def stalled_s(self) -> float:
        """How long the current write has taken."""
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

    def _is_overdue(self) -> bool:
        return self._give_up_at is not None and time.monotonic() > self._give_up_at

    def _run(self) -> None:
        try:
            opened = self._retry(self._open_night)
            self.stored_records = opened.encoder.taken_records
            self.opened = opened
            try:
                self._retry(partial(opened.writer.watch, self.stored_records))
                self._write_all(opened)
            finally:
                opened.writer.release()
        except _GivenUpError:
            pass
        except Exception as error:  # The main loop must learn that nothing is being recorded.
            self.fatal_error = error
        finally:
            self._busy_since = None

    def _write_all(self, opened: OpenNight) -> None:
        writer, dated = opened.writer, False
        while isinstance(item := self._next(), Batch):
            self._retry(partial(writer.write, item))
            self.stored_records = item.first + len(item.records)
            if not dated and any(isinstance(entry, journal.Anchor) for entry in item.entries):
                self._retry(writer.write_header)
                dated = True
        self._retry(partial(writer.seal, item))
        self.is_closed = True

    def _next(self) -> Batch | journal.End:
        """What is queued, as one batch: after a stall, one sync then serves many seconds."""
        self._busy_since = None
        while not self._queue:
            self._wake.wait()
            self._wake.clear()
        self._busy_since = time.monotonic()
        item = self._queue.popleft()
        while isinstance(item, Batch) and self._queue and isinstance(self._queue[0], Batch):
            more = self._queue[0]
            item = Batch(item.first, item.records + more.records, item.entries + more.entries)
            self._queue.popleft()
        return item

    def _retry(self, step: Callable[[], _T]) -> _T:
        """Run a step, again after each OSError, until it works or the timeout runs out."""
        while True:
            try:
                outcome = step()
            except OSError as error:
                self.error = error
                if self._is_overdue():
                    raise _GivenUpError from error
                time.sleep(RETRY_AFTER_S)
            else:
                self.error = None
                return outcome
