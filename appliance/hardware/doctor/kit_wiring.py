"""Checks of the light kit's wiring, from single pulses of each LED."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from appliance.hardware.bring_up import Check, pass_or_fail
from appliance.hardware.connection import Connection
from appliance.hardware.light_kit import (
    ANODE_INPUT,
    RAIL_INPUT,
    NoReadingError,
    read_code,
    to_volts,
)
from appliance.hardware.profile import LightKit

_PULSES, _REST_S = 5, 0.036
_HELD_S, _RECOVERY_S = 0.3, 0.6
"""Well past the time in which a base's capacitor fills, and in which it empties."""
_OFF_MA, _LEAST_MA, _SHORTED_V = 1.0, 5.0, 1.0
_CLEAR_FORWARD_V = 0.08
"""A shorter wavelength takes a higher voltage: about 0.3 V more at 730 nm than at 850 nm."""
_CLEAR_LIGHT_V = 0.0005
_FLICKER_READINGS, _FLICKER_STEP_S = 20, 0.0013


def check_kit(connection: Connection) -> Iterator[Check]:
    kit = connection.layout.profile.light_kit
    assert kit
    try:
        rail_v = _volts(connection, RAIL_INPUT)
        anodes_v = [_volts(connection, ANODE_INPUT, led) for led in range(len(kit.leds))]
        yield (currents := _check_currents(kit, rail_v, anodes_v))
        yield _check_cut_off(connection, kit, rail_v)
        if currents.verdict == "ok":
            yield _check_wavelengths(kit, anodes_v)
            yield _check_sides(connection, kit)
    except NoReadingError as error:
        yield Check("kit wiring", "fail", str(error), "check the SDA and SCL wires")


def _volts(connection: Connection, number: int, led: int | None = None) -> float:
    codes = []
    for _ in range(_PULSES):
        codes.append(read_code(connection, number, led))
        connection.pause(0 if led is None else _REST_S)
    return to_volts(number, float(np.median(codes)))


def _flicker_volts(connection: Connection, number: int) -> float:
    """The swing of a detector with the LEDs off. Room light can add that much to any pulse."""
    volts = []
    for _ in range(_FLICKER_READINGS):
        volts.append(to_volts(number, read_code(connection, number, None)))
        connection.pause(_FLICKER_STEP_S)
    return max(volts) - min(volts)


def _name(kit: LightKit, led: int) -> str:
    return f"{kit.sites[led % 2]} {kit.wavelengths_nm[led // 2]:g} nm (GPIO {kit.leds[led]})"


def _check_currents(kit: LightKit, rail_v: float, anodes_v: list[float]) -> Check:
    currents_ma = [1e3 * (rail_v - volts) / kit.resistor_ohm for volts in anodes_v]
    flaws = [
        f"{_name(kit, led)} {'is shorted' if volts < _SHORTED_V else 'does not light'}"
        for led, (volts, ma) in enumerate(zip(anodes_v, currents_ma, strict=True))
        if volts < _SHORTED_V or ma < _LEAST_MA
    ]
    return pass_or_fail(
        "LED currents",
        not flaws,
        "; ".join(flaws) or ", ".join(f"{ma:.0f}" for ma in currents_ma) + " mA",
        "check which way round that LED and its transistor are, its wires, and the wire to A2",
    )


def _check_cut_off(connection: Connection, kit: LightKit, rail_v: float) -> Check:
    """The circuit must put an LED out by itself, since a killed program leaves its pin high."""

    def flows(led: int | None) -> bool:
        code = read_code(connection, ANODE_INPUT, led, 0 if led is None else _HELD_S)
        return 1e3 * (rail_v - to_volts(ANODE_INPUT, code)) / kit.resistor_ohm > _OFF_MA

    name, remedy = "LED cut-off", "do not wear the kit; "
    if flows(None):
        remedy += "look for a short in the cable or a transistor, and check the wire to A2"
        return Check(name, "fail", "current flows with every pin low", remedy)
    stuck = [_name(kit, led) for led in range(len(kit.leds)) if flows(led)]
    connection.pause(_RECOVERY_S)
    if stuck:
        finding = f"still lit after {_HELD_S:g} s of a high pin: {', '.join(stuck)}"
        return Check(name, "fail", finding, remedy + "check the capacitor behind that pin")
    return Check(name, "ok", "each LED goes out by itself while its pin stays high")


def _check_wavelengths(kit: LightKit, anodes_v: list[float]) -> Check:
    order = np.sign(kit.wavelengths_nm[1] - kit.wavelengths_nm[0])
    steps_v = [order * (anodes_v[side] - anodes_v[side + 2]) for side in range(2)]
    swapped = [
        f"at {kit.sites[side]} (GPIO {kit.leds[side]} and {kit.leds[side + 2]})"
        for side in range(2)
        if steps_v[side] < -_CLEAR_FORWARD_V
    ]
    if swapped:
        finding = f"swapped {' and '.join(swapped)}, by the LEDs' forward voltages"
        return Check("wavelengths", "fail", finding, "exchange those LEDs' wires")
    if min(steps_v) < _CLEAR_FORWARD_V:
        remedy = "see that the LEDs on the first two pins are the ones that glow a faint red"
        return Check("wavelengths", "warn", "the forward voltages are too alike to tell", remedy)
    return Check("wavelengths", "ok", "in order, by the LEDs' forward voltages")


def _check_sides(connection: Connection, kit: LightKit) -> Check:
    """Each LED must be seen by its own site's detector. A mirrored headband looks the same."""
    dark_v = [_volts(connection, side) for side in range(2)]
    clear_v = max(_CLEAR_LIGHT_V, *(_flicker_volts(connection, side) for side in range(2)))
    crossed, unseen = [], []
    for led in range(len(kit.leds)):
        own_v, other_v = (_volts(connection, at, led) - dark_v[at] for at in (led % 2, 1 - led % 2))
        if other_v > max(2 * own_v, clear_v):
            crossed.append(_name(kit, led))
        elif own_v < max(2 * other_v, clear_v):
            unseen.append(_name(kit, led))
    if crossed:
        finding = f"swapped: the other side's detector sees {', '.join(crossed)}"
        every = len(crossed) == len(kit.leds)
        remedy = "exchange the wires to A0 and A1" if every else "exchange those LEDs' wires"
        return Check("sides", "fail", finding, remedy)
    if unseen:
        finding = f"cannot be told for {', '.join(unseen)}"
        return Check("sides", "warn", finding, "put the headband on, and run this again")
    return Check("sides", "ok", "each LED is seen by its own side's detector")
