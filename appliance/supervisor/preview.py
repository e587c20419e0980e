"""Signal quality and hemoglobin between nights, for someone who is putting the sensors on."""

from __future__ import annotations

import time

import msgspec

from appliance.feed.messages import Payload
from appliance.signals import Frames
from appliance.storage.night.encoder import Encoder
from appliance.supervisor.worker.handle import AnalysisWorker
from appliance.supervisor.worker.ipc import Job

LASTS_S = 120.0
_ANALYZERS = ("quality", "nirs")


class PreviewSession:
    def __init__(self, job: Job) -> None:
        entries = tuple(entry for entry in job.entries if entry.name in _ANALYZERS)
        self.worker = AnalysisWorker(msgspec.structs.replace(job, entries=entries))
        self._encoder = Encoder(job.acquisition)
        self.renew()

    def renew(self) -> None:
        self._until = time.monotonic() + LASTS_S

    @property
    def is_over(self) -> bool:
        return time.monotonic() > self._until

    @property
    def time_s(self) -> float:
        return self._encoder.time_s

    def add(self, seconds: Frames) -> None:
        self._encoder.add(seconds)
        batch = self._encoder.take()
        self.worker.offer(batch.first, batch)

    def poll(self) -> list[Payload]:
        return self.worker.poll()
