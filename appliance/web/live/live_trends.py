"""The night so far in steps of ten seconds, for a browser that comes late or comes back."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from appliance.feed import Message
from appliance.schema.base import SPARSE_EVERY_S
from appliance.schema.heart import BeatMessage
from appliance.schema.hemoglobin import HemoglobinMessage
from appliance.schema.marks import MarkMessage
from appliance.schema.respiration import BreathMessage
from appliance.schema.spectrum import SpectrumMessage
from appliance.schema.staging import StageMessage
from appliance.signals import EPOCH_S, Mark
from appliance.web import encoding
from appliance.web.messages import Spectra, TrendUpdate

STEP_S = SPARSE_EVERY_S
_FLOOR_UV2_HZ = 1e-9


class _Means:
    """The mean of the known values in each row."""

    def __init__(self) -> None:
        self._sums, self._counts = array("d"), array("i")

    def accumulate(self, row: int, value: float | None) -> None:
        for column in (self._sums, self._counts):
            column.extend([0] * (row + 1 - len(column)))
        if value is not None:
            self._sums[row] += value
            self._counts[row] += 1

    def since(self, first: int) -> list[float | None]:
        pairs = zip(self._sums[first:], self._counts[first:], strict=True)
        return [round(total / count, 3) if count else None for total, count in pairs]


class _SpectrumMeans:
    """Means of the seconds without artifact. Only the open row is kept in full precision."""

    def __init__(self, spectrum: SpectrumMessage, shape: tuple[int, ...]) -> None:
        self.channels = spectrum.channels
        self._step_hz, self._shape = spectrum.step_hz, shape
        self._levels = {channel: bytearray() for channel in self.channels}
        self._row = -1
        self._sum, self._count = np.zeros(self._shape), np.zeros((self._shape[0], 1))

    def accumulate(self, row: int, spectrum: SpectrumMessage, density: NDArray[np.float32]) -> None:
        if row != self._row:
            self._row = row
            self._sum[:] = self._count[:] = 0
        clean = ~np.array(spectrum.artifact, bool) & np.isfinite(density).all(axis=1)
        self._sum[clean] += density[clean]
        self._count[clean] += 1
        mean = self._sum / np.where(self._count > 0, self._count, np.nan)
        bins = self._shape[1]
        rows = encoding.levels(10 * np.log10(mean + _FLOOR_UV2_HZ))
        for kept, levels in zip(self._levels.values(), rows, strict=True):
            kept.extend(bytes(max(0, row * bins - len(kept))))
            kept[row * bins : (row + 1) * bins] = levels.tobytes()

    def since(self, first: int, channel: str) -> Spectra:
        channel = channel if channel in self._levels else encoding.central(self.channels)
        bins = self._shape[1]
        rows = bytes(self._levels[channel][first * bins :])
        return encoding.spectra(channel, self.channels, self._step_hz, bins, rows)


class LiveTrends:
    """One night's stages, trends and spectra, gathered from the feed."""

    def __init__(self, night: str | None = None) -> None:
        self.night = night
        self.revision = 0
        self._revisions = array("q")
        self._stages: list[str] = []
        self._hbo: dict[str, _Means] = defaultdict(_Means)
        self._hbr: dict[str, _Means] = defaultdict(_Means)
        self._heart, self._breathing = _Means(), _Means()
        self._spectra: _SpectrumMeans | None = None
        self._marks: list[Mark] = []
        self._marks_revision = 0

    def update(self, message: Message) -> None:
        row = max(0, math.floor(message.time_s / STEP_S))
        if stage := message.decode(StageMessage):
            epoch = round(message.time_s / EPOCH_S)
            self._stages += ["?"] * (epoch + 1 - len(self._stages))
            self._stages[epoch] = stage.stage
        elif second := message.decode(HemoglobinMessage):
            for means, values in (
                (self._hbo, second.hbo_clean_um),
                (self._hbr, second.hbr_clean_um),
            ):
                for site, value in zip(second.sites, values, strict=True):
                    means[site].accumulate(row, value)
        elif (spectrum := message.decode(SpectrumMessage)) and message.array is not None:
            self._spectra = self._spectra or _SpectrumMeans(spectrum, message.array.shape)
            self._spectra.accumulate(row, spectrum, message.array)
        elif beat := message.decode(BeatMessage):
            self._heart.accumulate(row, beat.rate_bpm)
        elif breath := message.decode(BreathMessage):
            self._breathing.accumulate(row, breath.rate_per_min)
        elif mark := message.decode(MarkMessage):
            self._marks.append(Mark(message.time_s, mark.text, mark.duration_s))
            self._marks_revision = self.revision + 1
        else:
            return
        self.revision += 1
        self._revisions.extend([0] * (row + 1 - len(self._revisions)))
        self._revisions[row] = self.revision

    def since(self, revision: int, channel: str) -> TrendUpdate:
        """Every row from the first that has changed since `revision`; from 0, the whole night."""
        changed = np.flatnonzero(np.array(self._revisions) > revision)
        first = int(changed[0]) if revision and len(changed) else 0
        first_epoch = first * STEP_S // EPOCH_S
        return TrendUpdate(
            night=self.night,
            step_s=STEP_S,
            first=first,
            first_epoch=first_epoch,
            stages=self._stages[first_epoch:],
            hbo_um={site: means.since(first) for site, means in self._hbo.items()},
            hbr_um={site: means.since(first) for site, means in self._hbr.items()},
            heart_bpm=self._heart.since(first),
            breaths_per_min=self._breathing.since(first),
            spectra=self._spectra.since(first, channel) if self._spectra else None,
            marks=self._marks if not revision or revision < self._marks_revision else None,
        )
