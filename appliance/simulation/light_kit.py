"""The light kit's parts in physical units, for its simulation and its budget."""

from __future__ import annotations

import numpy as np

from appliance.hardware.profile import KIT_RAIL_V, KIT_TRANSISTOR_V

_FORWARD_V = ((730, 850), (1.75, 1.45))
"""Assumed of a 5 mm LED near 24 mA."""


def forward_v(wavelength_nm: float) -> float:
    return float(np.interp(wavelength_nm, *_FORWARD_V))


def led_ma(wavelength_nm: float, resistor_ohm: float) -> float:
    return 1e3 * (KIT_RAIL_V - KIT_TRANSISTOR_V - forward_v(wavelength_nm)) / resistor_ohm
