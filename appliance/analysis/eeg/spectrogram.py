"""A spectrum for every EEG channel and second, after Song's monitor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from appliance.analysis.eeg import conditioning, models, spectra
from appliance.analysis.eeg.settings import TOP_HZ, QualitySettings, SpectrumSettings
from appliance.analysis.quality import faults
from appliance.dsp.gaps import interpolate_gaps
from appliance.dsp.resampling import HIGHEST_RATE_HZ, by_rate
from appliance.dsp.spectra import welch
from appliance.dsp.tones import (
    MAINS_DRIFT_DEGREE,
    line_columns,
    mains_candidates,
    resolvable,
)
from appliance.dsp.windowing import Windows
from appliance.signals import Bools, Channel, Floats, Kind, Setup

STEP_HZ = 0.25
FREQUENCIES_HZ = spectra.frequency_grid(2 * TOP_HZ, STEP_HZ)
DOMINANT_RANGE_HZ = (0.5, TOP_HZ)
RATES_HZ = (32.0, HIGHEST_RATE_HZ)
"""A slower channel holds too little of the EEG's range to show."""
_MOST_GATED_SHARE = 0.25
"""With more of a frame set to zero, what is left would read as a quiet brain."""
_DRIFT_FACTOR = 12
"""A floating input drifts by over this many gate thresholds a second; skin by under two."""
_BATCH_FRAMES = 1024
"""So many frames stay in the processor's cache from one step to the next."""
_ROUNDING = 1e-13
"""Keeps a cosine series above zero at a peak so sharp that its terms cancel."""


@dataclass(frozen=True)
class SecondSpectra:
    """Spectra of consecutive seconds. Each array begins with the axes channels and seconds."""

    first_s: int
    density: Floats
    """In µV²/Hz at `FREQUENCIES_HZ`; NaN where there is no usable signal."""
    gated: Floats
    """The share of the frame that was gated, lost, railed, flat or noisy."""
    dominant_hz: Floats
    total_power_uv2: Floats

    @property
    def artifact(self) -> Bools:
        return self.gated > 0

    @staticmethod
    def joined(parts: Sequence[SecondSpectra]) -> SecondSpectra:
        arrays = [(x.density, x.gated, x.dominant_hz, x.total_power_uv2) for x in parts]
        return SecondSpectra(parts[0].first_s, *map(np.hstack, zip(*arrays, strict=True)))


class SpectrumAverager:
    """Means of the seconds without artifact, over consecutive periods."""

    def __init__(self, channels: int, period_s: int) -> None:
        self._period_s = period_s
        self._sum = np.zeros((channels, len(FREQUENCIES_HZ)))
        self._clean_s = np.zeros(channels)
        self._held_s = 0

    def feed(self, seconds: SecondSpectra) -> list[tuple[Floats, Floats]]:
        """For each period that is now complete, the mean density and the share of artifact."""
        clean = ~seconds.artifact
        density = seconds.density if clean.all() else np.where(clean[..., None], seconds.density, 0)
        periods, start = [], 0
        while start < clean.shape[1]:
            stop = min(clean.shape[1], start + self._period_s - self._held_s)
            self._sum += density[:, start:stop].sum(axis=1)
            self._clean_s += clean[:, start:stop].sum(axis=1)
            self._held_s += stop - start
            start = stop
            if self._held_s == self._period_s:
                periods += self.flush()
        return periods

    def flush(self) -> list[tuple[Floats, Floats]]:
        """The period that has begun, if any."""
        if self._held_s == 0:
            return []
        mean = self._sum / np.where(self._clean_s > 0, self._clean_s, np.nan)[:, None]
        artifact = 1 - self._clean_s / self._held_s
        self._sum[:] = self._clean_s[:] = self._held_s = 0
        return [(mean, artifact)]


def eeg_indices(setup: Setup) -> list[int]:
    """Positions of the channels that the monitor can show."""
    low_hz, high_hz = RATES_HZ
    return [i for i in setup.indices(Kind.EEG) if low_hz <= setup.channels[i].rate_hz <= high_hz]


def notches(setup: Setup, settings: SpectrumSettings, rate_hz: float) -> dict[float, int]:
    """The lines to remove, each with the degree of the polynomial that follows its drift."""
    degrees = dict.fromkeys(resolvable(settings.notch_hz, rate_hz), 1)
    if setup.crosstalk_hz:
        # The LEDs run on the sample clock, so their crosstalk cannot drift.
        degrees |= dict.fromkeys(resolvable([setup.crosstalk_hz], rate_hz), 0)
    mains_hz = mains_candidates(setup, rate_hz)
    return degrees | dict.fromkeys(mains_hz, MAINS_DRIFT_DEGREE)


