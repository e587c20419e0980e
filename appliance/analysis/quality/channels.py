"""Measures each channel in two-second windows, and gives each window a state."""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.eeg.settings import QualitySettings
from appliance.analysis.quality import faults
from appliance.dsp.filters import (
    MAINS_DRIFT_DEGREE,
    line_columns,
    mains_candidates,
    tone_columns,
)
from appliance.dsp.gaps import interpolate_gaps
from appliance.dsp.windowing import Windows
from appliance.signals import Bools, Channel, Floats, Kind, Setup

WINDOW_S = 2
_OFF_PCT = 10.0
"""The lead-off comparator can flicker for a few samples while the sleeper moves."""
_SPOILED_PCT = 2.0
"""Fewer lost or clipped samples are bridged by the analyses without harm."""
_FEWEST_SAMPLES = 32
"""In a shorter window, a slow signal can stand still by chance."""
_DRIFT_FACTOR = 20
"""A floating input drifts by this many noise limits in a window; settling gel by two at most."""
_MICROVOLTS = {"uv": 1.0, "µv": 1.0, "μv": 1.0, "mv": 1e3, "v": 1e6}
_TOLERANCE = {Kind.EEG: 1.0, Kind.EOG: 2.0, Kind.EMG: 2.0, Kind.ECG: 10.0}
"""How many times the EEG's limits for hum and noise a kind can bear. Others have no such limit."""


class LeadState(enum.IntEnum):
    """The state of a window: the first of these that applies."""

    OFF = 0
    LOST = 1
    RAILED = 2
    FLAT = 3
    NOISY = 4
    HUM = 5
    GOOD = 6


class WindowFigures(NamedTuple):
    """The figures of `QualityMessage`, each as channels by windows."""

    off_pct: Floats
    lost_pct: Floats
    railed_pct: Floats
    offset: Floats
    rms: Floats
    hum: Floats
    mains_hz: Floats


def _limits(channel: Channel, settings: QualitySettings) -> tuple[float, float, float]:
    """The limits for flat, hum and noisy, in the channel's own unit."""
    microvolts = _MICROVOLTS.get(channel.unit.strip().lower())
    if microvolts is None:
        return 0.0, math.inf, math.inf
    scale = _TOLERANCE.get(channel.kind, math.inf) / microvolts
    return settings.flat_uv / microvolts, settings.hum_uv * scale, settings.noisy_uv * scale


class ChannelQuality:
    """Measures and classifies the windows of the channels of one sample rate."""

    def __init__(
        self, channels: Sequence[Channel], setup: Setup, settings: QualitySettings
    ) -> None:
        rate_hz = channels[0].rate_hz
        self._samples = Windows.of_seconds(rate_hz, WINDOW_S, WINDOW_S)
        self._detached = Windows.of_seconds(rate_hz, WINDOW_S, WINDOW_S)
        self._length = self._samples.length
        self._rails = np.array([faults.rails(channel) for channel in channels]).T[..., None]
        self._limits = np.array([_limits(channel, settings) for channel in channels]).T[..., None]
        self._mains_hz = mains_candidates(setup, rate_hz)
        tones = [
            tone_columns(self._length, rate_hz, hz, MAINS_DRIFT_DEGREE) for hz in self._mains_hz
        ]
        self._basis = np.linalg.qr(np.hstack([line_columns(self._length), *tones]))[0]

    def extend(self, signals: Sequence[Floats], detached: Sequence[Bools]) -> int:
        self._detached.extend(detached)
        return self._samples.extend(np.asarray(signals, float))

    def take(self, count: int) -> tuple[NDArray[np.intp], WindowFigures]:
        """The states, as channels by windows, and the figures of the next windows."""
        windows, detached = self._samples.take(count), self._detached.take(count)
        figures = np.full((len(WindowFigures._fields), *windows.shape[:2]), np.nan)
        off_pct, lost_pct, railed_pct, offset, rms, hum, mains_hz = figures
        off_pct[:] = lost_pct[:] = railed_pct[:] = 0
        if detached.any():
            off_pct[:] = 100 * detached.mean(axis=-1)
        lowest, highest = windows.min(axis=-1), windows.max(axis=-1)
        suspect = ~((self._rails[0] < lowest) & (highest < self._rails[1]))
        if suspect.any():
            lost_pct[suspect], railed_pct[suspect] = self._fill_gaps(windows, detached, suspect)
        with np.errstate(invalid="ignore", over="ignore"):
            offset[:] = windows.mean(axis=-1)
            windows -= offset[..., None]
            rms[:], drift, hum[:], mains_hz[:] = self._split(windows)
        flat_limit, hum_limit, noisy_limit = self._limits
        still = (lowest == highest) | (np.hypot(rms, np.nan_to_num(hum)) + drift < flat_limit)
        applies = [
            off_pct > _OFF_PCT,
            lost_pct > _SPOILED_PCT,
            railed_pct > _SPOILED_PCT,
            still & (self._length >= _FEWEST_SAMPLES),
            (rms > noisy_limit) | (drift > _DRIFT_FACTOR * noisy_limit),
            hum > hum_limit,
            np.ones_like(still),
        ]
        return np.argmax(applies, axis=0), WindowFigures(*figures)

    def _fill_gaps(self, windows: Floats, detached: Bools, suspect: Bools) -> tuple[Floats, Floats]:
        """Bridges missing samples, and gives the suspect windows' lost and railed percentages."""
        channels, columns = np.nonzero(suspect)
        samples = windows[suspect]
        missing = ~np.isfinite(samples)
        railed = (samples <= self._rails[0][channels]) | (samples >= self._rails[1][channels])
        missing_share = missing.mean(axis=-1)
        for row in np.flatnonzero((missing_share > 0) & (missing_share <= 0.5)):
            windows[channels[row], columns[row]] = interpolate_gaps(samples[row])
        lost = missing & ~detached[suspect]
        return 100 * lost.mean(axis=-1), 100 * (railed & ~missing).mean(axis=-1)

    def _split(self, windows: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The RMS of what is neither drift nor hum, the drift, the hum's RMS and its frequency."""
        powers = (windows @ self._basis) ** 2 / self._length
        rest = np.maximum(np.vecdot(windows, windows) / self._length - powers.sum(axis=-1), 0)
        drift = np.sqrt(12 * powers[..., :2].sum(axis=-1))
        if not self._mains_hz:
            return np.sqrt(rest), drift, np.full(rest.shape, np.nan), np.full(rest.shape, np.nan)
        tones = powers[..., 2:].reshape(*rest.shape, len(self._mains_hz), -1)
        strongest = tones.sum(axis=-1).argmax(axis=-1)
        # Broadband noise, such as muscle, has its share in the hum's columns too.
        hum = tones.sum(axis=-1).max(axis=-1) - rest * tones.shape[-1] / self._length
        mains_hz = np.where(np.isnan(hum), np.nan, np.array(self._mains_hz)[strongest])
        return np.sqrt(rest), drift, np.sqrt(np.maximum(hum, 0)), mains_hz
