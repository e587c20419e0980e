"""`journal.jsonl`: what happened during a night, one line at a time, only ever appended."""

from __future__ import annotations

import contextlib
import os
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import msgspec

from appliance.schema.identity import NOBODY, Identity
from appliance.schema.protocols import as_performed
from appliance.signals import Mark, Stage
from appliance.storage.night.description import JOURNAL_FILE

PADDED = "not recording"
# Any key of three bytes, since the key itself may be what was damaged.
_CHECKSUM = re.compile(rb',"(?:crc":.*|...":"[0-9a-f]{8}"})$', re.DOTALL)
_CHECKED_ENTRY = re.compile(rb'{"entry":(?:(?!{"entry":).)*?,"crc":"[0-9a-f]{8}"}')


class _Line(msgspec.Struct, frozen=True, tag_field="entry"):
    pass


class Anchor(_Line, frozen=True, tag="anchor", omit_defaults=True):
    """What the computer's clocks read at one sample."""

    sample: int
    monotonic_ns: int
    wall_ns: int
    boot: str
    synced: bool
    set_by: str = ""
    """`rtc` or `owner`, for a clock that is known without a time server."""

    @property
    def known_by(self) -> str:
        return "network" if self.synced else self.set_by

    @property
    def zero_ns(self) -> int:
        """The wall time at which the monotonic clock read 0."""
        return self.wall_ns - self.monotonic_ns


class ClockReading(_Line, frozen=True, tag="clock"):
    """What the clocks read after the night and in the same boot, once the wall clock was known."""

    monotonic_ns: int
    wall_ns: int
    boot: str
    known_by: str

    @property
    def zero_ns(self) -> int:
        return self.wall_ns - self.monotonic_ns


class StartCorrection(_Line, frozen=True, tag="date"):
    """The wall time of the first sample, by a person. The last counts, and None takes it back."""

    wall_ns: int | None


class Gap(_Line, frozen=True, tag="gap"):
    """A span without signal. If its true length is not known, `duration_s` is just the padding."""

    onset_s: float
    duration_s: float
    reason: str
    length_known: bool = True


class Current(_Line, frozen=True, tag="current"):
    """An LED's current from this time on."""

    time_s: float
    site: str
    wavelength_nm: float
    current_ma: float


class Note(_Line, frozen=True, tag="mark"):
    """A mark, by a person or a program."""

    onset_s: float
    text: str
    duration_s: float = 0.0


class MarkChange(_Line, frozen=True, tag="mark_change"):
    """A mark that a person added (no `old`), moved or removed (no `new`) afterward."""

    old: Mark | None
    new: Mark | None


class Correction(_Line, frozen=True, tag="correction"):
    """A person's stage for an epoch. None takes an earlier correction back."""

    onset_s: float
    stage: Stage | None


class Scoring(_Line, frozen=True, tag="scoring"):
    """A scorer's stage for each epoch from the first, None where there is none. The last counts."""

    scorer: str
    stages: tuple[Stage | None, ...]


class Identified(_Line, frozen=True, tag="identity"):
    """Who slept. The last counts."""

    identity: Identity


class Fault(_Line, frozen=True, tag="fault"):
    """A fault of the box, as `status` reported it."""

    time_s: float
    text: str


class SoundSetup(_Line, frozen=True, tag="sound"):
    """The `[sound]` settings from this time on, as JSON, and whether the EEG was reversed."""

    time_s: float
    settings: str
    inverted: bool
    blind: bool


class Cue(_Line, frozen=True, tag="cue"):
    """A sound from `time_s` on. One that was cut short is entered again, with its true length."""

    time_s: float
    kind: str
    sham: bool
    duration_s: float
    sound: str

    def cut_at(self, time_s: float) -> Cue:
        return msgspec.structs.replace(self, duration_s=round(max(0, time_s - self.time_s), 4))


class Unblinded(_Line, frozen=True, tag="unblinded"):
    """From here on, results show which cues were sham."""


class Start(_Line, frozen=True, tag="start"):
    """The entry for a run that began or resumed this night."""

    time_s: float
    software: str


class End(_Line, frozen=True, tag="end"):
    """The entry for a run that stopped recording this night."""

    time_s: float
    reason: str
    resumable: bool = False


