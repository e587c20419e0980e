"""Signs of the disturbances that mislead a stager while every epoch still looks usable."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import fft

from appliance.analysis.staging.features import RATE_HZ, SPAN_HZ, Spectra, filtered
from appliance.signals import Bools, Floats

SIGNS_EPOCHS = 4
"""Only what lasts is of interest, so one usable epoch in this many is measured."""
_QRS_GAINS = np.interp(SPAN_HZ, (8, 16, 30, 40), (0, 1, 1, 0))
_QRS_SAMPLES = 5
# Clipping the envelope's top 3 % keeps one jolt from outweighing 30 beats.
_ENVELOPE_SHARE = 0.97
_BEAT_LAGS = slice(round(0.4 * RATE_HZ), round(1.6 * RATE_HZ))
_DRIFT_GAINS = np.interp(SPAN_HZ, (0.05, 0.15, 0.4, 0.6), (0, 1, 1, 0))
_DELTA_GAINS = np.interp(SPAN_HZ, (0.6, 1, 4, 5), (0, 1, 1, 0))
_BROAD_GAINS = np.interp(SPAN_HZ, (0.2, 0.4, 30, 37), (0, 1, 1, 0))
_GAINS = np.array([_QRS_GAINS, _DRIFT_GAINS, _DELTA_GAINS, _BROAD_GAINS])
_SLOWEST_BINS = slice(*np.searchsorted(SPAN_HZ, (0.4, 0.8)))
_DELTA_BINS = slice(*np.searchsorted(SPAN_HZ, (1.5, 3)))
_BESIDE_BINS = 3
_STEP_SAMPLES, _USUAL_STEP_SHARE = 3, 0.98
_TINY = 1e-30


class Density(NamedTuple):
    """An epoch's power density, and what the denoising made of it."""

    hz: Floats
    recorded: Floats
    kept_shares: Floats
    noise: float
    muscle: float

    def band(self, low_hz: int, high_hz: int, *, denoised: bool) -> Floats:
        values = self.recorded * self.kept_shares if denoised else self.recorded
        return np.asarray(np.interp(np.arange(2 * low_hz, 2 * high_hz + 1) / 2, self.hz, values))


class Signs(NamedTuple):
    """One EEG lead's signs in one epoch. Each grows with its disturbance."""

    noise: float
    """The white noise that was taken out, in µV²/Hz."""
    fast_left: float
    """The density at 25-30 Hz that is left after that."""
    muscle: float
    """The density at 35-45 Hz that is left after that."""
    heartbeat: float
    """The autocorrelation of the fast EEG's envelope at the length of a heartbeat."""
    drift: float
    """The power below 0.5 Hz over that of delta."""
    pops: float
    """The largest step in 30 ms over the 98th percentile of them."""
    line: float
    """The greatest ratio of a density at 17-30 Hz to the greater one 1.5 Hz beside it."""
    low_pass: float
    """The density at 14-18 Hz over that at 24-28 Hz."""
    high_pass: float
    """The density at 1.5-3 Hz over that at 0.4-0.8 Hz."""
    dropouts: float
    """The share of the samples that were bridged."""

    @classmethod
    def of(cls, spectrum: Spectra, density: Density, bridged: Bools) -> Signs:
        """From an epoch's denoised span, its density, and which of its samples were bridged."""
        qrs, drift, delta, epoch = filtered(spectrum[None], _GAINS, RATE_HZ)
        envelope = np.convolve(np.abs(qrs), np.ones(_QRS_SAMPLES), "same")
        envelope = np.minimum(envelope, _ranked(envelope, _ENVELOPE_SHARE))
        lagged = fft.irfft(np.abs(fft.rfft(envelope - envelope.mean())) ** 2)
        beats = lagged[_BEAT_LAGS]
        steps = np.abs(epoch[_STEP_SAMPLES:] - epoch[:-_STEP_SAMPLES])
        beta, recorded = (density.band(15, 32, denoised=denoised) for denoised in (True, False))
        beside = np.maximum(recorded[: -2 * _BESIDE_BINS], recorded[2 * _BESIDE_BINS :])
        slower, faster = (_ranked(density.band(hz, hz + 4, denoised=False)) for hz in (14, 24))
        upper, lower = (np.mean(np.abs(spectrum[at]) ** 2) for at in (_DELTA_BINS, _SLOWEST_BINS))
        return cls(
            noise=density.noise,
            fast_left=_ranked(density.band(25, 30, denoised=True)),
            muscle=density.muscle,
            heartbeat=(beats.max() - _ranked(beats)) / (lagged[0] + _TINY),
            drift=drift.var() / (delta.var() + _TINY),
            pops=steps.max() / (_ranked(steps, _USUAL_STEP_SHARE) + _TINY),
            line=(beta[_BESIDE_BINS:-_BESIDE_BINS] / (beside + _TINY)).max(),
            low_pass=slower / (faster + _TINY),
            high_pass=float(upper / (lower + _TINY)),
            dropouts=bridged.mean(),
        )


def _ranked(values: Floats, share: float = 0.5) -> float:
    """A quantile without interpolation, at a tenth of NumPy's cost."""
    return float(np.sort(values)[int(share * len(values))])
