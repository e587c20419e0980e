"""Goes through the stored nights: repairs them, names damage and finds what lacks its results."""

from __future__ import annotations

import contextlib
import logging
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from appliance.signals import InputError
from appliance.storage.night import Night, scoring, store
from appliance.supervisor.resume import has_plain_files, latest, readable_nights

RETRY_AFTER_S = 60.0
"""Doubled after each try that leaves a night without its results."""
_MOST_DOUBLINGS = 10
_NAMED_AT_MOST = 5
_Listing = frozenset[tuple[str, int, int, int]]
log = logging.getLogger("somnobox")


@dataclass
class _Known:
    listing: _Listing
    is_settled: bool = False
    """Its results are whole, so it is read again only when its files change."""
    warning: str = ""
    tries: int = 0
    retry_at: float = 0.0


class Survey:
    """The check of all stored nights. It remembers each, so as to read only what has changed."""

    def __init__(
        self, data: Path, is_busy: Callable[[Path], bool], analyze: Callable[[Night], None]
    ) -> None:
        self._data, self._is_busy, self._analyze = data, is_busy, analyze
        self._known: dict[Path, _Known] = {}
        self.warnings: dict[str, str] = {}
        self.unsettled: frozenset[str] = frozenset()
        """The names of the nights that are not known to have their results."""

    def forget_failures(self) -> None:
        for known in self._known.values():
            known.tries, known.retry_at = 0, 0.0

    def run(self, *, is_routine: bool) -> None:
        """Check each night. A routine run skips those whose files are changing."""
        store.finish_deleting(self._data)
        folders = _folders(self._data)
        self._known = {folder: self._known[folder] for folder in folders if folder in self._known}
        for folder in folders:
            listing = _listing(folder)
            known = self._known.setdefault(folder, _Known(frozenset()))
            has_changed, known.listing = listing != known.listing, listing
            if has_changed or self._is_busy(folder):
                known.is_settled = False
            if not (known.is_settled or self._is_busy(folder) or (is_routine and has_changed)):
                self._examine(folder, known)
        self.unsettled = frozenset(f.name for f, k in self._known.items() if not k.is_settled)
        texts = [known.warning for known in self._known.values() if known.warning]
        if (more := len(texts) - _NAMED_AT_MOST) > 0:
            texts[:more] = [f"{more} more nights are damaged. 'somnobox nights check' names them."]
        self.warnings = {text: text for text in texts}

    def _examine(self, folder: Path, known: _Known) -> None:
        is_due = time.monotonic() >= known.retry_at
        try:
            if not has_plain_files(folder):
                raise InputError("one of its files is a pipe or a device, or is far too large")
            try:
                Night(folder)
            except InputError as error:  # Which file is right is for its owner to say.
                known.warning = _damage_warning(folder, store.find_damage(folder) or [str(error)])
                return
            if is_due and not self._repair(folder):
                return
            night = Night(folder)
            if not is_due and not store.is_analyzed(night):
                return
            known.warning = _damage_warning(folder, store.find_damage(folder))
            known.is_settled = store.is_analyzed(night)
            if not known.is_settled:
                self._analyze(night)
        except Exception as error:  # No damage to one night may end the care of all.
            cause = getattr(error, "strerror", None) or error
            is_there = os.path.lexists(folder)
            known.warning = f"The night {folder.name} cannot be repaired: {cause}" * is_there
        if known.is_settled:
            known.tries, known.retry_at = 0, 0.0
        elif is_due:
            delay_s = RETRY_AFTER_S * 2 ** min(known.tries, _MOST_DOUBLINGS)
            known.tries, known.retry_at = known.tries + 1, time.monotonic() + delay_s

    def _repair(self, folder: Path) -> bool:
        """Repair a night if it needs it. False if another run is recording it."""
        night = Night(folder)
        if night.is_recording:
            return False
        scoring.restore_scoring(folder)
        if store.is_analyzed(night) or not store.needs_repair(night):
            return True
        # Only the night that may be continued makes the opening of tonight's wait.
        may_be_continued = latest(readable_nights(self._data)).path == folder
        with store.locked(self._data) if may_be_continued else contextlib.nullcontext():
            if Night(folder).is_recording:
                return False
            store.repair_night(folder, unasked=True)
        log.info("Repaired %s", folder)
        return True


def _damage_warning(folder: Path, damage: list[str]) -> str:
    if not damage:
        return ""
    cause = damage[0].rstrip(".")
    return f"The night {folder.name} is damaged: {cause}. 'somnobox nights check' tells more."


def _folders(data: Path) -> list[Path]:
    """The nights, and the folders that cannot be looked into."""
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        paths = [
            data / name for name in os.listdir(data) if name[0] != "." and name != "lost+found"
        ]
        shut = [p for p in paths if os.path.isdir(p) and not os.access(p, os.R_OK | os.X_OK)]
        return sorted({*store.night_folders(data), *shut})
    return []


def _listing(folder: Path) -> _Listing:
    files = set()
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            status = entry.stat(follow_symlinks=False)
            files.add((entry.name, status.st_ino, status.st_size, status.st_ctime_ns))
    return frozenset(files)
