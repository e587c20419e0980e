"""The light kit's circuit as the software knows it, and single readings of its ADS1115.

All four LEDs hang on one resistor from the 3.3 V rail. Inputs A0 and A1 are the detectors, A2 is
the LEDs' side of that resistor, and A3 is the rail.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from appliance.hardware.native import lib

if TYPE_CHECKING:
    from appliance.hardware.connection import Connection

ANODE_INPUT, RAIL_INPUT = 2, 3
_NARROW_V, _WIDE_V = 0.256, 4.096
_SETTLING_S = 0.0002
_FAILURES = {
    lib.ADS1115_BUSY: "the I2C bus is stuck, or cannot be opened",
    lib.ADS1115_ABSENT: "no ADS1115 answers",
    lib.ADS1115_GARBLED: "its answers are not an ADS1115's",
}


class NoReadingError(Exception):
    """The ADS1115 gave no conversion. The message says why."""


def read_code(
    connection: Connection, number: int, led: int | None = None, after_s: float = _SETTLING_S
) -> int:
    """One conversion of an input, with an LED lit from `after_s` before it. Not during a night."""
    kit = connection.layout.profile.light_kit
    assert kit
    lines = 0 if led is None else lib.LINE_KIT_LED << led
    wide = number >= ANODE_INPUT
    code: int = lib.ads1115_measure(
        connection.bus, kit.address, number, wide, lines, round(after_s * 1e9)
    )
    if code in _FAILURES:
        raise NoReadingError(connection.i2c_problem or _FAILURES[code])
    return code


def to_volts(number: int, code: float) -> float:
    return code * (_WIDE_V if number >= ANODE_INPUT else _NARROW_V) / 2**15
