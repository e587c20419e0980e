"""EEG, EOG, EMG, ECG and the belt, in microvolts."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from appliance.signals import EPOCH_S, Channel, Floats, Kind, Stage
from appliance.simulation.sleeper.body import R_PEAK_S, Rhythms
from appliance.simulation.sleeper.script import EpochScript

_FADE_S = 2
"""Each epoch's noise runs on for this long, and fades into the next epoch's."""
_SHARED_POWER = 0.65
"""The share of a rhythm's power that all leads have in common."""

_RHYTHMS = ("background", "slow", "theta", "alpha", "beta", "chin")
_RMS_UV = {
    Stage.W: (8.0, 1.0, 2.5, 13.0, 4.5, 14.0),
    Stage.N1: (11.0, 2.0, 6.5, 3.0, 2.4, 6.0),
    Stage.N2: (14.0, 5.0, 7.0, 2.5, 1.3, 4.0),
    Stage.N3: (16.0, 18.0, 7.5, 2.5, 0.7, 3.4),
    Stage.N4: (16.0, 46.0, 8.0, 2.5, 0.6, 3.2),
    Stage.R: (10.0, 2.0, 5.5, 2.2, 1.9, 1.2),
}
_PEAKS_HZ = {"slow": (0.95, 0.45), "theta": (5.2, 1.8), "alpha": (10.0, 0.7), "beta": (19.0, 7.0)}

# How strongly each place sees each source. An EOG lead picks up a little of the frontal EEG.
_PLACES = ("FP", "F", "C", "P", "O", "T", Kind.EOG, Kind.EMG)
_GAINS = {
    "background": (1.0, 1.0, 1.0, 0.95, 0.85, 0.8, 0.5, 0.05),
    "slow": (1.1, 1.15, 1.0, 0.8, 0.55, 0.6, 0.25, 0),
    "theta": (0.8, 1.0, 1.0, 0.9, 0.8, 0.8, 0.25, 0),
    "alpha": (0.45, 0.6, 0.85, 1.4, 1.8, 0.8, 0.12, 0),
    "beta": (1.1, 1.1, 1.0, 0.9, 0.8, 1.0, 0.4, 0),
    "chin": (0.2, 0.15, 0.15, 0.15, 0.18, 0.3, 0.2, 1.0),
    "spindle": (0.5, 0.8, 1.0, 0.9, 0.35, 0.4, 0.1, 0),
    "k_complex": (1.0, 1.15, 1.0, 0.7, 0.35, 0.5, 0.2, 0),
    "vertex_wave": (0.3, 0.7, 1.0, 0.7, 0.2, 0.3, 0, 0),
    "sawtooth_wave": (0.5, 0.9, 1.0, 0.7, 0.3, 0.4, 0, 0),
    "blink": (0.8, 0.2, 0.06, 0.02, 0, 0.04, 1.0, 0),
    "rapid_eye_movement": (0.2, 0.06, 0.02, 0, 0, 0.04, 1.0, 0),
    "slow_eye_movement": (0.2, 0.06, 0.02, 0, 0, 0.04, 1.0, 0),
}
_ELECTRODE = re.compile(r"\b(FP|AF|F|C|P|O|T)[A-Z]?(?:\d+|Z)\b")

# Waveforms of about unit height from peak to peak, over x from 0 to 1 and the angle of the cycle.
_WAVES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "spindle": lambda x, angle: np.sin(np.pi * x) * np.sin(angle) / 2,
    "k_complex": lambda x, _: 0.4 * _bump(x, 0.66, 0.16) - 0.62 * _bump(x, 0.24, 0.11),
    "vertex_wave": lambda x, _: 0.2 * _bump(x, 0.85, 0.1) - 0.85 * _bump(x, 0.4, 0.18),
    "sawtooth_wave": lambda x, angle: (
        np.sin(np.pi * x) ** 0.3 * (np.sin(angle) + 0.35 * np.sin(2 * angle)) / 2.3
    ),
    "blink": lambda x, _: np.sin(np.pi * x**0.8) ** 2,
    "rapid_eye_movement": lambda x, _: np.minimum(x / 0.06, 1) * np.cos(np.pi / 2 * x) ** 2,
    "slow_eye_movement": lambda x, angle: np.sin(np.pi * x) ** 0.5 * np.sin(angle) / 1.7,
}
_EITHER_WAY = ("rapid_eye_movement", "slow_eye_movement")