def most_drift_uv_s(settings: SpectrumSettings) -> float:
    """The drift past which an input is taken to float."""
    return _DRIFT_FACTOR * settings.gate_uv


def quality_settings(settings: SpectrumSettings) -> QualitySettings:
    """The default limits. Raising the gate lets larger signals in, so the noise limit follows."""
    scale = max(1.0, settings.gate_uv / SpectrumSettings().gate_uv)
    return QualitySettings(noisy_uv=scale * QualitySettings().noisy_uv)


class _RateGroup:
    """The channels of one sample rate, from raw samples to filtered frames at the model's rate."""

    def __init__(
        self, channels: Sequence[Channel], setup: Setup, settings: SpectrumSettings
    ) -> None:
        rate_hz, to_hz = channels[0].rate_hz, settings.model_rate_hz
        self._frames = Windows.of_seconds(rate_hz, settings.frame_s + 2 * conditioning.MARGIN_S, 1)
        self._channels = channels
        length = round(settings.frame_s * to_hz)
        lowpass = conditioning.lowpass_matrix(
            self._frames.length, rate_hz, length, to_hz, settings.lowpass_hz
        )
        highpass = conditioning.highpass_matrix(length, to_hz, settings.highpass_hz)
        notched = conditioning.after_notches(lowpass, rate_hz, notches(setup, settings, rate_hz))
        self._filters = conditioning.BandedMatmul(notched @ highpass, lowpass)
        line = np.linalg.pinv(line_columns(length))
        self._slope = notched @ line[1] * 2 / settings.frame_s
        self._most_drift_uv_s = most_drift_uv_s(settings)

    def extend(self, signals: Sequence[Floats]) -> int:
        return self._frames.extend(list(map(faults.unclipped, signals, self._channels)))

    def take(self, count: int) -> Floats:
        """Channels by frames by samples. A frame that misses too much, or floats, is NaN."""
        raw = self._frames.take(count).reshape(-1, self._frames.length)
        drift_uv_s = raw @ self._slope
        broken = np.flatnonzero(np.isnan(drift_uv_s))
        if len(broken):
            mended = broken[np.isnan(raw[broken]).mean(axis=1) <= faults.SPOILED_SHARE]
            for row in mended:
                raw[row] = interpolate_gaps(raw[row])
            drift_uv_s[mended] = raw[mended] @ self._slope
        frames = self._filters(raw)
        frames[np.abs(drift_uv_s) > self._most_drift_uv_s] = np.nan
        return frames.reshape(len(self._channels), count, -1)


