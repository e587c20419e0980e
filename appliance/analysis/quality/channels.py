"""Applies the rules of `faults.py` to two-second windows, for `quality` and for the analyses."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.eeg.settings import QualitySettings
from appliance.analysis.quality import faults
from appliance.analysis.quality.faults import LeadState
from appliance.dsp.gaps import interpolate_gaps
from appliance.dsp.tones import (
    MAINS_DRIFT_DEGREE,
    MAINS_HZ,
    line_columns,
    resolvable,
    tone_columns,
)
from appliance.dsp.windowing import Windows
from appliance.signals import Bools, Channel, Floats, Kind

WINDOW_S = 2
_FEWEST_SAMPLES = 32
"""In a shorter window, a slow signal can stand still by chance."""
_PIECES = 4
"""A lead is stuck, and so flat, where its value stays the same for such a part of a window."""
_NEVER_STILL = (Kind.EEG, Kind.EOG, Kind.EMG)
"""A belt stands still between breaths, and a coarsely stored ECG between beats."""

# NumPy is slow to take an enum's member.
_RAILED, _FLAT, _NOISY, _GOOD = (
    LeadState[name].value for name in ("RAILED", "FLAT", "NOISY", "GOOD")
)

States = NDArray[np.intp]


class WindowFigures(NamedTuple):
    """The figures of `QualityMessage`, each as channels by windows."""

    off_pct: Floats
    lost_pct: Floats
    railed_pct: Floats
    offset: Floats
    rms: Floats
    hum: Floats
    mains_hz: Floats


class WindowClassifier:
    """Measures the windows of channels that share a sample rate, and gives each its state."""

    def __init__(
        self, channels: Sequence[Channel], mains_hz: float | None, settings: QualitySettings
    ) -> None:
        rate_hz = channels[0].rate_hz
        self.length = Windows.of_seconds(rate_hz, WINDOW_S, WINDOW_S).length
        self._rails = np.array([faults.rails(channel.limits) for channel in channels]).T[..., None]
        limits = [faults.rms_limits(channel.kind, channel.unit, settings) for channel in channels]
        self._limits = np.array(limits).T[..., None]
        self._never_still = np.array([[channel.kind in _NEVER_STILL] for channel in channels])
        self._mains_hz = resolvable([mains_hz] if mains_hz else MAINS_HZ, rate_hz)
        tones = [
            tone_columns(self.length, rate_hz, hz, MAINS_DRIFT_DEGREE) for hz in self._mains_hz
        ]
        self._basis = np.linalg.qr(np.hstack([line_columns(self.length), *tones]))[0]
        self._piece_starts = np.arange(_PIECES) * self.length // _PIECES

    def __call__(self, windows: Floats, detached: Bools) -> tuple[States, WindowFigures]:
        """The states and figures of channels by windows by samples, which it overwrites."""
        applies, figures = self.conditions(windows, detached)
        return np.argmax(applies, axis=0), figures

    def conditions(self, windows: Floats, detached: Bools) -> tuple[Bools, WindowFigures]:
        """Whether each `LeadState` applies, along a new first axis, and the figures.

        A classifier of one channel takes any number of rows.
        """
        figures = WindowFigures(*np.zeros((len(WindowFigures._fields), *windows.shape[:2])))
        off_pct, lost_pct, railed_pct, offset, rms, hum, mains_hz = figures
        if detached.any():
            off_pct[:] = 100 * detached.mean(axis=-1)
        lowest = np.minimum.reduceat(windows, self._piece_starts, axis=-1)
        highest = np.maximum.reduceat(windows, self._piece_starts, axis=-1)
        stuck = (lowest == highest).any(axis=-1)
        lowest, highest = lowest.min(axis=-1), highest.max(axis=-1)
        suspect = ~((self._rails[0] < lowest) & (highest < self._rails[1]))
        if suspect.any():
            lost_pct[suspect], railed_pct[suspect] = self._fill_gaps(windows, detached, suspect)
        with np.errstate(invalid="ignore", over="ignore"):
            offset[:] = windows.mean(axis=-1)
            windows -= offset[..., None]
            rms[:], drift, hum[:], mains_hz[:] = self._split(windows)
        flat_limit, hum_limit, noisy_limit = self._limits
        floating = drift > faults.FLOATING_DRIFT * noisy_limit
        # A belt's signal is as slow as a drift.
        quiet = np.where(self._never_still, rms, rms + drift) < flat_limit
        flat = (lowest == highest) | (stuck & self._never_still) | (quiet & ~floating)
        applies = [
            off_pct > 100 * faults.OFF_SHARE,
            lost_pct > 100 * faults.SPOILED_SHARE,
            railed_pct > 100 * faults.SPOILED_SHARE,
            flat & (self.length >= _FEWEST_SAMPLES),
            (rms > noisy_limit) | floating,
            hum > hum_limit,
            np.ones_like(flat),
        ]
        return np.array(applies), figures

    def _fill_gaps(self, windows: Floats, detached: Bools, suspect: Bools) -> tuple[Floats, Floats]:
        """Bridges missing samples, and gives the suspect windows' lost and railed percentages."""
        channels, columns = np.nonzero(suspect)
        low, high = np.broadcast_to(self._rails, (2, len(windows), 1))[:, channels]
        samples = windows[suspect]
        missing = ~np.isfinite(samples)
        railed = (samples <= low) | (samples >= high)
        missing_share = missing.mean(axis=-1)
        for row in np.flatnonzero((missing_share > 0) & (missing_share <= 0.5)):
            windows[channels[row], columns[row]] = interpolate_gaps(samples[row])
        lost = missing & ~detached[suspect]
        return 100 * lost.mean(axis=-1), 100 * (railed & ~missing).mean(axis=-1)

    def _split(self, windows: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The RMS of what is neither drift nor hum, the drift, the hum's RMS and its frequency."""
        powers = (windows @ self._basis) ** 2 / self.length
        rest = np.maximum(np.vecdot(windows, windows) / self.length - powers.sum(axis=-1), 0)
        drift = np.sqrt(12 * powers[..., :2].sum(axis=-1))
        if not self._mains_hz:
            return np.sqrt(rest), drift, np.full(rest.shape, np.nan), np.full(rest.shape, np.nan)
        tones = powers[..., 2:].reshape(*rest.shape, len(self._mains_hz), -1)
        by_tone = tones.sum(axis=-1)
        strongest = by_tone.argmax(axis=-1)
        # Broadband noise, such as muscle, has its share in the hum's columns too.
        hum = by_tone.max(axis=-1) - rest * tones.shape[-1] / self.length
        mains_hz = np.where(np.isnan(hum), np.nan, np.array(self._mains_hz)[strongest])
        return np.sqrt(rest), drift, np.sqrt(np.maximum(hum, 0)), mains_hz


@functools.lru_cache(maxsize=64)
def _classifier(channel: Channel, settings: QualitySettings) -> WindowClassifier:
    return WindowClassifier([channel], None, settings)


def sample_states(
    samples: Floats, channel: Channel, settings: QualitySettings = faults.DEFAULT_SETTINGS
) -> States:
    """The state of each sample, for an analysis that bridges or leaves out what is faulty.

    A sample is itself lost or railed, or else flat or noisy if its window is, or else good.
    The windows are counted back from the end, so a span that ends with an epoch has those of
    `quality.csv`.
    """
    (states,) = faulty_states(samples[None], channel, settings)
    return np.full(len(samples), _GOOD) if states is None else states


def faulty_states(
    spans: Floats, channel: Channel, settings: QualitySettings = faults.DEFAULT_SETTINGS
) -> list[States | None]:
    """The `sample_states` of each row, or None in their place if they are surely all good."""
    classifier = _classifier(channel, settings)
    length, count = classifier.length, spans.shape[-1]
    # What is left over at the start takes the state of a window that begins there.
    spare = count % length
    found = np.full((len(spans), count // length + (spare > 0)), _GOOD)
    suspect = np.ones(len(spans), bool)
    if count >= length:
        windows = np.concatenate(
            [spans[:, : length * (spare > 0)], spans[:, spare:]], 1, dtype=float
        )
        windows = windows.reshape(len(spans), -1, length)
        applies, figures = classifier.conditions(windows, np.zeros(windows.shape, bool))
        found[applies[_NOISY]] = _NOISY
        # A stay on the rail is no reason to give up the rest of its window.
        found[applies[_FLAT] & ~applies[_RAILED]] = _FLAT
        suspect = ((found != _GOOD) | (figures.lost_pct + figures.railed_pct > 0)).any(axis=1)
    each: list[States | None] = [None] * len(spans)
    for row in suspect.nonzero()[0].tolist():
        states = np.repeat(found[row], length)[-count % length :]
        states[faults.railed(spans[row], channel.limits)] = _RAILED
        states[~np.isfinite(spans[row])] = LeadState.LOST
        each[row] = states
    return each


def epoch_state(states: States) -> LeadState:
    """The fault that fills too much of an epoch's `sample_states`, or else `GOOD`."""
    counts = np.bincount(states, minlength=len(LeadState))
    most = faults.LASTING_SHARE * len(states)
    if counts[: LeadState.NOISY].sum() > most:
        return LeadState(int(counts[: LeadState.NOISY].argmax()))
    return LeadState.NOISY if counts[LeadState.NOISY] > most else LeadState.GOOD
