"""The bytes of `signals.bdf`: continuous BDF+ in records of one second.

edfio writes whole files only, and a night has to be on the disk as it grows.
"""

from __future__ import annotations

import unicodedata
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from appliance.signals import (
    ADS1299_CODE_LIMIT,
    SAMPLE_RATE_HZ,
    Acquisition,
    Frames,
    LightFlag,
    Mark,
    SampleFlag,
)

GAP_ANNOTATION = "BAD_ACQ_SKIP"
COUNT_OFFSET = 236
ANNOTATION_BYTES = 240
ANNOTATION_TEXT_BYTES = 100
_SAMPLE_BYTES = 3
_DIGITAL_RANGE = (-ADS1299_CODE_LIMIT - 1, ADS1299_CODE_LIMIT)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@dataclass(frozen=True)
class _RecordSignal:
    label: str
    samples: int
    unit: str = ""
    step: float = 1.0

    @property
    def ranges(self) -> tuple[float, float, int, int]:
        low, high = _DIGITAL_RANGE
        if self.step == 1.0:
            return low, high, low, high
        # The header has eight characters for each end, and zero must stay zero.
        end = float(_field(-low * self.step, 7))
        return -end, end, low, high


class RecordLayout:
    """Where each signal lies in a record."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._acquisition = acquisition
        self._signals = _signals(acquisition)
        self.header_bytes = 256 * (len(self._signals) + 1)
        self.record_bytes = _SAMPLE_BYTES * sum(signal.samples for signal in self._signals)
        self._checksum_at = self.record_bytes - ANNOTATION_BYTES - _SAMPLE_BYTES

    def offset(self, record: int) -> int:
        return self.header_bytes + record * self.record_bytes

    def count(self, file_bytes: int) -> int:
        return max(0, (file_bytes - self.header_bytes) // self.record_bytes)

    def header(self, count: int, start: datetime | None) -> bytes:
        if start and 1985 <= start.year <= 2084:
            day = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}"
            stamp = f"{start:%d.%m.%y%H.%M.%S}"
        else:
            day, stamp = "X", "01.01.8500.00.00"
        recording = f"Startdate {day} X X Somnobox_{self._acquisition.source}"
        fields = [("X X X X", 80), (recording, 80), (stamp, 16), (self.header_bytes, 8)]
        fields += [("BDF+C", 44), (count, 8), (1, 8), (len(self._signals), 4)]
        rows = [(s.label, "", s.unit, *s.ranges, "", s.samples, "") for s in self._signals]
        for column, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
            fields += [(row[column], width) for row in rows]
        return b"\xffBIOSEMI" + b"".join(_field(value, width) for value, width in fields)

    def encode(self, frames: Frames, annotations: Sequence[bytes]) -> list[bytes]:
        """Whole seconds of frames as records, each with its own annotation bytes."""
        count = len(annotations)
        groups = [frames.codes, frames.lead_off, frames.flags]
        if self._acquisition.setup.optics:
            groups += [frames.lit_sums, frames.ambient_sums, frames.current_ua, frames.light_flags]
        rows = [row.reshape(count, -1) for group in groups for row in np.atleast_2d(group)]
        words = np.clip(np.concatenate(rows, axis=1), *_DIGITAL_RANGE).astype("<i4")
        packed = np.empty((*words.shape, _SAMPLE_BYTES), np.uint8)
        for byte in range(_SAMPLE_BYTES):
            packed[..., byte] = words.view(np.uint8)[:, byte::4]
        records = []
        for samples, text in zip(packed, annotations, strict=True):
            body, tail = samples.tobytes(), text.ljust(ANNOTATION_BYTES, b"\0")
            records.append(body + _checksum(body, tail) + tail)
        return records

    def intact(self, records: bytes) -> list[bool]:
        """For each record, whether it still matches its checksum."""
        view = memoryview(records)
        whole = range(0, len(records) - self.record_bytes + 1, self.record_bytes)
        return [is_intact(view[first : first + self.record_bytes]) for first in whole]

    def decode(self, records: bytes) -> Frames:
        count = len(records) // self.record_bytes
        # Four bytes read at every third, the last of which the shifts throw away.
        overlapping: NDArray[np.int32] = np.ndarray(
            (count, self._checksum_at // _SAMPLE_BYTES),
            "<i4",
            records,
            strides=(self.record_bytes, _SAMPLE_BYTES),
        )
        words = (overlapping << 8) >> 8
        setup = self._acquisition.setup
        channels = len(setup.channels)
        fast = _rows(words, 0, channels + 2, SAMPLE_RATE_HZ)
        lights, rate_hz = (
            (len(setup.optics.channels), setup.optics.rate_hz) if setup.optics else (0, 0)
        )
        slow = _rows(words, len(fast) * SAMPLE_RATE_HZ, 3 * lights + 1, round(rate_hz))
        lit, ambient, current = np.split(slow[:-1], 3)
        times_ns = np.zeros(count * SAMPLE_RATE_HZ, np.int64)
        frames = Frames(fast[:-2], fast[-1], fast[-2], times_ns, lit, ambient, current, slow[-1])
        if not all(intact := self.intact(records)):
            damaged = ~np.array(intact)
            frames.flags.reshape(count, -1)[damaged] = SampleFlag.CORRUPT
            frames.lead_off.reshape(count, -1)[damaged] = 0
            frames.light_flags.reshape(count, -1)[damaged] = LightFlag.CORRUPT
        return frames


def is_intact(record: bytes | memoryview) -> bool:
    """Whether one record matches its checksum."""
    at = len(record) - ANNOTATION_BYTES - _SAMPLE_BYTES
    return _checksum(record[:at], record[-ANNOTATION_BYTES:]) == record[at:-ANNOTATION_BYTES]


def count_field(count: int) -> bytes:
    return _field(count, 8)


def timekeeping(record: int) -> bytes:
    """The empty annotation that opens every record and gives its time."""
    return b"+%d\x14\x14\0" % record


def annotation(mark: Mark) -> bytes:
    """A mark as an annotation. A long text is cut short here, and stands whole in the journal."""
    text = "".join(letter if letter.isprintable() else " " for letter in mark.text)
    text = text.encode()[:ANNOTATION_TEXT_BYTES].decode(errors="ignore")
    duration = f"\x15{mark.duration_s:.3f}" if mark.duration_s else ""
    return f"+{mark.onset_s:.3f}{duration}\x14{text}\x14\0".encode()


def _signals(acquisition: Acquisition) -> list[_RecordSignal]:
    setup = acquisition.setup
    signals = [
        _RecordSignal(channel.label, SAMPLE_RATE_HZ, "uV", step)
        for channel, step in zip(setup.channels, acquisition.uv_per_code, strict=True)
    ]
    signals += [_RecordSignal("Lead-off", SAMPLE_RATE_HZ), _RecordSignal("Faults", SAMPLE_RATE_HZ)]
    if setup.optics:
        samples = round(setup.optics.rate_hz)
        for prefix, unit in (("Lit", "count"), ("Amb", "count"), ("LED", "uA")):
            signals += [
                _RecordSignal(f"{prefix} {light.site} {light.wavelength_nm:g}", samples, unit)
                for light in setup.optics.channels
            ]
        signals.append(_RecordSignal("Light faults", samples))
    annotations = _RecordSignal("BDF Annotations", ANNOTATION_BYTES // _SAMPLE_BYTES)
    return [*signals, _RecordSignal("Checksum", 1), annotations]


def _rows(words: NDArray[np.int32], first: int, rows: int, samples: int) -> NDArray[np.int32]:
    group = words[:, first : first + rows * samples].reshape(len(words), rows, samples)
    return group.transpose(1, 0, 2).reshape(rows, len(words) * samples)


def _checksum(body: bytes | memoryview, tail: bytes | memoryview) -> bytes:
    return zlib.crc32(tail, zlib.crc32(body)).to_bytes(4, "little")[:_SAMPLE_BYTES]


def _field(value: object, width: int) -> bytes:
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore")
    return bytes(byte if 32 <= byte < 127 else 32 for byte in plain)[:width].ljust(width)
