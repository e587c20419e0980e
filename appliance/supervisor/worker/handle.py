"""The supervisor's handle on an analysis process: sends it records, and restarts it."""

from __future__ import annotations

import mmap
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict

import msgspec

from appliance.analysis.tasks import Failure, Task
from appliance.feed.messages import Payload
from appliance.storage.night.encoder import Batch
from appliance.supervisor.worker.ipc import (
    TASK_SLOT,
    Finish,
    IpcChannel,
    Job,
    Records,
    ToParent,
    WorkerDone,
)

# More than this at once is a simulation at speed, and the child reads it from the disk.
_PUSHED_RECORDS = 4
_UNSENT_BYTES = 2**20
_RESTART_DELAYS_S = (0.0, 1.0, 1.0, 5.0, 5.0, 30.0)
_TRIES_AT_FINISHING = 4
# The child ends a call that hangs in Python by itself. These limits are for the other hangs.
_FEEDING_LIMIT_FACTOR = 2
_SILENCE_LIMIT_FACTOR = 25
_LEAST_IDLE_LIMIT_S = 20.0
STOPPED_LIMIT_S = 2.0
"""For a child that a signal has stopped, whatever it was doing."""


class AnalysisWorker:
    """One job's analysis process. After a crash or a hang, a new one catches up from the disk."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._given: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.failures: list[Failure] = []
        self.restarts = 0
        self.position_s = 0.0
        self.outcome: WorkerDone | None = None
        self._stored = 0
        self._finishing = False
        self._tries_left = _TRIES_AT_FINISHING
        self._process: subprocess.Popen[bytes] | None = None
        self._has_spoken = False
        self._channel: IpcChannel[ToParent] | None = None
        self._start_at = self._heard_at = self._running_at = time.monotonic()
        self._slot_fd = _anonymous_file()
        os.ftruncate(self._slot_fd, TASK_SLOT.size)
        self._slot = mmap.mmap(self._slot_fd, TASK_SLOT.size)
        self._task = self._slot[:]

    @property
    def descriptor(self) -> int | None:
        """The file descriptor that becomes readable when the process sends a message."""
        return self._channel.connection.fileno() if self._channel else None

    def offer(self, stored: int, batch: Batch | None = None) -> None:
        """Send the process new records. Any that do not get through it reads from the disk."""
        pushed = batch if batch and 0 < len(batch.records) <= _PUSHED_RECORDS else None
        if not self._channel or len(self._channel.unsent) > _UNSENT_BYTES:
            self._stored = stored
        elif pushed:
            self._stored = stored
            self._channel.send(Records(stored, pushed.first, pushed.records))
        elif stored > max(self._stored, self.position_s):
            self._stored = stored
            self._channel.send(Records(stored))

    def finish(self, stored: int) -> None:
        self._stored, self._finishing = stored, True
        if self._channel:
            self._channel.send(Records(stored))
            self._channel.send(Finish())

    def poll(self) -> list[Payload]:
        """New results. It never waits."""
        now = time.monotonic()
        if not self._channel:
            if not self.outcome and now >= self._start_at:
                self._start()
            return []
        self._channel.flush()
        try:
            heard = self._channel.receive()
        except (EOFError, msgspec.DecodeError):
            self._restart("the analysis process died")
            return []
        if not self._is_stopped():
            self._running_at = now
        if heard or self._slot[:] != self._task:
            self._heard_at, self._task = now, self._slot[:]
            self._has_spoken = True
        elif now - self._running_at > STOPPED_LIMIT_S:
            self._restart("the analysis process was frozen")
        elif now - self._heard_at > self._patience_s():
            self._restart("it hung")
        return [payload for message in heard for payload in self._take(message)]

    def close(self) -> None:
        self._kill()
        self._slot.close()
        os.close(self._slot_fd)

    def _is_stopped(self) -> bool:
        assert self._process
        try:
            flags = os.WSTOPPED | os.WNOHANG | os.WNOWAIT
            return os.waitid(os.P_PID, self._process.pid, flags) is not None
        except ChildProcessError:
            return False

    def _patience_s(self) -> float:
        place, _, stop_s = TASK_SLOT.unpack(self._task)
        if stop_s:
            return self._job.timeout_s * _FEEDING_LIMIT_FACTOR
        if not self._finishing and self.position_s >= self._stored:
            self._heard_at = time.monotonic()
        if self._has_spoken and not place:
            return max(self._job.timeout_s * _FEEDING_LIMIT_FACTOR, _LEAST_IDLE_LIMIT_S)
        return self._job.timeout_s * _SILENCE_LIMIT_FACTOR

    def _take(self, message: ToParent) -> list[Payload]:
        if isinstance(message, WorkerDone):
            if self._finishing:
                self.outcome = message
                self._kill()
            else:
                self._restart(message.error)
            return []
        self.position_s = message.position_s
        self.failures += message.failures
        for analyzer, payload in message.results:
            self._given[analyzer][payload.topic] += 1
        return [payload for _, payload in message.results]

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        descriptors = (theirs.fileno(), self._slot_fd)
        self._slot[:] = self._task = bytes(TASK_SLOT.size)
        # The child must import what we did, and nothing from the folder that we were started in.
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        environment.pop("NOTIFY_SOCKET", None)
        try:
            # In its own session, so that Ctrl-C lets it finish the night.
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "appliance.supervisor.worker.main",
                    *map(str, descriptors),
                ],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=descriptors,
                env=environment,
                start_new_session=True,
            )
        except OSError as error:
            ours.close()
            self._restart(f"it could not start: {error.strerror}")
            return
        finally:
            theirs.close()
        ours.setblocking(False)
        self._channel, self._heard_at = IpcChannel(ours, ToParent), time.monotonic()
        self._has_spoken, self._running_at = False, self._heard_at
        given = {analyzer: dict(counts) for analyzer, counts in self._given.items()}
        self._channel.send(
            msgspec.structs.replace(self._job, given=given, failures=(*self.failures,))
        )
        self._channel.send(Records(self._stored))
        if self._finishing:
            self._channel.send(Finish())

    def _restart(self, cause: str) -> None:
        self._kill()
        place, start_s, stop_s = TASK_SLOT.unpack(self._slot[:])
        if place > 0:
            task = Task(self._job.analyzers[place - 1].name, start_s, stop_s)
            self.failures.append(Failure(task, cause))
        elif self._finishing:
            self._tries_left -= 1
            self.outcome = None if self._tries_left else WorkerDone(cause)
        delay_s = _RESTART_DELAYS_S[min(self.restarts, len(_RESTART_DELAYS_S) - 1)]
        self._start_at = time.monotonic() + (0 if self._finishing else delay_s)
        self.restarts += 1
        self.position_s = 0.0

    def _kill(self) -> None:
        if self._channel:
            self._channel.connection.close()
        if self._process:
            self._process.kill()
            threading.Thread(target=self._process.wait, name="reaper", daemon=True).start()
        self._channel = self._process = None


def _anonymous_file() -> int:
    """The descriptor of a file with no name, in memory if possible."""
    if hasattr(os, "memfd_create"):
        return os.memfd_create("task")
    # A Python that was built against an old C library, as conda-forge's can be, has none.
    folder = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with tempfile.TemporaryFile(dir=folder) as file:
        return os.dup(file.fileno())
