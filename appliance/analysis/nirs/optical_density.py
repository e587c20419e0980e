"""Log light intensity from detector readings: by frame, by bin and by second.

A bin is a tenth of a second, or as near as a slower probe allows: enough for the pulse.
"""

from __future__ import annotations

import enum
import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.nirs.beer_lambert import row_grid
from appliance.dsp.windowing import WholeSeconds
from appliance.signals import Floats, Light, Optics

_MOST_BINS = 10
CLIPPING_SHARE = 0.99
_DARK_SHARE = 0.004
"""Of the detector's range: less light is lost in its noise."""
_DARK_OUTPUT_SHARE = 0.06
"""Of that range: the most that a detector and its amplifier give with no light at all."""
_FAULTY_SHARE = 0.2
"""With more of its frames clipped or dark, a second's mean is biased."""
_MISSING_SHARE = 0.5
_LED_NONLINEARITY = 0.4
"""An LED's output is taken to go as its current to a power within this much of 1."""


class LightQuality(enum.IntFlag):
    """The quality flags of one second at one site."""

    MISSING = 1
    NO_LIGHT = 2
    AMBIENT = 4
    SATURATED = 8
    LIFTED = 16
    NO_PULSE = 32
    MOTION = 64


EMPTY = int(
    LightQuality.MISSING
    | LightQuality.NO_LIGHT
    | LightQuality.AMBIENT
    | LightQuality.SATURATED
    | LightQuality.LIFTED
)
"""The flags that leave a second without values."""
FLAG_NAMES = tuple(
    tuple(str(flag.name).lower() for flag in LightQuality(value))
    for value in range(2 * max(LightQuality))
)


class _CurrentCorrection:
    """Takes one LED's changes of current out of its log light.

    Dividing by the current does most of it. The rest is the LED's nonlinearity, which shows as
    the jump between the seconds on either side: blood hardly moves in that time, while noise and
    the pulse average out. A frame within the second after goes by the frames up to it.
    """

    def __init__(self, rate_hz: float) -> None:
        self._frames = max(1, round(rate_hz))
        self._drive = math.nan
        self._recent: Floats = np.empty(0)
        """The last second's frames, less the settled offset."""
        self._offset = self._jump = self._limit = self._before = 0.0
        self._since = self._frames
        """The frames that the latest jump has been measured on."""

    def __call__(self, level: Floats, current_ma: Floats) -> None:
        good = np.isfinite(level)
        if not good.any():
            return
        values, current_ma = level[good], current_ma[good]
        changes = (current_ma[1:] != current_ma[:-1]).nonzero()[0] + 1
        edges = [0, *changes.tolist(), len(values)]
        for start, stop in itertools.pairwise(edges):
            drive = math.log(current_ma[start])
            if drive != self._drive and len(self._recent):
                self._settle()
                self._before, self._since = float(self._recent.mean()), 0
                self._limit = _LED_NONLINEARITY * abs(drive - self._drive)
            self._drive = drive
            values[start:stop] -= drive
            self._correct(values[start:stop])
        level[good] = values

    def _correct(self, values: Floats) -> None:
        """In place, for frames at one current."""
        if count := min(len(values), self._frames - self._since):
            values[:count] -= self._offset
            after = np.append(self._recent[len(self._recent) - self._since :], values[:count])
            jumps = np.cumsum(after) / np.arange(1, len(after) + 1) - self._before
            jumps = jumps[-count:].clip(-self._limit, self._limit)
            self._remember(values[:count])
            values[:count] -= jumps
            self._jump, self._since = float(jumps[-1]), len(after)
            if self._since == self._frames:
                self._settle()
        values[count:] -= self._offset
        self._remember(values[count:])

    def _remember(self, values: Floats) -> None:
        self._recent = np.concatenate([self._recent, values[-self._frames :]])[-self._frames :]

    def _settle(self) -> None:
        self._recent[max(0, len(self._recent) - self._since) :] -= self._jump
        self._offset, self._jump = self._offset + self._jump, 0.0


