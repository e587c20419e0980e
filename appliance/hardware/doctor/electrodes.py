"""Each electrode's contact and impedance, and what its lead picks up."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from appliance.analysis.quality import contact, faults
from appliance.hardware import ads1299
from appliance.hardware.ads1299 import Register
from appliance.hardware.board import to_leads
from appliance.hardware.bring_up import Check, pass_or_fail
from appliance.hardware.connection import Connection
from appliance.hardware.doctor.amplifier import UNSTEADY, UNSTEADY_REMEDY
from appliance.hardware.doctor.capture import Capture, capture
from appliance.hardware.layout import BoardLayout
from appliance.hardware.montage import Lead
from appliance.hardware.native import lib
from appliance.signals import ADS1299_CODE_LIMIT, BELTS, SAMPLE_RATE_HZ, Bools

_AT_31_HZ, _TEST_HZ = 0x02, 31.25
_FUNDAMENTAL = 4 / np.pi * 0.925
"""Of a square wave, after the sinc filter."""
_GOOD_KOHM, _USABLE_KOHM = 20, 100
"""Laxer than a clinic's 5 kΩ: the current's tolerance alone is 14 kΩ of a 68 kΩ lead resistor."""
_MOST_HUM_UV = 50
_P, _N = 0, 1
_CODE_RANGE = (-ADS1299_CODE_LIMIT - 1, ADS1299_CODE_LIMIT)


def check_electrodes(connection: Connection, night: Capture) -> Iterator[Check]:
    layout = connection.layout
    sides = (_P,) if layout.profile.reference == "srb1" else (_P, _N)
    driven = [_drive(connection, side) for side in sides]
    if not all(taken.usable for taken in (night, *driven)):
        yield Check("electrodes", "fail", UNSTEADY, UNSTEADY_REMEDY)
        return
    codes = [taken.amplitudes(taken.raw.codes, _TEST_HZ) for taken in driven]
    pins_off = night.raw.lead_off[night.good].view(np.uint32)
    live = live_leads(layout, night)
    for name, lead, number, side in _electrodes(layout):
        off = (pins_off >> (number + side * lib.MAX_INPUTS) & 1).mean() > faults.OFF_SHARE
        railed = faults.railed(night.raw.codes[number], _CODE_RANGE).mean() > faults.SPOILED_SHARE
        kohm = codes[side][number] * lead.uv_per_code / _FUNDAMENTAL / layout.profile.lead_off_na
        kohm = max(_without_capacitor(kohm, layout) - layout.series_ohm / 1000, 0)
        if lead.kind in BELTS:
            remedy = "give each of its wires a 10 MΩ return resistor (docs/hardware.md)"
            finding = "its input is at the limit" if railed else "within range"
            yield pass_or_fail(name, not railed, finding, remedy)
        elif off:
            remedy = "put it on and check its wire; for a lead that is not used, write 'off'"
            yield Check(name, "fail", "no contact", f"{remedy} in board.montage")
        elif not layout.lead_off and not live[layout.leads.index(lead)]:
            remedy = "attach its electrodes, REF and BIAS; else lower board.gain to 12"
            yield Check(name, "fail", "no contact, or its input is at the limit", remedy)
        elif railed:
            remedy = "attach its partner and the bias electrode; else lower board.gain to 12"
            yield Check(name, "fail", "not measured, as its input is at the limit", remedy)
        elif kohm <= _GOOD_KOHM:
            yield Check(name, "ok", f"{kohm:.0f} kΩ")
        else:
            remedy = "clean the skin, and add gel or paste"
            yield Check(name, "warn" if kohm <= _USABLE_KOHM else "fail", f"{kohm:.0f} kΩ", remedy)
    yield _check_hum(layout, night)


def live_leads(layout: BoardLayout, taken: Capture) -> Bools:
    """Which leads looked attached in at least half of a capture's seconds."""
    steps_uv = np.array([[lead.uv_per_code] for lead in layout.leads])
    whole = len(taken.good) // SAMPLE_RATE_HZ * SAMPLE_RATE_HZ
    microvolts = np.where(taken.good, to_leads(layout, taken.raw).codes * steps_uv, np.nan)
    seconds = contact.attached_seconds(microvolts[:, :whole], layout.setup.channels)
    return np.asarray(seconds.mean(axis=1) >= 0.5)


def _without_capacitor(kohm: float, layout: BoardLayout) -> float:
    """The resistance that gives this impedance beside the input's capacitor."""
    shunted = 2 * np.pi * _TEST_HZ * layout.profile.input_nf * 1e-6 * kohm
    return float(kohm / np.sqrt(max(1 - shunted**2, 0.01)))


def _drive(connection: Connection, side: int) -> Capture:
    """An alternating lead-off current through one side of every lead, so that the two separate."""
    chips = ads1299.registers_for(connection.layout.changed(lead_off=True))
    for registers in chips:
        registers[Register.LOFF] |= _AT_31_HZ
        registers[Register.LOFF_SENSN if side == _P else Register.LOFF_SENSP] = 0
        registers[Register.CONFIG4] = 0
    return capture(connection, chips, 2.0)


def _electrodes(layout: BoardLayout) -> Iterator[tuple[str, Lead, int, int]]:
    """Each electrode's name, and the lead, input and side through which it can be measured."""
    for lead in layout.leads:
        first, last = lead.inputs[0], lead.inputs[-1]
        side = _P if layout.profile.reference == "srb1" else _N
        if first == ads1299.reference_input(layout):
            yield "reference electrode", lead, first, _P
        if lead.bipolar:
            yield f"{lead.label} (+)", lead, first, _P
        yield lead.label + " (−)" * lead.bipolar, lead, last, side


def _check_hum(layout: BoardLayout, night: Capture) -> Check:
    codes = to_leads(layout, night.raw).codes
    steps_uv = np.array([lead.uv_per_code for lead in layout.leads])
    hums_uv = {hz: night.amplitudes(codes, hz) * steps_uv for hz in (50, 60)}
    mains_hz = max(hums_uv, key=lambda hz: hums_uv[hz].max())
    worst = int(hums_uv[mains_hz].argmax())
    size_uv = hums_uv[mains_hz][worst]
    finding = f"{size_uv:.0f} µV at {mains_hz} Hz on {layout.leads[worst].label}"
    if mains_hz != layout.settings.mains_hz and size_uv > _MOST_HUM_UV / 5:
        return Check("mains hum", "warn", finding, f"set board.mains_hz to {mains_hz}")
    if size_uv > _MOST_HUM_UV:
        remedy = "check the bias electrode, bundle the leads, and move away from mains cables"
        return Check("mains hum", "warn", finding, remedy)
    return Check("mains hum", "ok", f"at most {size_uv:.0f} µV")
