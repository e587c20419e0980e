"""Motion detection, and live motion correction.

Motion is told from blood by its speed, never by its size, so what takes minutes is kept. What is
fast is still blood if it is smooth, goes on for seconds, and moves HbO against HbR.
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
_NATURAL_DRIFTS = (4.0, 12.0)
"""A step under the first is blood's, and one over the second is motion's. Between, it is shared."""
OXYGENATION_DOUBT = 1.5
"""What a step has beside the oxygenation that was under way counts this many times."""
_NATURAL_GROWTH_S = 9
_QUIETEST_DRIFT = 1e-9
_HBR_PER_HBO = np.linspace(-1.0, -0.2, 33)
"""When blood's oxygenation changes, HbR moves against HbO by such a share."""
_FASTEST_BLOOD_UM = 3.0
"""Of HbO in a second. The rebound after a pause in breathing reaches about 2."""
AROUND_S = 4
_BRIEFEST_BLOOD_S = 3.3
"""Of the seconds so far around a fast one, blood keeps its course for this many."""
_UNEXPLAINED = 0.7
"""The share of the drift's limit by which a change may miss the direction of oxygenation."""
_FEWEST_BINS = 3
"""With fewer in a second, a smooth change cannot be told from a sudden one."""


def paces(level: Floats, bins: Floats) -> Floats:
    """Each second's signed drift, and its largest jolt from bin to bin beside its steady slope.

    Both inputs start with one column of the past.
    """
    drift = np.diff(level)
    steps = np.diff(bins).reshape(*drift.shape, -1)
    if steps.shape[-1] >= _FEWEST_BINS:
        steps = steps - np.nan_to_num(steps).mean(axis=-1, keepdims=True)
    return np.array([drift, np.fmax.reduce(np.abs(steps), axis=-1)])


def oxygenation_axes(um_per_log_light: Floats, bins_per_s: int) -> Floats | None:
    """How ln light changes with 1 µM of HbO and each opposed HbR: sites, ratios, wavelengths.

    None for light that is sampled too slowly to tell oxygenation from motion.
    """
    if bins_per_s < _FEWEST_BINS:
        return None
    changes_um = np.array([np.ones_like(_HBR_PER_HBO), _HBR_PER_HBO])
    return np.asarray(np.swapaxes(np.linalg.pinv(um_per_log_light) @ changes_um, -1, -2))


def unexplained(changes: Floats, scales: Floats, axes: Floats, most_um: float) -> Floats:
    """What the best change of oxygenation leaves of each change of light, in `scales`.

    Changes and scales are any rows by wavelengths, and `axes` has each row's or one site's.
    """
    scaled, along = (changes / scales)[..., None, :], axes / scales[..., None, :]
    sizes_um = ((scaled * along).sum(axis=-1) / (along**2).sum(axis=-1)).clip(-most_um, most_um)
    return np.asarray(np.linalg.norm(scaled - sizes_um[..., None] * along, axis=-1).min(axis=-1))


def under_way_um(step: Floats, drifts: Floats, scales: Floats, axes: Floats) -> float:
    """The speed of HbO toward a step, in the fastest of some seconds. Wavelengths by seconds."""
    usual = axes[len(axes) // 2]
    weights = usual / scales**2
    speeds_um = np.sign(weights @ step) * (weights @ np.nan_to_num(drifts)) / (weights @ usual)
    return float(np.clip(speeds_um.max(), 0, _FASTEST_BLOOD_UM))


def excess(around: Floats, usual: Floats, axes: Floats | None) -> Floats:
    """The light's speed by site and second, where 1 is the most that blood explains.

    `around` has the paces of the `AROUND_S` seconds on both sides of each, on its last axis.
    """
    limits = np.maximum(_LIMITS * usual, _SLOWEST_MOTION)
    shares = np.abs(around[..., AROUND_S]) / limits
    speed: Floats = np.fmax.reduce(shares, axis=(0, 2), initial=0.0)
    if axes is None:
        return speed
    site, second = np.nonzero(speed > SUSPECT)
    (drifts, jolts), (scales, jolt_limits) = (
        [values[site, :, second] for values in pair] for pair in (around, limits)
    )
    # A step shows in the drift of two seconds, so the second before must be smooth too.
    jolts = jolts[..., AROUND_S - 1 : AROUND_S + 1] / jolt_limits[..., None]
    smooth = (jolts <= 1).all(axis=(1, 2))
    left = unexplained(drifts[..., AROUND_S], scales, axes[site], _FASTEST_BLOOD_UM)
    blood = smooth & (left < _UNEXPLAINED) & lasts(drifts / scales[..., None])
    speed[site[blood], second[blood]] = 0.0
    return speed


def lasts(drifts: Floats) -> Bools:
    """Whether the middle second's drift goes on as long as blood's. Wavelengths by seconds."""
    middle = drifts[..., drifts.shape[-1] // 2, None]
    alike = (drifts * middle).sum(axis=-2) / np.maximum((middle**2).sum(axis=-2), 1e-12)
    return np.asarray(np.nansum(alike.clip(0, 1), axis=-1) >= _BRIEFEST_BLOOD_S)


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

    def __init__(self, wavelengths: int, axes: Floats | None) -> None:
        self._axes = axes
        self._drift_before = np.zeros(wavelengths)
        self._offset = np.zeros(wavelengths)
        self._last = np.full(wavelengths, np.nan)
        self._held_s = 0
        self._moved = False

    def __call__(self, level: Floats, drifts: Floats, usual_drift: Floats, moved: Bools) -> Floats:
        """Wavelengths by seconds. `moved` is set wherever the probe may have shifted.

        `drifts` has those of the `AROUND_S` seconds on both sides of each, on its last axis.
        """
        clean = np.empty_like(level)
        unusable = moved | np.isnan(level[0])
        edges = [0, *(np.flatnonzero(unusable[1:] != unusable[:-1]) + 1).tolist(), len(unusable)]
        for start, stop in itertools.pairwise(edges):
            if unusable[start]:
                clean[:, start:stop] = self._last[:, None]
                self._held_s += stop - start
                self._moved |= bool(moved[start:stop].any())
                continue
            if held := self._held_s:
                self._resume(level[:, start], drifts[:, start, AROUND_S + 1], usual_drift[:, start])
            clean[:, start:stop] = level[:, start:stop] - self._offset[:, None]
            self._last = clean[:, stop - 1].copy()
            # The drift out of a motion says nothing about blood.
            resumed = stop - start == 1 and held
            self._drift_before = drifts[:, stop - 1, AROUND_S] * (not resumed)
        return np.where(np.isnan(level), np.nan, clean)

    def _resume(self, level: Floats, drift_after: Floats, usual_drift: Floats) -> None:
        """A step that blood could have made in the time, or was making anyway, is left in."""
        step = level - self._offset - self._last
        elapsed_s = min(self._held_s, _NATURAL_GROWTH_S) if self._moved else self._held_s
        self._held_s, self._moved = 0, False
        if not np.isfinite(step).all():
            return
        usual_drift = np.fmax(usual_drift, _QUIETEST_DRIFT)
        scales = usual_drift * math.sqrt(elapsed_s)
        size = np.abs(step / scales).max()
        if self._axes is not None and elapsed_s <= _NATURAL_GROWTH_S:
            drifts = np.column_stack([self._drift_before, drift_after])
            most_um = under_way_um(step, drifts, usual_drift, self._axes) * (elapsed_s + 1)
            size = min(size, OXYGENATION_DOUBT * unexplained(step, scales, self._axes, most_um))
        self._offset = self._offset + step * np.interp(size, _NATURAL_DRIFTS, [0, 1])
