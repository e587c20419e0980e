"""Reading a night, also while it is being recorded."""

from __future__ import annotations

import fcntl
import hashlib
import math
import os
from collections.abc import Sequence
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from appliance.schema.identity import Identity
from appliance.schema.summary import Contents
from appliance.signals import (
    EPOCH_S,
    SAMPLE_RATE_HZ,
    SIMULATED_SOURCES,
    Block,
    Event,
    Frames,
    InputError,
    Mark,
    Setup,
    Stage,
    Table,
    sample_at,
)
from appliance.storage.night import dating, journal, scoring
from appliance.storage.night import frames as framing
from appliance.storage.night.description import SIGNALS_FILE, read_description
from appliance.storage.night.journal import PADDED, Anchor, Correction, End, Entry, Gap, Start
from appliance.storage.night.layout import RecordLayout, header_start, read_header_bytes
from appliance.storage.night.summary_file import read_checked_table, read_summary, read_summary_file
from appliance.storage.night.wall_clock import WallClock, corrected_start_ns, is_plausible, zone
from appliance.storage.recording_base import RecordingBase
from appliance.storage.tables import check_table_name


class Night(RecordingBase):
    """A night folder as a `Recording`, with its journal and its tables.

    The signals are read as they stand at each call, and the journal as it stood at first use.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.name = self.path.resolve().name
        self.description = read_description(self.path)
        self.acquisition = self.description.acquisition
        self.layout = RecordLayout(self.acquisition)
        if not (self.path / SIGNALS_FILE).is_file():
            raise InputError(f"{self.path}: {SIGNALS_FILE} is missing; copy the whole folder")

    @property
    def setup(self) -> Setup:
        return self.acquisition.setup

    @property
    def duration_s(self) -> float:
        return float(self.layout.count((self.path / SIGNALS_FILE).stat().st_size))

    @property
    def start(self) -> datetime | None:
        return self.local_time(0.0)

    @property
    def start_unsure(self) -> bool:
        """Whether `start` rests on a clock that nothing had set, and so may be days off."""
        return not self._clock.is_start_known and self.start is not None

    @property
    def end_unsure(self) -> bool:
        """Whether the time of its end rests on such a clock, as it may after a power cut."""
        return not self._clock.is_end_known and self.start is not None

    @property
    def recorded_start(self) -> datetime | None:
        """The start as it was known when the night closed. `signals.bdf` has this one."""
        return self._clock_of(self.anchors).local_time(0.0)

    @property
    def start_corrected(self) -> bool:
        """Whether `start` is a person's."""
        return corrected_start_ns(self.journal) is not None

    @property
    def was_dated_afterward(self) -> bool:
        """Whether results or exports may have been made with another start."""
        kinds = journal.ClockReading, journal.StartCorrection
        return any(isinstance(entry, kinds) for entry in self.journal)

    def set_start(self, start: datetime | str | None) -> None:
        """Correct the start, or with None take that back. `correct_start` renews results too."""
        if self.is_recording:
            raise InputError(
                "the night is being recorded; set the box's clock, or correct it once it has ended"
            )
        wall_ns = None
        if start is not None:
            moment = dating.checked_start(start, zone(self.description.time_zone))
            wall_ns = round(moment.timestamp() * 1e6) * 1000
        if wall_ns != corrected_start_ns(journal.read(self.path)):
            journal.append(self.path, [journal.StartCorrection(wall_ns)])
        for name in ("journal", "_clock"):
            vars(self).pop(name, None)

    @property
    def date_notes(self) -> list[str]:
        """What there is to say about the date. A simulation's date matters to nobody."""
        if self.start_unsure:
            return [] if self.acquisition.source in SIMULATED_SOURCES else [dating.UNSURE_NOTE]
        restart_s = self._clock.unsure_restart_s
        later = [dating.restart_note(restart_s)] if restart_s is not None and self.start else []
        if not self.was_dated_afterward or (recorded := self.recorded_start) == self.start:
            return later
        who = "a person" if self.start_corrected else "the box's clock, once that was set"
        read = f"read {recorded:%Y-%m-%d %H:%M}" if recorded else "was not set"
        return [f"{dating.REDATED_NOTE}, by {who}. At its start the clock {read}.", *later]

    @property
    def notes(self) -> list[str]:
        gaps = [
            f"The gap at {gap.onset_s:g} s is of unknown length: the box restarted with no clock."
            for gap in self.gaps
            if not gap.length_known
        ]
        return gaps + self.date_notes

    @cached_property
    def journal(self) -> list[Entry]:
        return journal.read(self.path)

    @property
    def marks(self) -> list[Mark]:
        return journal.marks_in(self.journal)

    @property
    def identity(self) -> Identity:
        """Who slept: `subject`, `session`, `condition`, `box`, `age_years` and `sex`."""
        return journal.identities_in(self.journal)[-1]

    def set_identity(self, **fields: Any) -> None:
        """Correct some of those. The journal keeps what they were."""
        vars(self).pop("journal", None)
        if (identity := self.identity.changed(**fields)) != self.identity:
            journal.append(self.path, [entry := journal.Identified(identity)])
            self.journal.append(entry)

    @property
    def fingerprint(self) -> str:
        """Alike in every copy of this night, and unlike any other night's."""
        first = b"".join(map(journal.encode, self.anchors[:1]))
        return hashlib.sha256(first + self.records(0, 1)).hexdigest()[:16]

    @property
    def has_changed_marks(self) -> bool:
        return any(isinstance(entry, journal.MarkChange) for entry in self.journal)

    def change_mark(self, old: Mark | None, new: Mark | None) -> None:
        """Add `new`, remove `old`, or put one in the other's place. The journal keeps both."""
        if self.is_recording:
            raise InputError("the night is being recorded; change its marks once it has ended")
        if old and old not in self.marks:
            raise InputError("the night no longer has that mark; it was changed elsewhere")
        if new and not new.text.strip():
            raise InputError("a mark needs a text")
        if new and not (0 <= new.onset_s <= self.duration_s and 0 <= new.duration_s < math.inf):
            raise InputError(f"a mark must begin within the night's {self.duration_s:g} s")
        if old != new:
            journal.append(self.path, [change := journal.MarkChange(old, new)])
            self.journal.append(change)

    @property
    def gaps(self) -> list[Gap]:
        return [entry for entry in self.journal if isinstance(entry, Gap)]

    @property
    def breaks(self) -> list[Gap]:
        """The gaps, without the padding that fills the last record."""
        gaps, end_s = self.gaps, self.duration_s
        return [g for g in gaps if g.reason != PADDED or g.onset_s + g.duration_s < end_s - 1e-3]

    @property
    def anchors(self) -> list[Anchor]:
        return [
            entry for entry in self.journal if isinstance(entry, Anchor) and is_plausible(entry)
        ]

    @property
    def end(self) -> End | None:
        """How the night ended; None while it runs, and after a power cut until it is repaired."""
        runs = [entry for entry in self.journal if isinstance(entry, Start | End)]
        return runs[-1] if runs and isinstance(runs[-1], End) else None

    @property
    def is_recording(self) -> bool:
        with (self.path / SIGNALS_FILE).open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    @cached_property
    def _clock(self) -> WallClock:
        return self._clock_of(self.journal)

    def _clock_of(self, entries: Sequence[Entry]) -> WallClock:
        # The header has the start too, for a journal that has lost its clock readings.
        start = None if self.anchors else header_start(read_header_bytes(self.path / SIGNALS_FILE))
        return WallClock(entries, self.description.time_zone, start)

    def local_time(self, time_s: float) -> datetime | None:
        """The wall time of a moment in the box's time zone, or None if its clock was never set."""
        return self._clock.local_time(time_s)

    @property
    def measured_rate_hz(self) -> float:
        """The ADS1299's true rate. Its nominal 250 samples a second define the sample clock."""
        return self._clock.rate_hz

    def records(self, first: int, stop: int) -> bytes:
        """The bytes of those whole records that exist."""
        with (self.path / SIGNALS_FILE).open("rb") as file:
            stop = min(stop, self.layout.count(os.fstat(file.fileno()).st_size))
            file.seek(self.layout.offset(first))
            return file.read(max(0, stop - first) * self.layout.record_bytes)

    def frames(self, first: int, stop: int) -> Frames:
        """Whole seconds as they were stored. One that fails its checksum is flagged corrupt."""
        return self.layout.decode(self.records(first, stop))

    def read(self, start_s: float, stop_s: float) -> Block:
        start_s = max(start_s, 0.0)
        stop_s = max(start_s, min(stop_s, self.duration_s))
        first = math.floor(start_s)
        frames = self.frames(first, math.ceil(stop_s))
        span = (sample_at(time_s - first, SAMPLE_RATE_HZ) for time_s in (start_s, stop_s))
        return framing.to_block(self.acquisition, framing.cut(frames, *span))

    def table(self, name: str) -> Table:
        """A table such as `epochs`; without columns if it has not been computed.

        A name that no table has is an InputError.
        """
        path, stored = self.path / f"{name}.csv", read_summary_file(self.path)
        contents = Contents.read(stored.figures)
        if not path.is_file():
            check_table_name(name, contents.tables)
            return {}
        return read_checked_table(path, stored.integrity, (contents.column_types or {}).get(name))

    @property
    def summary(self) -> dict[str, Any]:
        return read_summary(self.path)

    @cached_property
    def scoring_entries(self) -> list[scoring.ScoringEntry]:
        """A person's scorings and corrections in order, with any that only the results hold."""
        lost = scoring.lost_entries(self.path)
        return scoring.scoring_entries(journal.read(self.path)) + lost

    @property
    def corrections(self) -> dict[int, Stage]:
        """A person's stages, by epoch number."""
        return scoring.corrections_in(self.scoring_entries)

    @property
    def scorer(self) -> str | None:
        """Who scored the night: empty if no name was given, and None if nobody has."""
        latest = scoring.scoring_in(self.scoring_entries)
        return latest.scorer if latest else None

    def correct_stage(self, epoch: int, stage: Stage | None) -> None:
        """Keep a person's stage beside the machine's. None takes it back."""
        if not 0 <= epoch < self.duration_s // EPOCH_S:
            raise InputError(f"{self.name} has no epoch {epoch}; epochs count from 0")
        self.add_scoring(Correction(float(epoch * EPOCH_S), stage))

    def add_scoring(self, entry: scoring.ScoringEntry) -> None:
        """Put a scoring or a correction into the journal, after any that it has lost."""
        entries = [*scoring.lost_entries(self.path), entry]
        self.journal.extend(entries)
        journal.append(self.path, entries)
        vars(self).pop("scoring_entries", None)

    def stages(self) -> list[Stage]:
        """The stage that counts for each epoch: a correction, else the scorer's, else ours."""
        columns = scoring.stage_columns(self.scoring_entries)
        ours = self.table("epochs").get("stage", ())
        count = len(ours) or (int(self.duration_s // EPOCH_S) if any(columns.values()) else 0)
        epochs = {
            name: np.array([stages.get(epoch, "") for epoch in range(count)], object)
            for name, stages in columns.items()
        }
        return scoring.stages_that_count(epochs | ({"stage": np.array(ours)} if len(ours) else {}))

    def _annotations(self) -> list[Event]:
        from appliance.storage.exports.source import ExportSource

        return ExportSource(self, "", lambda _share: None).events()
