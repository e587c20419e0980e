"""The rule for the probe's cable: what each short between two neighboring pins would do."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from board.circuit import parts
from board.circuit.design import RAILS_V, Design

_LEAST_LED_V = 1.5
_MOST_LED_MA = 55
_MOST_CLAMP_MA = 1
"""Into the protection diodes of an amplifier's input."""
_DUTY, _ANODE_RESISTOR_W = 0.35, 2


def cable_shorts(design: Design) -> Iterator[str]:
    for socket in design.all(parts.PROBE_SOCKET):
        [feed] = design.all(parts.POWER_RESISTOR)
        if not _is_switched(design, feed.nets["A"]):
            yield "nothing can switch the LEDs' anodes off, should a cathode touch ground"
        for first, second in itertools.pairwise(socket.kind.pins):
            nets = socket.nets[first.name], socket.nets[second.name]
            for pair in (nets, nets[::-1]):
                if harm := _harm(design, *pair, feed.nets["B"], feed.amount):
                    place = f"pins {first.number} and {second.number} ({', '.join(nets)})"
                    yield f"a short of the probe's {place} {harm}"
                    break


def _is_switched(design: Design, net: str) -> bool:
    """Whether the signal that shuts the multiplexer also cuts this net from its rail."""
    dark = design.all(parts.MUX)[0].nets["OFF"]
    return any((it.nets["D"], it.nets["G"]) == (net, dark) for it in design.all(parts.HIGH_SWITCH))


def _harm(design: Design, net: str, other: str, anode: str, feed_ohm: float) -> str:
    """What becomes of `net` when `other` touches it, if that is worse than a wrong reading."""
    cathodes = {sink.nets["C"] for sink in design.all(parts.TRANSISTOR)}
    supply_v = RAILS_V["V5"]
    if net in cathodes:
        if other == anode or other in cathodes:  # The selected sink still sets the current.
            return ""
        led_ma = 1e3 * (supply_v - _LEAST_LED_V - RAILS_V.get(other, 0)) / feed_ohm
        if led_ma > _MOST_LED_MA:
            return f"drives {led_ma:.0f} mA through an LED"
        return "lets an LED's current flow past its sink"
    if other in cathodes:
        return ""
    if net == anode:
        if other != "GND":
            return "puts the LEDs' supply on the detectors"
        overloaded = _DUTY * supply_v**2 / feed_ohm > _ANODE_RESISTOR_W
        return "overloads the anodes' resistor" if overloaded else ""
    if other not in RAILS_V:
        return ""
    if net in RAILS_V:
        return "joins two rails" if net != other else ""
    clamp_ma = 1e3 * (RAILS_V[other] - RAILS_V["AVDD"]) / _least_ohm(design, net)
    return f"drives {clamp_ma:.0f} mA into an amplifier" if clamp_ma > _MOST_CLAMP_MA else ""


def _least_ohm(design: Design, net: str) -> float:
    """The smallest resistor by which a wire of the cable enters the board; a bare pin is 1 Ω."""
    ends = [part for part, _ in design.nets()[net] if part.kind is not parts.PROBE_SOCKET]
    return min((it.amount if it.kind.prefix == "R" else 1 for it in ends), default=math.inf)
