"""Sample rates: grouping channels by theirs, and changing that of a stream."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from appliance.dsp.design import windowed_sinc
from appliance.dsp.kernels import resample_polyphase
from appliance.signals import Channel, Floats

HIGHEST_RATE_HZ = 20_000.0
"""Above any EEG amplifier. The filters' memory grows with the rate."""


def by_rate(channels: Sequence[Channel]) -> dict[float, list[int]]:
    """Positions of the channels, grouped by sample rate."""
    groups: dict[float, list[int]] = {}
    for position, channel in enumerate(channels):
        groups.setdefault(channel.rate_hz, []).append(position)
    return groups


class Resampler:
    """A causal polyphase resampler for one channel. Its output lags by `delay_s`."""

    def __init__(self, from_hz: float, to_hz: float, half_width: int = 10) -> None:
        ratio = Fraction(to_hz / from_hz).limit_denominator(2000)
        self._up, self._down = ratio.numerator, ratio.denominator
        widest = max(self._up, self._down)
        taps = np.ones(1)
        if widest > 1:
            taps = windowed_sinc(np.kaiser(2 * half_width * widest + 1, 5.0), 0.5 / widest)
            # Unit gain in every phase, or a large offset would come out as a tone.
            for phase in range(self._up):
                taps[phase :: self._up] /= taps[phase :: self._up].sum()
        self._taps = taps
        self.delay_s = (len(taps) - 1) / 2 / (from_hz * self._up)
        # A whole number of input periods, so that the kept samples start on an output sample.
        self._memory = -(-len(taps) // (self._up * self._down)) * self._down
        self._kept: Floats | None = None

    def __call__(self, samples: Floats) -> Floats:
        if len(samples) == 0 or len(self._taps) == 1:
            return samples
        kept = np.full(self._memory, samples[0]) if self._kept is None else self._kept
        joined = np.concatenate([kept, samples])
        first, last = (-(-count * self._up // self._down) for count in (len(kept), len(joined)))
        self._kept = joined[-(self._memory + len(joined) % self._down) :].copy()
        return resample_polyphase(self._taps, joined, self._up, self._down, range(first, last))
