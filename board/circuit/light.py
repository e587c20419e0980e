"""The optical front end, and the probe at the far end of its cable."""

from __future__ import annotations

from board.circuit import parts
from board.circuit.design import OPEN, Design, tied

LEDS = (("left", 730), ("right", 730), ("left", 850), ("right", 850))
"""By mux address."""
_SIDES = ("LEFT", "RIGHT")
_CABLE = {
    **{f"K{led}": f"CATHODE{led}" for led in range(len(LEDS))},
    **{side: f"DETECTOR_{side}" for side in _SIDES},
    "ANODE": "ANODE",
    "V3": "V3_LIGHT",
    "GND": "GND",
}


def add_light(design: Design) -> None:
    _add_converters(design)
    _add_guard(design)
    _add_sinks(design)
    _add_filters(design)
    design.block = "probe socket"
    design.add(parts.PROBE_SOCKET, **_CABLE)


def probe() -> Design:
    design = Design("probe", block="cable")
    design.add(parts.PROBE_PLUG, **_CABLE)
    design.block = "LEDs"
    for led, (_, nm) in enumerate(LEDS):
        design.add(parts.LEDS[nm], f"{nm} nm", A="ANODE", K=f"CATHODE{led}")
    design.block = "detectors"
    for side in _SIDES:
        output = tied(f"DETECTOR_{side}", "OUT FEEDBACK")
        design.add(parts.DETECTOR, **output, VS="V3_LIGHT", VN="GND", COMMON="GND", IN=OPEN)
        design.capacitor("100n", "V3_LIGHT")
    return design


def _add_converters(design: Design) -> None:
    design.block = "ADC"
    design.add(parts.REFERENCE, IN="V3_LIGHT", GND="GND", OUT="VREF")
    design.capacitor("470n", "V3_LIGHT")
    design.capacitor("1u", "VREF")
    # The ADC has no ID: the driver knows it by 0 V on CH6 and half the reference on CH7.
    design.add(
        parts.ADC,
        **tied("GND", "GND COM CH2 CH3 CH4 CH5 CH6"),
        **tied("V3_LIGHT", "VCC SHDN"),
        CH0="LIGHT_LEFT",
        CH1="LIGHT_RIGHT",
        CH7="HALF_VREF",
        VREF="VREF",
        CS="ADC_CS",
        DCLK="OPTICAL_SCLK",
        DIN="OPTICAL_MOSI",
        DOUT="OPTICAL_MISO",
        BUSY=OPEN,
    )
    design.resistor("10k", "VREF", "HALF_VREF")
    design.resistor("10k", "HALF_VREF", "GND")
    design.capacitor("100n", "HALF_VREF")
    design.capacitor("100n", "V3_LIGHT")
    design.resistor("10k", "ADC_CS", "V3_PI")  # Both selects are pulled low while the Pi boots.

    design.block = "DAC"
    design.add(
        parts.DAC,
        VDD="V3_LIGHT",
        VSS="GND",
        LDAC="GND",
        CS="DAC_CS",
        SCK="OPTICAL_SCLK",
        SDI="OPTICAL_MOSI",
        VA="SET",
        VB=OPEN,
    )
    design.capacitor("100n", "V3_LIGHT")
    design.resistor("10k", "DAC_CS", "V3_PI")


def _add_guard(design: Design) -> None:
    """Each rising edge of LED_EN opens the mux for 0.7 RC at most."""
    design.block = "guard"
    design.resistor("10k", "LED_EN", "GND")
    # Pulses start 4 ms apart, so each must be cleared. The trigger waits until that has ended.
    design.resistor("1k", "LED_EN", "TRIGGER")
    design.capacitor("1n", "TRIGGER", kind=parts.EXACT_CAPACITOR)
    design.add(
        parts.ONE_SHOT,
        **tied("GND", "GND A1 A2 B2 CLEAR2"),
        **tied(OPEN, "QN1 Q2 QN2 C2 RC2"),
        VCC="V5",
        B1="TRIGGER",
        CLEAR1="LED_EN",
        C1="GND",
        RC1="TIMER",
        Q1="WINDOW",
    )
    design.resistor("100k", "V5", "TIMER")
    design.capacitor("68n", "TIMER", "GND", parts.EXACT_CAPACITOR)
    design.add(
        parts.NAND,
        **tied("GND", "GND A2 B2 A3 B3 A4 B4"),
        **tied(OPEN, "Y2 Y3 Y4"),
        VCC="V5",
        A1="LED_EN",
        B1="WINDOW",
        Y1="DARK",
    )
    design.resistor("100k", "DARK", "V5")
    design.add(
        parts.MUX,
        **{f"X{led}": f"SET{led}" for led in range(len(LEDS))},
        **tied("GND", "GND VEE C X4 X5 X6 X7"),
        VCC="V5",
        X="SET",
        A="MUX_A",
        B="MUX_B",
        OFF="DARK",
    )
    for _ in range(3):
        design.capacitor("100n", "V5")


