"""A night's light as the analysis sees it: without the LEDs' steps, and with its dead spans."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.nirs.beer_lambert import row_grid
from appliance.analysis.nirs.motion import EegMotionIndex
from appliance.analysis.nirs.optical_density import EMPTY, FLAG_NAMES, LightQuality, OpticalDensity
from appliance.analysis.nirs.quality import DELAY_S, QualityFlagger
from appliance.dsp.gaps import ForwardFill, runs
from appliance.signals import Event, Floats, Light, Optics, Setup
from appliance.storage.exports.source import ExportSource, SpanFinder

_NEVER_LIT_V = 1e-6
"""Stands in for a channel that never had light: other tools take the logarithm."""
_LEAST_USABLE_SHARE = 0.5


class UsableLight:
    """Goes through the night once for the quality flags, and again for the intensities."""

    def __init__(self, source: ExportSource, optics: Optics) -> None:
        self._source, self._optics = source, optics
        self._grid = row_grid(optics)
        self._current_ma = np.full(len(optics.channels), np.nan)
        density = OpticalDensity(optics)
        flagger = QualityFlagger(
            self._grid.shape, density.bins_per_s, EegMotionIndex(Setup()), None
        )
        flagged = []
        for _, light in self._stretches():
            if (seconds := density(light)) is not None:
                done = flagger(seconds)
                flagged.append((done.flags, done.level))
            for row in np.flatnonzero(np.isnan(self._current_ma)):
                driven = np.ones(1) if light.current_ma is None else light.current_ma[row]
                self._current_ma[row] = next(iter(driven[driven > 0]), np.nan)
        done = flagger.finish()
        flagged.append((done.flags, done.level))
        self._flags, level = (np.concatenate(part, axis=-1) for part in zip(*flagged, strict=True))
        for flags in self._flags:
            _date_lifts_from_their_motion(flags)
        first = np.isfinite(level).argmax(axis=-1)[..., None]
        self._first_v = np.empty(len(optics.channels))
        self._first_v[self._grid] = np.exp(np.take_along_axis(level, first, -1)[..., 0])
        self._first_v = np.nan_to_num(self._first_v * self._current_ma, nan=_NEVER_LIT_V)

    def intensities(self) -> Iterator[tuple[int, Light, Floats]]:
        """Each stretch's start, its readings, and its volts at each LED's first current.

        The last good value is held through a dead span: one NaN spoils a channel in other tools.
        """
        density, rate_hz = OpticalDensity(self._optics), round(self._optics.rate_hz)
        holds = [ForwardFill(volts) for volts in self._first_v]
        for first_s, light in self._stretches():
            seconds = density(light)
            assert seconds is not None
            flags = self._flags[:, first_s : first_s + seconds.flags.shape[-1]]
            dead = np.repeat((flags & EMPTY) > 0, rate_hz, axis=-1)
            volts = np.empty(light.lit.shape)
            volts[self._grid] = np.where(dead[:, None], np.nan, np.exp(seconds.frames))
            volts *= self._current_ma[:, None]
            yield first_s, light, np.array([h(v)[0] for h, v in zip(holds, volts, strict=True)])

    def bad_spans(self) -> list[Event]:
        """Where a site gave no hemoglobin, by cause. Lost frames are marked as gaps instead."""
        return [
            event
            for number, flags in enumerate(self._flags, 1)
            for flag in LightQuality(EMPTY) & ~LightQuality.MISSING
            for event in SpanFinder(1, 0)
            .extend((flags & flag.value) > 0)
            .events(f"BAD_{FLAG_NAMES[flag][0]} S{number}_D{number}")
        ]

    def faults(self) -> list[str]:
        """For each site, why it is bad as a whole; empty if it is not."""
        dead = ((self._flags & EMPTY) > 0).mean(axis=1)
        return [
            f"No usable light for {share:.0%} of the night"
            if 1 - share < _LEAST_USABLE_SHARE
            else ""
            for share in dead
        ]

    def _stretches(self) -> Iterator[tuple[int, Light]]:
        for first_s, stop_s in self._source.stretches():
            light = self._source.night.read(first_s, stop_s).light
            assert light is not None
            yield first_s, light


def _date_lifts_from_their_motion(flags: NDArray[np.uint8]) -> None:
    """A lift is known only once the pulse has faded. The level to hold is the one before it."""
    for start, _ in runs((flags & LightQuality.LIFTED.value) > 0):
        before = flags[max(start - DELAY_S, 0) : start]
        before[np.cumsum(before & LightQuality.MOTION.value) > 0] |= LightQuality.LIFTED.value
