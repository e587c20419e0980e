"""ngspice runs of the LED driver and the filter. Their circuits come from the design itself."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from board.circuit import parts
from board.circuit.design import RAILS_V, Design, Placed

Values = NDArray[np.float64]
MODELS = Path(__file__).parents[1] / "spice" / "models.lib"
PULSE_MS = 1.75
PULSES = ((0.5, 0, 1200), (4.5, 1, 3000), (8.5, 2, 2100), (12.5, 3, 4095))
"""Start in ms, LED and DAC code. After the last one LED_EN stays high, as after a crash."""
STEP_MS, DARK_V, LIT_V = 0.5, 0.0075, 0.2
"""At the detector. The second fills the ADC's range up to where readings count as clipped."""
_END_MS = 20
_DAC_HEADROOM_V = 0.04
_ADDRESS_LEAD_MS = 0.4


@dataclass(frozen=True)
class Run:
    axis: Values
    """Milliseconds, or hertz."""
    traces: Values

    def at(self, place: float) -> Values:
        return np.array([np.interp(place, self.axis, trace) for trace in self.traces])

    def between(self, first: float, last: float) -> Run:
        inside = (self.axis >= first) & (self.axis <= last)
        return Run(self.axis[inside], self.traces[:, inside])


def _element(part: Placed) -> str:
    def node(pin: str) -> str:
        return (part.nets.get(pin) or f"open_{part.reference}_{pin}").replace("GND", "0")

    if part.kind is parts.TRANSISTOR:
        return f"{part.reference} {node('C')} {node('B')} {node('E')} NPN"
    if part.kind is parts.HIGH_SWITCH:
        return f"M{part.reference} {node('D')} {node('G')} {node('S')} PMOS"
    if part.kind in parts.LEDS.values():
        name = part.reference
        return f"V{name} {node('A')} {name}_in 0\n{name} {name}_in {node('K')} LED"
    nodes = " ".join(node(pin.name) for pin in part.kind.pins)
    if part.value:
        return f"{part.reference} {nodes} {part.amount:g}"
    return f"X{part.reference} {nodes} {part.kind.name}"


def _deck(title: str, placed: Iterable[Placed], lines: Sequence[str]) -> str:
    rails = [f"V{rail} {rail} 0 {volts}" for rail, volts in RAILS_V.items() if volts]
    elements = map(_element, placed)
    return "\n".join([f"* {title}", f".include {MODELS.name}", *rails, *elements, *lines, ".end\n"])


def _steps(net: str, changes: Iterable[tuple[float, float]]) -> str:
    points, level = ["0 0"], 0.0
    for time_ms, volts in changes:
        points.append(f"{time_ms:g}m {level:g} {time_ms + 1e-4:.4f}m {volts:g}")
        level = volts
    return f"V{net} {net} 0 PWL({' '.join(points)})"


def _control(analysis: str, vectors: str) -> list[str]:
    settings = ["set wr_singlescale", "set numdgt=10"]
    return [".control", *settings, analysis, f"wrdata result.txt {vectors}", "quit", ".endc"]


def driver_deck(board: Design, probe: Design) -> str:
    leds = [part for part in probe.placed if part.kind in parts.LEDS.values()]
    highest_v = RAILS_V[board.all(parts.DAC)[0].nets["VDD"]] - _DAC_HEADROOM_V
    early = [(start_ms - _ADDRESS_LEAD_MS, led, code) for start_ms, led, code in PULSES]
    edges = [edge for at, _, _ in PULSES for edge in ((at, 3.3), (at + PULSE_MS, 0))]
    lines = [
        _steps("LED_EN", edges[:-1]),
        _steps("MUX_A", ((at, 3.3 * (led & 1)) for at, led, _ in early)),
        _steps("MUX_B", ((at, 3.3 * (led >> 1)) for at, led, _ in early)),
        _steps("SET", ((at, min(code / 1000, highest_v)) for at, _, code in early)),
        ".options method=gear",
        *_control(f"tran 10u {_END_MS}m uic", " ".join(f"i(V{led.reference})" for led in leds)),
    ]
    placed = [part for part in board.placed if part.block in ("guard", "sinks")]
    return _deck("The LED driver: three pulses, then a crash", placed + leds, lines)


def filter_deck(board: Design, *, sweep: bool) -> str:
    lines = [
        f"Vlight light 0 DC 0.1 AC 1 PULSE({DARK_V} {LIT_V} {STEP_MS}m 1u 1u {PULSE_MS}m 1)",
        ".options reltol=1e-6",
    ]
    if sweep:
        lines += ["Edetector DETECTOR_LEFT 0 light 0 1"]
        lines += _control("ac dec 100 10 100k", "vdb(LIGHT_LEFT)")
    else:
        lines += ["* The OPT101's 14 kHz", "Rslow light slow 1k", "Cslow slow 0 11.4n"]
        lines += ["Edetector DETECTOR_LEFT 0 slow 0 1", *_control("tran 2u 5m", "v(LIGHT_LEFT)")]
    title = "The filter's gain" if sweep else "Detector and filter under one full pulse"
    return _deck(title, (part for part in board.placed if part.block == "filters"), lines)


def run(deck: str) -> Run:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / MODELS.name).write_text(MODELS.read_text())
        (folder / "deck.cir").write_text(deck)
        command = ["ngspice", "-b", "deck.cir"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
        if not (folder / "result.txt").exists() or "aborted" in done.stderr:
            raise RuntimeError(f"ngspice failed: {done.stderr}")
        columns = np.loadtxt(folder / "result.txt").T
    return Run(columns[0] * (1000 if "\ntran " in deck else 1), columns[1:])


@dataclass(frozen=True)
class DriverFigures:
    currents_ma: tuple[float, ...]
    peak_ma: float
    settling_us: float
    """To 1 %."""
    cut_off_ms: float
    dark_ua: float


def driver_figures(currents: Run) -> DriverFigures:
    levels, settling_ms, dark = [], [], []
    for start_ms, led, _ in PULSES:
        levels.append(float(currents.at(start_ms + 1)[led]))
        rise = currents.between(start_ms, start_ms + 1)
        unsettled = np.abs(rise.traces[led] - levels[-1]) > 0.01 * abs(levels[-1])
        settling_ms.append(rise.axis[unsettled].max(initial=start_ms) - start_ms)
        dark += [*np.delete(currents.at(start_ms + 1), led), *currents.at(start_ms - 0.1)]
    crash_ms, led, _ = PULSES[-1]
    last_lit_ms = currents.axis[currents.traces[led] > 1e-3].max(initial=crash_ms)
    return DriverFigures(
        tuple(1000 * level for level in levels),
        1000 * currents.between(PULSES[0][0], _END_MS).traces.max(),
        1000 * max(settling_ms),
        last_lit_ms - crash_ms,
        1e6 * np.abs([*dark, *currents.at(_END_MS)]).max(),
    )


def corner_hz(gain: Run) -> float:
    return float(np.interp(3.01, gain.traces[0, 0] - gain.traces[0], gain.axis))


def burst_error_ppm(step: Run) -> float:
    """How far a lit or an ambient burst's mean is from settled, as a share of the step."""
    burst_ms = np.linspace(1, 1.256, 16)
    errors_v = [
        np.interp(edge_ms + burst_ms, step.axis, step.traces[0]).mean() - step.at(edge_ms + 1.7)[0]
        for edge_ms in (STEP_MS, STEP_MS + PULSE_MS)
    ]
    return float(1e6 * np.abs(errors_v).max() / (step.at(STEP_MS + 1.7)[0] - step.at(0.4)[0]))
