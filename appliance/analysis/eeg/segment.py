"""The chosen channels and times of a recording, filtered, with artifacts left out as NaN."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from appliance.analysis.eeg import conditioning, spectrogram
from appliance.analysis.eeg.references import Derivation
from appliance.analysis.eeg.settings import SpectrumSettings
from appliance.analysis.quality import faults
from appliance.analysis.quality.channels import sample_states
from appliance.dsp.gaps import interpolate_gaps, runs
from appliance.signals import EPOCH_S, Bools, Channel, Floats, Kind, Recording, Stage, sample_at

Span = tuple[float, float]

_LONGEST_STRETCH_S = 300.0
_MOST_STRETCH_SAMPLES = 2_000_000
"""Over all channels, so that a wide montage needs no more memory than a narrow one."""
_SETTLING_S = 8.0
"""Read on each side of a stretch: seven time constants of a 0.2 Hz high-pass."""
_GUARD_S = 1.0
"""Left out on each side of an artifact."""
_NOTCH_WIDTH_HZ = 2.0


def stage_spans(stages: Sequence[Stage], wanted: Sequence[Stage], within: Span) -> list[Span]:
    """The runs of the wanted stages, cut to a span."""
    spans = []
    for first, stop in runs(np.array([stage in wanted for stage in stages], bool)):
        start_s, stop_s = max(first * EPOCH_S, within[0]), min(stop * EPOCH_S, within[1])
        if start_s < stop_s:
            spans.append((float(start_s), float(stop_s)))
    return spans


@dataclass(frozen=True)
class Segment:
    """Channels of one rate, given by their positions in the recording, over some spans."""

    recording: Recording
    indices: Sequence[int]
    derivation: Derivation
    spans: Sequence[Span]
    settings: SpectrumSettings
    filtered: bool = True
    gated: bool = True

    @property
    def rate_hz(self) -> float:
        return self.recording.setup.channels[self.indices[0]].rate_hz

    @property
    def labels(self) -> list[str]:
        return self.derivation.labels

    @property
    def duration_s(self) -> float:
        return sum(stop_s - start_s for start_s, stop_s in self.spans)

    def stretches(self, progress: Callable[[float], None] | None = None) -> Iterator[Floats]:
        """All spans in order, as channels by samples, a few minutes at a time."""
        done_s = 0.0
        for span in self.spans:
            for start_s, stop_s in self.pieces(span):
                yield self.read(start_s, stop_s)
                done_s += stop_s - start_s
                if progress:
                    progress(done_s / self.duration_s)

    def pieces(self, span: Span) -> list[Span]:
        """A span in equal parts that fit in memory."""
        fitting_s = _MOST_STRETCH_SAMPLES / (self.rate_hz * len(self.indices))
        longest_s = min(_LONGEST_STRETCH_S, max(fitting_s, EPOCH_S))
        edges_s = np.linspace(*span, math.ceil((span[1] - span[0]) / longest_s) + 1)
        return list(itertools.pairwise(edges_s.tolist()))

    def read(self, start_s: float, stop_s: float) -> Floats:
        """One stretch, under the reference. Artifacts go first, or it would spread them."""
        from_s = max(0.0, start_s - _SETTLING_S)
        signals = self.raw(from_s, stop_s + _SETTLING_S)
        sos = self._filter()
        for samples in signals:
            self._clean(samples, sos)
        origin = sample_at(from_s, self.rate_hz)
        first, last = (sample_at(time_s, self.rate_hz) - origin for time_s in (start_s, stop_s))
        return self.derivation(signals[:, first:last])

    def raw(self, start_s: float, stop_s: float) -> Floats:
        """The channels as they were recorded, with NaN where they were clipped."""
        recording, channels = self.recording, self.recording.setup.channels
        start_s, block_s = max(start_s, 0.0), recording.setup.block_s
        stop_s = max(start_s, min(stop_s, recording.duration_s))
        count = sample_at(stop_s, self.rate_hz) - sample_at(start_s, self.rate_hz)
        raw, done = np.empty((len(self.indices), count)), 0
        for from_s in np.arange(start_s, stop_s, block_s).tolist():
            signals = recording.read(from_s, min(from_s + block_s, stop_s)).signals
            for row, index in zip(raw, self.indices, strict=True):
                samples = faults.unclipped(signals[index], channels[index])
                row[done : done + len(samples)] = samples
            done += len(samples)
        return raw[:, :done]

    def _filter(self) -> Floats:
        settings, rate_hz = self.settings, self.rate_hz
        lines_hz = spectrogram.notches(self.recording.setup, settings, rate_hz)
        sections = [
            np.hstack(signal.iirnotch(hz, hz / _NOTCH_WIDTH_HZ, rate_hz)) for hz in lines_hz
        ]
        if settings.highpass_hz > 0:
            sections += [signal.butter(2, settings.highpass_hz, "high", fs=rate_hz, output="sos")]
        if settings.lowpass_hz < rate_hz / 2:
            sections += [signal.butter(8, settings.lowpass_hz, fs=rate_hz, output="sos")]
        return np.vstack([(1.0, 0, 0, 1, 0, 0), *sections])

    def _clean(self, samples: Floats, sos: Floats) -> None:
        second = round(self.rate_hz)
        missing = np.isnan(samples)
        if len(samples) - missing.sum() <= second:
            samples[:] = np.nan
            return
        spoiled = np.zeros(len(samples), bool)
        if missing.any():
            samples[:] = interpolate_gaps(samples)
            spoiled = ndimage.uniform_filter1d(missing * 1.0, second) > faults.SPOILED_SHARE
        # Mirrored ends: the usual point reflection would turn hum on the last sample into a step.
        reach = min(round(_SETTLING_S * second), len(samples) - 1)
        smooth = signal.sosfiltfilt(sos, samples, padtype="even", padlen=reach)
        if self.gated:
            spoiled |= self._artifacts(samples, smooth)
        if self.filtered:
            samples[:] = smooth
        if spoiled.any():
            samples[ndimage.maximum_filter1d(spoiled, 2 * round(_GUARD_S * second) + 1)] = np.nan

    def _artifacts(self, raw: Floats, smooth: Floats) -> Bools:
        settings, second = self.settings, round(self.rate_hz)
        if settings.highpass_hz == 0:
            smooth = smooth - ndimage.uniform_filter1d(smooth, 4 * second)
        beta = settings.gate_beta ** (settings.model_rate_hz / self.rate_hz)
        found = conditioning.gate(smooth, settings.gate_uv, beta, settings.gate_measure)
        lead = Channel("", Kind.EEG, self.rate_hz)
        states = sample_states(raw, lead, spectrogram.quality_settings(settings))
        found |= states != faults.LeadState.GOOD
        drift_uv = np.abs(raw[second:] - raw[:-second])
        found[second // 2 :][: len(drift_uv)] |= drift_uv > spectrogram.most_drift_uv_s(settings)
        return found
