"""The wiring picture. Its pin numbers and references are read from the design."""

from __future__ import annotations

from board.circuit import parts
from board.circuit.design import Design
from board.circuit.parts import Kind
from board.circuit.svg import BLUE, FAINT, GREEN, INK, ORANGE, PURPLE, RED, Picture

_ROW = 22
_PI_X, _BLOCK_X, _FAR_X, _WIDTH = 170, 340, 650, 230
_EEG = "EEG_MOSI EEG_MISO EEG_SCLK EEG_CS1 EEG_CS2 EEG_DRDY1 EEG_RESET EEG_PWDN EEG_START V3_PI"


def wiring_picture(design: Design) -> str:
    picture = Picture("Wiring of the Somnobox board", 900, 850)

    def refs(kind: Kind) -> str:
        return ", ".join(part.reference for part in design.all(kind))

    def block(top: int, color: str, nets: str, *lines: str) -> None:
        picture.box(_BLOCK_X, top, _WIDTH, _ROW * len(nets.split()) + 20, color, *lines)
        for row, net in enumerate(nets.split()):
            _wire(picture, design, net, top + 21 + _ROW * row, color)

    def beyond(top: int, height: int, color: str, label: str, *lines: str) -> None:
        picture.box(_FAR_X, top, _WIDTH, height, color, *lines)
        picture.path(f"M{_BLOCK_X + _WIDTH} {top + height // 2}H{_FAR_X}", color)
        picture.text((_BLOCK_X + _WIDTH + _FAR_X) / 2, top + height // 2 - 10, label, color)

    sinks, filters = design.all(parts.QUAD_AMPLIFIER)
    picture.box(20, 40, _PI_X - 20, 790, INK)
    picture.text(95, 22, f"Pi header, {refs(parts.PI)}")
    picture.text(_BLOCK_X + _WIDTH / 2, 22, "Board (16 channels)")
    picture.text(_FAR_X + _WIDTH / 2, 22, "Outside the board")
    block(
        40,
        RED,
        "V5 GND GAUGE_SDA GAUGE_SCL",
        "Supply",
        f"{refs(parts.BOOST)} TPS61022: 5.1 V",
        f"{refs(parts.GAUGE)} CW2015: gauge",
        f"{refs(parts.SPLIT_SUPPLY)} LM27762: ±2.5 V",
        f"{refs(parts.REGULATOR)} LP5907: 3.3 V for the light",
    )
    beyond(
        40, 54, RED, refs(parts.BATTERY), "Protected 1S Li-ion pack", "Charged away from the box"
    )
    beyond(108, 40, RED, refs(parts.SWITCH), "Power switch")
    block(
        162,
        BLUE,
        _EEG,
        "EEG",
        f"{refs(parts.ADS1299)} ADS1299",
        f"{refs(parts.OSCILLATOR)} 2.048 MHz, 50 ppm, for both",
        "68 kΩ in every lead",
        "",
        "For 8 channels, leave out the",
        "second chip and EEG_CS2",
    )
    beyond(186, 84, BLUE, refs(parts.ELECTRODES), "Electrodes", "1P, 1N … 8P, 8N", "REF and BIAS")
    beyond(300, 70, BLUE, refs(parts.MORE_ELECTRODES), "Electrodes", "9P, 9N … 16P, 16N")
    block(
        416,
        GREEN,
        "OPTICAL_MISO ADC_CS OPTICAL_MOSI OPTICAL_SCLK",
        "Light in",
        f"{filters.reference} gain of 10, 2.5 kHz filters",
        f"{refs(parts.ADC)} ADS8344",
        f"{refs(parts.REFERENCE)} 2.5 V reference",
    )
    socket = refs(parts.PROBE_SOCKET)
    beyond(435, 70, GREEN, socket, "Probe", "2 × OPT101")
    block(
        538,
        ORANGE,
        "OPTICAL_MOSI OPTICAL_SCLK DAC_CS MUX_A MUX_B LED_EN",
        "Light out",
        f"{refs(parts.DAC)} MCP4822: set-point",
        f"{refs(parts.ONE_SHOT)}, {refs(parts.NAND)} one-shot: 4.8 ms",
        f"{refs(parts.MUX)} MAX4581: which LED",
        f"{sinks.reference} four sinks: 55 mA at most",
    )
    beyond(579, 70, ORANGE, socket, "Probe", "2 × 730 nm, 2 × 850 nm")
    block(704, PURPLE, "BUTTON STATUS", "Panel (optional)", "Series resistors")
    panel = f"{refs(parts.BUTTON)}, {refs(parts.STATUS_LED)}"
    beyond(709, 54, PURPLE, panel, "Button and status LED", "Each to ground")
    picture.text(610, 805, "No cable to anything on the mains while electrodes are on.", RED)
    return str(picture)


def _wire(picture: Picture, design: Design, net: str, y: int, color: str) -> None:
    pins = [pin for part, pin in design.nets()[net] if part.kind is parts.PI]
    numbers = ", ".join(str(pin.number) for pin in pins[:2]) + " …" * (len(pins) > 2)
    picture.text(
        28, y, {"V5": "5 V", "V3": "3.3 V"}.get(pins[0].name, pins[0].name), FAINT, "start"
    )
    picture.text(_PI_X - 9, y, f"pin {numbers}", INK, "end")
    picture.path(f"M{_PI_X} {y}H{_BLOCK_X}", color)
    picture.circle(_PI_X, y, 3, color, color)
    picture.text((_PI_X + _BLOCK_X) / 2, y - 9, net, color)
