"""Timed faults: those of the person's side change the source, and the board plays the rest."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from appliance.hardware.native import lib
from appliance.signals import SAMPLE_RATE_HZ, Floats, InputError, Setup, sample_at
from appliance.simulation.settings import SimulatedFault
from appliance.simulation.source import DETECTORS, Chunk

_ON_THE_BOARD = {
    "corrupt_frame": lib.FAULT_CORRUPT,
    "drdy_stop": lib.FAULT_DRDY_STOP,
    "chip_reset": lib.FAULT_CHIP_RESET,
    "register_flip": lib.FAULT_BIT_FLIP,
    "stall": lib.FAULT_STALL,
    "bus_low": lib.FAULT_BUS_LOW,
    "bus_high": lib.FAULT_BUS_HIGH,
    "second_chip_dead": lib.FAULT_SECOND_CHIP_DEAD,
    "swapped_selects": lib.FAULT_SWAPPED_SELECTS,
    "no_noise": lib.FAULT_NO_NOISE,
    "adc_droop": lib.FAULT_ADC_DROOP,
    "bias_rails": lib.FAULT_BIAS_RAILS,
    "lead_off_rails": lib.FAULT_LEAD_OFF_RAILS,
    "no_chained_read": lib.FAULT_NO_CHAINED_READ,
    "i2c_slow": lib.FAULT_I2C_SLOW,
    "i2c_stuck": lib.FAULT_I2C_STUCK,
    "i2c_absent": lib.FAULT_I2C_ABSENT,
    "swapped_wavelengths": lib.FAULT_SWAPPED_WAVELENGTHS,
    "swapped_sides": lib.FAULT_SWAPPED_SIDES,
    "shorted_capacitor": lib.FAULT_SHORTED_CAPACITOR,
}
_MOMENTS = ("chip_reset", "register_flip")
_SINGLE_UNLESS_TIMED = ("corrupt_frame", "stall")
_OPTICAL = ("probe_lifted", "room_light")
_LEVELS_UV = {"electrodes_off": np.nan, "lead_off": np.nan, "rail": 5e6, "flat": 0.0}
_HUM_UV, _ROOM_V, _LIFTED_ROOM_V = 200.0, 1.0, 0.1


class Faults:
    """The faults of `[[simulation.faults]]`, applied a chunk at a time."""

    def __init__(self, faults: Sequence[SimulatedFault], setup: Setup) -> None:
        self._mains_hz = setup.mains_hz or 50.0
        self._faults = [(fault, *_span(fault), _rows(fault, setup)) for fault in faults]

    @property
    def from_the_start(self) -> int:
        """The board's faults that are there before sampling begins, as a flaw in its wiring is."""
        kinds = {fault.kind for fault, first, _, _ in self._faults if first == 0}
        return sum(
            _ON_THE_BOARD.get(kind, 0) for kind in kinds - {*_MOMENTS, *_SINGLE_UNLESS_TIMED}
        )

    def apply(self, chunk: Chunk, start: int) -> Floats:
        """Changes a chunk that begins at a sample, and gives the board's faults during it."""
        samples = chunk.microvolts.shape[1]
        bits = np.zeros(samples, np.int32)
        for fault, first, stop, rows in self._faults:
            if stop <= start or first >= start + samples:
                continue
            during = slice(max(first - start, 0), min(stop - start, samples))
            if fault.kind in _ON_THE_BOARD:
                bits[during] |= _ON_THE_BOARD[fault.kind]
            elif fault.kind in _LEVELS_UV:
                chunk.microvolts[rows, during] = _LEVELS_UV[fault.kind]
            elif fault.kind == "hum":
                times_s = (start + np.arange(samples)[during]) / SAMPLE_RATE_HZ
                wave = np.sin(2 * np.pi * self._mains_hz * times_s)
                chunk.microvolts[rows, during] += _size(fault, _HUM_UV) * wave
            elif fault.kind == "room_light":
                chunk.room_v[rows, during] += _size(fault, _ROOM_V)
            else:
                chunk.transmission[[*rows, *(row + DETECTORS for row in rows)], during] = 0
                chunk.room_v[rows, during] += _size(fault, _LIFTED_ROOM_V)
        return bits.astype(float)


def _size(fault: SimulatedFault, usual: float) -> float:
    return usual if fault.size is None else fault.size


def _span(fault: SimulatedFault) -> tuple[int, int]:
    first = sample_at(fault.at_s, SAMPLE_RATE_HZ)
    if fault.kind in _MOMENTS or (fault.for_s is None and fault.kind in _SINGLE_UNLESS_TIMED):
        return first, first + 1
    return first, 2**62 if fault.for_s is None else first + round(fault.for_s * SAMPLE_RATE_HZ)


def _rows(fault: SimulatedFault, setup: Setup) -> list[int]:
    names = [channel.label for channel in setup.channels]
    if fault.kind in _OPTICAL:
        names = [light.site for light in setup.optics.channels[:DETECTORS]] if setup.optics else []
    if fault.lead is None:
        return list(range(len(names)))
    wanted = fault.lead.strip().lower()
    rows = [
        row
        for row, name in enumerate(map(str.lower, names))
        if wanted in (name, name.partition(" ")[2])
    ]
    if not rows:
        raise InputError(
            f"simulation.faults: {fault.kind} names {fault.lead!r}, which this board lacks; "
            f"choose from: {', '.join(names) or 'nothing, as it has no probe'}"
        )
    return rows
