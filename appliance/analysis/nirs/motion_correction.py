"""Offline motion correction of one site, with the whole recording in view.

The light's change from second to second is modeled as an autoregressive process, fitted to the
quiet seconds. Changes during motion are unknown, and get their expected values given both
sides. A second search, under that model, finds steps too slow to stand out by their speed,
and passes over those that are part of a swing of oxygenation.
Every other change stays exactly as measured, so nothing slow is filtered out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy  # Its subpackages load at first use, which is after the night.

from appliance.analysis.nirs.motion import (
    AROUND_S,
    FEWEST_USUAL_S,
    OXYGENATION_DOUBT,
    SUSPECT,
    USUAL_S,
    excess,
    lasts,
    under_way_um,
    unexplained,
)
from appliance.dsp.gaps import forward_fill, runs
from appliance.dsp.running import medians
from appliance.dsp.windowing import sliding
from appliance.signals import Bools, Floats

_MOST_LAGS = 24
"""Two periods of the Mayer waves, which would otherwise pass for steps."""
_SECONDS_PER_LAG = 20
_USUAL_STEP_S = 10
_STEP_SIGMAS = (3.0, 9.0)
"""Motion that ends within the first of where blood would be has left no step, and past the second
it has. Between them the step is shared, so that a slight change of blood cannot tip it whole."""
_CERTAIN_SIGMAS = 10.0
"""A smaller step may partly have been blood's."""
_LEVEL_S = 30
_RAMPS_S = (1, 2, 3, 4, 6, 8)
_RAMP_SIGMAS = 6.0
_SMALLEST_RAMP, _SMALLEST_RAMP_PER_S = 0.01, 0.003
"""In ln light. However quiet the signal, a response to a task can do this much."""
_RAMP_PASSES = 3
_BLOOD_SIGMAS, _BLOOD_SHARE = 1.5, 0.05
"""A ramp may miss the direction of oxygenation by so much noise, and this share of its size."""
_RETURN_S = 32
_LONE_STEP_SHARE = 0.4
"""So far around a lone step, the level changes by less than this share of it."""
_EDGE_SHARE, _OTHER_RAMP_SHARE = 0.3, 0.6
"""Of a ramp's speed: where it ends, and where another begins that says nothing about it."""
_LONGEST_SLIDE_S = 13
_GRADUAL_UM = 0.4
"""Of HbO in a second. A ramp this slow may be a piece of a longer fall or recovery."""
_SIGMAS_PER_MEDIAN = 1.4826
_QUIETEST = 1e-5
"""In ln light: keeps the model of a noiseless signal finite."""


def _usual(values: Floats) -> Floats:
    """The median of the two minutes around each second."""
    padding = [(0, 0)] * (values.ndim - 1) + [(USUAL_S, USUAL_S)]
    padded = np.pad(values.astype(np.float32), padding, constant_values=np.nan)
    windows = sliding(padded, 2 * USUAL_S + 1, _USUAL_STEP_S)
    usual = np.repeat(medians(windows, FEWEST_USUAL_S), _USUAL_STEP_S, axis=-1)
    return usual[..., : values.shape[-1]]


def _around(values: Floats) -> Floats:
    """The seconds on both sides of each, on a further axis."""
    padding = [(0, 0)] * (values.ndim - 1) + [(AROUND_S, AROUND_S)]
    return sliding(np.pad(values, padding, constant_values=np.nan), 2 * AROUND_S + 1)


def _find_jolts(
    level: Floats, jolt: Floats, restless: Bools, axes: Floats | None
) -> tuple[Bools, Bools]:
    """Seconds that moved too fast, with the suspect ones that adjoin them; and all fast ones."""
    pace = np.array([np.diff(level, prepend=np.nan), jolt])[:, None]
    around, usual = _around(pace), _usual(np.abs(pace))
    speed = excess(around, usual, None if axes is None else axes[None])[0]
    suspect = speed > SUSPECT
    certain = (speed > 1) | (suspect & restless)
    moved, plain = (
        scipy.ndimage.binary_propagation(certain, mask=suspect),
        excess(around, usual, None)[0],
    )
    # The slow first and last seconds of a brief slide pass for blood.
    moved |= scipy.ndimage.binary_dilation(moved) & (plain > SUSPECT)
    return moved, scipy.ndimage.binary_propagation(plain > 1, mask=plain > SUSPECT)


