"""How much of an LED's light comes back out of a forehead, in physical units.

The head is a uniform half-space in the diffusion approximation (Farrell, Patterson and Wilson
1992), under an epidermis whose melanin the light crosses twice (Jacques 2013). A detector
multiplies `irradiance_uw_per_mm2` by its own area, responsivity and gain.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Forehead:
    """A head's optical properties, taken as the same from 730 to 850 nm, and its skin's tone."""

    absorption_per_mm: float
    scattering_per_mm: float
    """The reduced coefficient."""
    melanosome_share: float
    """Of the epidermis's volume."""


FOREHEADS = {
    "clear": Forehead(0.008, 0.7, 0.02),
    "fair": Forehead(0.010, 1.0, 0.03),
    "usual": Forehead(0.015, 1.0, 0.05),
    "dark": Forehead(0.020, 1.1, 0.30),
}
_EPIDERMIS_MM = 0.06
_COUPLING = 0.8
"""What the probe's film and an imperfect seat let through."""
_INNER_REFLECTION = 2.95
"""The boundary's factor A, for a refractive index of 1.4."""


def reflectance_per_mm2(forehead: Forehead, distance_mm: float) -> float:
    """The share of the light put into the tissue that leaves a square millimeter of it."""
    depth_mm = 1 / (forehead.absorption_per_mm + forehead.scattering_per_mm)
    decay_per_mm = math.sqrt(3 * forehead.absorption_per_mm / depth_mm)
    total = 0.0
    for source_mm in (depth_mm, depth_mm * (1 + 4 / 3 * _INNER_REFLECTION)):
        way_mm = math.hypot(source_mm, distance_mm)
        spread = (decay_per_mm + 1 / way_mm) / way_mm**2
        total += source_mm * spread * math.exp(-decay_per_mm * way_mm)
    return total / (4 * math.pi)


def irradiance_uw_per_mm2(
    forehead: Forehead, led_mw: float, wavelength_nm: float, distance_mm: float
) -> float:
    """The light on a detector that lies on the skin, at a distance from an LED."""
    melanin_per_mm = forehead.melanosome_share * 6.6e10 * math.pow(wavelength_nm, -3.33)
    skin = _COUPLING * math.exp(-2 * _EPIDERMIS_MM * melanin_per_mm)
    return 1e3 * led_mw * skin * reflectance_per_mm2(forehead, distance_mm)


# A bare OPT101, after TI's SBBS002B. Its 300 µV over 20 kHz leave 110 µV behind a 2.5 kHz filter.
OPT101_DARK_V, OPT101_NOISE_V = 0.0075, 110e-6
_OPT101_MM2 = 5.2
_OPT101_V_PER_UW = ((650, 730, 850), (0.45, 0.53, 0.60))


def opt101_v(uw_per_mm2: float, wavelength_nm: float) -> float:
    """A bare OPT101's output, above its dark level."""
    return uw_per_mm2 * _OPT101_MM2 * float(np.interp(wavelength_nm, *_OPT101_V_PER_UW))
