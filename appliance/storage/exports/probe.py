"""The optical probe as SNIRF and BIDS describe it: numbered optodes with positions."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from appliance.signals import Floats, Optics

# The 10-20 system's ring around an average head, seen from above. The axes run from between the
# ears to the right, to the nose and up.
_RING_CENTER_MM = np.array([0.0, 20.0, 28.0])
_RING_RADIUS_MM = 100.0
_RING_DEGREES = {"fpz": 0, "fp1": -18, "fp2": 18, "af7": -36, "af8": 36, "f7": -54, "f8": 54}
_UNPLACED_DEGREES = (72, 18)
"""Other sites go on round the ring from here, in such steps: only their distance is true."""


@dataclass(frozen=True)
class Column:
    """One light channel. Sites and wavelengths count from 1."""

    row: int
    site: int
    wavelength: int
    wavelength_nm: float

    @property
    def name(self) -> str:
        """As MNE calls it."""
        return f"S{self.site}_D{self.site} {int(self.wavelength_nm)}"


class ProbeGeometry:
    """One source and one detector for each site, with a site's wavelengths side by side."""

    def __init__(self, optics: Optics) -> None:
        self.rate_hz = optics.rate_hz
        distances_mm = {channel.site: channel.distance_mm for channel in optics.channels}
        self.sites = list(distances_mm)
        self.wavelengths_nm = sorted({channel.wavelength_nm for channel in optics.channels})
        columns = (
            Column(
                row,
                self.sites.index(channel.site) + 1,
                self.wavelengths_nm.index(channel.wavelength_nm) + 1,
                channel.wavelength_nm,
            )
            for row, channel in enumerate(optics.channels)
        )
        self.columns = sorted(columns, key=lambda column: (column.site, column.wavelength))
        ends = [_ends_mm(i, *site) for i, site in enumerate(distances_mm.items())]
        self.sources_mm, self.detectors_mm = np.swapaxes(ends, 0, 1)


def _ends_mm(index: int, site: str, distance_mm: float) -> tuple[Floats, Floats]:
    first, step = _UNPLACED_DEGREES
    angle = math.radians(_RING_DEGREES.get(site.lower(), first + step * index))
    middle = _RING_CENTER_MM + _RING_RADIUS_MM * np.array([math.sin(angle), math.cos(angle), 0])
    outward = math.copysign(distance_mm / 2, angle)
    half = outward * np.array([math.cos(angle), -math.sin(angle), 0])
    return middle - half, middle + half
