"""One or two ADS1299 chips on one clock, and the resistors between them and the sleeper."""

from __future__ import annotations

from board.circuit import parts
from board.circuit.design import OPEN, Design, tied

_INPUTS = range(1, 9)
BELT_INPUT = 8


def add_eeg(design: Design, chips: int) -> None:
    design.block = "clock"
    design.add(parts.OSCILLATOR, VDD="V3_PI", OE="V3_PI", GND="GND", OUT="CLOCK_SOURCE")
    design.resistor("33", "CLOCK_SOURCE", "CLOCK")
    design.capacitor("100n", "V3_PI")

    design.block = "bias and reference"
    design.resistor("68k", "LEAD_REF", "REF", parts.EXACT_RESISTOR)
    design.resistor("68k", "LEAD_BIAS", "BIAS_OUT", parts.EXACT_RESISTOR)
    design.resistor("1M", "BIAS_OUT", "BIAS_SUM")
    design.capacitor("1.5n", "BIAS_OUT", "BIAS_SUM", parts.EXACT_CAPACITOR)
    for chip in range(1, chips + 1):
        design.block = f"ADS1299 {chip}"
        _add_chip(design, chip)
        _add_leads(design, chip)


def _channel(chip: int, place: int) -> int:
    return len(_INPUTS) * (chip - 1) + place


def _add_chip(design: Design, chip: int) -> None:
    first = chip == 1
    reservoirs = {
        "VCAP1": ("100u",),
        "VCAP2": ("1u",),
        "VCAP3": ("1u", "100n"),
        "VCAP4": ("1u",),
        "VREFP": ("10u", "100n"),
    }
    design.add(
        parts.ADS1299,
        **{f"IN{at}{side}": f"IN{_channel(chip, at)}{side}" for at in _INPUTS for side in "PN"},
        **{pin: f"{pin}_{chip}" for pin in reservoirs},
        **{pin: f"EEG_{pin}" for pin in ("SCLK", "RESET", "PWDN", "START")},
        **tied("GND", "DGND CLKSEL DAISY RESV1 BIASREF"),
        **tied("AVSS", "AVSS VREFN"),
        **tied(OPEN, "SRB1 BIASIN"),
        AVDD="AVDD",
        DVDD="V3_PI",
        CLK="CLOCK",
        DIN="EEG_MOSI",
        DOUT="EEG_MISO",
        CS=f"EEG_CS{chip}",
        DRDY="EEG_DRDY1" if first else OPEN,
        SRB2="REF",
        BIASINV="BIAS_SUM",
        BIASOUT="BIAS_OUT" if first else OPEN,
        GPIO=f"SPARE_{chip}",
    )
    design.resistor("10k", f"SPARE_{chip}", "GND")
    for pin, values in reservoirs.items():
        for value in values:
            kind = parts.BULK_CAPACITOR if value == "100u" else parts.CAPACITOR
            design.capacitor(value, f"{pin}_{chip}", "AVSS", kind)
    for value in ("10u", "100n"):
        for rail in ("AVDD", "AVSS", "V3_PI"):
            design.capacitor(value, rail)
        design.capacitor(value, "AVDD", "AVSS")


def _add_leads(design: Design, chip: int) -> None:
    leads = []
    for place in _INPUTS:
        number = _channel(chip, place)
        for side in "PN":
            leads.append(f"LEAD_{number}{side}")
            design.resistor("68k", leads[-1], f"IN{number}{side}", parts.EXACT_RESISTOR)
        # None to ground: SRB2 would add them all up on the reference, and turn hum into signal.
        design.capacitor("100p", f"IN{number}P", f"IN{number}N", parts.EXACT_CAPACITOR)
    if chip == 1:
        for side in "PN":  # A piezo belt has no path of its own for the input's bias current.
            design.resistor("10M", f"IN{BELT_INPUT}{side}", "GND")
        leads += ["LEAD_REF", "LEAD_BIAS"]
    header = parts.ELECTRODES if chip == 1 else parts.MORE_ELECTRODES
    design.add(header, **{f"P{number}": lead for number, lead in enumerate(leads, 1)})
