"""Bringing the ADS1299 up, and its registers, after TI's datasheet SBAS499C."""

from __future__ import annotations

import enum
from collections.abc import Sequence

from appliance.hardware.connection import Connection
from appliance.hardware.layout import BoardLayout
from appliance.hardware.native import lib
from appliance.hardware.profile import INPUTS_PER_CHIP, LEAD_OFF_CURRENTS_NA
from appliance.hardware.settings import GAINS


class Register(enum.IntEnum):
    """The registers' addresses."""

    ID = 0x00
    CONFIG1 = 0x01
    CONFIG2 = 0x02
    CONFIG3 = 0x03
    LOFF = 0x04
    CH1SET = 0x05
    BIAS_SENSP = 0x0D
    BIAS_SENSN = 0x0E
    LOFF_SENSP = 0x0F
    LOFF_SENSN = 0x10
    LOFF_STATP = 0x12
    GPIO = 0x14
    MISC1 = 0x15
    CONFIG4 = 0x17


MUX_SHORTED, MUX_TEST = 1, 5
_WAKEUP, _STANDBY, _RESET, _SDATAC, _RREG, _WREG = 0x02, 0x04, 0x06, 0x11, 0x20, 0x40
_INPUT_OFF, _SRB2, _SRB1, _BIAS_ON, _MICROAMPS = 0x81, 0x08, 0x20, 0x04, 0x08
_RESET_S, _REFERENCE_S = 0.001, 0.15
_COMPARATORS_ON = 0x02
_FIXED: dict[int, int] = {
    Register.ID: 0x3E,
    Register.CONFIG1: 0x96,  # 250 samples/s
    Register.CONFIG2: 0xC0,
    Register.CONFIG3: 0xE8,  # internal reference, bias at mid-supply
    Register.GPIO: 0x0F,
}


def input_setting(gain: int, mux: int = 0) -> int:
    return GAINS.index(gain) << 4 | mux


def registers_for(layout: BoardLayout) -> list[bytearray]:
    """What each chip's registers hold during a night."""
    profile = layout.profile
    srb1 = profile.reference == "srb1"
    blank = bytearray(_FIXED.get(address, 0) for address in range(lib.REGISTER_COUNT))
    blank[Register.CH1SET : Register.BIAS_SENSP] = [_INPUT_OFF] * INPUTS_PER_CHIP
    blank[Register.LOFF] = LEAD_OFF_CURRENTS_NA.index(profile.lead_off_na) << 2
    blank[Register.MISC1] = _SRB1 * srb1
    blank[Register.CONFIG4] = _COMPARATORS_ON * layout.lead_off
    chips = [blank.copy() for _ in profile.eeg.chips]
    chips[0][Register.CONFIG3] |= _BIAS_ON
    for lead in layout.leads:
        for number in lead.inputs:
            chip, place = divmod(number, INPUTS_PER_CHIP)
            registers, bit = chips[chip], 1 << place
            srb2 = not (srb1 or lead.bipolar)
            registers[Register.CH1SET + place] = input_setting(lead.gain) | _SRB2 * srb2
            if layout.senses(lead):
                on_p = not srb2 or number == reference_input(layout)
                registers[Register.LOFF_SENSP] |= bit * on_p
                registers[Register.LOFF_SENSN] |= bit * (not srb1)
            if layout.bias and chip == 0 and not lead.bipolar:
                registers[Register.BIAS_SENSP] |= bit
                # With SRB1 the N pins are open, and would drive the bias to a rail.
                registers[Register.BIAS_SENSN] |= bit * (not srb1)
    return chips


def reference_input(layout: BoardLayout) -> int | None:
    """The one input whose P side senses the shared reference. SRB1 cannot be sensed."""
    shared = (lead.inputs[0] for lead in layout.leads if not lead.bipolar)
    return next(shared, None) if layout.profile.reference == "srb2" else None


def reset(connection: Connection) -> None:
    """Powers the chips up, and leaves them with their reset values, listening for commands."""
    eeg = connection.layout.profile.eeg
    running = lib.LINE_POWER | lib.LINE_RESET
    connection.set_lines(running | lib.LINE_START, running)
    # Also with no PWDN pin: the board's own battery may have been switched on just now.
    connection.pause(connection.power_up_s)
    if eeg.reset is None:
        _command(connection, _WAKEUP)  # A chip that was left in standby obeys nothing else.
        connection.pause(_RESET_S)
        _command(connection, _RESET)
    else:
        connection.set_lines(lib.LINE_RESET, 0)
        connection.pause(_RESET_S)
        connection.set_lines(lib.LINE_RESET, lib.LINE_RESET)
    connection.pause(_RESET_S)
    _command(connection, _SDATAC)


def read_registers(connection: Connection, chip: int) -> bytes:
    request = bytes([_RREG, lib.REGISTER_COUNT - 1]) + bytes(lib.REGISTER_COUNT)
    return connection.transfer(lib.DEVICE_EEG_1 + chip, request)[2:]


def write_registers(connection: Connection, chips: Sequence[bytes | bytearray]) -> None:
    """Write the registers, and wait until the reference has settled."""
    if any(registers[Register.LOFF] & _MICROAMPS for registers in chips):
        raise ValueError("a lead-off current of microamps must never flow through a person")
    for chip, registers in enumerate(chips):
        for first, stop in ((Register.CONFIG1, Register.LOFF_STATP), (Register.GPIO, None)):
            values = bytes(registers[first:stop])
            request = bytes([_WREG + first, len(values) - 1]) + values
            connection.transfer(lib.DEVICE_EEG_1 + chip, request)
    connection.pause(_REFERENCE_S)


def stand_by(connection: Connection, chip: int, resting: bool) -> None:
    connection.transfer(lib.DEVICE_EEG_1 + chip, bytes([_STANDBY if resting else _WAKEUP]))


def differences(written: bytes | bytearray, read: bytes) -> list[int]:
    """The addresses of the registers that do not read back."""
    return [
        address
        for address, pair in enumerate(zip(written, read, strict=True))
        if not lib.ads1299_register_holds(address, *pair)
    ]


def _command(connection: Connection, opcode: int) -> None:
    for chip in range(len(connection.layout.profile.eeg.chips)):
        connection.transfer(lib.DEVICE_EEG_1 + chip, bytes([opcode]))
