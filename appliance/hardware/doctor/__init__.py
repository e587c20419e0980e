"""Checks of a board, in the order in which a fault in one would spoil the next."""

from __future__ import annotations

from collections.abc import Iterator

from appliance.hardware import ads1299
from appliance.hardware.bring_up import OPTICAL_ADC, Check, bring_up, set_up_for_a_night
from appliance.hardware.connection import Connection
from appliance.hardware.doctor import alternatives, amplifier, electrodes, kit_wiring, timing_check
from appliance.hardware.doctor.capture import capture

_REHEARSAL_S = 5.0
"""Long enough for the LED currents to be chosen."""


def examine(connection: Connection) -> Iterator[Check]:
    """Run all checks. The chips are left set up for a night, however they end."""
    failed = set()
    for check in bring_up(connection):
        yield check
        if check.verdict == "fail":
            failed.add(check.name)
    if failed - {OPTICAL_ADC}:
        return
    layout = connection.layout
    light = layout.profile.probe is not None and not failed
    kit = light and layout.profile.light_kit is not None
    try:
        yield (drdy := amplifier.check_drdy(connection))
        if drdy.verdict != "fail":
            yield from amplifier.check_test_signal(connection)
            yield from amplifier.check_noise(connection)
            night = capture(connection, ads1299.registers_for(layout), _REHEARSAL_S, optics=light)
            yield from electrodes.check_electrodes(connection, night)
            yield from kit_wiring.check_kit(connection) if kit else ()
            yield from timing_check.check_light(layout, night) if light else ()
            yield from timing_check.check_polling(connection) if light and not kit else ()
            yield from timing_check.check_timing(layout, night)
            yield from alternatives.check_alternatives(connection)
    finally:
        restored = list(set_up_for_a_night(connection, "restored registers"))
    yield from restored
