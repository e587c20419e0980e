"""Analyzes, one at a time, the nights that a power cut or a shutdown left without results."""

from __future__ import annotations

import logging
import time
from collections.abc import Collection, Sequence
from pathlib import Path

import msgspec

from appliance.config.stored import night_settings
from appliance.storage.night import Night
from appliance.supervisor.monitors import Keeper
from appliance.supervisor.options import RunOptions
from appliance.supervisor.session import NOT_ANALYZED
from appliance.supervisor.worker.handle import AnalysisWorker
from appliance.supervisor.worker.ipc import Job

log = logging.getLogger("somnobox")


class AnalysisBacklog:
    def __init__(self, plan: RunOptions, keeper: Keeper) -> None:
        self._plan, self._keeper = plan, keeper
        self._in_hand: tuple[Night, AnalysisWorker] | None = None
        self.failed: dict[str, str] = {}
        self._failed_at: dict[str | int, float] = {}
        self._made_good: set[str | int] = set()

    @property
    def is_busy(self) -> bool:
        waiting = self._keeper.unanalyzed and self._keeper.has_room_for_results
        return bool(self._in_hand or waiting or not self._keeper.has_surveyed)

    def warnings(self, errors: Sequence[str]) -> list[str]:
        """The failed analyses, and the last of a run's errors. Those made good are left out."""
        failed = [text for name, text in self.failed.items() if self._stands(name, name)]
        standing = []
        for number, error in enumerate(errors):
            place, is_about_analysis, _ = error.partition(NOT_ANALYZED)
            name = Path(place).name
            if not is_about_analysis or (name not in self.failed and self._stands(name, number)):
                standing.append(error)
        return [*failed, *standing[-1:]]

    def poll(self, current: Collection[Path | None]) -> None:
        """`current` are the nights in hand, which are not in arrears even if they once were."""
        self._keeper.in_hand = frozenset(filter(None, current))
        if self._in_hand:
            night, worker = self._in_hand
            worker.poll()
            if outcome := worker.outcome:
                self.failed.pop(night.name, None)
                if outcome.error:
                    self._fail(night, outcome.error)
                worker.close()
                self._in_hand = self._keeper.analyzing = None
                self._keeper.survey_again()
        elif self._keeper.unanalyzed and self._keeper.has_room_for_results:
            night = self._keeper.unanalyzed.popleft()
            if night.path not in current:
                self._begin(night)

    def pause(self) -> None:
        """Let go of the night in hand, which may be about to be continued."""
        if self._in_hand:
            night, worker = self._in_hand
            worker.close()
            self._keeper.unanalyzed.appendleft(night)
            self._in_hand = self._keeper.analyzing = None

    def _stands(self, name: str, key: str | int) -> bool:
        """Once made good, a failure stays so."""
        if self._keeper.is_made_good(name, self._failed_at.setdefault(key, time.monotonic())):
            self._made_good.add(key)
        return key not in self._made_good

    def _fail(self, night: Night, cause: str) -> None:
        self.failed[night.name] = f"{night.name} was not analyzed: {cause}"
        self._failed_at[night.name] = time.monotonic()
        self._made_good.discard(night.name)

    def _begin(self, night: Night) -> None:
        try:
            settings = night_settings(night.description)
        except ValueError as error:
            self._fail(night, f"its settings: {error}")
            return
        timeout_s = self._plan.config.health.analysis_timeout_s
        job = Job(night.acquisition, str(night.path), settings, self._plan.analyzers, timeout_s)
        worker = AnalysisWorker(msgspec.structs.replace(job, is_live=False))
        worker.finish(0)
        self._in_hand, self._keeper.analyzing = (night, worker), night.path
        log.info("Analyzing %s, which lacks its results", night.path)
