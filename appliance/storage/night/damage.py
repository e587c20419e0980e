"""What is wrong with a night's files, in sentences that hold no path."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from datetime import UTC
from pathlib import Path

from appliance.signals import SAMPLE_RATE_HZ, InputError
from appliance.storage.night import journal, scoring, undo
from appliance.storage.night.derived import damaged_results, is_being_written
from appliance.storage.night.description import (
    COPY_FILE,
    DESCRIPTION_FILE,
    JOURNAL_FILE,
    SIGNALS_FILE,
    DescriptionError,
    read_description,
    read_file,
    require_plain_files,
)
from appliance.storage.night.layout import (
    header_count,
    header_describes,
    header_start,
    read_header_bytes,
)
from appliance.storage.night.reader import Night
from appliance.storage.night.recovery import (
    INTERRUPTED,
    UNSYNCED_RECORDS,
    is_out_of_place,
    record_second,
    start_for_header,
)
from appliance.storage.night.summary_file import read_summary_file
from appliance.storage.night.wall_clock import is_plausible, zone

_RECORDS_AT_ONCE = 600
_SLACK_S = 2


def find_damage(folder: Path) -> list[str]:
    """The damage that a quick check finds. It reads little of the signals and never raises.

    A night that is being recorded, or that a power cut left open, is not damaged for that.
    """
    try:
        require_plain_files(folder)
    except DescriptionError as error:
        return [error.cause]
    found: list[str] = []
    for check in (_primary_damage, copy_damage, undo.losses, _results_damage):
        try:
            for sentence in check(folder):
                found.append(sentence)
        except OSError as error:
            name = Path(error.filename).name if error.filename else "a file"
            found.append(f"{name} cannot be read ({error.strerror})")
        except Exception as error:  # One night must never stop the listing of the others.
            found.append(f"its files cannot be checked ({type(error).__name__})")
    return list(dict.fromkeys(found))


def check_night(night: Night, progress: Callable[[float], None] | None = None) -> list[str]:
    """All that is wrong with a night, after reading every byte of the signals."""
    count, size = int(night.duration_s), night.layout.record_bytes
    damaged: list[int] = []
    for first in range(0, count, _RECORDS_AT_ONCE):
        content = night.records(first, min(first + _RECORDS_AT_ONCE, count))
        for second, at in enumerate(range(0, len(content), size), first):
            if record_second(night.layout, content[at : at + size]) != second:
                damaged.append(second)
        if progress:
            progress(first / count)
    faults = find_damage(night.path)
    if damaged:
        faults.append(f"{len(damaged)} s fail their checksum, the first at {damaged[0]} s")
    if not night.is_recording and night.end is None:
        faults.append("it was not closed; 'nights repair' mends that")
    return faults


def needs_repair(night: Night) -> bool:
    """Whether a night was left open, or its header or the end of its signals is wrong."""
    size = (night.path / SIGNALS_FILE).stat().st_size
    return (
        night.end is None
        or not _header_is_true(night)
        or size != night.layout.offset(int(night.duration_s))
    )


def copy_damage(folder: Path) -> list[str]:
    """What is wrong with the spare description, which nights of release 0.1.0 do not have."""
    try:
        if os.path.lexists(folder / COPY_FILE):
            read_file(folder / COPY_FILE)
        elif _has_checksum(folder):
            return [f"{COPY_FILE} is missing"]
    except DescriptionError as error:
        return [error.cause]
    return []


def lost_journal(night: Night) -> str | None:
    """A sentence if an open night's journal was lost, which no power cut does."""
    if night.end is not None:
        return None
    if not (night.path / JOURNAL_FILE).exists():
        return f"{JOURNAL_FILE} was lost, with its marks, corrections and clock readings"
    has_date = header_start(read_header_bytes(night.path / SIGNALS_FILE)) is not None
    if not night.journal and (has_date or night.duration_s > UNSYNCED_RECORDS):
        return f"{JOURNAL_FILE} was emptied of its marks, corrections and clock readings"
    if has_date and read_summary_file(night.path).duration_s == night.duration_s:
        return f"{JOURNAL_FILE} has lost its end, and any corrections after that"
    return None


def lost_signals(night: Night) -> str | None:
    """A sentence if an open night's signals lack more than a power cut can cost."""
    if night.end is not None:
        return None
    count, analyzed_s = int(night.duration_s), read_summary_file(night.path).duration_s or 0
    counted = header_count(read_header_bytes(night.path / SIGNALS_FILE))
    if analyzed_s > count + _SLACK_S:
        return f"{SIGNALS_FILE} was cut to {count} s, and its results were of {analyzed_s:g} s"
    if counted > count + UNSYNCED_RECORDS:
        return f"{SIGNALS_FILE} was cut to {count} s, and its header had counted {counted} s"
    return None


