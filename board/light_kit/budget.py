"""Signal, noise and heat of the light kit, from clear to dark tissue."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from appliance.analysis.nirs.beer_lambert import optical_constants, um_per_log_light
from appliance.analysis.nirs.settings import NirsSettings
from appliance.hardware.layout import lay_out
from appliance.hardware.profile import KIT_RAIL_V
from appliance.hardware.settings import BoardSettings
from appliance.simulation import forehead
from appliance.simulation.light_kit import forward_v, led_ma

LAYOUT = lay_out(BoardSettings("pieeg-8-light"))
assert LAYOUT.profile.light_kit and LAYOUT.setup.optics
KIT, OPTICS = LAYOUT.profile.light_kit, LAYOUT.setup.optics
PIN_MA = 8.0
"""What a Pi's pin gives at its default strength."""
SHORT_CHANNEL_MM = 8.0
_MW_PER_MA = (0.29, 0.33)
_CODE_V, _CONVERSION_HZ, _NOISE_BAND_HZ = 0.256 / 2**15, 475, 2775
_DUTY = 0.1
_SKIN_W_PER_M_K, _LED_RADIUS_M = 0.37, 0.0025


@dataclass(frozen=True)
class Signal:
    volts: tuple[float, ...]
    """At each wavelength."""
    hbo_noise_um: float
    """Of a second's mean, as the next."""
    hbr_noise_um: float


def frame_noise_v() -> float:
    """Of a lit reading less an ambient one: the OPT101 over a conversion, and one code."""
    detector_v = forehead.OPT101_NOISE_V * math.sqrt(_CONVERSION_HZ / 2 / _NOISE_BAND_HZ)
    return math.sqrt(2) * math.hypot(detector_v, _CODE_V)


def signal(kind: str, ma: float | None = None, distance_mm: float = KIT.distance_mm) -> Signal:
    """With the kit's own currents, unless one is given."""
    volts = []
    for nm, mw_per_ma in zip(KIT.wavelengths_nm, _MW_PER_MA, strict=True):
        mw = mw_per_ma * (ma or led_ma(nm, KIT.resistor_ohm))
        light = forehead.irradiance_uw_per_mm2(forehead.FOREHEADS[kind], mw, nm, distance_mm)
        volts.append(forehead.opt101_v(light, nm))
    shares = frame_noise_v() / math.sqrt(OPTICS.rate_hz) / np.array(volts)
    weights = um_per_log_light(optical_constants(OPTICS, NirsSettings()))[0]
    return Signal(tuple(volts), *np.linalg.norm(weights * shares, axis=1))


def warming_k(mw: float) -> float:
    """At the center of a disk as wide as an LED, if its power enters bloodless skin evenly."""
    return mw / 1e3 / (math.pi * _SKIN_W_PER_M_K * _LED_RADIUS_M)


def light_table() -> str:
    lines = [
        "| Forehead | 730 nm | 850 nm | Noise of HbO | Of HbR "
        "| 730 nm from a bare pin | Its HbO noise |",
        "|---|---|---|---|---|---|---|",
    ]
    for kind in forehead.FOREHEADS:
        kit, pin = signal(kind), signal(kind, PIN_MA)
        cells = [kind, *(f"{1e3 * volts:.1f} mV" for volts in kit.volts)]
        cells += [f"{kit.hbo_noise_um:.3f} µM", f"{kit.hbr_noise_um:.3f} µM"]
        cells += [f"{1e3 * pin.volts[0]:.1f} mV", f"{pin.hbo_noise_um:.3f} µM"]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def heat_table() -> str:
    lit_mw = max(forward_v(nm) * led_ma(nm, KIT.resistor_ohm) for nm in KIT.wavelengths_nm)
    # No load can take more from a resistor than a matched one does. Both parts are 5 % off.
    most_mw = 1e3 * (1.05 * KIT_RAIL_V) ** 2 / (4 * 0.95 * KIT.resistor_ohm)
    cases = {
        "In use": _DUTY * lit_mw,
        "Lit without a break, by a broken circuit": lit_mw,
        "The most that the resistor can pass to any load": most_mw,
    }
    rows = [f"| {case} | {mw:.0f} mW | {warming_k(mw):.0f} °C |" for case, mw in cases.items()]
    return "\n".join(["| One LED | Power | Skin warms by at most |", "|---|---|---|", *rows])
