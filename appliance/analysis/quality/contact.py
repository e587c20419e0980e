"""Whether a lead is on a person, told from a second of its signal and the limits in `faults`.

An open input sits at a rail, drifts toward one, or holds nothing but hum and the amplifier's
noise. The recorder and the doctor use this where no lead-off current flows, so it stays light.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from appliance.analysis.quality import faults
from appliance.signals import SAMPLE_RATE_HZ, Bools, Channel, Floats

_BAND_HZ = slice(2, 36)
"""Bins of one hertz: above the drift, and far below the mains."""
_TAPER = np.blackman(SAMPLE_RATE_HZ)
_TIMES_S = np.linspace(-0.5, 0.5, SAMPLE_RATE_HZ)
_DRIFT_WINDOW_S = 2
_NOISE_OF_RANGE, _MOST_RAISE = 0.25e-6, 8
"""At a low gain the ADS1299's own noise passes the flat limit, which so rises with the range."""


def attached_seconds(signals: Floats, channels: Sequence[Channel]) -> Bools:
    """Channels by seconds, from whole seconds at 250 Hz in each channel's unit. NaN is lost."""
    seconds = signals.reshape(len(channels), signals.shape[1] // SAMPLE_RATE_HZ, SAMPLE_RATE_HZ)
    return np.array([_attached(*pair) for pair in zip(seconds, channels, strict=True)])


def _attached(seconds: Floats, channel: Channel) -> Bools:
    limits = faults.rms_limits(channel.kind, channel.unit)
    present = np.isfinite(seconds)
    usable = present.mean(axis=1) > 0.5
    usable &= faults.railed(seconds, channel.limits).mean(axis=1) <= faults.OFF_SHARE
    filled = np.where(usable[:, None], seconds, 0.0)
    for row in np.flatnonzero(usable & ~present.all(axis=1)):
        filled[row] = np.interp(_TIMES_S, _TIMES_S[present[row]], filled[row, present[row]])
    filled -= filled.mean(axis=1, keepdims=True)
    drift = (filled * _TIMES_S).sum(axis=1) / (_TIMES_S**2).sum()
    spectrum = np.fft.rfft((filled - drift[:, None] * _TIMES_S) * _TAPER)[:, _BAND_HZ]
    rms = np.sqrt(2 * (np.abs(spectrum) ** 2).sum(axis=1) / (_TAPER**2).sum() / SAMPLE_RATE_HZ)
    steady = np.abs(drift) * _DRIFT_WINDOW_S <= faults.FLOATING_DRIFT * limits.noisy
    own_noise = _NOISE_OF_RANGE * np.ptp(channel.limits or 0)
    flat = np.clip(own_noise, limits.flat, _MOST_RAISE * limits.flat)
    return np.asarray(usable & steady & (rms > flat) & (rms <= limits.noisy))
