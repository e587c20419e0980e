"""Which settings of `bias` and `lead_off` leave the leads alive on this board and this person."""

from __future__ import annotations

from collections.abc import Iterator

from appliance.hardware import ads1299
from appliance.hardware.bring_up import Check
from appliance.hardware.connection import Connection
from appliance.hardware.doctor.capture import capture
from appliance.hardware.doctor.electrodes import live_leads
from appliance.signals import BELTS

ALTERNATIVES_CHECK = "bias and lead-off"
_TRIAL_S = 2.0


def check_alternatives(connection: Connection) -> Iterator[Check]:
    """Try all four, unless the board is meant for both and they work."""
    layout = connection.layout
    rows = [row for row, lead in enumerate(layout.leads) if lead.kind not in BELTS]

    def count_live(bias: bool, lead_off: bool) -> int:
        registers = ads1299.registers_for(layout.changed(bias=bias, lead_off=lead_off))
        return int(live_leads(layout, capture(connection, registers, _TRIAL_S))[rows].sum())

    chosen = (layout.bias, layout.lead_off)
    live = {chosen: count_live(*chosen)}
    if not rows or (all(chosen) and live[chosen] == len(rows)):
        return
    choices = [(bias, lead_off) for bias in (True, False) for lead_off in (True, False)]
    live = {each: live[each] if each == chosen else count_live(*each) for each in choices}
    best = max(choices, key=live.__getitem__)
    if not live[best]:
        remedy = "put the electrodes on, REF and BIAS too; else lower board.gain to 12 or less"
        yield Check(ALTERNATIVES_CHECK, "warn", "no setting gives a signal", remedy)
        return
    working = [each for each in choices if live[each] == live[best]]
    finding = f"{live[best]} of {len(rows)} leads work with " + "; ".join(map(_keys, working))
    if chosen in working:
        yield Check(ALTERNATIVES_CHECK, "ok", finding)
    else:
        finding = f"{live[chosen]} leads work as set, but {finding}"
        yield Check(ALTERNATIVES_CHECK, "fail", finding, f"under [board], set {_keys(best)}")


def _keys(choice: tuple[bool, bool]) -> str:
    return "bias = {} and lead_off = {}".format(*choice).lower()
