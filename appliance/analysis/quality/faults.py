"""The one definition of a lead that is off, lost, railed, flat or noisy: states and limits.

`channels.py` applies them to two-second windows. The recorder and the doctor use this module
too, so it stays light.
"""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

import numpy as np

from appliance.analysis.eeg.settings import QualitySettings
from appliance.signals import RAIL_MARGIN, Bools, Channel, Floats, Kind

OFF_SHARE = 0.1
"""A lead is off when more of its samples are detached. The comparator can flicker for fewer."""
SPOILED_SHARE = 0.02
"""A window is lost, or railed, when more of its samples are. Fewer are bridged without harm."""
LASTING_SHARE = 0.25
"""An epoch has a fault when that fills more of it. Its features would describe the filling."""
FLOATING_DRIFT = 20
"""A floating input drifts by this many noise limits in a window; settling gel by two at most."""
ON_SKIN = (Kind.EEG, Kind.EOG, Kind.EMG, Kind.ECG)
"""The kinds that electrodes pick up. A belt conducts whether or not anyone is wearing it."""

MICROVOLTS = {"uv": 1.0, "µv": 1.0, "μv": 1.0, "mv": 1e3, "v": 1e6}
_TOLERANCE = {Kind.EEG: 1.0, Kind.EOG: 2.0, Kind.EMG: 2.0, Kind.ECG: 10.0}
"""How many times the EEG's limits for hum and noise a kind can bear. Others have no such limit."""
_QUIET_FACTOR = 0.4
"""Of the flat limit of EEG and EOG, for other kinds: a chin at rest is barely over the chip's
own noise, of which this makes twice."""
DEFAULT_SETTINGS = QualitySettings()


class LeadState(enum.IntEnum):
    """The state of a window: the first of these that applies."""

    OFF = 0
    LOST = 1
    RAILED = 2
    FLAT = 3
    NOISY = 4
    HUM = 5
    GOOD = 6


class RmsLimits(NamedTuple):
    """Limits in a channel's own unit. Flat and noisy are of the RMS without drift and hum."""

    flat: float
    hum: float
    noisy: float


def rms_limits(
    kind: Kind, unit: str = "uV", settings: QualitySettings = DEFAULT_SETTINGS
) -> RmsLimits:
    """The limits for a kind of channel. One that is not a voltage has none."""
    microvolts = MICROVOLTS.get(unit.strip().lower())
    if microvolts is None:
        return RmsLimits(0.0, math.inf, math.inf)
    flat_uv = settings.flat_uv * (1 if kind in (Kind.EEG, Kind.EOG) else _QUIET_FACTOR)
    scale = _TOLERANCE.get(kind, math.inf) / microvolts
    return RmsLimits(flat_uv / microvolts, settings.hum_uv * scale, settings.noisy_uv * scale)


def rails(limits: tuple[float, float] | None) -> tuple[float, float]:
    """The values at or past which a converter with these limits is railed."""
    if limits is None:
        return -math.inf, math.inf
    low, high = sorted(limits)
    margin = RAIL_MARGIN * (high - low)
    return low + margin, high - margin


def railed(samples: Floats, limits: tuple[float, float] | None) -> Bools:
    """Which samples are on a rail. One that is not finite is lost instead."""
    low, high = rails(limits)
    return np.asarray(((samples <= low) | (samples >= high)) & np.isfinite(samples))


def unclipped(samples: Floats, channel: Channel) -> Floats:
    """The samples, with NaN for those that are lost or railed."""
    low, high = rails(channel.limits)
    if len(samples) == 0 or (low < samples.min() and samples.max() < high):
        return np.asarray(samples, float)
    return np.where((low < samples) & (samples < high), samples, np.nan)
