"""From the ADS1299's 24 bits to EDF's 16, which over the chip's range would step by 5.7 µV."""

from __future__ import annotations

import math

import numpy as np

from appliance.signals import SAMPLE_RATE_HZ, Bools, Floats, Kind

HIGH_PASS_HZ = 0.1
"""At or below what the AASM asks for on any of our channels."""
_LEAST_LIMIT_UV = dict.fromkeys((Kind.ECG, Kind.BREATH, Kind.ABDOMEN, Kind.AIRFLOW), 10_000.0)
_LEAST_OTHER_LIMIT_UV = 2000.0
"""A step of 0.06 µV, below the chip's noise, with room for blinks and slow waves."""
_HEADROOM = 8
"""Over the usual peak: a sigh or an ectopic beat fits."""


class HighPass:
    """A first-order high-pass filter, run on the steps between samples.

    The offset at the start, and the jump across a gap or a railed span, then leave no transient.
    """

    def __init__(self, channels: int) -> None:
        warped = math.tan(math.pi * HIGH_PASS_HZ / SAMPLE_RATE_HZ)
        self._gain, self._pole = 1 / (1 + warped), (1 - warped) / (1 + warped)
        self._last = np.full((channels, 1), np.nan)
        self._state = np.zeros((channels, 1))

    def filter(self, values: Floats, usable: Bools) -> Floats:
        """Channels by samples. What is not usable comes out as zero."""
        from scipy.signal import lfilter

        values = np.where(usable, values, np.nan)
        steps = np.diff(values, prepend=self._last)
        steps[np.isnan(steps)] = 0.0
        self._last = values[:, -1:]
        filtered, self._state = lfilter([self._gain], [1, -self._pole], steps, zi=self._state)
        return np.where(usable, filtered, 0.0)


def choose_limit_uv(kind: Kind, peaks_uv: Floats, unit: str = "uV") -> float:
    """A channel's range, from each second's peak. Artifacts are clipped, and do not widen it."""
    live = peaks_uv[peaks_uv > 0]
    usual_uv = float(np.quantile(live, 0.25)) if len(live) else 0.0
    if unit != "uV":
        return round_up(max(_HEADROOM * usual_uv, 1.0))
    return round_up(max(_HEADROOM * usual_uv, _LEAST_LIMIT_UV.get(kind, _LEAST_OTHER_LIMIT_UV)))


def round_up(value: float) -> float:
    """The next of 1, 2, 5, 10, 20…, which a header holds exactly."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(decade * step for step in (1, 2, 5, 10) if decade * step >= value)
