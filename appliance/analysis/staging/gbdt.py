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


@functools.cache
def input_names() -> tuple[str, ...]:
    """The columns of an input row. A montage's trees read only those of its own signals."""
    kinds = ("eeg", "eog", "emg")
    names = [f"{kind}_{name}{view}" for kind in kinds for view in VIEWS for name in FEATURES]
    return (*names, "time_hour", "time_norm")


class BoostedTrees:
    """Complete binary trees, one class after another."""

    def __init__(self, arrays: Arrays, montage: str) -> None:
        # The build reads this module's constants before it has compiled the kernels.
        from appliance.dsp.kernels import Forest

        parts = (arrays[f"{montage}.{name}"] for name in ("column", "threshold", "leaf"))
        self._forest = Forest(*parts)

    def scores(self, rows: Singles) -> Floats:
        """Each row's log odds of each class, up to a constant."""
        scores = np.empty((len(rows), len(CLASSES)))
        for row, by_class in zip(rows, scores, strict=True):
            self._forest.leaves(row).reshape(len(CLASSES), -1).sum(-1, np.float64, by_class)
        return scores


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
