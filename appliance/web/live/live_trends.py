"""The night so far in steps of ten seconds, for a browser that comes late or comes back."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from typing import Any

import numpy as np

from appliance.feed import Message
from appliance.feed.topics import SPARSE_EVERY_S
from appliance.signals import EPOCH_S
from appliance.web import encoding

STEP_S = SPARSE_EVERY_S
_FLOOR_UV2_HZ = 1e-9


class _Means:
    def __init__(self) -> None:
        self._sums, self._counts = array("d"), array("i")

    def add(self, row: int, value: float | None) -> None:
        for column in (self._sums, self._counts):
            column.extend([0] * (row + 1 - len(column)))
        if value is not None:
            self._sums[row] += value
            self._counts[row] += 1

    def since(self, first: int) -> list[float | None]:
        pairs = zip(self._sums[first:], self._counts[first:], strict=True)
        return [round(total / count, 3) if count else None for total, count in pairs]


class _Spectra:
    """Means of the seconds without artifact. Only the open row is kept in full precision."""

    def __init__(self, message: Message) -> None:
        self.channels: list[str] = message["channels"]
        self._step_hz, self._shape = message["step_hz"], tuple(message["shape"])
        self._levels = {channel: bytearray() for channel in self.channels}
        self._row = -1
        self._sum, self._count = np.zeros(self._shape), np.zeros((self._shape[0], 1))

    def add(self, row: int, message: Message) -> None:
        assert message.array is not None
        if row != self._row:
            self._row = row
            self._sum[:] = self._count[:] = 0
        clean = ~np.array(message["artifact"], bool) & np.isfinite(message.array).all(axis=1)
        self._sum[clean] += message.array[clean]
        self._count[clean] += 1
        mean = self._sum / np.where(self._count > 0, self._count, np.nan)
        bins = self._shape[1]
        rows = encoding.levels(10 * np.log10(mean + _FLOOR_UV2_HZ))
        for kept, levels in zip(self._levels.values(), rows, strict=True):
            kept.extend(bytes(max(0, row * bins - len(kept))))
            kept[row * bins : (row + 1) * bins] = levels.tobytes()

    def since(self, first: int, channel: str) -> dict[str, Any]:
        channel = channel if channel in self._levels else encoding.central(self.channels)
        bins = self._shape[1]
        rows = bytes(self._levels[channel][first * bins :])
        return encoding.spectra(channel, self._step_hz, bins, rows) | {"channels": self.channels}


class LiveTrends:
    def __init__(self, night: str | None = None) -> None:
        self.night = night
        self.revision = 0
        self._revisions = array("q")
        self._stages: list[str] = []
        self._hbo: dict[str, _Means] = defaultdict(_Means)
        self._hbr: dict[str, _Means] = defaultdict(_Means)
        self._heart, self._breathing = _Means(), _Means()
        self._spectra: _Spectra | None = None

    def add(self, message: Message) -> None:
        row = max(0, math.floor(message.time_s / STEP_S))
        match message.topic, message.fields.get("kind"):
            case "stage", _:
                epoch = round(message.time_s / EPOCH_S)
                self._stages += ["?"] * (epoch + 1 - len(self._stages))
                self._stages[epoch] = message["stage"]
            case "hemoglobin", _:
                for means, name in ((self._hbo, "hbo_clean_um"), (self._hbr, "hbr_clean_um")):
                    for site, value in zip(message["sites"], message[name], strict=True):
                        means[site].add(row, value)
            case "spectrum", _:
                self._spectra = self._spectra or _Spectra(message)
                self._spectra.add(row, message)
            case "heart", "beat":
                self._heart.add(row, message["rate_bpm"])
            case "breath", "breath":
                self._breathing.add(row, message["rate_per_min"])
            case _:
                return
        self.revision += 1
        self._revisions.extend([0] * (row + 1 - len(self._revisions)))
        self._revisions[row] = self.revision

    def since(self, revision: int, channel: str) -> dict[str, Any]:
        """Every row from the first that has changed since `revision`; from 0, the whole night."""
        changed = np.flatnonzero(np.array(self._revisions) > revision)
        first = int(changed[0]) if revision and len(changed) else 0
        first_epoch = first * STEP_S // EPOCH_S
        return {
            "night": self.night,
            "step_s": STEP_S,
            "first": first,
            "first_epoch": first_epoch,
            "stages": self._stages[first_epoch:],
            "hbo_um": {site: means.since(first) for site, means in self._hbo.items()},
            "hbr_um": {site: means.since(first) for site, means in self._hbr.items()},
            "heart_bpm": self._heart.since(first),
            "breaths_per_min": self._breathing.since(first),
            "spectra": self._spectra.since(first, channel) if self._spectra else None,
        }
