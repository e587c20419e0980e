"""The files that analysis writes: whether they are whole and up to date, and deleting them."""

from __future__ import annotations

import contextlib
import fcntl
import os
import threading
from collections.abc import Iterator
from pathlib import Path

from appliance.schema.summary import Contents, StageSource, Summary
from appliance.signals import EPOCH_S, InputError
from appliance.storage.night import dating, scoring
from appliance.storage.night.description import REPORT_FILE, SUMMARY_FILE, is_night
from appliance.storage.night.reader import Night
from appliance.storage.night.scoring import EPOCHS_FILE
from appliance.storage.night.summary_file import SummaryFile, file_damage, read_summary_file
from appliance.storage.tables import read_table

_USUAL_TABLES = ("epochs", "events", "hemoglobin", "beats", "hrv", "breaths", "spectrum", "quality")
_held_locks: set[tuple[int, Path]] = set()


@contextlib.contextmanager
def results_lock(folder: Path, *, wait: bool = True) -> Iterator[None]:
    """An exclusive lock on a night's results, for whatever writes them. A thread may nest it.

    Without `wait`, raises `BlockingIOError` if another holds it. Other folders are not locked:
    one may be the data folder, whose lock a new night waits for.
    """
    key = threading.get_ident(), folder.resolve()
    with contextlib.ExitStack() as stack:
        if key not in _held_locks and is_night(folder):
            try:
                stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except BlockingIOError:
                raise
            except OSError:
                pass  # A network share may have no locks.
            _held_locks.add(key)
            stack.callback(_held_locks.discard, key)
        yield


def is_being_written(folder: Path) -> bool:
    """Whether another thread or process holds `results_lock`."""
    try:
        with results_lock(folder, wait=False):
            return False
    except BlockingIOError:
        return True


def damaged_results(folder: Path) -> list[str]:
    """A sentence for each damaged or missing file of a folder's results. Never raises.

    A folder that has no results at all has no damage.
    """
    summary = read_summary_file(folder)
    if summary.damage:
        found = [summary.damage]
    elif not os.path.exists(folder / SUMMARY_FILE):
        has_results = any(os.path.exists(folder / name) for name in result_files(folder))
        found = [f"{SUMMARY_FILE} is missing"] if has_results else []
    elif summary.missing_fields:
        found = [f"{SUMMARY_FILE} lacks {summary.missing_fields[0]!r}"]
    elif summary.integrity:
        files = summary.integrity.files.items()
        found = [file_damage(folder / Path(name).name, check) for name, check in files]
    else:
        found = [_evident_damage(folder / name, summary) for name in result_files(folder)]
    return [f"{damage}." for damage in found if damage]


def _restart_notes(notes: list[str]) -> list[str]:
    return [note for note in notes if note.startswith(dating.RESTART_NOTE)]


def is_stale(night: Night) -> bool:
    """Whether its figures lack the latest stages, marks or date. `refresh` mends that."""
    summary, wanted = read_summary_file(night.path), scoring.stage_columns(night.scoring_entries)
    is_marked_anew = summary.figures and night.has_changed_marks
    if is_marked_anew and Summary.read(summary.figures).marks != night.marks:
        return True
    if summary.figures and (night.was_dated_afterward or night.date_notes):
        written, start = Summary.read(summary.figures), night.start and night.start.isoformat()
        if (written.start, written.start_unsure) != (start, night.start_unsure):
            return True
        if _restart_notes(written.notes) != _restart_notes(night.date_notes):
            return True
    if integrity := summary.integrity:
        return integrity.is_refreshing or scoring.stage_columns(integrity.scoring) != wanted
    if not summary.figures:
        return False
    count = night.duration_s // EPOCH_S
    inside = {name: {n: s for n, s in cells.items() if n < count} for name, cells in wanted.items()}
    counted = StageSource.read(summary.figures).corrected_epochs
    return scoring.written_columns(night.path) != inside or counted != len(night.corrections)


def goes_by_age(summary: SummaryFile, age_years: float | None) -> bool:
    """Whether results were computed for this age, if there is one."""
    match summary.figures:
        case {"settings": {"nirs": {"age_years": used}}} if used == age_years:
            return True
    return age_years is None


def has_whole_results(night: Night) -> bool:
    """Whether its results are undamaged and of the whole night, though perhaps stale."""
    summary = read_summary_file(night.path)
    if not goes_by_age(summary, night.identity.age_years):
        return False
    is_of_whole_night = summary.duration_s == night.duration_s
    return is_of_whole_night and night.end is not None and not damaged_results(night.path)


def is_analyzed(night: Night) -> bool:
    """Whether its results are whole, and go by a person's latest stages."""
    return has_whole_results(night) and not is_stale(night)


def result_files(folder: Path) -> list[str]:
    """The names of the tables and the report: those in the summary, else the usual ones."""
    summary = read_summary_file(folder)
    is_listed = "tables" not in summary.missing_fields
    tables = Contents.read(summary.figures).tables if is_listed else _USUAL_TABLES
    return [*(f"{Path(name).name}.csv" for name in tables), REPORT_FILE]


def delete_derived(night: Night) -> None:
    """Delete what analysis wrote, and can write again. Files that the owner put there stay."""
    with results_lock(night.path, wait=False):  # The recorder calls this, and must not wait.
        names = set(result_files(night.path)) - {EPOCHS_FILE}
        for path in night.path.iterdir():
            if path.name in names or path.name.startswith(".draft-"):
                path.unlink(missing_ok=True)
        # Only now, when a full disk has room for it. If it fails, the last copies stay.
        scoring.restore_scoring(night.path)
        for name in (EPOCHS_FILE, SUMMARY_FILE):
            (night.path / name).unlink(missing_ok=True)


def _evident_damage(path: Path, summary: SummaryFile) -> str:
    """The damage that shows without a checksum: not a changed digit or a deleted report."""
    is_report = path.name == REPORT_FILE
    try:
        content = path.read_bytes()
        if not (content.rstrip().endswith(b"</html>") if is_report else content.endswith(b"\n")):
            return f"{path.name} is cut short"
        if path.name == EPOCHS_FILE:
            stages = scoring.stages_that_count(read_table(path))
            if len(stages) != (Summary.read(summary.figures).duration_s + 1e-6) // EPOCH_S:
                return f"{path.name} lacks epochs"
            if not scoring.agrees_with_figures(stages, summary.figures):
                return f"{path.name} and {SUMMARY_FILE} disagree about the stages"
        elif not is_report and not _has_even_rows(content):
            read_table(path)
    except FileNotFoundError:
        return "" if is_report else f"{path.name} is missing"
    except (InputError, OSError, ValueError):
        return f"{path.name} is damaged"
    return ""


def _has_even_rows(content: bytes) -> bool:
    """Whether a table's rows look equally long. This spares most from being parsed."""
    return content.isascii() and len({line.count(b",") for line in content.splitlines()}) == 1
