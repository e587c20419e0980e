"""The bytes of `signals.bdf`, and what its header and checksums tell without `night.json`.

It is continuous BDF+ in records of one second, each with a checksum.
"""

from __future__ import annotations

import os
import re
import unicodedata
import zlib
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from appliance.signals import (
    ADS1299_CODE_LIMIT,
    SAMPLE_RATE_HZ,
    Acquisition,
    Channel,
    Frames,
    Kind,
    LightChannel,
    LightFlag,
    Mark,
    Optics,
    SampleFlag,
    Setup,
)
from appliance.storage.edf.header import BLOCK_BYTES
from appliance.storage.edf.writer import (
    BDF,
    FileHeader,
    SignalHeader,
    encode_annotation,
    encode_field,
    encode_samples,
)

COUNT_OFFSET = 236
ANNOTATION_BYTES = 240
ANNOTATION_TEXT_BYTES = 100
_SAMPLE_BYTES = BDF.sample_bytes
_DIGITAL_RANGE = (-ADS1299_CODE_LIMIT - 1, ADS1299_CODE_LIMIT)
MOST_CHANNELS = 32
MOST_LIGHTS = 64
SOURCES = ("board", "simulated", "replay", "lsl")
USUAL_DISTANCE_MM = 25.0
_LONGEST_BYTES = 256 * (MOST_CHANNELS + 3 * MOST_LIGHTS + 6)
LONG_SLOTS_HZ = 25.0
"""The frame rate at which the LEDs leak into the sleep band."""
_KINDS = {"EOG": Kind.EOG, "EMG": Kind.EMG, "ECG": Kind.ECG, "RES": Kind.BREATH}
_KINDS |= {"SPO": Kind.SPO2, "SAO": Kind.SPO2}
_RECORDS_TRIED = 8


class RecordLayout:
    """The header and the records of one acquisition, to encode and to decode."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._acquisition = acquisition
        self._signals = _signals(acquisition)
        self.header_bytes = BLOCK_BYTES * (len(self._signals) + 1)
        self.record_bytes = _SAMPLE_BYTES * sum(signal.rate_hz for signal in self._signals)
        self._checksum_at = self.record_bytes - ANNOTATION_BYTES - _SAMPLE_BYTES

    def offset(self, record: int) -> int:
        return self.header_bytes + record * self.record_bytes

    def count(self, file_bytes: int) -> int:
        return max(0, (file_bytes - self.header_bytes) // self.record_bytes)

    def header(self, count: int, start: datetime | None) -> bytes:
        equipment = [f"Somnobox {self._acquisition.source}"]
        return FileHeader(BDF, self._signals, count, start, equipment=equipment).encode()

    def encode(self, frames: Frames, annotations: Sequence[bytes]) -> list[bytes]:
        """Whole seconds of frames as records, each with its own annotation bytes."""
        groups = [frames.codes, frames.lead_off, frames.flags]
        if self._acquisition.setup.optics:
            groups += [frames.lit_sums, frames.ambient_sums, frames.current_ua, frames.light_flags]
        rows = [row for group in groups for row in np.atleast_2d(group)]
        packed = encode_samples(BDF, rows, len(annotations), _DIGITAL_RANGE)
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
    return encode_field(count, 8)


def annotation(mark: Mark) -> bytes:
    """A mark as an annotation. A long text is cut short here, and stands whole in the journal."""
    return encode_annotation(mark, ANNOTATION_TEXT_BYTES, "{:+.3f}".format)


def _signals(acquisition: Acquisition) -> list[SignalHeader]:
    setup = acquisition.setup
    signals = [
        _signal(channel.label, SAMPLE_RATE_HZ, channel.unit, step)
        for channel, step in zip(setup.channels, acquisition.uv_per_code, strict=True)
    ]
    signals += [_signal("Lead-off", SAMPLE_RATE_HZ), _signal("Faults", SAMPLE_RATE_HZ)]
    if setup.optics:
        samples = round(setup.optics.rate_hz)
        for prefix, unit in (("Lit", "count"), ("Amb", "count"), ("LED", "uA")):
            signals += [
                _signal(f"{prefix} {light.site} {light.wavelength_nm:g}", samples, unit)
                for light in setup.optics.channels
            ]
        signals.append(_signal("Light faults", samples))
    annotations = _signal("BDF Annotations", ANNOTATION_BYTES // _SAMPLE_BYTES)
    return [*signals, _signal("Checksum", 1), annotations]


def _rows(words: NDArray[np.int32], first: int, rows: int, samples: int) -> NDArray[np.int32]:
    group = words[:, first : first + rows * samples].reshape(len(words), rows, samples)
    return group.transpose(1, 0, 2).reshape(rows, len(words) * samples)


def _checksum(body: bytes | memoryview, tail: bytes | memoryview) -> bytes:
    return zlib.crc32(tail, zlib.crc32(body)).to_bytes(4, "little")[:_SAMPLE_BYTES]


def _signal(label: str, rate_hz: int, unit: str = "", step: float = 1.0) -> SignalHeader:
    """One signal's header. Stored nights are compared with its bytes, so never change them."""
    low, high = _DIGITAL_RANGE
    ends = str(low), str(high)
    if step != 1.0:
        # The header has eight characters for each end, and zero must stay zero.
        end = float(f"{-low * step:.10g}"[:7])
        ends = f"{-end:.10g}", f"{end:.10g}"
    plain = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
    return SignalHeader(re.sub("[^ -~]", " ", plain), unit, rate_hz, ends, _DIGITAL_RANGE)


