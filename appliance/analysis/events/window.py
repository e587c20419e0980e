"""The analysis window of one lead: an epoch and the 20 s before it, filtered into bands.

A window ends with its epoch, so it can be filtered without phase shift and still use no future.
Samples are at 100 Hz whatever the lead's rate, and powers are means over bins of 0.1 s.
"""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from appliance.analysis.quality.channels import epoch_state, faulty_states, sample_states
from appliance.analysis.quality.faults import LeadState
from appliance.dsp.gaps import runs
from appliance.dsp.windowing import SampleBuffer
from appliance.signals import EPOCH_S, Bools, Channel, Floats, sample_at

RATE_HZ = 100
BIN_HZ = 10
BIN_SAMPLES = RATE_HZ // BIN_HZ
BEFORE_S = 20
"""An arousal that began 10 s before the epoch still has its 10 s of sleep on the window."""
WINDOW_S = BEFORE_S + EPOCH_S
BINS = WINDOW_S * BIN_HZ
EPOCH_BINS = slice(BEFORE_S * BIN_HZ, BINS)
_PADDED_S = WINDOW_S + 4
"""Room for the filters' tails, so that the window's end does not wrap around to its start."""
_HUM_EDGE_HZ = 41.5
_HUM_REACH_S = 0.12
"""Half the length of a low-pass that is flat to 35 Hz, and 50 dB down from 48 Hz."""
_AMPLE_RATE_HZ = 200
_LINES_HZ = (16, 48)
_LINE_CONTRAST = 4.0
"""A Fourier magnitude over the median of those around, which noise passes once in 60,000."""
_JUMP_UV_PER_S = 40_000.0
"""Steeper than any wave of the brain or the eyes: an electrode popped, or the amplifier railed."""
_WIDE_RANGE_UV = 2000.0
"""A narrower range clips the tips of real waves, which are still worth having."""
_SETTLING_BINS = 4

Trace: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.intp]
Band: TypeAlias = tuple[float, float]


class Detection(NamedTuple):
    """A detected event, timed in seconds from the start of its window."""

    start_s: float
    stop_s: float
    kind: str
    amplitude_uv: float = math.nan
    frequency_hz: float = math.nan
    trough_s: float = math.nan
    slope_uv_s: float = math.nan
    sigma_peak_s: float = math.nan
    slow_phase_deg: float = math.nan

    @property
    def samples(self) -> slice:
        return slice(round(self.start_s * RATE_HZ), round(self.stop_s * RATE_HZ))

    @property
    def bins(self) -> slice:
        return slice(int(self.start_s * BIN_HZ + 1e-6), math.ceil(self.stop_s * BIN_HZ - 1e-6))


class ChannelBuffer:
    """The samples of one channel that the coming windows need, with NaN for no signal."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self._buffer = SampleBuffer()

    def extend(self, samples: Floats) -> None:
        self._buffer.extend(np.asarray(samples, np.float64))

    @property
    def length_s(self) -> float:
        return self._buffer.count / self.channel.rate_hz

    def has(self, time_s: float) -> bool:
        return self._buffer.count >= sample_at(time_s, self.channel.rate_hz)

    def skip_to(self, onset_s: float) -> int:
        """Discards the samples before an epoch's window, and gives the number of its first."""
        first = sample_at(onset_s - BEFORE_S, self.channel.rate_hz)
        self._buffer.discard_before(first)
        return first

    def window(self, onset_s: float) -> Floats:
        """The samples of an epoch's window. Those before it are discarded."""
        first = self.skip_to(onset_s)
        samples = self._buffer.read(first, sample_at(onset_s + EPOCH_S, self.channel.rate_hz))
        return np.where(self._unusable(samples), np.nan, samples)

    def _unusable(self, samples: Floats) -> Bools:
        (states,) = faulty_states(samples[None], self.channel)
        if states is None or states.min() == LeadState.GOOD:
            return np.zeros(len(samples), bool)
        if epoch_state(states[round(BEFORE_S * self.channel.rate_hz) :]) != LeadState.GOOD:
            return np.asarray(states <= LeadState.NOISY)
        if self.channel.limits and np.ptp(self.channel.limits) < _WIDE_RANGE_UV:
            states = sample_states(samples, replace(self.channel, limits=None))
        # Brief noise stays: it is the movement that goes with an arousal.
        return np.asarray(states < LeadState.NOISY)


