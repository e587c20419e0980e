"""What a home recording can suffer, added to a clean one. Each takes and gives samples and rate."""

import numpy as np
from scipy import signal


def _rng():
    return np.random.default_rng(17)


def _shaped(count, rate_hz, gain):
    spectrum = np.fft.rfft(_rng().normal(size=count))
    noise = np.fft.irfft(spectrum * gain(np.fft.rfftfreq(count, 1 / rate_hz)), count)
    return noise / noise.std()


def white(eeg, rate_hz, rms_uv, from_share=0.0):
    noise = _rng().normal(0, rms_uv, len(eeg))
    noise[: int(from_share * len(eeg))] = 0
    return eeg + noise, rate_hz


def late_white(eeg, rate_hz, rms_uv):
    return white(eeg, rate_hz, rms_uv, 0.5)


def pink(eeg, rate_hz, rms_uv):
    noise = _shaped(len(eeg), rate_hz, lambda hz: (hz >= 0.3) / np.sqrt(hz + 1e-9))
    return eeg + rms_uv * noise, rate_hz


def muscle(eeg, rate_hz, rms_uv):
    """Noise from about 20 Hz up, whose strength wanders over seconds and minutes."""
    noise = _shaped(len(eeg), rate_hz, lambda hz: hz**2 / np.hypot(hz**2, 20**2))
    noise *= np.exp(0.5 * _shaped(len(eeg), rate_hz, lambda hz: (hz < 0.5) / np.sqrt(hz + 0.002)))
    return eeg + rms_uv * noise / noise.std(), rate_hz


def ecg(eeg, rate_hz, peak_uv):
    """A QRS complex and a T wave, about 63 times a minute."""
    beats_s = np.cumsum(_rng().normal(0.95, 0.04, int(len(eeg) / rate_hz / 0.9)))
    beats = np.zeros(len(eeg))
    beats[(beats_s[beats_s < len(eeg) / rate_hz] * rate_hz).astype(int)] = peak_uv
    t = np.arange(-0.5, 0.5, 1 / rate_hz)
    waves = ((1, 0, 0.012), (-0.3, 0.03, 0.012), (0.2, 0.25, 0.05))
    shape = sum(size * np.exp(-0.5 * ((t - at) / width) ** 2) for size, at, width in waves)
    return eeg + signal.fftconvolve(beats, shape, "same"), rate_hz


def sweat(eeg, rate_hz, rms_uv):
    drift = _shaped(len(eeg), rate_hz, lambda hz: (hz > 0.02) / np.hypot(1, (hz / 0.25) ** 3))
    return eeg + rms_uv * drift, rate_hz


def pops(eeg, rate_hz, per_minute):
    """Steps of 100 to 400 µV that decay in 0.3 s."""
    rng, count = _rng(), int(per_minute * len(eeg) / rate_hz / 60)
    steps = np.zeros(len(eeg))
    steps[rng.integers(len(eeg), size=count)] = rng.uniform(100, 400, count)
    steps *= rng.choice([-1, 1], len(eeg))
    return eeg + signal.lfilter([1], [1, -np.exp(-1 / (0.3 * rate_hz))], steps), rate_hz


def hum(eeg, rate_hz, peak_uv):
    """50 Hz and two harmonics, sampled without a filter, so that they can alias."""
    phase = 2 * np.pi * 50.02 * np.arange(len(eeg)) / rate_hz
    tones = np.sin(phase) + 0.2 * np.sin(2 * phase) + 0.3 * np.sin(3 * phase)
    return eeg + peak_uv * tones, rate_hz


def gain(eeg, rate_hz, factor):
    return factor * eeg, rate_hz


def low_pass(eeg, rate_hz, cutoff_hz):
    return signal.sosfiltfilt(signal.butter(4, cutoff_hz, fs=rate_hz, output="sos"), eeg), rate_hz


def high_pass(eeg, rate_hz, cutoff_hz):
    sections = signal.butter(2, cutoff_hz, "high", fs=rate_hz, output="sos")
    return signal.sosfilt(sections, eeg), rate_hz


def sample_rate(eeg, rate_hz, new_hz):
    return signal.resample_poly(eeg, int(new_hz), int(rate_hz)), new_hz


def dropouts(eeg, rate_hz, lost_pct):
    """Gaps of half a second."""
    gap = int(rate_hz / 2)
    lost = np.repeat(_rng().random(len(eeg) // gap + 1) < lost_pct / 100, gap)[: len(eeg)]
    return np.where(lost, np.nan, eeg), rate_hz
