"""Running statistics: means, and quantiles of the windows that `windowing.sliding` gives."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.signals import Floats


def running_means(values: Floats, width: int) -> Floats:
    """The mean of the odd window around each value along the last axis, with the ends reflected."""
    level = values.mean(axis=-1, keepdims=True)
    edges = [(0, 0)] * (values.ndim - 1) + [(width // 2 + 1, width // 2)]
    sums = np.pad(values - level, edges, "symmetric").cumsum(axis=-1)
    return np.asarray(level + (sums[..., width:] - sums[..., :-width]) / width)


def quantiles(windows: NDArray[Any], share: float, least: int = 1) -> Floats:
    """A quantile along the last axis, NaNs left out; NaN if fewer than `least` values remain."""
    ordered = np.sort(windows, axis=-1)
    if windows.shape[-1] >= least and not np.isnan(ordered[..., -1]).any():
        return ordered[..., int(share * windows.shape[-1])]
    known = windows.shape[-1] - np.isnan(ordered).sum(axis=-1)
    ranks = (share * known[..., None]).astype(int)
    return np.where(known >= least, np.take_along_axis(ordered, ranks, axis=-1)[..., 0], np.nan)


def medians(windows: NDArray[Any], least: int = 1) -> Floats:
    """The median along the last axis, as in `quantiles`: the upper one of an even number."""
    return quantiles(windows, 0.5, least)
