"""Continuous EDF+ and BDF+ in records of one second, written a stretch at a time.

edfio needs a whole night in memory, and gives every record the room of the busiest one.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.signals import Mark
from appliance.storage.atomic import replacing
from appliance.storage.edf.header import (
    BDF_MAGIC,
    BLOCK_BYTES,
    EDF_MAGIC,
    FILE_FIELDS,
    FIRST_DATE,
    SIGNAL_FIELDS,
)

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_LAST_YEAR = 2084
_ANNOTATION_TEXT_BYTES = 512
"""pyEDFlib and EDFbrowser read no more."""
# Letters that Unicode does not take apart into a base and an accent.
_LETTERS = str.maketrans(
    dict(zip("µμøØłŁđĐðÐı–−’", "uuoOlLdDdDi--'", strict=True))
    | {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "þ": "th", "Þ": "Th"}
)


@dataclass(frozen=True)
class Variant:
    name: str
    magic: bytes
    sample_bytes: int

    @property
    def top_code(self) -> int:
        """Codes run from minus this to this, so that zero stays zero."""
        return (1 << 8 * self.sample_bytes - 1) - 1


EDF = Variant("EDF", EDF_MAGIC, 2)
BDF = Variant("BDF", BDF_MAGIC, 3)


@dataclass(frozen=True)
class SignalHeader:
    """One signal. `limit` is the physical value of the top code."""

    label: str
    unit: str
    rate_hz: int
    limit: float
    prefiltering: str = ""


@dataclass(frozen=True)
class FileHeader:
    """All of a file but its samples."""

    variant: Variant
    tracks: Sequence[SignalHeader]
    seconds: int
    marks: Sequence[Mark]
    start: datetime | None
    name: str
    equipment: Sequence[str]


def ascii_text(text: str, errors: str = "replace") -> str:
    """Text as a header can hold it. `errors` is what `str.encode` does with other scripts."""
    parts = unicodedata.normalize("NFKD", text.translate(_LETTERS))
    bare = "".join(char for char in parts if not unicodedata.combining(char))
    return re.sub("[^ -~]", "?", " ".join(bare.split()).encode("ascii", errors).decode())


def write_edf(path: Path, plan: FileHeader, stretches: Iterable[Sequence[NDArray[Any]]]) -> None:
    """Each stretch holds whole seconds of codes, one array for each track."""
    width, top = plan.variant.sample_bytes, plan.variant.top_code
    texts = _spread(plan.marks, plan.seconds)
    longest = len(_record_time(plan.seconds)) + max(map(len, texts.values()), default=0)
    text_samples = longest // width + 1
    text_bytes = text_samples * width
    done = 0
    with replacing(path, ".part") as draft, draft.open("wb") as file:
        file.write(_header(plan, text_samples))
        for codes in stretches:
            rows = [c.reshape(-1, t.rate_hz) for c, t in zip(codes, plan.tracks, strict=True)]
            words = np.clip(np.hstack(rows, dtype="<i4", casting="unsafe"), -top, top)
            packed = np.empty((*words.shape, width), np.uint8)
            for byte in range(width):
                packed[..., byte] = words.view(np.uint8)[:, byte::4]
            for samples in packed:
                file.write(samples.data)
                file.write((_record_time(done) + texts.get(done, b"")).ljust(text_bytes, b"\0"))
                done += 1
        if done != plan.seconds:
            raise OSError(f"{path}: {done} s were there to write, not {plan.seconds}")


def _spread(marks: Sequence[Mark], records: int) -> dict[int, bytes]:
    """Annotations in order and evenly over the records, since each carries its own time."""
    entries = [_annotation(mark) for mark in sorted(marks, key=lambda mark: mark.onset_s)]
    total, position = sum(map(len, entries)), 0
    shares: dict[int, list[bytes]] = {}
    for entry in entries:
        shares.setdefault(position * records // total, []).append(entry)
        position += len(entry)
    return {record: b"".join(share) for record, share in shares.items()}


def _annotation(mark: Mark) -> bytes:
    text = "".join(char if char.isprintable() else " " for char in mark.text)
    text = text.encode()[:_ANNOTATION_TEXT_BYTES].decode(errors="ignore")
    duration = f"\x15{_seconds(mark.duration_s)[1:]}" if mark.duration_s > 0 else ""
    return f"{_seconds(mark.onset_s)}{duration}\x14{text}\x14\0".encode()


def _seconds(value: float) -> str:
    return f"{value:+.6f}".rstrip("0").rstrip(".")


def _record_time(record: int) -> bytes:
    return b"+%d\x14\x14\0" % record


def _header(plan: FileHeader, text_samples: int) -> bytes:
    variant, top = plan.variant, plan.variant.top_code
    known = plan.start if plan.start and FIRST_DATE.year <= plan.start.year <= _LAST_YEAR else None
    day = f"{known.day:02}-{_MONTHS[known.month - 1]}-{known.year}" if known else "X"
    start = known or FIRST_DATE
    count = len(plan.tracks) + 1
    fields = (
        f"X X X {_subfield(plan.name)}",
        f"Startdate {day} X X {' '.join(map(_subfield, plan.equipment))}",
        f"{start:%d.%m.%y}",
        f"{start:%H.%M.%S}",
        BLOCK_BYTES * (count + 1),
        f"{variant.name}+C",
        plan.seconds,
        1,
        count,
    )
    rows: list[tuple[object, ...]] = [
        (t.label, "", t.unit, *_ends(t.limit), -top, top, t.prefiltering, t.rate_hz, "")
        for t in plan.tracks
    ]
    rows.append((f"{variant.name} Annotations", "", "", -1, 1, -top - 1, top, "", text_samples, ""))
    cells = [*zip(fields, list(FILE_FIELDS.values())[1:], strict=True)]
    for column, width in enumerate(SIGNAL_FIELDS.values()):
        cells += [(row[column], width) for row in rows]
    text = "".join(ascii_text(str(value))[:width].ljust(width) for value, width in cells)
    return variant.magic + text.encode("ascii")


def _ends(limit: float) -> tuple[str, str]:
    """Both ends in the same digits, in a field of eight characters."""
    spellings = (f"{limit:.{digits}g}" for digits in (7, 6, 5, 4))
    end = next((text for text in spellings if len(text) <= 7), f"{limit:.2g}")
    return f"-{end}", end


def _subfield(text: str) -> str:
    return ascii_text(text).replace(" ", "_") or "X"
