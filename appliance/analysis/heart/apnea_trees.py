"""Boosted trees that tell disturbed breathing from the spectra of the heart's intervals.

`tests/training/apnea_trees.py` fits them. Like the network, they see `CONTEXT_S` to each side of a
minute, and nothing else.
"""

from __future__ import annotations

import functools
import itertools
from importlib import resources
from typing import NamedTuple

import numpy as np
from numpy import fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from appliance.analysis.heart.apnea_network import CONTEXT_S, RATE_HZ, Singles
from appliance.dsp.nanstats import logistic
from appliance.signals import Floats

TREES_FILE = "apnea_trees.npz"
_MINUTE = 60 * RATE_HZ
_SIDE = CONTEXT_S // 60
_BANDS_HZ = (0.003, 0.01, 0.017, 0.026, 0.04, 0.06, 0.1, 0.15, 0.25, 0.4, 0.7)
_CYCLES_HZ = (0.01, 0.05)
_BREATHS_HZ = (0.15, 0.5)
_TINY = 1e-9


class Trees(NamedTuple):
    """Full binary trees, one in each row. Node n leads to 2n + 1 or, over its threshold, 2n + 2."""

    feature: NDArray[np.int16]
    threshold: Singles
    leaf: Singles


def features(log_intervals: Floats) -> Singles:
    """Minutes by features, for a span without the `CONTEXT_S` at each end."""
    one, three, five = (_describe(log_intervals, minutes) for minutes in (1, 3, 5))
    ones, threes, fives = (
        sliding_window_view(rows, 2 * _SIDE + 2 - minutes, axis=0)
        for rows, minutes in ((one, 1), (three, 3), (five, 5))
    )
    own, near = ones[..., _SIDE], threes[..., _SIDE - 1]
    columns = (
        *(own, ones[..., _SIDE - 1], ones[..., _SIDE + 1], own - np.median(ones, axis=-1)),
        *(np.median(ones, axis=-1), ones.std(axis=-1)),
        *(near, threes[..., _SIDE - 3], threes[..., _SIDE + 1], np.median(threes, axis=-1)),
        fives[..., _SIDE - 2],
    )
    return np.concatenate(columns, axis=1, dtype=np.float32)


def _describe(log_intervals: Floats, minutes: int) -> Floats:
    """The spectrum and the shape of each window of so many minutes, a minute apart."""
    size = minutes * _MINUTE
    windows = sliding_window_view(log_intervals, size)[::_MINUTE]
    level = windows.mean(axis=1)
    swing = windows - level[:, None]
    hz = fft.rfftfreq(4 * size, 1 / RATE_HZ)
    power = np.abs(fft.rfft(swing * np.hanning(size) ** 0.5, 4 * size)) ** 2 / size**2 + _TINY
    total = power.sum(axis=1)

    def band(edges_hz: tuple[float, float]) -> NDArray[np.bool_]:
        return np.asarray((hz >= edges_hz[0]) & (hz < edges_hz[1]))

    powers = [power[:, band(edges)].sum(axis=1) for edges in itertools.pairwise(_BANDS_HZ)]
    columns = [level, np.log(total), *np.log(powers / total)]
    for edges_hz in (_CYCLES_HZ, _BREATHS_HZ):
        part = power[:, band(edges_hz)]
        shares = part / part.sum(axis=1, keepdims=True)
        peak_hz = hz[band(edges_hz)][part.argmax(axis=1)]
        columns += [np.log(part.sum(axis=1)), peak_hz, -(shares * np.log(shares)).sum(axis=1)]
    # An arousal quickens the heart faster than the apnea slowed it, and breaths come in bursts.
    slow = swing.reshape(len(swing), -1, 5 * RATE_HZ).mean(axis=2)
    fast = np.abs(np.diff(swing, 2, prepend=swing[:, :2])).reshape(*slow.shape, -1).mean(axis=2)
    slow, slope, bursts = (_standard(rows) for rows in (slow, np.diff(slow), fast))
    columns += [(rows**n).mean(axis=1) for rows in (slow, slope) for n in (3, 4)]
    columns += [np.median(fast, axis=1), fast.std(axis=1) / (fast.mean(axis=1) + _TINY)]
    columns += [(slow * bursts).mean(axis=1), (slope * bursts[:, 1:]).mean(axis=1)]
    columns += [(bursts[:, lag:] * bursts[:, :-lag]).mean(axis=1) for lag in (1, 4)]
    return np.stack(columns, axis=1)


def _standard(rows: Floats) -> Floats:
    centered = rows - rows.mean(axis=1, keepdims=True)
    return np.asarray(centered / (centered.std(axis=1, keepdims=True) + _TINY))


def probabilities(log_intervals: Floats, trees: Trees | None = None) -> Floats:
    """For each minute of a span, without the `CONTEXT_S` at each end."""
    trees, values = trees or _trained(), features(log_intervals)
    count, splits = trees.feature.shape
    each, nodes = np.arange(count), np.zeros((len(values), count), int)
    for _ in range(splits.bit_length()):
        seen = np.take_along_axis(values, trees.feature[each, nodes], axis=1)
        nodes = 2 * nodes + 1 + (seen > trees.threshold[each, nodes])
    return logistic(trees.leaf[each, nodes - splits].sum(axis=1, dtype=float))


@functools.cache
def _trained() -> Trees:
    with (resources.files(__package__) / TREES_FILE).open("rb") as file, np.load(file) as saved:
        return Trees(*(saved[name] for name in Trees._fields))
