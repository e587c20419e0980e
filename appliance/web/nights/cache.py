"""The data folder, with what was read from it kept until its files change."""

from __future__ import annotations

import contextlib
import os
import shutil
import threading
from pathlib import Path
from typing import Any

from appliance.signals import Stage
from appliance.storage.night import Night, store
from appliance.storage.night.description import JOURNAL_FILE, SIGNALS_FILE
from appliance.web.nights import faults
from appliance.web.nights.view import NightView, checked_summary, state_of
from appliance.web.responses import Refusal

_OPEN_NIGHTS = 3
_Stamp = dict[str, tuple[int, int, int]]


class NightCache:
    """Its methods read the disk: call them off the event loop."""

    def __init__(self, data: Path) -> None:
        self.data = data
        self._lock = threading.RLock()
        self._open: dict[Path, tuple[_Stamp, NightView]] = {}
        self._entries: dict[Path, tuple[_Stamp, dict[str, Any]]] = {}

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

    def correct(self, name: str, epoch: int, stage: Stage | None) -> dict[str, Any]:
        with self._lock:
            opened = self.open(name)
            folder = opened.night.path
            opened.correct(epoch, stage)
            # Only the journal has changed, and the open night knows how.
            self._open[folder][0][JOURNAL_FILE] = _stamp(folder)[JOURNAL_FILE]
            return opened.scoring()

    def listing(self) -> dict[str, Any]:
        """Newest first."""
        self._entries = {folder: self._entry(folder) for folder in self._folders()}
        entries = [entry for _, entry in self._entries.values()]
        entries.sort(key=lambda entry: (entry.get("number", 0), entry["name"]), reverse=True)
        free_bytes = shutil.disk_usage(self.data).free if self.data.is_dir() else None
        return {"nights": entries, "free_bytes": free_bytes}

    def _folders(self) -> list[Path]:
        return [path for path in store.night_folders(self.data) if not path.is_symlink()]

    def _entry(self, folder: Path) -> tuple[_Stamp, dict[str, Any]]:
        stamp, known = _stamp(folder), self._entries.get(folder)
        if known and known[0] == stamp and known[1]["state"] == "done":
            return known
        entry: dict[str, Any] = {}
        problems: list[str] = []
        try:
            problems += store.find_damage(folder)
            entry = _describe(night := Night(folder))
            checked_summary(night)
            if night.corrections or night.summary.get("corrected_epochs"):
                opened = NightView(folder)
                problems += opened.damage
                entry["sleep"] = opened.scoring()["sleep"]
        except Exception as error:  # No damage to one night may hide the others.
            problems = problems or [faults.cause(error)]
        if problems:
            problem = " ".join(faults.sentences(problems, self.data))
            # Its figures may be wrong, and must not reach the trends.
            entry = {
                "name": _name(folder),
                "number": entry.get("number", 0),
                "state": "damaged",
                "problem": problem,
                "opens": "state" in entry,
                "has_signals": SIGNALS_FILE in stamp,
            }
        return stamp, entry


def _name(folder: Path) -> str:
    """JSON cannot hold a name that is not UTF-8."""
    return os.fsencode(folder.name).decode(errors="backslashreplace")


def _describe(night: Night) -> dict[str, Any]:
    summary = night.summary
    return {
        "name": _name(night.path),
        "number": night.description.number,
        "state": state_of(night, summary),
        "source": night.acquisition.source,
        "start": night.start,
        "duration_s": night.duration_s,
        "size_bytes": (night.path / SIGNALS_FILE).stat().st_size,
        "sleep": summary.get("sleep"),
        "heart_bpm": summary.get("heart", {}).get("mean_bpm"),
    }


def _stamp(folder: Path) -> _Stamp:
    """It changes with any file of the night, but not with the draft of one."""
    stamp = {}
    with contextlib.suppress(OSError), os.scandir(folder) as files:
        for file in files:
            with contextlib.suppress(OSError):
                if not file.name.startswith("."):
                    found = file.stat()
                    stamp[file.name] = found.st_ino, found.st_ctime_ns, found.st_size
    return stamp