Entry: TypeAlias = (
    Anchor
    | ClockReading
    | StartCorrection
    | Gap
    | Current
    | Note
    | MarkChange
    | Correction
    | Scoring
    | Identified
    | Fault
    | Start
    | End
    | SoundSetup
    | Cue
    | Unblinded
)
_REPEATABLE = (StartCorrection, Identified, MarkChange, Correction, Scoring, Start, End)
_DECODER: msgspec.json.Decoder[Entry] = msgspec.json.Decoder(Entry)


def encode(entry: Entry) -> bytes:
    """An entry's line, without its line end. The last key is the CRC-32 of the line without it."""
    return _with_checksum(msgspec.json.encode(entry))


def parse(line: bytes) -> Entry | None:
    """A line's entry, or None if it is damaged. Lines of release 0.1.0 have no checksum."""
    line = line.rstrip(b"\r\n")
    checksum = _CHECKSUM.search(line)
    if checksum and line != _with_checksum(line[: checksum.start()] + b"}"):
        return None
    try:
        return _DECODER.decode(line)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def has_changed_key(line: bytes) -> bool:
    """Whether a line that parses has an unknown key, and no checksum to vouch for it."""
    if _CHECKSUM.search(line.rstrip(b"\r\n")) or not (entry := parse(line)):
        return False
    try:
        return not msgspec.json.decode(line).keys() <= {"entry", *entry.__struct_fields__}
    except (msgspec.DecodeError, UnicodeDecodeError):
        return True


def append(folder: Path, entries: Sequence[Entry]) -> None:
    """Add entries durably. One write, so that the page and the recorder can both append."""
    append_lines(folder, b"".join(encode(entry) + b"\n" for entry in entries))


def append_lines(folder: Path, lines: bytes) -> None:
    """The same for whole lines as they stand, which may be a later release's."""
    descriptor = os.open(folder / JOURNAL_FILE, os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o666)
    try:
        size = os.fstat(descriptor).st_size
        if size and os.pread(descriptor, 1, size - 1) != b"\n":
            lines = b"\n" + lines  # A line that a power cut tore must not spoil the next.
        while lines:
            lines = lines[os.write(descriptor, lines) :]
        os.fdatasync(descriptor)
    finally:
        os.close(descriptor)


def read(folder: Path) -> list[Entry]:
    """Every entry, in order. Torn lines are passed over, as are repeats from a retried write."""
    entries: list[Entry] = []
    seen: set[Entry] = set()
    with contextlib.suppress(FileNotFoundError), (folder / JOURNAL_FILE).open("rb") as file:
        for line in file:
            # A damaged line end joins two entries that are both whole.
            whole = parse(line)
            for entry in (
                [whole] if whole else filter(None, map(parse, _CHECKED_ENTRY.findall(line)))
            ):
                if isinstance(entry, _REPEATABLE) or entry not in seen:
                    seen.add(entry)
                    entries.append(entry)
    return entries


def identities_in(entries: Sequence[Entry]) -> list[Identity]:
    """Who slept, as it was first given and after each correction. Never empty."""
    return [entry.identity for entry in entries if isinstance(entry, Identified)] or [NOBODY]


def marks_in(entries: Sequence[Entry]) -> list[Mark]:
    """The marks as they stand after every change, in the order of time."""
    marks: dict[Mark, None] = {}
    for entry in entries:
        if isinstance(entry, Note):
            marks[Mark(entry.onset_s, entry.text, entry.duration_s)] = None
        elif isinstance(entry, MarkChange):
            if entry.old and entry.old not in marks:
                marks = dict.fromkeys(as_performed(marks))
            if entry.old:
                marks.pop(entry.old, None)
            if entry.new:
                marks[entry.new] = None
    return as_performed(marks)


def cues_in(entries: Sequence[Entry]) -> list[Cue]:
    """The cues as they were played, in the order of time."""
    latest = {entry.time_s: entry for entry in entries if isinstance(entry, Cue)}
    return [latest[time_s] for time_s in sorted(latest)]


def is_blind(entries: Sequence[Entry]) -> bool:
    """Whether results must not tell real cues from sham."""
    was_blind = any(isinstance(entry, SoundSetup) and entry.blind for entry in entries)
    return was_blind and Unblinded() not in entries


def _with_checksum(plain: bytes) -> bytes:
    return b'%s,"crc":"%08x"}' % (plain[:-1], zlib.crc32(plain))
