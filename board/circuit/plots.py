"""The picture of the ngspice runs."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from board.circuit import spice
from board.circuit.light import LEDS
from board.circuit.spice import Run


def plot_runs(currents: Run, gain: Run, step: Run, path: Path) -> None:
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    panels = figure.subplot_mosaic([["driver", "driver"], ["gain", "step"]])
    driver = panels["driver"]
    for (side, nm), trace in zip(LEDS, currents.traces, strict=True):
        driver.plot(currents.axis, 1000 * trace, label=f"{side} {nm} nm")
    crash_ms = spice.PULSES[-1][0]
    driver.axvspan(crash_ms, currents.axis[-1], color="0.92")
    driver.text(crash_ms + 0.2, 62, "Crash: LED_EN stays high, DAC at full scale", size=9)
    driver.set(title="LED driver (simulated)", xlabel="Time (ms)", ylabel="Current (mA)")
    driver.set(xlim=(0, currents.axis[-1]), ylim=(-3, 70))
    driver.legend(loc="upper left", ncols=4, fontsize=8, frameon=False, columnspacing=1)
    panels["gain"].semilogx(gain.axis, gain.traces[0])
    panels["gain"].plot(spice.corner_hz(gain), gain.traces[0, 0] - 3, "ko")
    panels["gain"].set(
        title="Amplifier and filter (simulated)", xlabel="Frequency (Hz)", ylabel="Gain (dB)"
    )
    panels["step"].plot(step.axis, step.traces[0])
    for edge_ms in (spice.STEP_MS, spice.STEP_MS + spice.PULSE_MS):
        panels["step"].axvspan(edge_ms + 1, edge_ms + 1.256, color="0.85")
    panels["step"].set(
        title="One pulse; gray: 1 ms after each edge", xlabel="Time (ms)", ylabel="At the ADC (V)"
    )
    figure.savefig(path, dpi=100)