@dataclass(frozen=True)
class LightSeconds:
    """Whole seconds of light. Arrays are sites, then wavelengths if any, then time."""

    frames: Floats
    """ln of the light for each unit of current; NaN in a frame that is not signal."""
    bins: Floats
    level: Floats
    """NaN at all of a site's wavelengths in a second that has a flag."""
    light: Floats
    """The weaker wavelength's reading, less the ambient one."""
    ambient: Floats
    flags: NDArray[np.uint8]


class OpticalDensity:
    """Converts readings to log light, flags faulty frames, and averages by bin and by second."""

    def __init__(self, optics: Optics) -> None:
        self.bins_per_s = max(1, min(_MOST_BINS, math.floor(optics.rate_hz)))
        self._grid = row_grid(optics)
        self._ceiling = CLIPPING_SHARE * (optics.saturation or math.inf)
        self._floor = _DARK_SHARE * (optics.saturation or 0.0)
        self._dark_output = _DARK_OUTPUT_SHARE * (optics.saturation or 0.0)
        self._seconds = WholeSeconds(optics.rate_hz, self.bins_per_s)
        self._drives = [_CurrentCorrection(optics.rate_hz) for _ in optics.channels]

    def hold(self, light: Light) -> None:
        """Takes light, whose seconds the next call gives."""
        self._seconds.hold(_readings(light))

    def __call__(self, light: Light) -> LightSeconds | None:
        """The seconds that this light completes, if any."""
        readings, edges = self._seconds(_readings(light))
        if len(edges) == 1:
            return None
        with np.errstate(invalid="ignore", divide="ignore"):
            return self._measure(readings, edges, has_ambient=light.ambient is not None)

    def _measure(
        self, readings: Floats, edges: NDArray[np.intp], has_ambient: bool
    ) -> LightSeconds:
        lit, ambient, current_ma = readings
        signal = lit - ambient
        present = np.isfinite(signal) & np.isfinite(current_ma)
        saturated = present & (lit >= self._ceiling)
        faults = {
            LightQuality.SATURATED: saturated,
            LightQuality.NO_LIGHT: present
            & ~saturated
            & ((signal <= self._floor) | (current_ma <= 0)),
            LightQuality.AMBIENT: present & (ambient > np.maximum(signal, self._dark_output)),
        }
        good = present & ~np.logical_or.reduce(list(faults.values()))
        frames = np.log(np.where(good, signal, np.nan))
        for drive, row, row_ma in zip(self._drives, frames, current_ma, strict=True):
            drive(row, row_ma)

        starts, counts = edges[: -1 : self.bins_per_s], np.diff(edges[:: self.bins_per_s])
        flags = np.zeros((len(self._grid), len(starts)), np.uint8)
        for flag, found in {**faults, LightQuality.MISSING: ~present}.items():
            if found.any():
                limit = _MISSING_SHARE if flag is LightQuality.MISSING else _FAULTY_SHARE
                over = np.add.reduceat(found, starts, axis=-1) > limit * counts
                flags[over[self._grid].any(axis=1)] |= flag.value
        level = _means(frames, good, starts)[self._grid]
        flags[(flags == 0) & np.isnan(level).any(axis=1)] = LightQuality.MISSING.value
        room = _means(ambient, present, starts)[self._grid].max(axis=1)
        return LightSeconds(
            frames=frames[self._grid],
            bins=_means(frames, good, edges[:-1])[self._grid],
            level=np.where(flags[:, None] > 0, np.nan, level),
            light=_means(signal, present, starts)[self._grid].min(axis=1),
            ambient=room if has_ambient else np.full_like(room, np.nan),
            flags=flags,
        )


def _readings(light: Light) -> Floats:
    ambient = np.zeros_like(light.lit) if light.ambient is None else light.ambient
    current_ma = np.ones_like(light.lit) if light.current_ma is None else light.current_ma
    return np.array([light.lit, ambient, current_ma], dtype=float)


def _means(values: Floats, used: NDArray[np.bool_], starts: NDArray[np.intp]) -> Floats:
    sums = np.add.reduceat(np.where(used, values, 0.0), starts, axis=-1)
    return np.asarray(sums / np.add.reduceat(used, starts, axis=-1))