# P, Q, R, S and T: height in microvolts, time from the R peak and width in seconds.
_ECG_WAVES = (
    (110, -0.13, 0.022),
    (-110, -0.028, 0.009),
    (1100, 0.0, 0.013),
    (-240, 0.03, 0.011),
    (260, 0.25, 0.055),
)
_BELT_UV = 400.0
_SPO2_PCT = 96.0
# What an arousal adds to a rhythm: tones of this amplitude in microvolts, at these frequencies.
_AROUSAL = {
    "alpha": (18.0, (8.9, 9.7, 10.3)),
    "beta": (9.0, (17.3, 20.9, 24.1, 28.7)),
    "chin": (10.0, (31.1, 37.7, 43.3, 47.9)),
}
# What a turn adds: slow swings of the electrodes, and muscle noise (RMS).
_TURN_UV = {Kind.EMG: (150.0, 90.0), Kind.ECG: (200.0, 25.0), Kind.BREATH: (500.0, 0.0)}
_TURN_HEAD_UV = (260.0, 45.0)


def _bump(x: Floats, center: float, width: float) -> Floats:
    return np.asarray(np.exp(-(((x - center) / width) ** 2)))


def _gain(source: str, channel: Channel) -> float:
    if channel.kind is Kind.EEG:
        electrode = _ELECTRODE.search(channel.label.upper())
        place = electrode[1].replace("AF", "FP") if electrode else "C"
        return _GAINS[source][_PLACES.index(place)]
    return _GAINS[source][_PLACES.index(channel.kind)] if channel.kind in _PLACES else 0.0


def _spectrum(rhythm: str, hz: Floats) -> Floats:
    """Fourier magnitudes that turn unit noise into a rhythm of unit RMS."""
    if rhythm == "background":
        shape = hz / (hz**2 + 0.35**2) ** 0.85 / np.sqrt(1 + (hz / 9) ** 2)
    elif rhythm == "chin":
        shape = hz**2 / (hz**2 + 22**2) / np.sqrt(1 + (hz / 90) ** 4)
    else:
        shape = _bump(hz, _PEAKS_HZ[rhythm][0], _PEAKS_HZ[rhythm][1] * 2**0.5)
    return np.asarray(shape * (len(hz) - 1) / max(float(np.linalg.norm(shape)), 1e-9))