class FilteredWindow:
    """The spectrum of one lead's window, with hum removed and lost stretches bridged."""

    def __init__(self, samples: Floats, rate_hz: float) -> None:
        samples = _without_hum(samples, rate_hz)
        rate_hz = len(samples) / WINDOW_S
        steps = np.diff(samples, prepend=samples[0])
        edges = _bin_edges(len(samples))
        steepest = np.maximum.reduceat(np.abs(steps), edges[:-1])
        lost = ~(steepest < _JUMP_UV_PER_S / rate_hz)
        self.lost: Bools = dilate(lost, _SETTLING_BINS) if lost.any() else lost
        # Summing the steps joins the good stretches, at whatever offset each one lies.
        if self.lost.any():
            gone = np.repeat(self.lost, np.diff(edges))
            steps[gone] = 0 if gone.all() else steps[~gone].mean()
            samples = np.cumsum(steps)
        level = samples - samples[0] - (samples[-1] - samples[0]) * _ramp(len(samples))
        padded = round(len(samples) * _PADDED_S / WINDOW_S)
        spectrum = fft.rfft(level.astype(np.float32), padded, norm="forward")
        self._spectrum = spectrum[: _PADDED_S * RATE_HZ // 2 + 1]
        _drop_lines(self._spectrum)

    def reversed(self) -> FilteredWindow:
        """The window of the same samples with their sign reversed."""
        other = copy.copy(self)
        other._spectrum = -self._spectrum
        return other

    def through(self, *bands_hz: Band) -> Trace:
        """The window band-passed to each band, as bands by samples."""
        gains = _gains(bands_hz)[:, : len(self._spectrum)]
        traces = fft.irfft(self._spectrum * gains, _PADDED_S * RATE_HZ, norm="forward")
        return np.asarray(traces[:, : WINDOW_S * RATE_HZ])

    def analytic(self, *bands_hz: Band) -> NDArray[np.complexfloating[Any, Any]]:
        """The analytic signal in each band, whose size is the envelope and angle the phase."""
        gains = _gains(bands_hz)[:, : len(self._spectrum)]
        signals = fft.ifft(2 * self._spectrum * gains, _PADDED_S * RATE_HZ, norm="forward")
        return np.asarray(signals[:, : WINDOW_S * RATE_HZ])

    def gaps(self) -> list[Detection]:
        """The stretches in which the lead is lost, railed, flat or noisy, as artifacts."""
        return [Detection(a / BIN_HZ, b / BIN_HZ, "artifact") for a, b in runs(self.lost)]


def _without_hum(samples: Floats, rate_hz: float) -> Floats:
    """Low-passes before the transform, where the window's edges would turn hum into spikes."""
    if (merged := int(rate_hz // _AMPLE_RATE_HZ)) > 1:
        samples = samples[: len(samples) // merged * merged].reshape(-1, merged).mean(1)
    taps = _low_pass(rate_hz / max(merged, 1))
    smooth, reach = np.convolve(samples, taps, "valid"), len(taps) // 2
    return np.concatenate([smooth[:1].repeat(reach), smooth, smooth[-1:].repeat(reach)])


@functools.lru_cache(maxsize=16)
def _low_pass(rate_hz: float) -> Floats:
    reach = round(_HUM_REACH_S * rate_hz) if rate_hz >= RATE_HZ else 0
    times_s = np.arange(-reach, reach + 1) / rate_hz
    taps = np.sinc(2 * _HUM_EDGE_HZ * times_s) * np.kaiser(len(times_s), 4.6)
    return np.asarray(taps / taps.sum())


def _drop_lines(spectrum: NDArray[Any]) -> None:
    """Zeroes steady tones above the spindle band, which are a machine's and would pass for beta."""
    width = 2 * _PADDED_S
    band = spectrum[_LINES_HZ[0] * _PADDED_S : _LINES_HZ[1] * _PADDED_S]
    rows = band[: len(band) // width * width].reshape(-1, width)
    sizes = np.abs(rows)
    rows[sizes > _LINE_CONTRAST * np.sort(sizes)[:, width // 2, None]] = 0


@functools.lru_cache(maxsize=16)
def _bin_edges(count: int) -> Indices:
    return np.arange(BINS + 1) * count // BINS


@functools.lru_cache(maxsize=16)
def _ramp(count: int) -> Floats:
    return np.linspace(0, 1, count)


@functools.lru_cache(maxsize=32)
def _gains(bands_hz: tuple[Band, ...]) -> Trace:
    """Butterworth gains, forward and backward: steep for rhythms, gentle where shape matters."""
    hz = np.maximum(fft.rfftfreq(_PADDED_S * RATE_HZ, 1 / RATE_HZ), 1e-3)

    def order(edge_hz: float) -> int:
        return 2 if edge_hz < 1 else 4 if edge_hz < 8 else 16

    gains = [
        1 / (1 + (low / hz) ** (2 * order(low))) / (1 + (hz / high) ** (2 * order(high)))
        for low, high in bands_hz
    ]
    return np.where(np.array(gains) < 1e-6, 0, gains).astype(np.float32)


def bin_means(samples: Trace) -> Trace:
    """The mean in each bin, along the last axis."""
    return np.asarray(samples.reshape(*samples.shape[:-1], BINS, BIN_SAMPLES) @ _BIN_MEAN)


_BIN_MEAN = np.full(BIN_SAMPLES, 1 / BIN_SAMPLES, np.float32)


def smooth(values: Trace, count: int) -> Trace:
    """The centered mean of an odd number of values."""
    return np.convolve(values, _boxcar(count), "same")


@functools.cache
def _boxcar(count: int) -> Trace:
    return np.full(count, 1 / count)


def dilate(mask: Bools, count: int) -> Bools:
    """A mask with `count` more on each side of every run."""
    return smooth(mask.astype(float), 2 * count + 1) > 0


def covered(waves: Iterable[Detection]) -> Bools:
    """The bins that any of the waves touches."""
    mask = np.zeros(BINS, bool)
    for wave in waves:
        mask[wave.bins] = True
    return mask


def peak_to_peak(samples: Trace) -> float:
    """The distance from the lowest sample to the highest."""
    return float(samples.max() - samples.min())


def upper_median(values: NDArray[Any]) -> float:
    """The median, without NumPy's overhead, which would be most of the cost here."""
    return float(np.sort(values)[len(values) // 2]) if len(values) else math.nan


def crossing_hz(samples: Trace) -> float:
    """A rhythm's frequency, from its first and last zero crossings."""
    negative = samples < 0
    at = (negative[1:] != negative[:-1]).nonzero()[0]
    if len(at) < 2:
        return math.nan
    first, last = (i + samples[i] / (samples[i] - samples[i + 1]) for i in (at[0], at[-1]))
    return float((len(at) - 1) / 2 * RATE_HZ / (last - first))
