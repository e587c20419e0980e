"""Causal filters, and the notch for the LEDs' crosstalk."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy  # Its subpackages load at first use, and `signal` is slow to.

from appliance.signals import SAMPLE_RATE_HZ, Block, Floats

# The even harmonics are those of the usual 50 Hz pattern, which lie above the sleep band.
_HARMONICS = (1, 3)
_SHORT_BLOCK = 32


class Filter:
    """A causal filter of second-order sections along the last axis.

    It starts as if the first sample had always been there, so an offset does not make it ring.
    """

    def __init__(self, sos: Floats) -> None:
        self._sos = sos
        self._state: Floats | None = None

    def __call__(self, samples: Floats) -> Floats:
        if samples.shape[-1] == 0:
            return samples
        if self._state is None:
            steady = scipy.signal.sosfilt_zi(self._sos)
            shape = (len(steady),) + (1,) * (samples.ndim - 1) + (2,)
            self._state = steady.reshape(shape) * samples[..., :1]
        filtered, self._state = scipy.signal.sosfilt(self._sos, samples, zi=self._state)
        return np.asarray(filtered)


class ShortBlockFilter(Filter):
    """A `Filter` for a stream that comes a few samples at a time.

    On such blocks, SciPy's checks of its arguments cost several times the arithmetic.
    """

    def __call__(self, samples: Floats) -> Floats:
        if self._state is None or not 0 < samples.size <= _SHORT_BLOCK:
            return super().__call__(samples)
        rows = samples.reshape(-1, samples.shape[-1]).tolist()
        states = self._state.reshape(len(self._sos), -1, 2).tolist()
        for (b0, b1, b2, _, a1, a2), section in zip(self._sos.tolist(), states, strict=True):
            for row, state in zip(rows, section, strict=True):
                z0, z1 = state
                for at, x in enumerate(row):
                    row[at] = y = b0 * x + z0
                    z0, z1 = b1 * x - a1 * y + z1, b2 * x - a2 * y
                state[:] = z0, z1
        self._state = np.array(states).reshape(self._state.shape)
        return np.array(rows).reshape(samples.shape)


def remove_crosstalk(block: Block, crosstalk_hz: float) -> Block:
    """Removes the LEDs' crosstalk from a block of whole seconds from the board.

    With 4 ms slots the light's pattern repeats at 25 Hz. The ADS1299 paces it, so the tone is exact
    and a notch can be fitted to each second alone: no state, and no ringing after a gap.
    """
    times_s = np.arange(SAMPLE_RATE_HZ) / SAMPLE_RATE_HZ
    phases = 2 * np.pi * crosstalk_hz * np.outer(_HARMONICS, times_s)
    tones = np.concatenate([np.cos(phases), np.sin(phases)])
    # A Hann window keeps offsets and slow waves out of the fit.
    weights = tones * (1 - np.cos(2 * np.pi * times_s)) * 2 / SAMPLE_RATE_HZ

    def notched(samples: Floats) -> Floats:
        seconds = samples.reshape(-1, SAMPLE_RATE_HZ)
        amplitudes = np.nan_to_num(np.einsum("sn,tn->st", seconds, weights))
        return np.asarray(seconds - np.einsum("st,tn->sn", amplitudes, tones)).ravel()

    return replace(block, signals=tuple(map(notched, block.signals)))
