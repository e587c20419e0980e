"""The whole board: the Pi's header and the supplies here, the two front ends in their own files."""

from __future__ import annotations

from board.circuit import parts
from board.circuit.design import OPEN, Design, tied
from board.circuit.eeg import add_eeg
from board.circuit.light import add_light

GPIOS = {
    "EEG_MOSI": 10,
    "EEG_MISO": 9,
    "EEG_SCLK": 11,
    "EEG_CS1": 8,
    "EEG_CS2": 7,
    "EEG_DRDY1": 26,
    "EEG_RESET": 25,
    "EEG_PWDN": 24,
    "EEG_START": 27,
    "OPTICAL_MOSI": 20,
    "OPTICAL_MISO": 19,
    "OPTICAL_SCLK": 21,
    "ADC_CS": 18,
    "DAC_CS": 17,
    "MUX_A": 22,
    "MUX_B": 23,
    "LED_EN": 16,
    "GAUGE_SDA": 2,
    "GAUGE_SCL": 3,
    "BUTTON": 5,
    "STATUS": 6,
}


def main_board(channels: int) -> Design:
    design = Design(f"somnobox-{channels}")
    _add_battery(design)
    _add_analog_supplies(design)
    add_eeg(design, chips=channels // 8)
    add_light(design)
    _add_panel(design)
    _add_header(design)
    return design


def _add_battery(design: Design) -> None:
    """There is no charger, so that the board cannot be worn while it charges."""
    design.block = "battery"
    design.add(parts.BATTERY, PLUS="PACK", MINUS="GND")
    design.add(parts.FUSE, A="PACK", B="VBAT")
    design.add(parts.SWITCH, P1="ON_SUPPLY", P2="ON")
    design.resistor("10k", "VBAT", "ON_SUPPLY")
    design.resistor("100k", "ON", "GND")
    # MODE low: in forced PWM, a supply in the Pi's own socket would charge the pack through it.
    design.add(
        parts.BOOST, **tied("GND", "GND MODE"), VIN="VBAT", EN="ON", SW="SW", VOUT="V5", FB="V5_FB"
    )
    design.add(parts.INDUCTOR, "1u", A="VBAT", B="SW")
    design.resistor("750k", "V5", "V5_FB")
    design.resistor("100k", "V5_FB", "GND")
    design.capacitor("100p", "V5", "V5_FB", parts.EXACT_CAPACITOR)
    design.capacitor("100u", "VBAT", kind=parts.BULK_CAPACITOR)
    design.capacitor("10u", "VBAT")
    for _ in range(3):
        design.capacitor("22u", "V5")

    design.block = "gauge"
    design.add(
        parts.GAUGE,
        **tied("GND", "GND CTG QSTRT"),
        VDD="VBAT",
        CELL="CELL",
        SDA="GAUGE_SDA",
        SCL="GAUGE_SCL",
        ALRT=OPEN,
    )
    design.resistor("100", "VBAT", "CELL")
    design.capacitor("1u", "CELL")
    design.capacitor("100n", "VBAT")


def _add_analog_supplies(design: Design) -> None:
    """With ±2.5 V the bias holds the sleeper at the board's ground."""
    design.block = "analog supplies"
    design.add(
        parts.SPLIT_SUPPLY,
        **tied("V5", "VIN ENP ENN"),
        **tied("GND", "GND PGOOD"),
        CP1="FLY_P",
        CN1="FLY_N",
        CP="PUMP",
        OUTP="AVDD",
        FBP="AVDD_FB",
        OUTN="AVSS",
        FBN="AVSS_FB",
    )
    design.capacitor("1u", "FLY_P", "FLY_N")
    design.capacitor("4.7u", "PUMP")
    design.capacitor("4.7u", "V5")
    for rail, upper, lower in (("AVDD", "110k", "102k"), ("AVSS", "105k", "100k")):
        design.resistor(upper, rail, f"{rail}_FB")
        design.resistor(lower, f"{rail}_FB", "GND")
        design.capacitor("2.2u", rail)
    design.add(parts.REGULATOR, IN="V5", EN="V5", GND="GND", OUT="V3_LIGHT")
    design.capacitor("1u", "V5")
    design.capacitor("4.7u", "V3_LIGHT")


def _add_panel(design: Design) -> None:
    design.block = "panel"
    design.add(parts.BUTTON, P1="BUTTON_WIRE", P2="GND")
    design.resistor("1k", "BUTTON", "BUTTON_WIRE")
    design.add(parts.STATUS_LED, P1="STATUS_WIRE", P2="GND")
    design.resistor("4.7k", "STATUS", "STATUS_WIRE")


def _add_header(design: Design) -> None:
    design.block = "header"
    used = design.nets()
    nets = {pin.name: OPEN for pin in parts.PI.pins}
    nets |= {f"GPIO{gpio}": net for net, gpio in GPIOS.items() if net in used}
    design.add(parts.PI, **nets | {"V5": "V5", "V3": "V3_PI", "GND": "GND"})
