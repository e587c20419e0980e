"""From power-on to chips that are ready to sample, with a check at each step.

A night stops at the first step that fails. `doctor` shows them all.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from appliance.hardware import ads1299, light_kit
from appliance.hardware.connection import Connection
from appliance.hardware.layout import ADC_REFERENCE_V, VOLTS_PER_LIGHT_SUM
from appliance.hardware.native import lib
from appliance.hardware.profile import KIT_RAIL_V

OPTICAL_ADC = "optical ADC"
_GROUNDED_INPUT, _HALF_SCALE_INPUT = 6, 7
_ADC_TOLERANCE_V = 0.05
_RAIL_TOLERANCE_V = 0.3
_FEWER_INPUTS = {0x1C: 4, 0x1D: 6}


@dataclass(frozen=True)
class Check:
    """One check's outcome: what was found and, if it is not ok, what to do."""

    name: str
    verdict: Literal["ok", "warn", "fail"]
    finding: str
    remedy: str = ""


def pass_or_fail(name: str, good: bool, finding: str, remedy: str) -> Check:
    return Check(name, "ok", finding) if good else Check(name, "fail", finding, remedy)


def chip_name(connection: Connection, chip: int) -> str:
    return f"ADS1299 {chip + 1}" if len(connection.layout.profile.eeg.chips) > 1 else "ADS1299"


def bring_up(connection: Connection) -> Iterator[Check]:
    if connection.layout.profile.optics:
        lib.bus_darken(connection.bus)
        yield _check_adc(connection)
    if connection.layout.profile.light_kit:
        yield _check_kit_adc(connection)
    ads1299.reset(connection)
    chips = range(len(connection.layout.profile.eeg.chips))
    identities = [_check_identity(connection, chip) for chip in chips]
    yield from identities
    if any(check.verdict == "fail" for check in identities):
        return
    yield from set_up_for_a_night(connection, "registers")


def set_up_for_a_night(connection: Connection, title: str) -> Iterator[Check]:
    """Write a night's registers and read them back, which shows one chip answering two selects."""
    chips = ads1299.registers_for(connection.layout)
    ads1299.write_registers(connection, chips)
    for chip, written in enumerate(chips):
        wrong = ads1299.differences(written, ads1299.read_registers(connection, chip))
        listed = ", ".join(f"{address:02X}" for address in wrong)
        yield pass_or_fail(
            f"{chip_name(connection, chip)} {title}",
            not wrong,
            f"do not read back as written ({listed})" if wrong else "read back as written",
            "check the MOSI and chip select wires, and keep the SPI wires under 15 cm",
        )


def _check_identity(connection: Connection, chip: int) -> Check:
    name = f"{chip_name(connection, chip)} identity"
    answer = ads1299.read_registers(connection, chip)
    identity = answer[ads1299.Register.ID]
    if lib.ads1299_register_holds(ads1299.Register.ID, 0, identity):
        return Check(name, "ok", f"ID {identity:02X}, 8 inputs")
    eeg = connection.layout.profile.eeg
    select = f"chip select (GPIO {eeg.chips[chip].select})"
    if set(answer) in ({0x00}, {0xFF}):
        finding = f"no answer, the bus reads all {'ones' if identity else 'zeros'}"
        remedy = f"check the board's power, its clock, and the MISO, SCLK and {select} wires"
    elif inputs := _FEWER_INPUTS.get(identity & 0x1F):
        finding, remedy = f"an ADS1299-{inputs}", "fit the ADS1299 with 8 inputs"
    else:
        finding = f"ID {identity:02X} is not an ADS1299's"
        remedy = f"check the SCLK, MOSI and {select} wires, and that SPI{eeg.bus} has no other user"
    return Check(name, "fail", finding, remedy)


def _check_kit_adc(connection: Connection) -> Check:
    """The ADS1115 has no ID either. Its last input is tied to the rail."""
    kit = connection.layout.profile.light_kit
    assert kit
    try:
        codes = [light_kit.read_code(connection, number) for number in (0, 1, 2, 3) * 3]
    except light_kit.NoReadingError as error:
        finding, _, remedy = str(error).partition("; ")
        wires = f"check its power, SDA and SCL, and that ADDR selects {kit.address:#x}"
        return Check(OPTICAL_ADC, "fail", finding, remedy or wires)
    rail_v = light_kit.to_volts(light_kit.RAIL_INPUT, codes[-1])
    if any(codes) and not any(code & 0xF for code in codes):
        finding = "gives 12 bits, so it is an ADS1015, whatever its label says"
        return Check(OPTICAL_ADC, "fail", finding, "fit a real ADS1115")
    return pass_or_fail(
        OPTICAL_ADC,
        abs(rail_v - KIT_RAIL_V) < _RAIL_TOLERANCE_V,
        f"reads {rail_v:.2f} V where {KIT_RAIL_V:.2f} V is wired",
        "wire VDD and A3 to the Pi's 3.3 V, never to 5 V",
    )


def _check_adc(connection: Connection) -> Check:
    """The ADS8344 has no ID, so two of its inputs are tied to known voltages."""
    probe = connection.layout.profile.optics
    assert probe
    lib.ads8344_burst(connection.bus, _GROUNDED_INPUT)  # Its first result only sets its mode.
    sums = [lib.ads8344_burst(connection.bus, at) for at in (_GROUNDED_INPUT, _HALF_SCALE_INPUT)]
    low_v, half_v = (total * VOLTS_PER_LIGHT_SUM for total in sums)
    good = min(sums) >= 0 and max(low_v, abs(half_v - ADC_REFERENCE_V / 2)) < _ADC_TOLERANCE_V
    finding = f"reads {low_v:.2f} V and {half_v:.2f} V where 0.00 V and 1.25 V are wired"
    return pass_or_fail(
        OPTICAL_ADC,
        good,
        finding if min(sums) >= 0 else "its answers are garbled",
        f"check its power and the SPI{probe.bus} wires, and that the chip selects of the ADC "
        f"(GPIO {probe.adc.select}) and the DAC (GPIO {probe.dac.select}) are not swapped",
    )
