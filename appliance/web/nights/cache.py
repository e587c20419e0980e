"""The nights of the data folder, cached until their files change."""

from __future__ import annotations

import contextlib
import os
import shutil
import threading
from collections.abc import Callable
from pathlib import Path

from appliance.report.html.formatting import evening
from appliance.schema.heart import HeartSection
from appliance.schema.sleep import SleepSection
from appliance.schema.summary import StageSource
from appliance.signals import InputError
from appliance.storage.night import Night, store
from appliance.storage.night.description import JOURNAL_FILE, SIGNALS_FILE, SUMMARY_FILE
from appliance.web.messages import DamagedNight, ListedNight, NightList, Scoring
from appliance.web.nights import faults
from appliance.web.nights.view import NightView, state_of
from appliance.web.responses import Refusal

SHORTEST_NIGHT_S = 3600
"""A shorter recording is a trial or a nap, and stays out of the trends."""
_OPEN_NIGHTS = 3
_Stamp = dict[str, tuple[int, int, int]]


class NightCache:
    """The list of nights, and a few open ones. It reads the disk: call it off the event loop."""

    def __init__(self, data: Path) -> None:
        self.data = data
        self._lock = threading.RLock()
        self._open: dict[Path, tuple[_Stamp, NightView]] = {}
        self._listings: dict[Path, tuple[_Stamp, ListedNight | DamagedNight]] = {}

    def folder(self, name: str) -> Path:
        for folder in self._folders():
            if _name(folder) == name:
                return folder
        raise Refusal(404, "there is no such night; it may have been deleted")

    def open(self, name: str) -> NightView:
        folder = self.folder(name)
        with self._lock:
            stamp, known = _stamp(folder), self._open.pop(folder, None)
            opened = known[1] if known and known[0] == stamp else NightView(folder)
            self._open = dict([*self._open.items(), (folder, (stamp, opened))][-_OPEN_NIGHTS:])
            return opened

    def edit(self, name: str, change: Callable[[NightView], None]) -> Scoring:
        """Make a change that goes into the journal alone."""
        with self._lock:
            opened = self.open(name)
            folder = opened.night.path
            change(opened)
            # Only the journal has changed, and the open night knows how.
            self._open[folder][0][JOURNAL_FILE] = _stamp(folder)[JOURNAL_FILE]
            return opened.scoring()

    def listing(self) -> NightList:
        """Every night, the newest first."""
        self._listings = {folder: self._listing(folder) for folder in self._folders()}
        nights = [listed for _, listed in self._listings.values()]
        nights.sort(key=lambda listed: (listed.number, listed.name), reverse=True)
        free_bytes = shutil.disk_usage(self.data).free if self.data.is_dir() else None
        return NightList(nights, free_bytes)

    def _folders(self) -> list[Path]:
        return [path for path in store.night_folders(self.data) if not path.is_symlink()]

    def _listing(self, folder: Path) -> tuple[_Stamp, ListedNight | DamagedNight]:
        stamp, known = _stamp(folder), self._listings.get(folder)
        if (
            known
            and known[0] == stamp
            and isinstance(known[1], ListedNight)
            and known[1].state == "done"
        ):
            return known
        listed, problems = None, list[str]()
        try:
            problems += store.find_damage(folder)
            listed = _describe(night := Night(folder))
            listed.sleep, listed.heart_bpm = _figures(night)
            is_edited = night.corrections or night.has_changed_marks
            if is_edited or StageSource.read(night.summary).corrected_epochs:
                opened = NightView(folder)
                problems += opened.damage
                listed.sleep = opened.scoring().sleep
        except Exception as error:  # No damage to one night may hide the others.
            problems = problems or [faults.cause(error)]
        if listed and not problems:
            return stamp, listed
        return stamp, DamagedNight(
            name=_name(folder),
            number=listed.number if listed else 0,
            problem=" ".join(faults.sentences(problems, self.data)),
            opens=listed is not None,
            has_signals=SIGNALS_FILE in stamp,
        )


def _name(folder: Path) -> str:
    """JSON cannot hold a name that is not UTF-8."""
    return os.fsencode(folder.name).decode(errors="backslashreplace")


def _describe(night: Night) -> ListedNight:
    return ListedNight(
        name=_name(night.path),
        number=night.description.number,
        state=state_of(night, has_results=bool(night.summary)),
        source=night.acquisition.source,
        start=night.start,
        duration_s=night.duration_s,
        size_bytes=(night.path / SIGNALS_FILE).stat().st_size,
        sleep=None,
        heart_bpm=None,
        end=night.local_time(night.duration_s),
        evening=night.start and evening(night.start),
        is_cut=faults.cut(night) is not None,
        identity=night.identity,
        start_unsure=night.start_unsure,
        end_unsure=night.end_unsure,
        in_trends=night.duration_s >= SHORTEST_NIGHT_S,
    )


def _figures(night: Night) -> tuple[SleepSection | None, float | None]:
    """The sleep figures and mean heart rate. A summary of 0.1.0 shows its damage only here."""
    summary = night.summary
    try:
        sleep, heart = SleepSection.read(summary), HeartSection.read(summary)
    except InputError as error:
        raise InputError(f"{SUMMARY_FILE}: {error}") from None
    return sleep, heart.mean_bpm if heart else None


def _stamp(folder: Path) -> _Stamp:
    """A value that changes with any file of the night, but not with the draft of one."""
    stamp = {}
    with contextlib.suppress(OSError), os.scandir(folder) as files:
        for file in files:
            with contextlib.suppress(OSError):
                if not file.name.startswith("."):
                    found = file.stat()
                    stamp[file.name] = found.st_ino, found.st_ctime_ns, found.st_size
    return stamp