def read_header_bytes(path: Path) -> bytes:
    """Enough of the file to hold any header; nothing if there is no file."""
    try:
        with path.open("rb") as file:
            return file.read(_LONGEST_BYTES)
    except (FileNotFoundError, IsADirectoryError):
        return b""


def header_start(header: bytes) -> datetime | None:
    """The local start time, if the header's two dates agree on it."""
    try:
        stamp = header[168:184].decode("ascii")
        year = int(header[105:109])
        found = datetime.strptime(stamp, "%d.%m.%y%H.%M.%S").replace(year=year)
    except ValueError:
        return None
    written = RecordLayout(Acquisition("", Setup(), ())).header(0, found)
    return (
        found if (header[88:109], header[168:184]) == (written[88:109], written[168:184]) else None
    )


def header_count(header: bytes) -> int:
    """The number of records that the header claims; 0 if that is unreadable."""
    field = header[COUNT_OFFSET : COUNT_OFFSET + 8].strip()
    return int(field) if field.isdigit() else 0


def header_source(header: bytes) -> str | None:
    return next((name for name in SOURCES if f"Somnobox_{name} ".encode() in header[88:168]), None)


def header_describes(header: bytes, layout: RecordLayout) -> bool:
    """Whether the header has a layout's labels, rates and scales."""
    return header[252 : layout.header_bytes] == layout.header(0, None)[252:]


def header_acquisition(header: bytes) -> Acquisition | None:
    """What a header tells of the board, or None if it contradicts itself.

    Each scale stands in it twice, and each light's name and rate three times.
    """
    try:
        signals = int(header[252:256])

        def column(before: int, width: int) -> list[str]:
            text = header[256 + before * signals :][: width * signals].decode("ascii")
            return [text[at : at + width].rstrip() for at in range(0, len(text), width)]

        labels, ends, samples = column(0, 16), column(112, 8), column(216, 8)
        units = column(96, 8) if header_source(header) == "lsl" else ["uV"] * signals
        first_light = labels.index("Lead-off") + 2
        channels = tuple(
            Channel(
                label,
                _KINDS.get(label[:3].upper(), Kind.EEG),
                float(SAMPLE_RATE_HZ),
                unit,
                (-float(end), float(end)),
            )
            for label, unit, end in zip(labels[: first_light - 2], units, ends, strict=False)
        )
        steps = tuple(float(end) / (ADS1299_CODE_LIMIT + 1) for end in ends[: len(channels)])
        lights = tuple(
            LightChannel(match[1], float(match[2]), USUAL_DISTANCE_MM)
            for label in labels[first_light:]
            if (match := re.fullmatch(r"Lit (.+) ([\d.]+)", label))
        )
        optics = Optics(lights, float(int(samples[first_light]))) if lights else None
        crosstalk_hz = optics.rate_hz if optics and optics.rate_hz == LONG_SLOTS_HZ else None
        found = Acquisition(
            "unknown",
            Setup(channels, optics, None, crosstalk_hz),
            steps,
            source=header_source(header) or "unknown",
        )
        return (
            found
            if not acquisition_fault(found) and header_describes(header, RecordLayout(found))
            else None
        )
    except (ValueError, IndexError):
        return None


def acquisition_fault(acquisition: Acquisition) -> str | None:
    """Why no board can have recorded so, if none can."""
    setup, steps = acquisition.setup, acquisition.uv_per_code
    if len(setup.channels) != len(steps) or len(steps) > MOST_CHANNELS:
        return f"it has {len(setup.channels)} channels and {len(steps)} scales"
    if any(channel.rate_hz != SAMPLE_RATE_HZ for channel in setup.channels):
        return f"a channel's rate is not {SAMPLE_RATE_HZ} Hz"
    if not all(1e-6 < abs(step) <= 1 for step in steps):
        return "a channel's scale is out of range"
    if not all(0 < hz < 1000 for hz in (setup.mains_hz, setup.crosstalk_hz) if hz):
        return "the mains or crosstalk frequency is out of range"
    if optics := setup.optics:
        if not 1 <= optics.rate_hz <= SAMPLE_RATE_HZ or SAMPLE_RATE_HZ % optics.rate_hz:
            return f"the optics' rate of {optics.rate_hz:g} Hz is not one that can be recorded"
        if not 0 < len(optics.channels) <= MOST_LIGHTS:
            return f"it has {len(optics.channels)} lights"
        if not all(0 < c.wavelength_nm < 1e4 and 0 < c.distance_mm < 1e3 for c in optics.channels):
            return "a light's wavelength or distance is out of range"
    return None


def records_fit(path: Path, layout: RecordLayout) -> bool:
    """Whether any of a few records, spread over the file, passes its checksum in this layout."""
    with path.open("rb") as file:
        records = layout.count(os.fstat(file.fileno()).st_size)
        for record in range(0, records, max(1, records // _RECORDS_TRIED)):
            file.seek(layout.offset(record))
            if any(layout.intact(file.read(layout.record_bytes))):
                return True
    return False
