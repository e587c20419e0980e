"""The electrical rules check: SKiDL's for pins and nets, and ours for volts and the sleeper."""

from __future__ import annotations

import io
import logging.handlers
import tempfile
from collections.abc import Iterator
from contextlib import chdir, redirect_stderr
from functools import cache
from typing import Any

from board.circuit import parts
from board.circuit.cable import cable_shorts
from board.circuit.design import OPEN, RAILS_V, Design

_MOST_SUPPLY_V, _MOST_FAULT_A = 5.25, 40e-6
"""The ADS1299's highest supply, and a fifth less than IEC 60601-1 allows in a single fault."""
_LEAST_LEAD_OHM = _MOST_SUPPLY_V / _MOST_FAULT_A / 2
_MOST_GPIO_V = 3.4
_DRIVERS = ("output", "tristate", "pwrout")
_ELECTRODE_HEADERS = (parts.ELECTRODES, parts.MORE_ELECTRODES)


def violations(design: Design) -> list[str]:
    return [*pin_violations(design), *board_violations(design)]


def board_violations(design: Design) -> list[str]:
    checks = (_supplies, _inputs, _gpio_levels, _electrodes, _reservoirs, _charging, cable_shorts)
    return [violation for check in checks for violation in check(design)]


@cache
def _skidl() -> Any:
    # On import it opens log files in the working folder, and misses KiCad's libraries aloud.
    with tempfile.TemporaryDirectory() as folder, chdir(folder), redirect_stderr(io.StringIO()):
        import skidl

        skidl.logger.stop_log_file_output()
    return skidl


def pin_violations(design: Design) -> list[str]:
    """Forgotten pins, nets with one pin, outputs that fight, and supplies without a source."""
    skidl = _skidl()
    circuit = skidl.Circuit(no_files=True)
    nets = {name: skidl.Net(name, circuit=circuit) for name in design.nets()}
    for placed in design.placed:
        pins = [
            skidl.Pin(num=pin.number, name=pin.name, func=skidl.Pin.types[pin.role.upper()])
            for pin in placed.kind.pins
        ]
        part = skidl.Part(
            name=placed.kind.name,
            ref=placed.reference,
            tool=skidl.SKIDL,
            pins=pins,
            circuit=circuit,
        )
        for pin in part.pins:
            if pin.name in placed.nets:
                net = placed.nets[pin.name]
                (circuit.NC if net == OPEN else nets[net]).connect(pin)
    for fuse in design.all(parts.FUSE):
        nets[fuse.nets["B"]].drive = max(pin.drive for pin in nets[fuse.nets["A"]].pins)
    log = logging.handlers.BufferingHandler(capacity=2**20)
    log.setLevel(logging.WARNING)
    skidl.erc_logger.addHandler(log)
    try:
        circuit.ERC()
    finally:
        skidl.erc_logger.removeHandler(log)
    return sorted(record.getMessage().split(" @ [")[0] for record in log.buffer)


def _supplies(design: Design) -> Iterator[str]:
    bypassed = [set(part.nets.values()) for part in design.all(parts.CAPACITOR)]
    for part in design.placed:
        for supply in part.kind.supplies:
            plus, minus = part.nets.get(supply.plus, OPEN), part.nets.get(supply.minus, OPEN)
            volts = RAILS_V.get(plus, float("nan")) - RAILS_V.get(minus, float("nan"))
            if not supply.least_v <= volts <= supply.most_v:
                yield (
                    f"{part.reference} ({part.kind.name}) gets {volts:g} V on {supply.plus}, "
                    f"and needs {supply.least_v:g} to {supply.most_v:g} V"
                )
            if {plus, "GND"} not in bypassed:
                yield f"{plus} feeds {part.reference} and has no capacitor to ground"


def _inputs(design: Design) -> Iterator[str]:
    for part in design.placed:
        for pin in part.kind.pins:
            if pin.role in ("input", "pwrin") and part.nets.get(pin.name) == OPEN:
                yield f"{pin.name} of {part.reference} ({part.kind.name}) floats"


def _gpio_levels(design: Design) -> Iterator[str]:
    nets = design.nets()
    for header in design.all(parts.PI):
        for gpio, net in header.nets.items():
            if not gpio.startswith("GPIO") or net == OPEN:
                continue
            rails = [net]
            for part, pin in nets[net]:
                if part.kind.prefix == "R":
                    rails += part.nets.values()
                elif pin.role in _DRIVERS and part.kind.supplies:
                    rails.append(part.nets[part.kind.supplies[0].plus])
            for rail in rails:
                if not 0 <= RAILS_V.get(rail, 0) <= _MOST_GPIO_V:
                    yield f"{net} can bring {RAILS_V[rail]:g} V to {gpio}"


def _electrodes(design: Design) -> Iterator[str]:
    nets = design.nets()
    for header in (part for part in design.placed if part.kind in _ELECTRODE_HEADERS):
        for net in header.nets.values():
            others = [part for part, _ in nets.get(net, []) if part is not header]
            if not (
                len(others) == 1
                and others[0].kind is parts.EXACT_RESISTOR
                and others[0].amount >= _LEAST_LEAD_OHM
                and RAILS_V.keys().isdisjoint(others[0].nets.values())
            ):
                yield (
                    f"the electrode on {net} must reach an input through "
                    f"{_LEAST_LEAD_OHM / 1e3:.0f} kΩ or more, and nothing else"
                )


def _reservoirs(design: Design) -> Iterator[str]:
    """The ADS1299's datasheet asks for 10 µF and 0.1 µF on each of its supplies."""
    for chip in design.all(parts.ADS1299):
        own = [part for part in design.all(parts.CAPACITOR) if part.block == chip.block]
        for pin in ("AVDD", "AVSS", "DVDD"):
            values = {it.value for it in own if set(it.nets.values()) == {chip.nets[pin], "GND"}}
            if not {"10u", "100n"} <= values:
                yield f"{pin} of {chip.reference} needs 10 µF and 100 nF of its own"


def _charging(design: Design) -> Iterator[str]:
    for boost in design.all(parts.BOOST):
        if boost.nets["MODE"] != "GND":
            yield f"{boost.reference} is in forced PWM, so a supply in the Pi would charge the pack"
