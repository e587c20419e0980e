"""Wake or sleep by the heart alone: a far weaker estimate than the EEG's.

A logistic regression on how the heart's pace and its swings differ from the hours around. Absolute
values tell more about the person than about the stage. It looks ahead, so it is not live.
"""

from __future__ import annotations

import numpy as np
import scipy  # Its subpackages load at first use, which is after the night.
from numpy.typing import NDArray

from appliance.analysis.heart.by_stage import fit_logistic
from appliance.dsp.nanstats import logistic
from appliance.schema.heart import HeartEpochColumns, HeartStageTotals
from appliance.signals import EPOCH_S, Bools, Floats

# `fit` on the MIT-BIH Polysomnographic Database; a test fits them again.
WEIGHTS = np.array([-0.863, -0.054, 0.035, 0.125, -0.048, -0.609, -2.782, 0.469, 0.146])
NOTE = "From the heart alone: a much weaker estimate than stages from the EEG."
_WAKE_FROM = 0.4
"""Under a half, since wake is the rarer state."""
_RIDGE = 30.0
_GRID_HZ = 2
_SCALES_S = (1.0, 4.0, 20.0)
"""Gaussian widths that part the swings roughly into HF, LF and VLF."""
_LEAST_SWING = 1e-3
_LEAST_SPREAD = 0.02
"""Keeps a heart that hardly changes pace from being stretched to the usual range."""
_NEARBY_EPOCHS, _BASELINE_EPOCHS = 3, 120
_LEAST_COVER_S = 10.0
_LEAST_EPOCHS = 20
"""With fewer there is no baseline to differ from."""


def epoch_columns(
    ends_s: Floats, intervals_s: Floats, normal: Bools, epochs: int
) -> HeartEpochColumns:
    """The heart's columns of `epochs.csv`, which are empty where the beats do not suffice."""
    chance = p_wake(epoch_inputs(ends_s[normal], intervals_s[normal], epochs), WEIGHTS)
    return HeartEpochColumns(
        np.arange(epochs, dtype=np.float64) * EPOCH_S, calls(chance), chance.round(4)
    )


def totals(epochs: HeartEpochColumns) -> HeartStageTotals:
    """The minutes awake and asleep, which are None if no epoch has a stage."""
    wake_min, sleep_min = (int(np.sum(epochs.heart_stage == call)) * EPOCH_S / 60 for call in "WS")
    if not (wake_min or sleep_min):
        return HeartStageTotals(None, None, NOTE)
    return HeartStageTotals(wake_min, sleep_min, NOTE)


def epoch_inputs(ends_s: Floats, intervals_s: Floats, epochs: int) -> Floats:
    """For each epoch the pace and three swings, then the same over the minutes around it."""
    edges_s = np.arange(epochs + 1) * EPOCH_S
    covered_s = np.diff(np.append(0.0, intervals_s.cumsum())[np.searchsorted(ends_s, edges_s)])
    known = covered_s > _LEAST_COVER_S
    if known.sum() < _LEAST_EPOCHS:
        return np.full((epochs, len(WEIGHTS) - 1), np.nan)
    grid_s = np.arange(epochs * EPOCH_S * _GRID_HZ) / _GRID_HZ
    curve = np.interp(grid_s, ends_s, np.log(intervals_s))
    smooth = [curve, *(scipy.ndimage.gaussian_filter1d(curve, s * _GRID_HZ) for s in _SCALES_S)]
    swings = np.sqrt(np.square(np.diff(smooth, axis=0)).reshape(len(_SCALES_S), epochs, -1).mean(2))
    own = np.vstack([curve.reshape(epochs, -1).mean(axis=1), np.log(swings + _LEAST_SWING)])
    own -= _around(own, known, _BASELINE_EPOCHS)
    own[0] /= own[0, known].std() + _LEAST_SPREAD
    return np.where(known, np.vstack([own, _around(own, known, _NEARBY_EPOCHS)]), np.nan).T


def fit(inputs: Floats, awake: Bools) -> Floats:
    """Fits the model: the constant, then a weight for each input."""
    spreads = inputs.std(axis=0)
    return np.asarray(fit_logistic(inputs / spreads, awake, _RIDGE) / np.append(1.0, spreads))


def p_wake(inputs: Floats, weights: Floats) -> Floats:
    """The probability of wake in each epoch."""
    return logistic(weights[0] + inputs @ weights[1:])


def calls(chance: Floats) -> NDArray[np.object_]:
    """Each epoch's stage from its probability of wake: `W`, `S`, or empty."""
    return np.array(np.select([chance > _WAKE_FROM, chance <= _WAKE_FROM], ["W", "S"], ""), object)


def _around(values: Floats, known: Bools, width: int) -> Floats:
    """A Gaussian mean over the epochs that are known."""
    sums = scipy.ndimage.gaussian_filter1d(
        np.vstack([values * known, known]), width, mode="constant"
    )
    return np.asarray(sums[:-1] / np.maximum(sums[-1], 1e-12))
