"""The parts and their pins. docs/hardware.md says which pinouts were checked, and against what."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class Pin(NamedTuple):
    number: int
    name: str
    role: str
    """A pin type of SKiDL, in lower case."""


class Supply(NamedTuple):
    plus: str
    minus: str
    least_v: float
    most_v: float


@dataclass(frozen=True)
class Kind:
    name: str
    prefix: str
    footprint: str
    pins: tuple[Pin, ...]
    supplies: tuple[Supply, ...] = ()
    draw_ma: float = 0
    """An allowance, from all of its supplies together."""


def pins(**roles: str) -> tuple[Pin, ...]:
    """Each role lists its pins as NAME=NUMBER, or NAME=NUMBER,NUMBER where several are joined."""
    found = []
    for role, listing in roles.items():
        for entry in listing.split():
            name, numbers = entry.split("=")
            found += [Pin(int(number), name, role) for number in numbers.split(",")]
    return tuple(sorted(found))


def two_pins(name: str, prefix: str, footprint: str) -> Kind:
    return Kind(name, prefix, footprint, pins(passive="A=1 B=2"))


def header(name: str, columns: int, rows: int) -> Kind:
    footprint = f"Connector_PinHeader_2.54mm:PinHeader_{columns}x{rows:02}_P2.54mm_Vertical"
    listing = " ".join(f"P{number}={number}" for number in range(1, columns * rows + 1))
    return Kind(name, "J", footprint, pins(passive=listing))


RESISTOR = two_pins("Resistor, 1 %", "R", "Resistor_SMD:R_0603_1608Metric")
EXACT_RESISTOR = two_pins("Resistor, 0.1 %, thin film", "R", "Resistor_SMD:R_1206_3216Metric")
SENSE_RESISTOR = two_pins("Resistor, 0.1 %, 0.25 W", "R", "Resistor_SMD:R_1206_3216Metric")
POWER_RESISTOR = two_pins("Resistor, 5 %, 2 W", "R", "Resistor_SMD:R_2512_6332Metric")
CAPACITOR = two_pins("Capacitor, X7R or X5R, 16 V", "C", "Capacitor_SMD:C_0805_2012Metric")
EXACT_CAPACITOR = two_pins("Capacitor, C0G, 5 %", "C", "Capacitor_SMD:C_1206_3216Metric")
BULK_CAPACITOR = two_pins("Capacitor, X5R, 10 V", "C", "Capacitor_SMD:C_1210_3225Metric")
INDUCTOR = two_pins("Inductor, XAL7030-102", "L", "Inductor_SMD:L_Coilcraft_XAL7030-102")
FUSE = two_pins("Fuse, 4 A, fast", "F", "Fuse:Fuse_1206_3216Metric")
SWITCH = header("Header for the power switch", 1, 2)
BUTTON = header("Header for the button (optional)", 1, 2)
STATUS_LED = header("Header for the status LED (optional), anode on 1", 1, 2)
ELECTRODES = header("Header for touch-proof DIN 42802 sockets", 2, 9)
MORE_ELECTRODES = header("Header for touch-proof DIN 42802 sockets", 2, 8)

BATTERY = Kind(
    "JST VH socket for a protected 1S Li-ion pack",
    "J",
    "Connector_JST:JST_VH_B2P-VH_1x02_P3.96mm_Vertical",
    pins(pwrout="PLUS=1 MINUS=2"),
)
PI = Kind(
    "Socket for the Raspberry Pi",
    "J",
    "Connector_PinSocket_2.54mm:PinSocket_2x20_P2.54mm_Vertical",
    pins(
        pwrin="V5=2,4 GND=6,9,14,20,25,30,34,39",
        pwrout="V3=1",
        passive="V3=17",
        bidir="GPIO0=27 GPIO1=28 GPIO2=3 GPIO3=5 GPIO4=7 GPIO5=29 GPIO6=31 GPIO7=26 GPIO8=24 "
        "GPIO9=21 GPIO10=19 GPIO11=23 GPIO12=32 GPIO13=33 GPIO14=8 GPIO15=10 GPIO16=36 GPIO17=11 "
        "GPIO18=12 GPIO19=35 GPIO20=38 GPIO21=40 GPIO22=15 GPIO23=16 GPIO24=18 GPIO25=22 "
        "GPIO26=37 GPIO27=13",
    ),
    (Supply("V5", "GND", 4.75, 5.25),),
)

_CABLE = "Connector_JST:JST_GH_SM10B-GHS-TB_1x10-1MP_P1.25mm_Horizontal"
# The anode lies between the cathodes and ground, so that no short of neighbors bypasses a sink.
_CABLE_SIGNALS = "K0=1 K1=2 K2=3 K3=4 ANODE=5 LEFT=7 RIGHT=9"
PROBE_SOCKET = Kind(
    "JST GH socket for the probe", "J", _CABLE, pins(passive=f"{_CABLE_SIGNALS} GND=6,10 V3=8")
)
PROBE_PLUG = Kind(
    "JST GH socket for the cable",
    "J",
    _CABLE,
    pins(passive=f"{_CABLE_SIGNALS} GND=10", pwrout="GND=6 V3=8"),
)

BOOST = Kind(
    "TPS61022RWU",
    "U",
    "Package_DFN_QFN:Texas_RWU0007A_VQFN-7_2x2mm_P0.5mm",
    pins(pwrin="GND=1 VIN=7", pwrout="VOUT=3", input="FB=4 EN=5 MODE=6", passive="SW=2"),
    (Supply("VIN", "GND", 1.8, 5.5),),
)
GAUGE = Kind(
    "CW2015CHBD",
    "U",
    "Package_DFN_QFN:DFN-8-1EP_3x2mm_P0.5mm_EP1.3x1.5mm",
    pins(
        pwrin="VDD=3 GND=4,9", input="CTG=1 CELL=2 QSTRT=6 SCL=7", opencoll="ALRT=5", bidir="SDA=8"
    ),
    (Supply("VDD", "GND", 2.5, 4.5),),
)
SPLIT_SUPPLY = Kind(
    "LM27762DSS",
    "U",
    "Package_SON:WSON-12-1EP_3x2mm_P0.5mm_EP1x2.65",
    pins(
        pwrin="VIN=3 GND=4,13",
        pwrout="OUTN=6 OUTP=11",
        input="FBP=2 FBN=7 ENN=8 ENP=12",
        passive="PGOOD=1 CP=5 CN1=9 CP1=10",
    ),
    (Supply("VIN", "GND", 2.7, 5.5),),
    draw_ma=3,
)
REGULATOR = Kind(
    "LP5907MFX-3.3",
    "U",
    "Package_TO_SOT_SMD:SOT-23-5",
    pins(pwrin="IN=1 GND=2", input="EN=3", noconnect="NC=4", pwrout="OUT=5"),
    (Supply("IN", "GND", 3.6, 5.5),),
    draw_ma=0.5,
)
REFERENCE = Kind(
    "REF3025AIDBZ",
    "U",
    "Package_TO_SOT_SMD:SOT-23",
    pins(pwrin="IN=1 GND=3", pwrout="OUT=2"),
    (Supply("IN", "GND", 2.7, 5.5),),
    draw_ma=0.5,
)
OSCILLATOR = Kind(
    "SiT8008BI-23-33E-2.048000 (2.048 MHz, 50 ppm)",
    "X",
    "Oscillator:Oscillator_SMD_SiT_PQFN-4Pin_3.2x2.5mm",
    pins(input="OE=1", pwrin="GND=2 VDD=4", output="OUT=3"),
    (Supply("VDD", "GND", 2.97, 3.63),),
    draw_ma=5,
)
ADS1299 = Kind(
    "ADS1299IPAG",
    "U",
    "Package_QFP:TQFP-64_10x10mm_P0.5mm",
    pins(
        passive=" ".join(f"IN{n}N={17 - 2 * n} IN{n}P={18 - 2 * n}" for n in range(1, 9))
        + " SRB1=17 SRB2=18 VREFP=24 VREFN=25 VCAP4=26 VCAP1=28 VCAP2=30 VCAP3=55"
        + " BIASREF=60 BIASINV=61 BIASIN=62 BIASOUT=63 GPIO=42,44,45,46",
        pwrin="AVDD=19,21,22,54,56,59 AVSS=20,23,32,53,57,58 DVDD=48,50 DGND=33,49,51",
        input="RESV1=31 DIN=34 PWDN=35 RESET=36 CLK=37 START=38 CS=39 SCLK=40 DAISY=41 CLKSEL=52",
        tristate="DOUT=43",
        output="DRDY=47",
        noconnect="NC=27,29,64",
    ),
    (Supply("DVDD", "DGND", 1.8, 3.6), Supply("AVDD", "AVSS", 4.75, 5.25)),
    draw_ma=10,
)
ADC = Kind(
    "ADS8344EB",
    "U",
    "Package_SO:QSOP-20_3.9x8.7mm_P0.635mm",
    pins(
        input=" ".join(f"CH{n}={n + 1}" for n in range(8)) + " COM=9 SHDN=10 DIN=17 CS=18 DCLK=19",
        pwrin="VREF=11 VCC=12,20 GND=13,14",
        tristate="DOUT=15 BUSY=16",
    ),
    (Supply("VCC", "GND", 2.7, 5.25),),
    draw_ma=2,
)
DAC = Kind(
    "MCP4822-E/SN",
    "U",
    "Package_SO:SOIC-8_3.9x4.9mm_P1.27mm",
    pins(pwrin="VDD=1 VSS=7", input="CS=2 SCK=3 SDI=4 LDAC=5", output="VB=6 VA=8"),
    # It takes 5 V too, but its rail is the ceiling of the LED current.
    (Supply("VDD", "VSS", 2.7, 3.4),),
    draw_ma=1,
)
MUX = Kind(
    "MAX4581ESE",
    "U",
    "Package_SO:SOIC-16_3.9x9.9mm_P1.27mm",
    pins(
        passive="X=3 X0=13 X1=14 X2=15 X3=12 X4=1 X5=5 X6=2 X7=4",
        input="OFF=6 C=9 B=10 A=11",
        pwrin="VEE=7 GND=8 VCC=16",
    ),
    # Its logic levels suit the Pi only near 5 V.
    (Supply("VCC", "GND", 4.5, 5.5),),
)
ONE_SHOT = Kind(
    "74HCT221D",
    "U",
    "Package_SO:SOIC-16_3.9x9.9mm_P1.27mm",
    pins(
        input="A1=1 B1=2 CLEAR1=3 A2=9 B2=10 CLEAR2=11",
        output="QN1=4 Q2=5 QN2=12 Q1=13",
        passive="C2=6 RC2=7 C1=14 RC1=15",
        pwrin="GND=8 VCC=16",
    ),
    (Supply("VCC", "GND", 4.5, 5.5),),
    draw_ma=2,
)
NAND = Kind(
    "74HCT00D",
    "U",
    "Package_SO:SOIC-14_3.9x8.7mm_P1.27mm",
    pins(
        input="A1=1 B1=2 A2=4 B2=5 A3=9 B3=10 A4=12 B4=13",
        output="Y1=3 Y2=6 Y3=8 Y4=11",
        pwrin="GND=7 VCC=14",
    ),
    (Supply("VCC", "GND", 4.5, 5.5),),
    draw_ma=1,
)
QUAD_AMPLIFIER = Kind(
    "TLV9064ID",
    "U",
    "Package_SO:SOIC-14_3.9x8.7mm_P1.27mm",
    pins(
        input="N0=2 P0=3 P1=5 N1=6 N2=9 P2=10 P3=12 N3=13",
        output="OUT0=1 OUT1=7 OUT2=8 OUT3=14",
        pwrin="VP=4 VN=11",
    ),
    (Supply("VP", "VN", 1.8, 5.5),),
    draw_ma=3.5,
)
TRANSISTOR = Kind("BC817-40", "Q", "Package_TO_SOT_SMD:SOT-23", pins(passive="B=1 E=2 C=3"))
HIGH_SWITCH = Kind("AO3401A", "Q", "Package_TO_SOT_SMD:SOT-23", pins(passive="G=1 S=2 D=3"))
DETECTOR = Kind(
    "OPT101P",
    "U",
    "Package_DIP:DIP-8_W7.62mm",
    pins(pwrin="VS=1 VN=3 COMMON=8", passive="IN=2 FEEDBACK=4", output="OUT=5", noconnect="NC=6,7"),
    (Supply("VS", "VN", 2.7, 36),),
    draw_ma=0.5,
)
_PLCC = "LED_SMD:LED_PLCC-2_3.4x3.0mm_KA"
LEDS = {
    730: Kind("LED, Ushio SMT730D", "D", _PLCC, pins(passive="K=1 A=2")),
    850: Kind("LED, Vishay VSMY3850X01", "D", _PLCC, pins(passive="K=1 A=2")),
}
"""By wavelength. Each has one die, takes 55 mA for ever, and needs at most 2.4 V."""
