"""The one definition of a lead that is off, lost, railed, flat or noisy."""

from __future__ import annotations

import math

import numpy as np

from appliance.signals import Channel, Floats

_RAIL_MARGIN = 5e-4
"""Share of the range, at each end, that counts as the rail: converters round their limits."""


def rails(channel: Channel) -> tuple[float, float]:
    """The values at or past which a channel is clipped."""
    if channel.limits is None:
        return -math.inf, math.inf
    low, high = sorted(channel.limits)
    margin = _RAIL_MARGIN * (high - low)
    return low + margin, high - margin


def unclipped(samples: Floats, limits: tuple[float, float]) -> Floats:
    """The samples, with NaN for those on a rail."""
    if len(samples) == 0 or (limits[0] < samples.min() and samples.max() < limits[1]):
        return np.asarray(samples, float)
    return np.where((limits[0] < samples) & (samples < limits[1]), samples, np.nan)
