"""Running statistics: quantiles of the windows that `windowing.sliding` gives."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.signals import Floats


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
