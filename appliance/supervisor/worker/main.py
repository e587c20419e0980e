"""The analysis process. It can be killed at any moment: all that it needs is in the night."""

from __future__ import annotations

import contextlib
import mmap
import os
import signal
import socket
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from appliance.analysis.pipeline import BLOCK_S, Pipeline
from appliance.analysis.tasks import Task
from appliance.dsp.growable import GrowableArray
from appliance.dsp.heap import release_free_memory
from appliance.feed import messages
from appliance.results import build
from appliance.signals import SAMPLE_RATE_HZ, Block, InputError, LiveResult
from appliance.storage.night import Night, derived, store
from appliance.storage.night import frames as framing
from appliance.storage.night.layout import RecordLayout
from appliance.storage.spill import FileBacking
from appliance.supervisor.worker import validation
from appliance.supervisor.worker.ipc import (
    TASK_SLOT,
    Finish,
    IpcChannel,
    Job,
    Records,
    Report,
    ToWorker,
    WorkerDone,
)

SLOW_TASK_FACTOR = 20
"""Building may have to convert the model, and finishing goes over the whole night."""
_NICENESS = 5
_WIDE_CHANNELS, _WIDE_BLOCK_S = 8, 30.0
"""Catching up on more channels goes in shorter blocks, which saves 20 MB."""


class _RecordReader:
    """The night's records: from memory while the disk is behind, else from the disk."""

    def __init__(self, job: Job) -> None:
        self._acquisition = job.acquisition
        self._layout = RecordLayout(job.acquisition)
        self._night = Night(job.folder) if job.folder else None
        self._held: dict[int, bytes] = {}
        self._stored = self.count = 0

    def receive(self, news: Records) -> None:
        self._stored = news.stored
        self._held.update(enumerate(news.records, news.first))
        self.count = max(self.count, self._stored)
        while self.count in self._held:
            self.count += 1

    def forget(self) -> None:
        self._held = {number: r for number, r in self._held.items() if number >= self._stored}

    def read(self, start_s: float, stop_s: float) -> Block:
        """Decode the records of a span into a `Block`."""
        first, stop = int(start_s), int(stop_s)
        held_from = stop
        while held_from > first and held_from - 1 in self._held:
            held_from -= 1
        pieces = []
        if held_from > first and self._night:
            pieces.append(self._night.frames(first, held_from))
        elif held_from > first:
            pieces.append(framing.padding(self._acquisition, (held_from - first) * SAMPLE_RATE_HZ))
        if held_from < stop:
            held = b"".join(self._held[number] for number in range(held_from, stop))
            pieces.append(self._layout.decode(held))
        return framing.to_block(self._acquisition, framing.join(pieces))


