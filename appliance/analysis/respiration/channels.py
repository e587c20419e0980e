"""Which channels breathing and calm are read from."""

from __future__ import annotations

import re

from appliance.analysis.eeg.electrodes import POSITIONS, electrode_name
from appliance.analysis.respiration import alpha
from appliance.signals import Kind, Setup

_LEAST_BELT_HZ = 1.0
_BELT_WORDS = re.compile(r"belt|thor|chest|abd|rib|effort", re.IGNORECASE)


def belt_row(setup: Setup) -> int | None:
    """A belt before a flow sensor, whose peak is the middle of inspiration and not its end."""
    rows = [i for i in setup.indices(Kind.BREATH) if setup.channels[i].rate_hz >= _LEAST_BELT_HZ]
    return min(rows, key=lambda i: not _BELT_WORDS.search(setup.channels[i].label), default=None)


def calm_row(setup: Setup, wanted: str | None) -> int | None:
    """The EEG lead that was asked for or else the nearest to Pz: the paper's are parietal."""

    def merit(row: int) -> tuple[bool, float]:
        label = setup.channels[row].label
        name = electrode_name(label)
        return is_named(label, wanted), float(POSITIONS[name] @ POSITIONS["Pz"]) if name else -1.0

    rows = [i for i in setup.indices(Kind.EEG) if setup.channels[i].rate_hz >= alpha.LEAST_RATE_HZ]
    return max(rows, key=merit, default=None)


def is_named(label: str, wanted: str | None) -> bool:
    """Whether a user means this channel, by its label or its electrode."""
    names = (label, label.removeprefix("EEG "), electrode_name(label) or label)
    return wanted is not None and wanted.strip().lower() in (name.lower() for name in names)
