"""Boosted trees as plain arrays, and the order of their inputs."""

from __future__ import annotations

import enum
import functools
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.staging.model import Arrays, load_arrays
from appliance.signals import Floats, Kind

Singles: TypeAlias = NDArray[np.float32]

CLASSES = ("W", "N1", "N2", "N3", "R")
MONTAGES = ("eeg", "eeg+eog", "eeg+emg", "eeg+eog+emg")
DEPTH = 5


class Feature(enum.IntEnum):
    """The column of each feature of an epoch, under YASA's names."""

    STD = 0
    IQR = 1
    SKEW = 2
    KURT = 3
    NZC = 4
    HMOB = 5
    HCOMP = 6
    PERM = 7
    HIGUCHI = 8
    PETROSIAN = 9
    SDELTA = 10
    FDELTA = 11
    THETA = 12
    ALPHA = 13
    SIGMA = 14
    BETA = 15
    ABSPOW = 16
    DT = 17
    DS = 18
    DB = 19
    AT = 20


FEATURES = tuple(feature.name.lower() for feature in Feature)
VIEWS = ("", "_c7min_norm", "_p2min_norm")
"""Each feature as it is, and smoothed in two ways and then scaled to the night."""
LEAD_INPUTS = len(VIEWS) * len(FEATURES)
QUANTILES = (0.05, 0.5, 0.95)
# More rows at once would push the working arrays out of the processor's cache.
_ROWS_AT_ONCE = 8


@functools.cache
def input_names() -> tuple[str, ...]:
    """The columns of an input row. A montage's trees read only those of its own signals."""
    kinds = ("eeg", "eog", "emg")
    names = [f"{kind}_{name}{view}" for kind in kinds for view in VIEWS for name in FEATURES]
    return (*names, "time_hour", "time_norm")


class BoostedTrees:
    """Complete binary trees, one class after another. Node n has children 2n and 2n + 1."""

    def __init__(self, arrays: Arrays, montage: str) -> None:
        def from_one(name: str) -> NDArray[np.generic]:
            return np.pad(arrays[f"{montage}.{name}"], ((0, 0), (1, 0)))

        self._column = from_one("column").astype(np.intp)
        self._threshold = from_one("threshold").astype(np.float32)
        self._leaf = arrays[f"{montage}.leaf"]
        self._starts = np.arange(len(self._leaf)) << DEPTH

    def scores(self, rows: Singles) -> Floats:
        """Each row's log odds of each class, up to a constant."""
        scores = np.empty((len(rows), len(CLASSES)))
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            scores[some] = self._descend(rows[some])
        return scores

    def _descend(self, rows: Singles) -> Floats:
        row_starts = np.arange(len(rows))[:, None] * rows.shape[1]
        node = np.ones(1, np.intp)
        for _ in range(DEPTH):
            at = self._starts + node
            values = rows.take(self._column.take(at) + row_starts)
            node = node + node + (values > self._threshold.take(at))
        leaves = self._leaf.take(self._starts + node - 2**DEPTH)
        return np.asarray(leaves.reshape(len(rows), len(CLASSES), -1).sum(-1, dtype=np.float64))


@functools.cache
def load_trees(montage: str) -> BoostedTrees:
    """YASA's trees for one of `MONTAGES`."""
    return BoostedTrees(load_arrays(), montage)


@functools.cache
def typical_quantiles(kind: Kind) -> Floats:
    """`QUANTILES` by features, over the 3,000 nights that the trees were trained on.

    LightGBM sorts each input into 255 equally full bins and splits only between them. The trees
    use most of those edges, so their distinct thresholds trace the input's distribution.
    """
    montage = next(montage for montage in MONTAGES if kind in montage)
    columns, thresholds = (load_arrays()[f"{montage}.{name}"] for name in ("column", "threshold"))
    quantiles = np.zeros((len(QUANTILES), len(FEATURES)))
    for at, name in enumerate(FEATURES):
        edges = thresholds[columns == input_names().index(f"{kind}_{name}")]
        if len(edges := np.unique(edges[np.isfinite(edges)])):
            quantiles[:, at] = np.quantile(edges, QUANTILES)
    return quantiles