class Spectrogram:
    """The spectral monitor: takes the samples of all channels, and gives each second's spectra.

    The frame of second k is cut from the `span_s` that begin at k.
    """

    def __init__(self, setup: Setup, settings: SpectrumSettings) -> None:
        self._indices = eeg_indices(setup)
        channels = [setup.channels[index] for index in self._indices]
        self.labels = [channel.label for channel in channels]
        self.span_s = settings.frame_s + 2 * conditioning.MARGIN_S
        self._settings = settings
        self._limits = faults.rms_limits(Kind.EEG, settings=quality_settings(settings))
        self._groups = [
            (rows, _RateGroup([channels[row] for row in rows], setup, settings))
            for rows in by_rate(channels).values()
        ]
        rate_hz = settings.model_rate_hz
        self._length = round(settings.frame_s * rate_hz)
        self._baseline = conditioning.baseline_matrix(self._length, rate_hz, settings.baseline_hz)
        if settings.estimator == "levinson":
            window = np.hamming(self._length)
            self._baseline *= window / np.sqrt(np.mean(window**2))
        self._grid_hz = spectra.frequency_grid(rate_hz, STEP_HZ)
        self._widths_hz = spectra.band_weights(self._grid_hz, (0, self._grid_hz[-1]))
        angles = np.outer(np.arange(settings.order + 1), 2 * np.pi * self._grid_hz / rate_hz)
        self._cosines = rate_hz * np.cos(angles)
        self._cosines[0] *= (1 + _ROUNDING) / 2
        self._batch_samples = _BATCH_FRAMES * max(channel.rate_hz for channel in channels)
        self._done_s = 0

    def __call__(self, signals: Sequence[Floats]) -> SecondSpectra | None:
        chosen = [signals[index] for index in self._indices]
        batches = math.ceil(sum(map(len, chosen)) / self._batch_samples)
        if batches <= 1:
            return self._batch(chosen)
        pieces = zip(*(np.array_split(samples, batches) for samples in chosen), strict=True)
        found = [seconds for piece in pieces if (seconds := self._batch(piece))]
        return SecondSpectra.joined(found) if found else None

    def _batch(self, signals: Sequence[Floats]) -> SecondSpectra | None:
        count = min(group.extend([signals[row] for row in rows]) for rows, group in self._groups)
        if count == 0:
            return None
        frames = np.concatenate([group.take(count) for _, group in self._groups])
        if len(self._groups) > 1:
            frames = frames[np.argsort(np.concatenate([rows for rows, _ in self._groups]))]
        density, *figures = self._analyze(frames.reshape(-1, self._length))
        shape = (len(self.labels), count)
        self._done_s += count
        return SecondSpectra(
            self._done_s - count, density.reshape(*shape, -1), *np.reshape(figures, (3, *shape))
        )

    def _analyze(self, frames: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each frame's density, gated share, dominant frequency and total power."""
        gated = self._gate(frames)
        usable = gated <= _MOST_GATED_SHARE
        frames[~usable] = 0
        density, dominant_hz = self._estimate(frames @ self._baseline)
        density[~usable] = np.nan
        total = spectra.band_power(density, FREQUENCIES_HZ, (0, TOP_HZ))
        dominant_hz[gated > 0] = total[gated > 0] = np.nan
        return density, gated, dominant_hz, total

    def _gate(self, frames: Floats) -> Floats:
        """Sets saturated samples to zero, and gives each frame's share without signal."""
        settings = self._settings
        energy = np.vecdot(frames, frames)
        gated = np.where(energy > self._limits.flat**2 * self._length, 0.0, 1.0)
        # With less energy than this, no sample's smoothed level can reach the threshold.
        loud = np.flatnonzero(energy * (1 - settings.gate_beta) > settings.gate_uv**2)
        loud = loud[np.abs(frames[loud]).max(axis=1) > settings.gate_uv]
        if len(loud):
            shut = conditioning.gate(
                frames[loud], settings.gate_uv, settings.gate_beta, settings.gate_measure
            )
            frames[loud] *= ~shut
            gated[loud] = shut.mean(axis=1)
        gated[(gated == 0) & (energy > self._limits.noisy**2 * self._length)] = 1
        return gated

    def _estimate(self, frames: Floats) -> tuple[Floats, Floats]:
        settings, rate_hz = self._settings, self._settings.model_rate_hz
        fit = {"levinson": models.fit_ar, "burg": models.fit_burg}.get(settings.estimator)
        if fit is not None:
            density = _ar_density(fit(frames, settings.order), self._cosines)
        elif settings.estimator == "welch":
            density = welch(frames, rate_hz, STEP_HZ, self._length // 4 * 2)
        else:
            density = spectra.multitaper(frames, rate_hz, STEP_HZ)
        if settings.estimator == "burg":
            self._catch_lines(density, frames)
        dominant_hz = spectra.peak_frequency(density, self._grid_hz, DOMINANT_RANGE_HZ)
        if fit is not None:
            _restore_power(density, self._widths_hz, np.vecdot(frames, frames) / self._length)
        return density[:, : len(FREQUENCIES_HZ)], dominant_hz

    def _catch_lines(self, density: Floats, frames: Floats) -> None:
        """Uses the periodogram where Burg's peak of a clean tone slipped between the bins."""
        power = np.vecdot(frames, frames) / self._length
        rows = np.flatnonzero(np.abs(density @ self._widths_hz - power) > power / 2)
        plain = welch(frames[rows], self._settings.model_rate_hz, STEP_HZ, self._length)
        astray = plain.argmax(axis=1) != density[rows].argmax(axis=1)
        density[rows[astray]] = plain[astray]


def _ar_density(model: models.Model, cosines: Floats) -> Floats:
    """`model.spectrum` in half the time, as a cosine series. It is true over 120 dB."""
    terms = np.ascontiguousarray(model.ar.T)
    series = [
        np.einsum("kf,kf->f", terms[lag:], terms[: -lag or None]) for lag in range(len(terms))
    ]
    gain = np.array(series).T @ cosines
    return np.asarray(np.divide(model.noise_variance[:, None], gain, out=gain))


def _restore_power(density: Floats, widths_hz: Floats, power: Floats) -> None:
    """Gives the highest bin the power that the grid misses of a peak narrower than its step."""
    rows, top = np.arange(len(density)), density.argmax(axis=1)
    restored = density[rows, top] + (power - density @ widths_hz) / widths_hz[top]
    # Where several such peaks overshoot, the top bin cannot pay for all of them.
    density[rows, top] = np.where(restored > 0, restored, density[rows, top])
    overshot = np.flatnonzero((restored <= 0) & (power > 0))
    density[overshot] *= (power[overshot] / (density[overshot] @ widths_hz))[:, None]
