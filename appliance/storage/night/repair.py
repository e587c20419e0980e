"""Repairing a night. Each step goes by what is shown to be right, and can be undone."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

from appliance.signals import InputError
from appliance.storage.night import journal, rebuilding, scoring, undo
from appliance.storage.night.damage import copy_damage, lost_journal, lost_signals
from appliance.storage.night.description import (
    COPY_FILE,
    DESCRIPTION_FILE,
    SIGNALS_FILE,
    DescriptionError,
    NewerFormatError,
    UndecidedError,
    read_description,
    read_file,
    require_plain_files,
)
from appliance.storage.night.layout import (
    RecordLayout,
    header_count,
    header_start,
    read_header_bytes,
)
from appliance.storage.night.reader import Night
from appliance.storage.night.recovery import (
    INTERRUPTED,
    blank_record,
    find_records,
    is_out_of_place,
    repair_end,
    start_for_header,
)
from appliance.storage.night.writer import NightWriter, lock_signals

TRUSTED = ("header", DESCRIPTION_FILE)
_LOST_REASON = "damaged file"


def repair_night(
    folder: Path, trust: str | None = None, thorough: bool = False, *, unasked: bool = False
) -> list[str]:
    """Make a night readable, also by other tools, and close it if it was left open.

    `trust` is one of `TRUSTED`, for a disagreement that nothing else settles. `thorough` looks at
    the place of every record. An `unasked` repair, as the box makes, refuses a night whose last
    repair was undone. Returns what was done, and what could not be recovered.
    """
    require_plain_files(folder)
    if not (folder / SIGNALS_FILE).is_file():
        raise InputError(f"{SIGNALS_FILE} is missing, and only a copy can bring it back")
    with contextlib.ExitStack() as stack:
        stack.callback(os.close, descriptor := lock_signals(folder))
        if not unasked:
            undo.allow_repairs(folder)
        undo.require_repairs_allowed(folder)
        log = undo.UndoLog(folder)
        _repair_description(folder, descriptor, log, trust)
        night = Night(folder)
        if lost := lost_journal(night):
            log.tell("the journal was closed as it stood", lost)
        if cut := lost_signals(night):
            log.tell("the signals were closed as they stood", cut)
        if is_out_of_place(night) or (thorough and _any_out_of_place(night)):
            _put_records_in_place(night, log)
            stack.callback(os.close, descriptor := lock_signals(folder))
            night = Night(folder)
        before = read_header_bytes(folder / SIGNALS_FILE), os.fstat(descriptor).st_size
        encoder = repair_end(night, descriptor, log)
        if before != (read_header_bytes(folder / SIGNALS_FILE), os.fstat(descriptor).st_size):
            log.tell(f"the header and the end of {SIGNALS_FILE} were put right")
        size = os.fstat(descriptor).st_size
        if night.end is None:
            log.patch(SIGNALS_FILE, descriptor, {0: os.pread(descriptor, 256, 0)}, size)
    if night.end is None:
        writer = NightWriter(folder)
        try:
            # Between the two locks, a run may have taken the night up again.
            if Night(folder).end is None and (folder / SIGNALS_FILE).stat().st_size == size:
                with log.journal_lines():
                    writer.end(encoder, INTERRUPTED, resumable=not lost)
                log.tell("it was closed")
        finally:
            writer.release()
    scoring.restore_scoring(folder)
    return log.told


def undo_repair(folder: Path) -> None:
    """Put a night back as it was before its last repair. Later corrections stay."""
    require_plain_files(folder)
    descriptor = lock_signals(folder)
    try:
        undo.undo_last(folder)
    finally:
        os.close(descriptor)


def _repair_description(
    folder: Path, descriptor: int, log: undo.UndoLog, trust: str | None
) -> None:
    try:
        read_description(folder)
    except NewerFormatError:
        raise
    except DescriptionError as error:
        if content := rebuilding.from_copy(folder):
            done, lost = f"{error.cause}, and was restored from its copy", None
        elif isinstance(error, UndecidedError) and trust is None:
            raise
        elif isinstance(error, UndecidedError) and trust == DESCRIPTION_FILE:
            stored = read_header_bytes(folder / SIGNALS_FILE)
            layout = RecordLayout(read_file(folder / DESCRIPTION_FILE)[0].acquisition)
            patch = layout.header(header_count(stored), header_start(stored))
            log.patch(SIGNALS_FILE, descriptor, {0: patch}, os.fstat(descriptor).st_size)
            log.tell(f"the header was written from {DESCRIPTION_FILE}")
            return
        else:
            description, assumed = rebuilding.from_header(folder)
            content, done = description.encode(), f"{DESCRIPTION_FILE} was rebuilt from the header"
            lost = f"{DESCRIPTION_FILE} was rebuilt, and lost {', '.join(assumed)}"
            lost = lost if assumed else None
        log.tell(done, lost)
        with log.replacing(DESCRIPTION_FILE) as draft:
            draft.write_bytes(content)
    if copy_damage(folder):
        log.tell(f"{COPY_FILE} was made again")
        with log.replacing(COPY_FILE) as draft:
            draft.write_bytes((folder / DESCRIPTION_FILE).read_bytes())


def _any_out_of_place(night: Night) -> bool:
    return any(at != night.layout.offset(second) for second, at, _ in find_records(night))


def _put_records_in_place(night: Night, log: undo.UndoLog) -> None:
    """Write the file anew with each good record at its own second, and gaps for the others."""
    count, gaps = 0, []
    start = start_for_header(night)
    with log.replacing(SIGNALS_FILE) as draft, draft.open("wb") as file:
        file.seek(night.layout.header_bytes)
        for second, _, record in find_records(night):
            if second > count:
                gaps.append(journal.Gap(float(count), float(second - count), _LOST_REASON))
                file.writelines(blank_record(night, lost) for lost in range(count, second))
            file.write(record)
            count = second + 1
        file.seek(0)
        file.write(night.layout.header(count, start))
        lost = None
        if gaps:
            seconds, first_s = sum(gap.duration_s for gap in gaps), gaps[0].onset_s
            lost = f"{seconds:g} s of signal could not be recovered, the first at {first_s:g} s"
            log.journal_gaps(gaps)
        log.tell("the records were put back in their places", lost)
