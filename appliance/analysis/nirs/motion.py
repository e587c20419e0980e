"""Motion detection, and live motion correction.

Motion is told from blood by its speed alone, never by its size, so what takes minutes is kept.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from appliance.dsp.running import medians
from appliance.dsp.windowing import Overlap, WholeSeconds, sliding
from appliance.signals import Block, Bools, Floats, Kind, Setup

USUAL_S = 60
"""What is usual for a second is the median over this many around or before it."""
FEWEST_USUAL_S = 4
_LIMITS = np.array([9.0, 3.0])[:, None, None, None]
"""Times the usual pace, for the drift between seconds and the jolt between bins. The drift's
limit is six standard deviations; the usual jolt is the pulse, which does not triple at once."""
_SLOWEST_MOTION = np.array([0.004, 0.004])[:, None, None, None]
"""In ln light. However quiet the signal, blood can do this much in a second."""
SUSPECT = 0.5
"""The share of the limit that is enough beside other evidence of motion."""
_MUSCLE_MEDIANS = 4.0
"""Alpha and spindles raise an EEG's sample-to-sample activity less than this."""
_NATURAL_DRIFTS = 4.0
_NATURAL_GROWTH_S = 9


def paces(level: Floats, bins: Floats) -> Floats:
    """Each second's drift and its largest jolt. Both inputs start with one column of the past."""
    drift = np.abs(np.diff(level))
    jolt = np.fmax.reduce(np.abs(np.diff(bins)).reshape(*drift.shape, -1), axis=-1)
    return np.array([drift, jolt])


def excess(pace: Floats, usual: Floats) -> Floats:
    """The light's speed by site and second, where 1 is the most that blood explains."""
    shares = pace / np.maximum(_LIMITS * usual, _SLOWEST_MOTION)
    return np.asarray(np.fmax.reduce(shares, axis=(0, 2), initial=0.0))


class EegMotionIndex:
    """Flags seconds in which an EEG or EMG lead's line length is over 4 times its recent median."""

    def __init__(self, setup: Setup) -> None:
        self._groups: dict[float, list[int]] = {}
        for index in setup.indices(Kind.EEG) + setup.indices(Kind.EMG):
            self._groups.setdefault(setup.channels[index].rate_hz, []).append(index)
        self._steps = {rate: (WholeSeconds(rate), Overlap(USUAL_S)) for rate in self._groups}
        self._fed_s = dict.fromkeys(self._groups, 0)
        self._restless: set[int] = set()

    def feed(self, block: Block) -> None:
        for rate_hz, indices in self._groups.items() if block.signals else ():
            seconds, context = self._steps[rate_hz]
            samples, edges = seconds(np.array([block.signals[index] for index in indices]))
            if len(edges) == 1:
                continue
            with np.errstate(invalid="ignore"):
                moves = np.abs(samples - np.roll(samples, 1, axis=-1))
            moves[:, edges[:-1]] = 0.0
            activity = np.add.reduceat(moves, edges[:-1], axis=-1)
            usual = medians(sliding(context(activity), USUAL_S + 1))
            busy = np.flatnonzero((activity > _MUSCLE_MEDIANS * usual).any(axis=0))
            self._restless.update((busy + self._fed_s[rate_hz]).tolist())
            self._fed_s[rate_hz] += len(edges) - 1

    def take(self, first_s: int, count: int) -> Bools:
        """Which of these seconds were restless. Each can be asked for once."""
        asked = range(first_s, first_s + count)
        found = np.array([second in self._restless for second in asked], dtype=bool)
        self._restless.difference_update(asked)
        return found


class LiveRepair:
    """Holds one site's level through motion, and takes away the step that the motion leaves."""

    def __init__(self, wavelengths: int) -> None:
        self._offset = np.zeros(wavelengths)
        self._last = np.full(wavelengths, np.nan)
        self._held_s = 0
        self._moved = False

    def __call__(self, level: Floats, usual_drift: Floats, moved: Bools) -> Floats:
        """Wavelengths by seconds. `moved` is set wherever the probe may have shifted."""
        clean = np.empty_like(level)
        unusable = moved | np.isnan(level[0])
        edges = [0, *(np.flatnonzero(unusable[1:] != unusable[:-1]) + 1).tolist(), len(unusable)]
        for start, stop in itertools.pairwise(edges):
            if unusable[start]:
                clean[:, start:stop] = self._last[:, None]
                self._held_s += stop - start
                self._moved |= bool(moved[start:stop].any())
                continue
            if self._held_s:
                self._resume(level[:, start], usual_drift[:, start])
            clean[:, start:stop] = level[:, start:stop] - self._offset[:, None]
            self._last = clean[:, stop - 1].copy()
        return np.where(np.isnan(level), np.nan, clean)

    def _resume(self, level: Floats, usual_drift: Floats) -> None:
        """A step that blood could have made in the time is left in."""
        step = level - self._offset - self._last
        elapsed_s = min(self._held_s, _NATURAL_GROWTH_S) if self._moved else self._held_s
        natural = _NATURAL_DRIFTS * usual_drift * math.sqrt(elapsed_s)
        if np.isfinite(step).all() and not (np.abs(step) <= natural).all():
            self._offset = self._offset + step
        self._held_s, self._moved = 0, False