def _results_damage(folder: Path) -> list[str]:
    """The damage to a night's results. Those that are being written are passed over."""
    damage = damaged_results(folder)
    return [] if not damage or is_being_written(folder) else damaged_results(folder)


def _has_checksum(folder: Path) -> bool:
    try:
        return read_file(folder / DESCRIPTION_FILE)[1]
    except InputError:
        return False


def _primary_damage(folder: Path) -> Iterator[str]:
    problems = []
    try:
        read_description(folder)
    except InputError as error:
        problems.append(getattr(error, "cause", f"{DESCRIPTION_FILE} is missing"))
    if not (folder / SIGNALS_FILE).is_file():
        problems.append(f"{SIGNALS_FILE} is missing")
    yield from problems
    if problems:
        return
    night = Night(folder)
    name = night.description.time_zone
    is_unknown = zone(name) is UTC and name != "UTC" and not name.endswith("00:00")
    if is_unknown and not _has_checksum(folder) and zone("Europe/Paris") is not UTC:
        yield f"{DESCRIPTION_FILE} names the unknown time zone {name!r}, so times are in UTC"
    is_recording = night.is_recording
    yield from _journal_damage(folder)
    if any(isinstance(entry, journal.Correction) for entry in scoring.lost_entries(folder)):
        yield f"{JOURNAL_FILE} has lost corrections that the results still hold"
    if not is_recording:
        # Read anew, as the night may have ended since it was opened.
        night = Night(folder)
        yield from filter(None, [lost_journal(night), lost_signals(night)])
        yield from _signals_damage(night)


def _journal_damage(folder: Path) -> Iterator[str]:
    path = folder / JOURNAL_FILE
    lines = path.read_bytes().split(b"\n") if path.exists() else []
    entries = [journal.parse(line) if line else None for line in lines]
    bad = [
        at + 1
        for at, line in enumerate(lines)
        if (line and entries[at] is None and not _is_torn_write(lines, entries, at))
        or journal.has_changed_key(line)
    ]
    if bad:
        yield f"{JOURNAL_FILE} has {len(bad)} damaged or cut line(s), the first being line {bad[0]}"
    for at, entry in enumerate(entries, 1):
        if isinstance(entry, journal.Anchor) and not is_plausible(entry):
            yield f"{JOURNAL_FILE} has an anchor out of range in line {at}, which is passed over"
            break


def _is_torn_write(lines: list[bytes], entries: list[journal.Entry | None], at: int) -> bool:
    """Whether a line is what a failed write or a power cut leaves while a night is recorded."""
    line = lines[at]
    if line.endswith(b"}") and b"\0\0" not in line and line.startswith(b"{"):
        return False
    if any(later.startswith(line) for later in lines[at + 1 : at + 200]):
        return True  # It was written again.
    runs = journal.Start | journal.End
    before = next((e for e in reversed(entries[:at]) if isinstance(e, runs)), None)
    if isinstance(before, journal.End) and not before.resumable:
        return False
    after = next((e for e in entries[at:] if isinstance(e, runs)), None)
    return not isinstance(after, journal.End) or after.reason == INTERRUPTED


def _signals_damage(night: Night) -> Iterator[str]:
    count, end = int(night.duration_s), night.end
    path = night.path / SIGNALS_FILE
    if is_out_of_place(night):
        yield f"{SIGNALS_FILE} has lost or gained bytes, which puts its records out of place"
        return
    anchored_s = max((a.sample / SAMPLE_RATE_HZ for a in night.anchors), default=0)
    if end and count < end.time_s - 0.5:
        yield f"{SIGNALS_FILE} has {count} s, and the journal says {end.time_s:g} s"
    elif count < anchored_s - UNSYNCED_RECORDS - _SLACK_S:
        yield f"{SIGNALS_FILE} has {count} s, and the journal says at least {anchored_s:g} s"
    elif end and count > end.time_s + _SLACK_S:
        yield f"{JOURNAL_FILE} ends at {end.time_s:g} s, and the signals go on to {count} s"
    if not header_describes(read_header_bytes(path), night.layout) or (
        end and not _header_is_true(night)
    ):
        yield f"the header of {SIGNALS_FILE} is damaged"
    if end and path.stat().st_size > night.layout.offset(count):
        yield f"{SIGNALS_FILE} ends within a record"
    start, recorded = start_for_header(night), night.recorded_start
    if end and start and recorded:
        apart = recorded.replace(tzinfo=None) - start.replace(tzinfo=None)
        if abs(apart).total_seconds() > _SLACK_S:
            yield (
                f"the header says that it began at {start:%Y-%m-%d %H:%M:%S} and the journal at "
                f"{recorded:%Y-%m-%d %H:%M:%S}; the header is left as it is"
            )


def _header_is_true(night: Night) -> bool:
    true = night.layout.header(int(night.duration_s), start_for_header(night))
    return read_header_bytes(night.path / SIGNALS_FILE).startswith(true)
