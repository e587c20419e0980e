"""One LED's driver in ngspice: a night's pulses, and then a pin that stays high."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from board.circuit import spice

BASE_UF, BASE_OHM, PULL_DOWN_OHM, LED_OHM = 10, 2200, 10_000, 68
_PULSES, _FRAME_MS, _SLOT_MS = 10, 40, 4
_DARK_MA = 0.01


@dataclass(frozen=True)
class DriverFigures:
    pulse_ma: float
    first_pulse_excess: float
    """How much more current the first pulse after a rest has, as a share."""
    dark_after_ms: float
    """Of a pin that stays high."""


def simulate(capacitor_share: float = 1.0) -> DriverFigures:
    """With generic models of the transistor, and of an LED with about 1.7 V."""
    stuck_ms = 1 + _PULSES * _FRAME_MS
    starts_ms = range(1, stuck_ms, _FRAME_MS)
    edges = "".join(
        f"+ {ms}m 0 {ms + 0.01}m 3.3 {ms + _SLOT_MS}m 3.3 {ms + _SLOT_MS + 0.01}m 0\n"
        for ms in starts_ms
    )
    run = spice.run(f"""light kit
.include models.lib
.model FAR_RED d (is=1e-16 n=1.9 rs=4 cjo=50p)
Vrail rail 0 3.3
Vpin source 0 pwl(0 0
{edges}+ {stuck_ms}m 0 {stuck_ms + 0.01}m 3.3)
Rpin source pin 50
C1 pin coupled {BASE_UF * capacitor_share}u
R1 coupled base {BASE_OHM}
R2 base 0 {PULL_DOWN_OHM}
R3 rail anode {LED_OHM}
D1 anode cathode FAR_RED
Q1 cathode base 0 NPN
.control
set wr_singlescale
tran 0.1m {stuck_ms + 500}m
wrdata result.txt i(vrail)
quit
.endc
.end
""")
    times_ms, [amperes] = run.axis, run.traces
    ma = -1e3 * amperes
    first, last = np.interp(np.array([starts_ms[0], starts_ms[-1]]) + _SLOT_MS / 2, times_ms, ma)
    return DriverFigures(last, first / last - 1, times_ms[ma > _DARK_MA].max() - stuck_ms)