def _precision(changes: Floats, known: Bools) -> Floats:
    """One row of the inverse covariance of the changes, from the diagonal out (Yule-Walker)."""
    count = int(known.sum())
    lags = min(_MOST_LAGS, count // _SECONDS_PER_LAG)
    products = [changes[lag:] @ changes[: len(changes) - lag] for lag in range(lags + 1)]
    covariance = np.array(products) / max(count, 1)
    covariance[0] = covariance[0] * 1.001 + _QUIETEST**2
    whitener = scipy.linalg.solve_toeplitz(covariance, np.eye(lags + 1)[0])
    return np.asarray(np.correlate(whitener, whitener, "full")[lags:] / whitener[0])


def _pull(changes: Floats, row: Floats) -> Floats:
    """The changes times their inverse covariance."""
    return np.convolve(changes, np.concatenate([row[:0:-1], row]))[len(row) - 1 :][: len(changes)]


@dataclass(frozen=True)
class _Interpolation:
    """The expected values of the unknown changes, and how they share any surplus."""

    expected: Floats
    give: Floats
    """Summed over a span, this is the variance of the span's total change."""


def _bridge(changes: Floats, known: Bools) -> _Interpolation:
    row = _precision(changes, known)
    lags, unknown = len(row) - 1, np.flatnonzero(~known)
    pull = _pull(changes, row)[unknown]
    bands = np.zeros((lags + 1, len(unknown)))
    for band in range(min(lags + 1, len(unknown))):
        apart = unknown[band:] - unknown[: len(unknown) - band]
        bands[band, : len(apart)] = np.append(row, 0.0)[np.minimum(apart, lags + 1)]
    factor = scipy.linalg.cholesky_banded(bands, lower=True)
    solved = scipy.linalg.cho_solve_banded((factor, True), np.array([-pull, np.ones(len(pull))]).T)
    return _Interpolation(*solved.T)


def _principal_axes(changes: Floats) -> Floats:
    """Blood moves the wavelengths together. Across that direction there is little but motion."""
    return np.asarray(np.linalg.eigh(changes @ changes.T)[1])


def _spread(values: Floats) -> Floats:
    """A standard deviation about zero that motion does not inflate."""
    return np.asarray(_SIGMAS_PER_MEDIAN * np.median(np.abs(values), axis=-1) + _QUIETEST)


def _quiet_changes(level: Floats, moved: Bools) -> Bools:
    usable = ~moved & np.isfinite(level[0])
    return np.asarray(usable & np.append(False, usable[:-1]))


def _is_blood(changes: Floats, start: int, stop: int, noise: Floats, oxygenation: Floats) -> bool:
    """Whether a ramp is oxygenation: it lasts, and is part of a longer change or is undone by one.

    A probe that slides leaves a step between two steady levels.
    """
    step = changes[:, start:stop].sum(axis=1)
    scales = _BLOOD_SIGMAS * noise + _BLOOD_SHARE * np.linalg.norm(step)
    if not step.any() or unexplained(step, scales, oxygenation, np.inf) > 1:
        return False
    first = max(0, start - _RETURN_S)
    nearby = changes[:, first : stop + _RETURN_S] / noise[:, None]
    along = step / noise @ nearby / np.sum((step / noise) ** 2)
    start, stop = start - first, stop - first
    fastest = start + int(along[start:stop].argmax())
    if not lasts(_around(nearby)[:, fastest]):
        return False
    # The matched filter may have caught a part of the ramp only.
    slower = np.flatnonzero(along < _EDGE_SHARE * along[fastest])
    start = min(start, slower[slower < fastest].max(initial=-1) + 1)
    stop = max(stop, slower[slower > fastest].min(initial=len(along)))
    if stop - start > _LONGEST_SLIDE_S:
        return True
    if (size := along[start:stop].sum()) <= 0:
        return False
    speed = np.abs(nearby[:, start:stop].mean(axis=1) * noise).sum()
    gradual = speed < _GRADUAL_UM * np.abs(oxygenation[len(oxygenation) // 2]).sum()
    if not gradual:
        fast = _OTHER_RAMP_SHARE * size / (stop - start)
        along[scipy.ndimage.uniform_filter1d(np.abs(along), 3) > fast] = 0.0
    sides = (np.cumsum(side)[_RETURN_S // 2 :] for side in (along[:start][::-1], along[stop:]))
    rest = sum(float(np.median(side)) for side in sides if len(side)) / size
    return bool((abs(rest) if gradual else -rest) > _LONE_STEP_SHARE)


def _find_slides(clean: Floats, moved: Bools, swings: Bools, oxygenation: Floats) -> Bools:
    """Those of the fast changes that passed for oxygenation which leave a lone step."""
    found, known = np.zeros_like(moved), _quiet_changes(clean, moved)
    if known.sum() < USUAL_S:
        return found
    changes = np.nan_to_num(np.diff(clean, prepend=np.nan))
    noise, usual = _spread(changes[:, known]), oxygenation[len(oxygenation) // 2]
    speed_um = usual @ changes / (usual @ usual)
    for sign in (1, -1):
        for start, stop in runs(swings & known & (sign * speed_um > _GRADUAL_UM), least=3):
            if not _is_blood(changes, start, stop, noise, oxygenation):
                found[max(start - 1, 0) : stop] = True
    return np.asarray(found & np.isfinite(clean[0]))


def _find_ramps(clean: Floats, moved: Bools, oxygenation: Floats | None) -> Bools:
    """Steps that are spread over seconds, found by a matched filter under the model of blood."""
    found, known = np.zeros_like(moved), _quiet_changes(clean, moved)
    if known.sum() < USUAL_S:
        return found
    changes = np.nan_to_num(np.diff(clean, prepend=np.nan))
    axes = _principal_axes(changes[:, known])
    rows = [_precision(row * known, known) for row in axes.T @ changes]
    pulls = np.array([_pull(*pair) for pair in zip(axes.T @ changes, rows, strict=True)])
    best, lengths_s = np.zeros(len(moved)), np.zeros(len(moved), dtype=int)
    for length_s in _RAMPS_S:
        matches = np.array([np.convolve(pull, np.ones(length_s))[length_s - 1 :] for pull in pulls])
        weights = [
            scipy.linalg.toeplitz(np.pad(row, (0, length_s))[:length_s]).mean() for row in rows
        ]
        steps = axes @ (matches / np.array(weights)[:, None]) / length_s
        sigmas = np.linalg.norm(matches / _spread(matches[:, known])[:, None], axis=0)
        large = np.abs(steps).max(axis=0) > _SMALLEST_RAMP + _SMALLEST_RAMP_PER_S * length_s
        better = large & (sigmas > best)
        best[better], lengths_s[better] = sigmas[better], length_s
    peaks = best == scipy.ndimage.maximum_filter1d(best, 2 * _RAMPS_S[-2] + 1)
    noise = _spread(changes[:, known])
    for start in np.flatnonzero(peaks & (best > _RAMP_SIGMAS)):
        first, stop = max(int(start) - 1, 0), int(start + max(lengths_s[start], 2))
        if oxygenation is None or not _is_blood(changes, first, stop, noise, oxygenation):
            found[first:stop] = True
    return np.asarray(found & np.isfinite(clean[0]))


def _settle(changes: Floats, start: int, stop: int, doubt: Floats, usual: Floats) -> None:
    """Corrects a bridge by the levels on its two sides, as far as it is in doubt.

    `usual` is the covariance of the difference between such levels where nothing moved.
    """
    first, last = max(0, start - _LEVEL_S), min(changes.shape[1], stop + _LEVEL_S)
    knots = [start - _LEVEL_S, start, stop - 1, stop - 1 + _LEVEL_S]
    difference = changes[:, first:last] @ np.interp(np.arange(first, last), knots, [0, 1, 1, 0])
    error = doubt @ np.linalg.solve(doubt + usual, difference)
    changes[:, start:stop] -= error[:, None] / (stop - start)


def _correct(level: Floats, moved: Bools, oxygenation: Floats | None) -> Floats:
    usable, known = ~moved & np.isfinite(level[0]), _quiet_changes(level, moved)
    if usable.all() or not usable.any():
        return np.where(usable, level, np.nan)
    held = forward_fill(level, ~usable, level[:, usable.argmax()])
    measured = np.diff(held, prepend=held[:, :1])
    axes = _principal_axes(measured[:, known])
    changes, holes = axes.T @ measured, np.array(runs(~known))
    lengths = np.diff(holes)[:, 0]
    starts = np.cumsum(lengths) - lengths
    bridges = [_bridge(row * known, known) for row in changes]
    expected, give = np.array([b.expected for b in bridges]), np.array([b.give for b in bridges])
    surplus = np.add.reduceat(changes[:, ~known] - expected, starts, axis=-1)
    variance = np.abs(np.add.reduceat(give, starts, axis=-1))
    sigmas = np.sqrt((surplus**2 / variance).sum(axis=0))
    if oxygenation is not None and known.any():
        # Oxygenation that was under way on either side may have gone on through the motion.
        quiet, noise = np.pad(measured * known, [(0, 0), (1, 1)]), _spread(measured[:, known])
        for hole in np.flatnonzero((sigmas > _STEP_SIGMAS[0]) & (lengths <= _LONGEST_SLIDE_S)):
            step, sides = surplus[:, hole], quiet[:, holes[hole] + [0, 1]]
            most_um = under_way_um(axes @ step, sides, noise, oxygenation) * lengths[hole]
            left = unexplained(step, np.sqrt(variance[:, hole]), oxygenation @ axes, most_um)
            sigmas[hole] = min(sigmas[hole], OXYGENATION_DOUBT * float(left))
    returned = np.interp(sigmas, _STEP_SIGMAS, [1, 0])
    changes[:, ~known] = expected + give * np.repeat(returned * surplus / variance, lengths, -1)

    triangle = 1 - np.abs(np.arange(-_LEVEL_S, _LEVEL_S + 1)) / _LEVEL_S
    usual = np.diag(_spread(scipy.ndimage.convolve1d(changes, triangle, mode="constant")) ** 2)
    for hole in np.flatnonzero(returned < 1):
        of_blood = surplus[:, hole] / 2 * min(1, _CERTAIN_SIGMAS / sigmas[hole]) ** 2
        doubt = np.diag(variance[:, hole]) + np.outer(of_blood, of_blood)
        _settle(changes, holes[hole, 0], holes[hole, 1], doubt, usual)
    return np.where(np.isnan(level), np.nan, axes @ np.cumsum(changes, axis=-1))


def repair(
    level: Floats, jolt: Floats, restless: Bools, axes: Floats | None
) -> tuple[Floats, Bools]:
    """The level without spikes and steps, apart from a constant, and the seconds that had them."""
    moved, fast = _find_jolts(level, jolt, restless, axes)
    clean = _correct(level, moved, axes)
    for _ in range(_RAMP_PASSES):
        ramps = _find_ramps(clean, moved, axes)
        if axes is not None:
            ramps |= _find_slides(clean, moved, fast, axes)
        if not (ramps & ~moved).any():
            break
        moved = moved | ramps
        clean = _correct(level, moved, axes)
    return clean, moved
