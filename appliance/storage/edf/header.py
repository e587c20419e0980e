"""The header of an EDF or BDF file (Kemp et al. 1992; Kemp and Olivan 2003)."""

from __future__ import annotations

import contextlib
import math
import os
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from appliance.signals import InputError
from appliance.storage import limits
from appliance.storage.limits import check_limit
from appliance.storage.text import decode_narrow, open_input, quoted

BLOCK_BYTES = 256
EDF_MAGIC = b"0       "
BDF_MAGIC = b"\xffBIOSEMI"
FILE_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "start date": 8,
    "start time": 8,
    "header size": 8,
    "variant": 44,
    "record count": 8,
    "record duration": 8,
    "signal count": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples per record": 8,
    "reserved": 32,
}
FIRST_DATE = datetime(1985, 1, 1)
"""Where the format's calendar begins, and what stands for an unknown date."""
MISPLACED_RECORDS = "its data records do not fit the header's samples per record"

_ANNOTATION_LABELS = ("edf annotations", "bdf annotations")
_RANGE_FIELDS = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
_THREE_NUMBERS = re.compile(r"\s*(\d\d?)\D+(\d\d?)\D+(\d\d?|yy)\s*", re.ASCII)
_FULL_YEAR = re.compile(r"Startdate \d\d-[A-Za-z]{3}-((?:19|2[01])\d\d)", re.ASCII)
_CUT, _MISFIT = "The file is cut short", "Its size fits"
DAMAGE_NOTES = (_CUT, _MISFIT)
"""How the notes begin that put a file's results in doubt."""
_TELLING_RECORDS = 30
"""A cut file's size is seldom a multiple of so many records by chance."""
_LARGEST_NUMBER = 1e20
"""Eight characters can spell far more, which would overflow once it is scaled and squared."""


@dataclass(frozen=True)
class Signal:
    """One signal's header, and its place in a data record."""

    label: str
    transducer: str
    unit: str
    samples_per_record: int
    first_byte: int
    physical_range: tuple[float, float]
    digital_range: tuple[float, float]

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in _ANNOTATION_LABELS

    @property
    def gain(self) -> float | None:
        """Physical units per code, or None where the header's ranges give no scale."""
        codes = self.digital_range[1] - self.digital_range[0]
        gain = (self.physical_range[1] - self.physical_range[0]) / codes if codes else 0.0
        return gain if 0 < abs(gain) < _LARGEST_NUMBER else None


@dataclass(frozen=True)
class Header:
    """A header that has been checked against the limits and the file's size."""

    path: Path
    sample_bytes: int
    start: datetime | None
    discontinuous: bool
    record_s: float
    record_bytes: int
    record_count: int
    signals: tuple[Signal, ...]
    notes: tuple[str, ...]

    def record_position(self, record: int) -> int:
        return BLOCK_BYTES * (len(self.signals) + 1) + record * self.record_bytes


def is_edf(head: bytes) -> bool:
    """Whether a file's first bytes are those of EDF or BDF."""
    return head.startswith(BDF_MAGIC) or head[:8].replace(b"\0", b" ") == EDF_MAGIC


