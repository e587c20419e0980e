"""Finding runs in a mask, and filling the gaps in a signal by holding or by straight lines."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from appliance.signals import Bools, Floats


def runs(mask: Bools, least: int = 1) -> list[tuple[int, int]]:
    """The start and stop of each run of at least `least` true values."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if b - a >= least]


def interpolate_gaps(samples: Floats, missing: Bools | None = None) -> Floats:
    """A copy with straight lines across the missing samples, by default those not finite.

    A gap at either end takes the nearest value. If all samples are missing, they stay as they are.
    """
    missing = ~np.isfinite(samples) if missing is None else missing
    filled = samples.copy()
    if missing.any() and not missing.all():
        known = np.flatnonzero(~missing)
        filled[missing] = np.interp(np.flatnonzero(missing), known, samples[known])
    return filled


def forward_fill(samples: NDArray[Any], missing: Bools, before: ArrayLike) -> NDArray[Any]:
    """The samples, with the last good one in place of each missing one along the last axis.

    `missing` has one dimension, and holds for all rows. `before` fills a gap at the start.
    """
    if not missing.any():
        return samples
    latest = np.maximum.accumulate(np.where(missing, 0, np.arange(1, len(missing) + 1)))
    first = np.broadcast_to(before, samples.shape[:-1])[..., None]
    return np.concatenate([first, samples], axis=-1)[..., latest]


class ForwardFill:
    """`forward_fill` over a stream. A NaN would ruin a filter for good, and a zero make it ring."""

    def __init__(self, before: ArrayLike = 0.0) -> None:
        self._last = before

    def __call__(self, samples: Floats) -> tuple[Floats, Bools]:
        """One channel's filled samples, and which of them were not finite."""
        missing = ~np.isfinite(samples)
        return self.fill(samples, missing), missing

    def fill(self, samples: NDArray[Any], missing: Bools) -> NDArray[Any]:
        """The filled samples of one channel, or of several that miss the same ones."""
        filled = forward_fill(samples, missing, self._last)
        if len(missing):
            self._last = filled[..., -1].copy()
        return filled
