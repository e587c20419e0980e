"""One lead's spectra through the night, as a small PNG."""

from __future__ import annotations

import base64
import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from appliance.report.html.plot import Range
from appliance.report.palette import RAMP
from appliance.schema.spectrum import SpectrumColumns
from appliance.signals import EPOCH_S

# Lightness rises all along, so that it reads in gray and to the color-blind.
COLORS = RAMP
_LEVELS = 63
_MOST_COLUMNS = 1200
_COLOR_PERCENTILES = (3, 99)


@dataclass(frozen=True)
class SpectrogramImage:
    """A PNG as a data URL, with the ranges of its axes and its colors."""

    address: str
    range_s: Range
    range_hz: Range
    range_db: Range


def draw(spectrum: SpectrumColumns, channel: str) -> SpectrogramImage | None:
    """A lead's spectrogram, in which epochs of artifact are transparent; None if all are."""
    rows = np.flatnonzero(spectrum.channel == channel)
    if not len(rows):
        return None
    by_hz = {float(hz): column for hz, column in spectrum.density_db.items()}
    pooled = math.ceil(len(rows) / _MOST_COLUMNS)
    columns = (spectrum.onset_s[rows] // (EPOCH_S * pooled)).astype(int)
    decibels = np.full((len(by_hz), columns.max() + 1), np.nan, np.float32)
    for line, values in zip(decibels, by_hz.values(), strict=True):
        known = np.isfinite(values[rows])
        counts = np.bincount(columns[known], minlength=len(line))
        sums = np.bincount(columns[known], values[rows][known], len(line))
        np.divide(sums, counts, out=line, where=counts > 0)
    known = np.isfinite(decibels)
    if not known.any():
        return None
    low_db, high_db = map(round, np.percentile(decibels[known], _COLOR_PERCENTILES).tolist())
    high_db = max(high_db, low_db + 1)
    shares = ((decibels - low_db) / (high_db - low_db)).clip(0, 1)
    pixels = np.where(known, 1 + np.rint(shares * (_LEVELS - 1)), 0).astype(np.uint8)
    half_step_hz = (max(by_hz) - min(by_hz)) / (len(by_hz) - 1) / 2
    return SpectrogramImage(
        "data:image/png;base64," + base64.b64encode(_png(pixels[::-1])).decode(),
        (0, pixels.shape[1] * pooled * EPOCH_S),
        (min(by_hz) - half_step_hz, max(by_hz) + half_step_hz),
        (low_db, high_db),
    )


def _png(pixels: NDArray[np.uint8]) -> bytes:
    anchors = np.array([list(bytes.fromhex(color[1:])) for color in COLORS])
    places = np.linspace(0, len(COLORS) - 1, _LEVELS)
    palette = np.column_stack([np.interp(places, range(len(COLORS)), part) for part in anchors.T])
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", pixels.shape[1], pixels.shape[0], 8, 3, 0, 0, 0),
        b"PLTE": bytes(3) + palette.round().astype(np.uint8).tobytes(),
        b"tRNS": bytes(1),
        b"IDAT": zlib.compress(np.pad(pixels, ((0, 0), (1, 0))).tobytes()),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        for name, data in chunks.items()
    )
