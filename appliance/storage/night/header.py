"""What the header and the checksums of `signals.bdf` tell, without `night.json`."""

from __future__ import annotations

import os
import re
from datetime import datetime
from pathlib import Path

from appliance.signals import (
    ADS1299_CODE_LIMIT,
    SAMPLE_RATE_HZ,
    Acquisition,
    Channel,
    Kind,
    LightChannel,
    Optics,
    Setup,
)
from appliance.storage.night.layout import COUNT_OFFSET, RecordLayout

MOST_CHANNELS = 32
MOST_LIGHTS = 64
SOURCES = ("board", "simulated", "replay")
USUAL_DISTANCE_MM = 25.0
_LONGEST_BYTES = 256 * (MOST_CHANNELS + 3 * MOST_LIGHTS + 6)
_LONG_SLOTS_HZ = 25.0
_KINDS = {"EOG": Kind.EOG, "EMG": Kind.EMG, "ECG": Kind.ECG, "RES": Kind.BREATH}
_RECORDS_TRIED = 8


def read(path: Path) -> bytes:
    """Enough of the file to hold any header; nothing if there is no file."""
    try:
        with path.open("rb") as file:
            return file.read(_LONGEST_BYTES)
    except (FileNotFoundError, IsADirectoryError):
        return b""


def start(header: bytes) -> datetime | None:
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


def count(header: bytes) -> int:
    """The number of records that the header claims; 0 if that is unreadable."""
    field = header[COUNT_OFFSET : COUNT_OFFSET + 8].strip()
    return int(field) if field.isdigit() else 0


def source(header: bytes) -> str | None:
    return next((name for name in SOURCES if f"Somnobox_{name} ".encode() in header[88:168]), None)


def describes(header: bytes, layout: RecordLayout) -> bool:
    """Whether the header has a layout's labels, rates and scales."""
    return header[252 : layout.header_bytes] == layout.header(0, None)[252:]


def acquisition(header: bytes) -> Acquisition | None:
    """What a header tells of the board, or None if it contradicts itself.

    Each scale stands in it twice, and each light's name and rate three times.
    """
    try:
        signals = int(header[252:256])

        def column(before: int, width: int) -> list[str]:
            text = header[256 + before * signals :][: width * signals].decode("ascii")
            return [text[at : at + width].rstrip() for at in range(0, len(text), width)]

        labels, ends, samples = column(0, 16), column(112, 8), column(216, 8)
        first_light = labels.index("Lead-off") + 2
        channels = tuple(
            Channel(
                label,
                _KINDS.get(label[:3].upper(), Kind.EEG),
                float(SAMPLE_RATE_HZ),
                limits=(-float(end), float(end)),
            )
            for label, end in zip(labels[: first_light - 2], ends, strict=False)
        )
        steps = tuple(float(end) / (ADS1299_CODE_LIMIT + 1) for end in ends[: len(channels)])
        lights = tuple(
            LightChannel(match[1], float(match[2]), USUAL_DISTANCE_MM)
            for label in labels[first_light:]
            if (match := re.fullmatch(r"Lit (.+) ([\d.]+)", label))
        )
        optics = Optics(lights, float(int(samples[first_light]))) if lights else None
        crosstalk_hz = optics.rate_hz if optics and optics.rate_hz == _LONG_SLOTS_HZ else None
        found = Acquisition(
            "unknown",
            Setup(channels, optics, None, crosstalk_hz),
            steps,
            source=source(header) or "unknown",
        )
        return found if not fault(found) and describes(header, RecordLayout(found)) else None
    except (ValueError, IndexError):
        return None


def fault(acquisition: Acquisition) -> str | None:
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


def fits(path: Path, layout: RecordLayout) -> bool:
    """Whether any of a few records, spread over the file, passes its checksum in this layout."""
    with path.open("rb") as file:
        records = layout.count(os.fstat(file.fileno()).st_size)
        for record in range(0, records, max(1, records // _RECORDS_TRIED)):
            file.seek(layout.offset(record))
            if any(layout.intact(file.read(layout.record_bytes))):
                return True
    return False
