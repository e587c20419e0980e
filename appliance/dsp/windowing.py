"""Moving windows over a stream, cheap enough to be taken every second."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.signals import Floats


class WholeSeconds:
    """Holds samples back until their second is complete, at any rate."""

    def __init__(self, rate_hz: float, parts: int = 1) -> None:
        self._rate_hz = rate_hz
        self._parts = parts
        self._kept: NDArray[Any] | None = None
        self._done_s = self._done_samples = 0

    def __call__(self, samples: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
        """The samples of the seconds that ended, and the edges of each second's parts in them."""
        joined = samples if self._kept is None else np.concatenate([self._kept, samples], axis=-1)
        end_s = math.floor((self._done_samples + joined.shape[-1] + 1e-6) / self._rate_hz)
        times_s = np.arange(self._done_s * self._parts, end_s * self._parts + 1) / self._parts
        edges = np.ceil(times_s * self._rate_hz - 1e-6).astype(np.intp) - self._done_samples
        self._kept = joined[..., edges[-1] :].copy()
        self._done_s, self._done_samples = end_s, self._done_samples + int(edges[-1])
        return joined[..., : edges[-1]], edges


class Overlap:
    """Gives new columns with the ones before them, which start out as `fill`."""

    def __init__(self, length: int, fill: float = math.nan) -> None:
        self._length = length
        self._fill = fill
        self._kept: NDArray[Any] | None = None

    def __call__(self, columns: NDArray[Any]) -> NDArray[Any]:
        if self._kept is None:
            self._kept = np.full((*columns.shape[:-1], self._length), self._fill, columns.dtype)
        joined = np.concatenate([self._kept, columns], axis=-1)
        self._kept = joined[..., joined.shape[-1] - self._length :].copy()
        return joined


def sliding(values: NDArray[Any], length: int, step: int = 1) -> NDArray[Any]:
    """NumPy's `sliding_window_view` along the last axis, at a tenth of its cost for each call."""
    values = np.ascontiguousarray(values)
    shape = (*values.shape[:-1], max(0, (values.shape[-1] - length) // step + 1), length)
    strides = (*values.strides[:-1], step * values.itemsize, values.itemsize)
    windows: NDArray[Any] = np.ndarray(shape, values.dtype, values, 0, strides)
    windows.flags.writeable = False
    return windows


def quantiles(windows: NDArray[Any], share: float, least: int = 1) -> Floats:
    """Along the last axis and without the NaNs; NaN where fewer than `least` values remain."""
    ordered = np.sort(windows, axis=-1)
    if windows.shape[-1] >= least and not np.isnan(ordered[..., -1]).any():
        return ordered[..., int(share * windows.shape[-1])]
    known = windows.shape[-1] - np.isnan(ordered).sum(axis=-1)
    ranks = (share * known[..., None]).astype(int)
    return np.where(known >= least, np.take_along_axis(ordered, ranks, axis=-1)[..., 0], np.nan)


def medians(windows: NDArray[Any], least: int = 1) -> Floats:
    """The upper one of an even number."""
    return quantiles(windows, 0.5, least)
