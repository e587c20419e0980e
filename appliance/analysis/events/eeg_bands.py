"""One EEG lead's page, split into the bands that the detectors read, with its artifacts."""

from __future__ import annotations

import numpy as np

from appliance.analysis.events.window import (
    EPOCH_TICKS,
    TICK_HZ,
    Band,
    Detection,
    FilteredWindow,
    by_tick,
    height,
    runs,
    smooth,
    widen,
)
from appliance.signals import Bools

_BANDS_HZ = {
    "broad": (0.3, 30.0),
    "slow": (0.3, 2.5),
    "delta": (0.3, 5.0),
    "sawtooth": (2.0, 6.0),
    "theta": (3.0, 7.5),
    "alpha": (7.5, 13.0),
    "wide_sigma": (10.0, 17.5),
    "upper": (4.5, 30.0),
    "beta": (17.0, 35.0),
}
_HUGE_UV = 400.0
"""Further from the baseline than the slow waves of a child."""
_MUSCLE_UV = 15.0
"""RMS above 17 Hz, over half a second, that hides the EEG."""
_FAST_RATIO = 0.6
"""Beta over theta power. Asleep it is about 0.05 to 0.4."""
_CONTEXT_TICKS = 15 * TICK_HZ + 1


class EegBands:
    """`trace` holds each band's samples, and `power` their mean square in each tick."""

    def __init__(self, page: FilteredWindow, sigma_hz: Band, inverted: bool) -> None:
        names = [*_BANDS_HZ, "sigma"]
        traces = page.through(*_BANDS_HZ.values(), sigma_hz)
        self.inverted = inverted
        if inverted:
            traces *= -1
        self.trace = dict(zip(names, traces, strict=True))
        self.power = dict(zip(names, by_tick(traces * traces) + 1e-6, strict=True))
        self.lost = page.lost
        huge = self.power["broad"] > _HUGE_UV**2
        muscle = smooth(self.power["beta"], 5) > _MUSCLE_UV**2
        self.artifact: Bools = self.lost | widen(huge, TICK_HZ) | widen(muscle, 3)
        # A geometric mean, which the moment of a blink cannot pull down far.
        beta, theta = (smooth(self.power[band], 5) for band in ("beta", "theta"))
        self.beta_over_theta = np.exp(smooth(np.log(beta / theta), 3 * TICK_HZ + 1))
        self.fast: Bools = (self.beta_over_theta > _FAST_RATIO) & ~self.lost
        """Where the background is that of wake."""
        self.awake: Bools = smooth((self.fast | muscle).astype(float), _CONTEXT_TICKS) > 0.5
        """Where most of the seconds around are fast. A blink alone can hide that for a moment."""
        self.artifact_share = share(self.artifact)

    def is_asleep(self, wave: Detection) -> bool:
        """Whether a wave can be one of sleep, rather than a blink or a sway of the head."""
        return not (self.artifact[wave.ticks].any() or self.awake[wave.ticks.start])

    def artifacts(self) -> list[Detection]:
        # Bursts less than a second apart are one.
        joined = self.artifact | ~widen(~widen(self.artifact, 5), 5)
        waves = [Detection(a / TICK_HZ, b / TICK_HZ, "artifact") for a, b in runs(joined)]
        return [
            wave
            if self.lost[wave.ticks].any()
            else wave._replace(amplitude_uv=height(self.trace["broad"][wave.samples]))
            for wave in waves
        ]


def share(mask: Bools) -> float:
    """The share of the epoch that a mask of the page's ticks covers."""
    return int(np.count_nonzero(mask[EPOCH_TICKS])) / len(mask[EPOCH_TICKS])
