"""One file that says how a board behaves, for someone who does not have it.

It is made from a list of what may go in. No sample from an electrode or the probe is on that
list, nor any label, path, host name, serial number or date.
"""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import metadata

import msgspec
import numpy as np

from appliance import __version__
from appliance.hardware import ads1299
from appliance.hardware.bring_up import Check
from appliance.hardware.connection import Connection
from appliance.hardware.doctor import amplifier
from appliance.hardware.layout import BoardLayout, model_name
from appliance.hardware.linux import polling_limits_us
from appliance.hardware.native import lib
from appliance.schema.status import SourceCounters

_PACKAGES = ("cffi", "gpiod", "msgspec", "numpy", "scipy", "spidev")
_SETTINGS = ("gain", "mains_hz", "slot_ms", "led_ma", "priority", "core", "lead_resistor_kohm")
_SIGNAL_S = 3.0
_FRAME_BYTES = 27


class ChipDump(msgspec.Struct):
    """One ADS1299's answers, as hexadecimal bytes."""

    written: str
    read: str
    chained_read: str
    """To RDATA and RREG under one select, with the inputs shorted."""


class InternalSignal(msgspec.Struct):
    """A few seconds of one of the chip's own sources, at gain 24, with their timing."""

    codes: list[list[int]]
    flags: list[int]
    drdy_intervals_us: list[float]
    counters: SourceCounters


class Bundle(msgspec.Struct):
    """What `doctor --bundle` saves."""

    versions: dict[str, str]
    board: dict[str, object]
    checks: list[Check] = []
    chips: list[ChipDump] = []
    signals: dict[str, InternalSignal] = {}


def begin_bundle(layout: BoardLayout, simulated: bool) -> Bundle:
    """All that is known before the board is opened."""
    versions = {
        "somnobox": __version__,
        "python": platform.python_version(),
        "kernel": platform.release(),
        "real-time kernel": "yes" if "PREEMPT_RT" in platform.version() else "no",
        "machine": model_name() or platform.machine(),
    }
    with suppress(OSError):
        versions["system"] = platform.freedesktop_os_release()["PRETTY_NAME"]
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    board = {name: getattr(layout.settings, name) for name in _SETTINGS} | {
        "title": layout.profile.title,
        "simulated": simulated,
        "wiring": layout.profile.eeg,
        "bias": layout.bias,
        "lead_off": layout.lead_off,
        "leads": [{"kind": lead.kind, "inputs": lead.inputs} for lead in layout.leads],
        "cores": os.cpu_count(),
        "polling_limits_us": polling_limits_us(),
    }
    return Bundle(versions, board)


def add_measurements(bundle: Bundle, connection: Connection) -> None:
    """Registers and signals, whatever the checks found. The chips end as set for a night."""
    night = ads1299.registers_for(connection.layout)
    ads1299.write_registers(connection, night)
    read = [ads1299.read_registers(connection, chip) for chip in range(len(night))]
    try:
        for name, mux in (("test", ads1299.MUX_TEST), ("shorted", ads1299.MUX_SHORTED)):
            taken, _ = amplifier.capture_inside(connection, mux, _SIGNAL_S)
            raw = taken.raw
            intervals_us = (np.diff(raw.drdy_ns) / 1e3).round(1).tolist()
            bundle.signals[name] = InternalSignal(
                raw.codes.tolist(), raw.flags.tolist(), intervals_us, taken.counts
            )
        request = bytes([0x12, *bytes(_FRAME_BYTES), 0x20, lib.REGISTER_COUNT - 1])
        for chip, written in enumerate(night):
            chained = connection.transfer(chip, request + bytes(lib.REGISTER_COUNT))
            bundle.chips.append(ChipDump(*(it.hex(" ") for it in (written, read[chip], chained))))
    finally:
        ads1299.write_registers(connection, night)


def encode_bundle(bundle: Bundle, checks: Sequence[Check], layout: BoardLayout) -> bytes:
    """The bundle as JSON. In the checks a lead goes by its number, since users choose labels."""
    numbers = {lead.label: f"lead {number}" for number, lead in enumerate(layout.leads, 1)}
    labels = "|".join(map(re.escape, sorted(numbers, key=len, reverse=True)))
    pattern = re.compile(rf"(?<!\w)({labels})(?!\w)")

    def unnamed(text: str) -> str:
        return pattern.sub(lambda found: numbers[found[0]], text)

    bundle.checks = [
        replace(check, name=unnamed(check.name), finding=unnamed(check.finding)) for check in checks
    ]
    return msgspec.json.encode(bundle) + b"\n"
