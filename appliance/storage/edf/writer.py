"""The encoder of continuous EDF+ and BDF+ in records of one second, for nights and exports alike.

edfio needs a whole night in memory, cannot append, and gives each record the busiest one's room.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Self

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
    """EDF or BDF, which differ in the bytes of a sample."""

    name: str
    magic: bytes
    sample_bytes: int

    @property
    def top_code(self) -> int:
        """The largest digital value."""
        return (1 << 8 * self.sample_bytes - 1) - 1


EDF = Variant("EDF", EDF_MAGIC, 2)
BDF = Variant("BDF", BDF_MAGIC, 3)


@dataclass(frozen=True)
class SignalHeader:
    """One signal's header fields. Texts are ASCII, and are cut to their fields' widths."""

    label: str
    unit: str
    rate_hz: int
    physical_range: tuple[str, str]
    digital_range: tuple[int, int]
    prefiltering: str = ""

    @property
    def fields(self) -> tuple[object, ...]:
        """In the order of `SIGNAL_FIELDS`."""
        ranges = (*self.physical_range, *self.digital_range)
        return self.label, "", self.unit, *ranges, self.prefiltering, self.rate_hz, ""

    @classmethod
    def symmetric(
        cls,
        variant: Variant,
        label: str,
        unit: str,
        rate_hz: int,
        limit: float,
        prefiltering: str = "",
    ) -> Self:
        """A signal from `-limit` to `limit`. The lowest code is not used, so zero stays zero."""
        codes = (-variant.top_code, variant.top_code)
        return cls(ascii_text(label), ascii_text(unit), rate_hz, _ends(limit), codes, prefiltering)


@dataclass(frozen=True)
class FileHeader:
    """A file's header. `name` is the sleeper's, and each of `equipment` becomes a subfield."""

    variant: Variant
    signals: Sequence[SignalHeader]
    seconds: int
    start: datetime | None
    name: str = ""
    equipment: Sequence[str] = ()

    def encode(self) -> bytes:
        start, day = FIRST_DATE, "X"
        if self.start and FIRST_DATE.year <= self.start.year <= _LAST_YEAR:
            start = self.start
            day = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}"
        fields = (
            f"X X X {_subfield(self.name)}",
            f"Startdate {day} X X {' '.join(map(_subfield, self.equipment))}",
            f"{start:%d.%m.%y}",
            f"{start:%H.%M.%S}",
            BLOCK_BYTES * (len(self.signals) + 1),
            f"{self.variant.name}+C",
            self.seconds,
            1,
            len(self.signals),
        )
        rows = [signal.fields for signal in self.signals]
        cells = [*zip(fields, list(FILE_FIELDS.values())[1:], strict=True)]
        for column, width in enumerate(SIGNAL_FIELDS.values()):
            cells += [(row[column], width) for row in rows]
        return self.variant.magic + b"".join(encode_field(*cell) for cell in cells)


def encode_field(value: object, width: int) -> bytes:
    """A header field: ASCII text, cut or padded to its width."""
    return str(value).encode("ascii")[:width].ljust(width)


def encode_samples(
    variant: Variant, codes: Sequence[NDArray[Any]], records: int, digital_range: tuple[int, int]
) -> NDArray[np.uint8]:
    """One row of bytes for each record, from one array of codes for each signal."""
    rows = [signal.reshape(records, -1) for signal in codes]
    words = np.clip(np.hstack(rows), *digital_range).astype("<i4", order="C", copy=False)
    packed = np.empty((*words.shape, variant.sample_bytes), np.uint8)
    for byte in range(variant.sample_bytes):
        packed[..., byte] = words.view(np.uint8)[:, byte::4]
    return packed.reshape(records, -1)


def encode_annotation(mark: Mark, most_bytes: int, seconds: Callable[[float], str]) -> bytes:
    """A mark as an annotation list. `seconds` spells a time, with its sign."""
    text = "".join(char if char.isprintable() else " " for char in mark.text)
    text = text.encode()[:most_bytes].decode(errors="ignore")
    duration = f"\x15{seconds(mark.duration_s)[1:]}" if mark.duration_s > 0 else ""
    return f"{seconds(mark.onset_s)}{duration}\x14{text}\x14\0".encode()


def timekeeping(record: int, start_us: int = 0) -> bytes:
    """The empty annotation that opens every record and gives its time."""
    return b"+%d%s\x14\x14\0" % (record, b".%06d" % start_us if start_us else b"")


def ascii_text(text: str, errors: str = "replace") -> str:
    """Text as a header can hold it. `errors` is what `str.encode` does with other scripts."""
    parts = unicodedata.normalize("NFKD", text.translate(_LETTERS))
    bare = "".join(char for char in parts if not unicodedata.combining(char))
    return re.sub("[^ -~]", "?", " ".join(bare.split()).encode("ascii", errors).decode())


def write_edf(
    path: Path,
    header: FileHeader,
    marks: Sequence[Mark],
    stretches: Iterable[Sequence[NDArray[Any]]],
) -> None:
    """Write a whole file, adding its annotation signal.

    Each stretch holds whole seconds of codes, one array for each signal.
    """
    variant, top = header.variant, header.variant.top_code
    # The header holds whole seconds. EDF+ adds the rest of the start to every time in the file.
    start_us = header.start.microsecond if header.start else 0
    moved = [replace(mark, onset_s=mark.onset_s + start_us / 1e6) for mark in marks]
    texts = _spread(moved, header.seconds)
    longest = len(timekeeping(header.seconds, start_us)) + max(map(len, texts.values()), default=0)
    text_samples = longest // variant.sample_bytes + 1
    text_bytes = text_samples * variant.sample_bytes
    label = f"{variant.name} Annotations"
    annotations = SignalHeader(label, "", text_samples, ("-1", "1"), (-top - 1, top))
    done = 0
    with replacing(path, ".part") as draft, draft.open("wb") as file:
        file.write(replace(header, signals=[*header.signals, annotations]).encode())
        for codes in stretches:
            records = len(codes[0]) // header.signals[0].rate_hz
            for samples in encode_samples(variant, codes, records, (-top, top)):
                file.write(samples.data)
                text = timekeeping(done, start_us) + texts.get(done, b"")
                file.write(text.ljust(text_bytes, b"\0"))
                done += 1
        if done != header.seconds:
            raise OSError(f"{path}: {done} s were there to write, not {header.seconds}")


def _spread(marks: Sequence[Mark], records: int) -> dict[int, bytes]:
    """Annotations in order and evenly over the records, since each carries its own time."""
    in_order = sorted(marks, key=lambda mark: mark.onset_s)
    entries = [encode_annotation(mark, _ANNOTATION_TEXT_BYTES, _seconds) for mark in in_order]
    total, position = sum(map(len, entries)), 0
    shares: dict[int, list[bytes]] = {}
    for entry in entries:
        shares.setdefault(position * records // total, []).append(entry)
        position += len(entry)
    return {record: b"".join(share) for record, share in shares.items()}


def _seconds(value: float) -> str:
    return f"{value:+.6f}".rstrip("0").rstrip(".")


def _ends(limit: float) -> tuple[str, str]:
    """Both ends in the same digits, in a field of eight characters."""
    spellings = (f"{limit:.{digits}g}" for digits in (7, 6, 5, 4))
    end = next((text for text in spellings if len(text) <= 7), f"{limit:.2g}")
    return f"-{end}", end


def _subfield(text: str) -> str:
    return ascii_text(text).replace(" ", "_") or "X"
