"""Causal filters, and the notch for the LEDs' crosstalk."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from appliance.dsp.kernels import filter_sections
from appliance.signals import SAMPLE_RATE_HZ, Block, Floats

# The even harmonics are those of the usual 50 Hz pattern, which lie above the sleep band.
_HARMONICS = (1, 3)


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
            self._state = _steady_state(self._sos) * np.array(samples[..., :1, None], order="C")
        return filter_sections(self._sos, samples, self._state)


def _steady_state(sos: Floats) -> Floats:
    """Each section's state once the input has been 1 for ever."""
    levels = np.cumprod([1, *(sos[:, :3].sum(axis=1) / sos[:, 3:].sum(axis=1))])[:, None]
    terms = sos[:, 1:3] * levels[:-1] - sos[:, 4:] * levels[1:]
    return np.column_stack([terms.sum(axis=1), terms[:, 1]])


def both_ways(sos: Floats, samples: Floats) -> Floats:
    """A series filtered forward and then backward, as by SciPy's `sosfiltfilt` without padding."""
    return Filter(sos)(Filter(sos)(samples)[::-1])[::-1]


def leaky_sums(values: Floats, kept: float) -> Floats:
    """Running sums down the first axis, of which each step keeps a share."""
    return filter_sections(np.array([[1, 0, 0, 1, -kept, 0]]), values.T).T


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