class _WorkerProcess:
    """Feeds one job's records to the pipeline, and sends back or saves the results."""

    def __init__(self, channel: IpcChannel[ToWorker], job: Job, slot: mmap.mmap) -> None:
        self._channel, self._job, self._slot = channel, job, slot
        self._places = {spec.name: place for place, spec in enumerate(job.analyzers, 1)}
        self._source = _RecordReader(job)
        GrowableArray.make_spill = partial(FileBacking, job.folder) if job.folder else None
        self._reported_failures = len(job.failures)
        self._is_finishing = False
        self._locks = contextlib.ExitStack()
        # By the result's id. The result is kept beside it, so that no other can take that id.
        self._encoded: dict[int, tuple[LiveResult, messages.Payload]] = {}
        is_wide = len(job.acquisition.setup.channels) > _WIDE_CHANNELS
        self._pipeline = Pipeline(
            job.acquisition.setup,
            job.settings,
            [part for spec in job.analyzers for part in spec.parts],
            self._source.read,
            analyzers=job.analyzers,
            block_s=_WIDE_BLOCK_S if is_wide else BLOCK_S,
            guard=self._guard,
            given=job.given,
            failures=job.failures,
            check_results=self._encode,
            check_output=validation.check_output,
        )

    def run(self, news: list[ToWorker]) -> None:
        with self._locks:
            self._analyze(news)

    def _lock_results(self) -> None:
        """Wait for whoever else is analyzing the night, such as the page, and keep others out."""
        if self._job.folder:
            with self._guard(Task("results")):
                self._locks.enter_context(derived.results_lock(Path(self._job.folder)))

    def _analyze(self, news: list[ToWorker]) -> None:
        finishing = False
        if self._job.folder and not self._job.is_live:
            self._lock_results()
            night = Night(self._job.folder)
            if night.end is None or store.is_analyzed(night):
                return None
            if derived.has_whole_results(night):  # Only a person's stages are newer.
                with self._guard(Task("results")):
                    build.refresh(night.path)
                return None
            news.append(Records(int(night.duration_s)))
        was_behind = True
        while True:
            for message in news:
                finishing |= isinstance(message, Finish)
                if isinstance(message, Records):
                    self._source.receive(message)
            self._report(self._pipeline.step(self._source.count))
            self._source.forget()
            behind = self._pipeline.behind_s(self._source.count) > 0
            if finishing and not behind:
                return self._finish()
            if was_behind and not behind:
                release_free_memory()  # Building and catching up need far more than a second does.
            was_behind = behind
            news = self._channel.receive(socket.MSG_DONTWAIT if behind else 0)

    def _encode(self, results: Sequence[LiveResult], task: Task) -> None:
        """Encode results within the analyzer's call, so that a bad one counts as its failure."""
        payloads = validation.encode_results(results, task.span_s)
        if self._is_finishing and task.stop_s:
            return  # It is fed again for another try at finishing, and has given these before.
        for result, payload in zip(results, payloads, strict=True):
            self._encoded[id(result)] = (result, payload)

    def _report(self, results: Iterable[tuple[str, LiveResult]]) -> None:
        """Send results to the supervisor. A stage goes at once, ahead of slower analyzers."""
        payloads: list[tuple[str, messages.Payload]] = []
        for analyzer, result in results:
            if self._job.is_live and id(result) in self._encoded:
                payloads.append((analyzer, self._encoded[id(result)][1]))
            if result.topic == "stage" and self._pipeline.behind_s(self._source.count) <= 1:
                self._send(payloads)
                payloads = []
        self._send(payloads)
        self._encoded.clear()

    def _send(self, payloads: list[tuple[str, messages.Payload]]) -> None:
        failures = self._pipeline.failures[self._reported_failures :]
        self._reported_failures += len(failures)
        position_s = self._source.count - self._pipeline.behind_s(self._source.count)
        self._channel.send(Report(payloads, position_s, failures))

    def _finish(self) -> None:
        assert self._job.folder
        self._is_finishing = True
        outputs, held_back = self._pipeline.finish()
        self._report(held_back)
        self._lock_results()
        night = Night(self._job.folder)
        if night.end is None or night.duration_s != self._source.count:
            return  # It has been continued, and is analyzed when that run ends.
        losses = self._pipeline.losses(outputs)
        with self._guard(Task("results")):
            results = build.gather(night.name, night, outputs, self._job.settings, losses)
            del outputs, held_back
            build.save(results, Path(self._job.folder))

    @contextlib.contextmanager
    def _guard(self, task: Task) -> Iterator[None]:
        """Time-limit a task, and note it where the supervisor can read it after a crash."""
        limit_s = self._job.timeout_s * (1 if task.stop_s else SLOW_TASK_FACTOR)
        place = self._places.get(task.analyzer, -1)
        TASK_SLOT.pack_into(self._slot, 0, place, task.start_s, task.stop_s)
        signal.setitimer(signal.ITIMER_REAL, limit_s)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            TASK_SLOT.pack_into(self._slot, 0, 0, 0, 0)


def _time_out(*_: object) -> None:
    raise TimeoutError("it hung")


def main(connection_fd: int, slot_fd: int) -> None:
    os.nice(_NICENESS)
    signal.signal(signal.SIGALRM, _time_out)
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("500")  # Rather this than the recorder.
    channel: IpcChannel[ToWorker] = IpcChannel(socket.socket(fileno=connection_fd), ToWorker)
    with contextlib.suppress(EOFError):
        while not (news := channel.receive()):
            pass
        assert isinstance(news[0], Job)
        try:
            _WorkerProcess(channel, news[0], mmap.mmap(slot_fd, TASK_SLOT.size)).run(news[1:])
        except (OSError, InputError) as error:
            was_deleted = news[0].folder and not os.path.lexists(news[0].folder)
            channel.send(WorkerDone("" if was_deleted else str(error)))
        else:
            channel.send(WorkerDone())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