def _add_sinks(design: Design) -> None:
    """The current is half the DAC's voltage over 30 ohms, so its 3.3 V rail allows 55 mA."""
    design.block = "sinks"
    # The guard cuts the anodes too, so that a cathode on ground cannot keep an LED lit.
    design.add(parts.HIGH_SWITCH, G="DARK", S="V5", D="SWITCHED")
    design.resistor("15", "SWITCHED", "ANODE", parts.POWER_RESISTOR)
    amplifier = {"VP": "V3_LIGHT", "VN": "GND"}
    for led in range(len(LEDS)):
        goal, back, drive, base, sense = (
            f"{name}{led}" for name in ("GOAL", "BACK", "DRIVE", "BASE", "SENSE")
        )
        amplifier |= {f"P{led}": goal, f"N{led}": back, f"OUT{led}": drive}
        design.resistor("47k", f"SET{led}", goal, parts.EXACT_RESISTOR)
        design.resistor("47k", goal, "GND", parts.EXACT_RESISTOR)
        design.resistor("1k", drive, base)
        design.add(parts.TRANSISTOR, B=base, E=sense, C=f"CATHODE{led}")
        design.resistor("30", sense, "GND", parts.SENSE_RESISTOR)
        design.resistor("1k", sense, back)
        design.capacitor("1n", drive, back, parts.EXACT_CAPACITOR)
        # 3.3 mV outweighs the amplifier's offset, which would keep an unselected LED glowing.
        design.resistor("1M", "V3_LIGHT", back)
    design.add(parts.QUAD_AMPLIFIER, **amplifier)
    design.capacitor("100n", "V3_LIGHT")


def _add_filters(design: Design) -> None:
    """A gain of 10, then a Sallen-Key Butterworth. On one rail they could not reach the dark."""
    design.block = "filters"
    amplifier = {"VP": "AVDD", "VN": "AVSS"}
    for half, side in enumerate(_SIDES):
        source, guarded, tap, raised, middle, smooth, output = (
            f"{name}_{side}"
            for name in ("DETECTOR", "GUARDED", "TAP", "RAISED", "MIDDLE", "SMOOTH", "FILTERED")
        )
        amplifier |= {f"P{half + 2}": guarded, f"N{half + 2}": tap, f"OUT{half + 2}": raised}
        amplifier |= {f"P{half}": smooth, f"N{half}": output, f"OUT{half}": output}
        design.resistor("1M", source, "GND")  # An unplugged probe reads as dark.
        design.resistor("10k", source, guarded)  # The cable's 3.3 V lie next to this wire.
        design.resistor("18k", raised, tap, parts.EXACT_RESISTOR)
        design.resistor("2k", tap, "GND", parts.EXACT_RESISTOR)
        design.resistor("20.5k", raised, middle)
        design.resistor("20.5k", middle, smooth)
        design.capacitor("2.2n", middle, output, parts.EXACT_CAPACITOR)
        design.capacitor("2.2n", middle, output, parts.EXACT_CAPACITOR)
        design.capacitor("2.2n", smooth, kind=parts.EXACT_CAPACITOR)
        design.resistor("100", output, f"LIGHT_{side}")
        design.capacitor("1n", f"LIGHT_{side}", kind=parts.EXACT_CAPACITOR)
    design.add(parts.QUAD_AMPLIFIER, **amplifier)
    design.capacitor("100n", "AVDD")
    design.capacitor("100n", "AVSS")
