"""Analyzes, one at a time, the nights that a power cut or a shutdown left without results."""

from __future__ import annotations

import logging
import time
from collections.abc import Collection, Sequence
from pathlib import Path

import msgspec

from appliance.config.stored import night_settings, with_age
from appliance.storage.night import Night
from appliance.supervisor.monitors import DiskMonitor
from appliance.supervisor.options import RunOptions
from appliance.supervisor.session import NOT_ANALYZED
from appliance.supervisor.worker.handle import AnalysisWorker
from appliance.supervisor.worker.ipc import Job

log = logging.getLogger("somnobox")


class AnalysisBacklog:
    """The queue of stored nights that lack results, and the one analysis that runs on them."""

    def __init__(self, options: RunOptions, disk: DiskMonitor) -> None:
        self._options, self._disk = options, disk
        self._running: tuple[Night, AnalysisWorker] | None = None
        self.failed: dict[str, str] = {}
        self._failed_at: dict[str | int, float] = {}
        self._resolved: set[str | int] = set()

    @property
    def is_busy(self) -> bool:
        waiting = self._disk.unanalyzed and self._disk.has_room_for_results
        return bool(self._running or waiting or not self._disk.has_surveyed)

    def warnings(self, errors: Sequence[str]) -> list[str]:
        """The failed analyses, and the last of a run's errors. Those resolved are left out."""
        failed = [text for name, text in self.failed.items() if self._is_unresolved(name, name)]
        standing = []
        for number, error in enumerate(errors):
            place, is_about_analysis, _ = error.partition(NOT_ANALYZED)
            name = Path(place).name
            if not is_about_analysis or (
                name not in self.failed and self._is_unresolved(name, number)
            ):
                standing.append(error)
        return [*failed, *standing[-1:]]

    def poll(self, current: Collection[Path | None]) -> None:
        """Start or follow an analysis. It passes over `current`, the nights that have a session."""
        self._disk.active = frozenset(filter(None, current))
        if self._running:
            night, worker = self._running
            worker.poll()
            if outcome := worker.outcome:
                self.failed.pop(night.name, None)
                if outcome.error:
                    self._fail(night, outcome.error)
                worker.close()
                self._running = self._disk.analyzing = None
                self._disk.survey_again()
        elif self._disk.unanalyzed and self._disk.has_room_for_results:
            night = self._disk.unanalyzed.popleft()
            if night.path not in current:
                self._begin(night)

    def pause(self) -> None:
        """Put the running analysis back in the queue: its night may be about to be continued."""
        if self._running:
            night, worker = self._running
            worker.close()
            self._disk.unanalyzed.appendleft(night)
            self._running = self._disk.analyzing = None

    def _is_unresolved(self, name: str, key: str | int) -> bool:
        """Whether a failure is unresolved. Once resolved, it stays so."""
        if self._disk.is_resolved(name, self._failed_at.setdefault(key, time.monotonic())):
            self._resolved.add(key)
        return key not in self._resolved

    def _fail(self, night: Night, cause: str) -> None:
        self.failed[night.name] = f"{night.name} was not analyzed: {cause}"
        self._failed_at[night.name] = time.monotonic()
        self._resolved.discard(night.name)

    def _begin(self, night: Night) -> None:
        try:
            settings = with_age(night_settings(night.description), night.identity.age_years)
        except ValueError as error:
            self._fail(night, f"its settings: {error}")
            return
        timeout_s = self._options.config.health.analysis_timeout_s
        job = Job(night.acquisition, str(night.path), settings, self._options.analyzers, timeout_s)
        worker = AnalysisWorker(msgspec.structs.replace(job, is_live=False))
        worker.finish(0)
        self._running, self._disk.analyzing = (night, worker), night.path
        log.info("Analyzing %s, which lacks its results", night.path)