def read_header(path: Path) -> Header:
    """Read a header, forgiving what writers are known to get wrong."""
    with open_input(path) as file:
        block = file.read(BLOCK_BYTES)
        if len(block) < BLOCK_BYTES:
            raise damaged(path, "the file ends inside its header")
        fields = _split(block, FILE_FIELDS, 1)[0]
        count = _count(path, fields, "signal count", least=1)
        check_limit(path, count, limits.MAX_CHANNELS, "channels")
        signal_block = file.read(BLOCK_BYTES * count)
        data_bytes = os.fstat(file.fileno()).st_size - BLOCK_BYTES * (count + 1)
    if data_bytes < 0:
        raise damaged(path, f"the file ends inside the header of its {count} signals")
    if _count(path, fields, "header size") != BLOCK_BYTES * (count + 1):
        raise damaged(path, f"its header size does not fit its {count} signals")

    sample_bytes = 3 if block.startswith(BDF_MAGIC) else 2
    signals = _signals(path, _split(signal_block, SIGNAL_FIELDS, count), sample_bytes)
    record_bytes = sample_bytes * sum(signal.samples_per_record for signal in signals)
    if not record_bytes:
        raise damaged(path, "its data records hold no samples")
    record_s = _record_duration(path, fields, signals)
    claimed = _count(path, fields, "record count", least=-1)
    present, spare_bytes = divmod(data_bytes, record_bytes)
    check_limit(path, max(claimed, present), limits.MAX_RECORDS, "data records")
    check_limit(path, max(claimed, present) * record_s, limits.MAX_DURATION_S, "seconds")
    return Header(
        path=path,
        sample_bytes=sample_bytes,
        start=_start(fields),
        discontinuous=fields["variant"].upper().startswith(("EDF+D", "BDF+D")),
        record_s=record_s,
        record_bytes=record_bytes,
        record_count=present,
        signals=signals,
        notes=_length_notes(claimed, present, spare_bytes, data_bytes // sample_bytes),
    )


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: damaged EDF or BDF file: {cause}; copy or export it again")


def _split(block: bytes, widths: dict[str, int], count: int) -> list[dict[str, str]]:
    """Each field is stored for all signals before the next field begins."""
    rows: list[dict[str, str]] = [{} for _ in range(count)]
    position = 0
    for name, width in widths.items():
        for row in rows:
            text = decode_narrow(block[position : position + width])
            row[name] = "".join(char if char.isprintable() else " " for char in text).strip()
            position += width
    return rows


def _number(text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if abs(value) < _LARGEST_NUMBER else math.nan


def _count(path: Path, fields: dict[str, str], name: str, least: int = 0) -> int:
    value = _number(fields[name])
    if not (value >= least and value.is_integer()):
        raise damaged(path, f"the header's {name} is {quoted(fields[name])}")
    return int(value)


def _signals(path: Path, rows: list[dict[str, str]], sample_bytes: int) -> tuple[Signal, ...]:
    signals = []
    first_byte = 0
    for row in rows:
        low, high, low_code, high_code = (_number(row[name]) for name in _RANGE_FIELDS)
        samples = _count(path, row, "samples per record")
        signals.append(
            Signal(
                label=row["label"],
                transducer=row["transducer"],
                unit=row["unit"],
                samples_per_record=samples,
                first_byte=first_byte,
                physical_range=(low, high),
                digital_range=(low_code, high_code),
            )
        )
        first_byte += samples * sample_bytes
    return tuple(signals)


def _record_duration(path: Path, fields: dict[str, str], signals: tuple[Signal, ...]) -> float:
    record_s = _number(fields["record duration"])
    counts = [signal.samples_per_record for signal in signals if not signal.is_annotations]
    # Only a file of nothing but annotations may have records of no duration.
    if not (record_s > 0 or (record_s == 0 and not counts)):
        raise damaged(path, f"the header's record duration is {quoted(fields['record duration'])}")
    check_limit(path, record_s, limits.MAX_DURATION_S, "seconds in one data record")
    if counts:
        check_limit(path, max(counts) / record_s, limits.MAX_RATE_HZ, "samples a second")
        check_limit(
            path, sum(counts) / record_s, limits.MAX_SAMPLES_PER_S, "samples a second in all"
        )
    return record_s


def _start(fields: dict[str, str]) -> datetime | None:
    """A withheld date reads as the calendar's first day, so that the time of day is kept."""
    date = _THREE_NUMBERS.fullmatch(fields["start date"])
    time = _THREE_NUMBERS.fullmatch(fields["start time"])
    if not time:
        return None
    full_year, day = _FULL_YEAR.match(fields["recording"]), FIRST_DATE
    if date:
        with contextlib.suppress(ValueError):
            year = int(full_year[1]) if full_year else 1985 + (int(date[3]) - 85) % 100
            day = datetime(year, int(date[2]), int(date[1]))
    try:
        start = day.replace(hour=int(time[1]), minute=int(time[2]), second=int(time[3]))
    except ValueError:
        return None
    return None if start == FIRST_DATE else start


def _length_notes(claimed: int, present: int, spare_bytes: int, samples: int) -> tuple[str, ...]:
    notes = []
    if claimed == -1:
        notes.append(f"The header gives no length; the file holds {present} data records.")
    elif claimed > present:
        notes.append(f"{_CUT}: its header claims {claimed} data records, and {present} are there.")
    elif claimed != present:
        notes.append(f"The header claims {claimed} data records; the {present} present are read.")
    if spare_bytes:
        notes.append("The last data record is cut off, and is left out.")
    if spare_bytes and claimed >= _TELLING_RECORDS and samples % claimed == 0:
        notes.append(
            f"{_MISFIT} {claimed} data records of another length. If the header's samples per "
            "record are wrong, the signals are scrambled: look at them before you use a result."
        )
    return tuple(notes)