class Potentials:
    """Renders channels that share one sampling rate, an epoch at a time."""

    def __init__(self, channels: Sequence[Channel], rng: np.random.Generator) -> None:
        self._kinds = [channel.kind for channel in channels]
        self._rate_hz = channels[0].rate_hz
        self._rng = rng
        self._gains = {name: np.array([_gain(name, c) for c in channels]) for name in _GAINS}
        self._length = round((EPOCH_S + _FADE_S) * self._rate_hz)
        hz = np.fft.rfftfreq(self._length, 1 / self._rate_hz).astype(float)
        self._spectra = {rhythm: _spectrum(rhythm, hz) for rhythm in _RHYTHMS}
        self._tail: Floats | None = None

    def __call__(self, script: EpochScript, rhythms: Rhythms) -> Floats:
        times_s = script.times_s(self._rate_hz)
        samples = self._noise(script.stage)
        fade = self._length - len(times_s)
        angle = np.linspace(0, np.pi / 2, fade)
        samples[:, -fade:] *= np.cos(angle)
        if self._tail is not None:
            samples[:, :fade] = samples[:, :fade] * np.sin(angle) + self._tail
        self._add_events(samples, script)
        samples, self._tail = samples[:, :-fade], samples[:, -fade:]
        for row, kind in zip(samples, self._kinds, strict=True):
            if kind is Kind.ECG:
                row += _ecg(rhythms, times_s)
            elif kind in (Kind.BREATH, Kind.ABDOMEN):
                row += _BELT_UV * rhythms.breath(times_s)
            elif kind is Kind.AIRFLOW:
                left = script.apneas.airflow(times_s) / script.apneas.effort(times_s)
                row += _BELT_UV * left * rhythms.breath(times_s)
        if script.apneas.events:
            self._add_arousals(samples, script.apneas.arousal(times_s), times_s)
        if script.turns_s:
            self._add_movement(samples, script.movement(times_s), times_s)
        for row, kind in zip(samples, self._kinds, strict=True):
            if kind is Kind.SPO2:
                row[:] = np.rint(_SPO2_PCT - script.apneas.desaturation_pct(times_s))
        return samples

    def _noise(self, stage: Stage) -> Floats:
        """Gaussian rhythms, drawn in the frequency domain."""
        sizes = np.array(_RMS_UV[stage]) * np.exp(0.08 * self._rng.standard_normal(len(_RHYTHMS)))
        gains = np.array([self._gains[rhythm] for rhythm in _RHYTHMS]).T * sizes
        magnitude = np.sqrt(gains**2 @ np.array(list(self._spectra.values())) ** 2)
        drawn = self._rng.standard_normal((len(magnitude) + 1, 2 * magnitude.shape[1]))
        white = drawn.view(complex)
        mixed = _SHARED_POWER**0.5 * white[0] + (1 - _SHARED_POWER) ** 0.5 * white[1:]
        return np.fft.irfft(magnitude * mixed, self._length)

    def _add_events(self, samples: Floats, script: EpochScript) -> None:
        for event in script.events:
            first = round((event.onset_s - script.start_s) * self._rate_hz)
            x = np.linspace(0, 1, round(event.duration_s * self._rate_hz), endpoint=False)
            angle = 2 * np.pi * event.frequency_hz * event.duration_s * x
            wave = event.amplitude_uv * _WAVES[event.kind](x, angle)
            if event.kind in _EITHER_WAY and self._rng.random() < 0.5:
                wave = -wave
            samples[:, first : first + len(x)] += np.outer(self._gains[event.kind], wave)

    def _add_arousals(self, samples: Floats, aroused: Floats, times_s: Floats) -> None:
        for rhythm, (size_uv, tones_hz) in _AROUSAL.items():
            wave = np.sin(2 * np.pi * np.outer(tones_hz, times_s)).sum(axis=0)
            samples += np.outer(self._gains[rhythm], size_uv * aroused * wave)

    def _add_movement(self, samples: Floats, effort: Floats, times_s: Floats) -> None:
        for index, kind in enumerate(self._kinds):
            swing_uv, muscle_uv = _TURN_UV.get(kind, _TURN_HEAD_UV)
            swing = np.sin(3.1 * times_s + index) + 0.6 * np.sin(8.3 * times_s + 2 * index)
            muscle = self._rng.standard_normal(len(times_s))
            samples[index] += effort * (swing_uv * swing + muscle_uv * muscle)


def _ecg(rhythms: Rhythms, times_s: Floats) -> Floats:
    template_s = np.arange(0, 0.62, 0.001, dtype=float)
    template = np.sum([uv * _bump(template_s - R_PEAK_S, *at) for uv, *at in _ECG_WAVES], axis=0)
    beats = np.interp(rhythms.since_heart_cycle_s(times_s), template_s, template)
    breath = rhythms.breath(times_s)
    return np.asarray(beats * (1 - 0.05 * breath) + 25 * breath)
