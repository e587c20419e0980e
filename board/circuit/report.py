"""The figures of the ngspice runs, as the table in docs/hardware.md."""

from __future__ import annotations

from board.circuit import spice
from board.circuit.spice import Run


def spice_table(currents: Run, gain: Run, step: Run) -> str:
    driver = spice.driver_figures(currents)
    least_ma, most_ma, _, ceiling_ma = driver.currents_ma
    rows = {
        "LED current when 20 and 50 mA are set": f"{least_ma:.1f} and {most_ma:.1f} mA",
        "With the DAC at full scale": f"{ceiling_ma:.0f} mA",
        "Within 1 % after": f"{driver.settling_us:.0f} µs",
        "An LED that is not selected": f"{driver.dark_ua:.2f} µA",
        "Pulse when LED_EN stays high": f"{driver.cut_off_ms:.1f} ms",
        "The detector's gain": f"{10 ** (gain.traces[0, 0] / 20):.1f}",
        "The filter's −3 dB point": f"{spice.corner_hz(gain) / 1000:.2f} kHz",
        "Error of a burst, 1 ms after a 2 V step": f"{spice.burst_error_ppm(step):.0f} ppm",
    }
    lines = (f"| {name} | {figure} |" for name, figure in rows.items())
    return "\n".join(["| Simulated | Result |", "|---|---|", *lines])
