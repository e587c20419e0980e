"""Waves drawn from the scoring manual's definitions, at 100 samples a second."""

import numpy as np

RATE_HZ = 100


def background(seconds=90, rms_uv=8.0, seed=0, rate_hz=RATE_HZ):
    """Noise that falls off with frequency, as the EEG of light sleep does."""
    count = round(seconds * rate_hz)
    hz = np.fft.rfftfreq(count, 1 / rate_hz)
    white = np.random.default_rng(seed).standard_normal((len(hz), 2)) @ [1, 1j]
    noise = np.fft.irfft(white / (1 + (hz / 4) ** 1.6), count)
    return noise * rms_uv / noise.std()


def hiss(seconds, rms_uv, seed=1, rate_hz=RATE_HZ):
    return rms_uv * np.random.default_rng(seed).standard_normal(round(seconds * rate_hz))


def sine(hz, height_uv, seconds, rate_hz=RATE_HZ):
    """Trough first."""
    return -height_uv / 2 * np.sin(2 * np.pi * hz * np.arange(round(seconds * rate_hz)) / rate_hz)


def spindle(hz=13.0, height_uv=50.0, seconds=1.2, rate_hz=RATE_HZ):
    wave = sine(hz, height_uv, seconds, rate_hz)
    return wave * np.hanning(len(wave)) ** 0.5


def bump(height_uv, seconds):
    return height_uv * np.hanning(round(seconds * RATE_HZ))


def k_complex(height_uv=150.0):
    return np.concatenate([bump(-0.6 * height_uv, 0.45), bump(0.4 * height_uv, 0.7)])


def glance(height_uv=150.0):
    """A step of 80 ms that fades over 2 s."""
    return height_uv * np.concatenate([np.linspace(0, 1, 8), np.exp(-np.arange(200) / 50)])


def plus(samples, wave, *onsets_s, rate_hz=RATE_HZ):
    samples = samples.copy()
    for onset_s in onsets_s:
        first = round(onset_s * rate_hz)
        samples[first : first + len(wave)] += wave
    return samples
