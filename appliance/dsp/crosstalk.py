"""Takes the LEDs' crosstalk out of the biopotentials, where it falls into the sleep band.

With 4 ms slots the light's pattern repeats at 25 Hz. The ADS1299 paces it, so the tone is exact
and a notch can be fitted to each second alone: no state, and no ringing after a gap.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from appliance.signals import SAMPLE_RATE_HZ, Block, Floats

# The even harmonics are those of the usual 50 Hz pattern, which lie above the sleep band.
_HARMONICS = (1, 3)


def remove_crosstalk(block: Block, crosstalk_hz: float) -> Block:
    """For a block of whole seconds from the board."""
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
