"""Quality flags and live motion correction for each second of light, and the live baseline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.nirs import motion
from appliance.analysis.nirs.optical_density import EMPTY, LightQuality, LightSeconds
from appliance.analysis.nirs.scalp_coupling import WINDOW_S, ProbeContact, PulseMeter
from appliance.dsp.running import medians
from appliance.dsp.windowing import Overlap, sliding
from appliance.signals import Bools, Floats

DELAY_S = WINDOW_S // 2
"""A second is published this long after its end, in the middle of its pulse window."""
BASELINE_S = 30


@dataclass(frozen=True)
class FlaggedSeconds:
    """Seconds of light with their flags and corrected level, laid out as in `LightSeconds`."""

    level: Floats
    clean: Floats
    jolt: Floats
    light: Floats
    ambient: Floats
    coupling: Floats
    pulse_bpm: Floats
    flags: NDArray[np.uint8]
    restless: Bools


class QualityFlagger:
    """Adds coupling, contact and motion to the light, `DELAY_S` behind it."""

    def __init__(
        self,
        shape: tuple[int, ...],
        bins_per_s: int,
        eeg_motion: motion.EegMotionIndex,
        axes: Floats | None,
    ) -> None:
        sites, wavelengths = shape
        self._shape, self._bins_per_s = shape, bins_per_s
        self._eeg_motion, self._axes = eeg_motion, axes
        self._pulse = PulseMeter(bins_per_s)
        self._contacts = [ProbeContact() for _ in range(sites)]
        self._repairs = [
            motion.LiveRepair(wavelengths, None if axes is None else axes[site])
            for site in range(sites)
        ]
        self._levels, self._bins = Overlap(DELAY_S), Overlap(1)
        self._paces = Overlap(motion.USUAL_S)
        self._readings, self._flags = Overlap(DELAY_S), Overlap(DELAY_S, fill=0)
        self._moving = np.zeros(sites, dtype=bool)
        self._next_s = -DELAY_S

    def __call__(self, seconds: LightSeconds) -> FlaggedSeconds:
        count = seconds.level.shape[-1]
        # The first few columns lie before the recording.
        due = slice(min(count, max(0, -self._next_s)), count)
        restless = self._eeg_motion.take(self._next_s, count)[due]
        self._next_s += count

        levels = self._levels(seconds.level)
        paces = self._paces(motion.paces(levels[..., DELAY_S - 1 :], self._bins(seconds.bins)))
        usual = medians(
            sliding(np.abs(paces), motion.USUAL_S + 1)[..., due, :], motion.FEWEST_USUAL_S
        )
        middle = motion.USUAL_S - DELAY_S
        near = slice(middle - motion.AROUND_S, middle + motion.AROUND_S + 1)
        around = sliding(paces, motion.USUAL_S + 1)[..., due, near]
        moving = self._follow_motion(motion.excess(around, usual, self._axes), restless)

        pulsation = self._pulse(seconds.bins)
        level, pulse_bpm = levels[..., due], pulsation.rate_bpm[:, due]
        pulsing = np.isfinite(pulse_bpm)
        sites = zip(self._contacts, level[:, -1], pulsation.amplitude[:, due], pulsing, strict=True)
        lifted = np.array([contact(*signs) for contact, *signs in sites], dtype=bool)
        flags = self._flags(seconds.flags)[:, due] | lifted * np.uint8(LightQuality.LIFTED)
        empty = (flags & EMPTY) > 0
        flags |= (~empty & moving) * np.uint8(LightQuality.MOTION)
        flags |= (~empty & ~pulsing & self._pulse.usable) * np.uint8(LightQuality.NO_PULSE)
        level = np.where(empty[:, None], np.nan, level)

        light, ambient = self._readings(np.array([seconds.light, seconds.ambient]))[..., due]
        return FlaggedSeconds(
            level=level,
            clean=self._repair(level, around[0], usual[0], flags),
            jolt=np.where(empty[:, None], np.nan, around[1, ..., motion.AROUND_S]),
            light=light,
            ambient=ambient,
            coupling=pulsation.coupling[:, due],
            pulse_bpm=np.where(empty, np.nan, pulse_bpm),
            flags=flags,
            restless=restless,
        )

    def finish(self) -> FlaggedSeconds:
        """The last seconds, pushed through the delay by seconds without light."""
        level = np.full((*self._shape, DELAY_S), np.nan)
        bins = np.repeat(level, self._bins_per_s, axis=-1)
        flags = np.zeros(level[:, 0].shape, np.uint8)
        return self(LightSeconds(bins, bins, level, level[:, 0], level[:, 0], flags))

    def _follow_motion(self, speed: Floats, restless: Bools) -> Bools:
        """Motion starts at the limit, or at less when the body stirs, and lasts while suspect."""
        suspect = speed > motion.SUSPECT
        moving: Bools = (speed > 1) | (suspect & restless)
        for second in np.flatnonzero(suspect.any(axis=0)):
            before = moving[:, second - 1] if second else self._moving
            moving[:, second] |= suspect[:, second] & before
        if moving.size:
            self._moving = moving[:, -1]
        return moving

    def _repair(
        self, level: Floats, drifts: Floats, usual_drift: Floats, flags: NDArray[np.uint8]
    ) -> Floats:
        if not level.size:
            return level
        moved = (flags & ~np.uint8(LightQuality.MISSING | LightQuality.NO_PULSE)) > 0
        sites = zip(self._repairs, level, drifts, usual_drift, moved, strict=True)
        return np.array([repair(*site) for repair, *site in sites])


class Baseline:
    """Subtracts each site's mean over its first good half minute, or over as much as has passed."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._sums = np.zeros(shape)
        self._counts = np.zeros(shape[0], dtype=int)

    def __call__(self, level: Floats, good: Bools) -> Floats:
        if (self._counts == BASELINE_S).all():
            return level - (self._sums / BASELINE_S)[..., None]
        used = good & (self._counts[:, None] + np.cumsum(good, axis=-1) <= BASELINE_S)
        counts = np.cumsum(np.column_stack([self._counts, used]), axis=-1)
        sums = np.cumsum(np.dstack([self._sums, np.where(used[:, None], level, 0.0)]), axis=-1)
        self._sums, self._counts = sums[..., -1], counts[:, -1]
        so_far = counts[:, None, 1:]
        return level - np.where(so_far > 0, sums[..., 1:] / np.maximum(so_far, 1), level)
