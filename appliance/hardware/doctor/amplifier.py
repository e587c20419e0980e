"""Checks that need no electrode: DRDY, the test signal and the noise of shorted inputs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from appliance.hardware import ads1299
from appliance.hardware.ads1299 import Register
from appliance.hardware.bring_up import Check, pass_or_fail
from appliance.hardware.connection import Connection
from appliance.hardware.doctor.capture import Capture, capture
from appliance.hardware.montage import REFERENCE_UV
from appliance.hardware.profile import INPUTS_PER_CHIP
from appliance.signals import Floats

_GAIN = 24
_FAST_TEST_SIGNAL, _TEST_HZ, _TEST_UV, _TEST_TOLERANCE = 0xD1, 250 / 128, 1875.0, 0.05
_LEAST_NOISE_UV, _MOST_NOISE_UV = 0.05, 0.5
"""About the datasheet's 0.14 µV."""
UNSTEADY = "most samples were lost or garbled"
UNSTEADY_REMEDY = "check the SPI and DRDY wires and the board's supply"


def check_drdy(connection: Connection) -> Check:
    """Check that DRDY pulses, and from which chip: only that shows two chips' order."""
    eeg = connection.layout.profile.eeg
    chips = ads1299.registers_for(connection.layout)
    if not capture(connection, chips, 0.2).usable:
        pins = " and ".join(f"GPIO {chip.drdy}" for chip in eeg.chips if chip.drdy is not None)
        start = "" if eeg.start is None else f", the START wire (GPIO {eeg.start})"
        return Check("DRDY", "fail", UNSTEADY, f"check DRDY ({pins}){start} and the chip's clock")
    in_order = True
    if len(chips) > 1:
        ads1299.stand_by(connection, 1, True)
        try:
            in_order = capture(connection, chips[:1], 0.2).usable
        finally:
            ads1299.stand_by(connection, 1, False)
    return pass_or_fail(
        "DRDY",
        in_order,
        "samples arrive" if in_order else "it follows the second chip: the selects are swapped",
        "swap the chip select wires, GPIO " + " and ".join(str(it.select) for it in eeg.chips),
    )


def capture_inside(connection: Connection, mux: int, seconds: float) -> tuple[Capture, Floats]:
    """All inputs, also those that the montage leaves off, on one of the chip's own sources."""
    chips = ads1299.registers_for(connection.layout)
    for registers in chips:
        settings = [ads1299.input_setting(_GAIN, mux)] * INPUTS_PER_CHIP
        registers[Register.CH1SET : Register.BIAS_SENSP] = settings
        registers[Register.BIAS_SENSP : Register.LOFF_SENSN + 1] = bytes(4)
        if mux == ads1299.MUX_TEST:
            registers[Register.CONFIG2] = _FAST_TEST_SIGNAL
    taken = capture(connection, chips, seconds)
    return taken, taken.raw.codes.astype(np.float64) * (REFERENCE_UV / _GAIN / 2**23)


def _inputs(bad: np.ndarray) -> str:
    numbers = np.flatnonzero(bad) + 1
    return f"input{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


def check_test_signal(connection: Connection) -> Iterator[Check]:
    taken, microvolts = capture_inside(connection, ads1299.MUX_TEST, 3 / _TEST_HZ)
    if not taken.usable:
        yield Check("test signal", "fail", UNSTEADY, UNSTEADY_REMEDY)
        return
    low, high = np.percentile(microvolts[:, taken.good], (20, 80), axis=1)
    sizes_uv = (high - low) / 2
    # A square wave's fundamental is 4/π of its height. Noise of the right size has none.
    square = taken.amplitudes(microvolts, _TEST_HZ) > _TEST_UV
    bad = (np.abs(sizes_uv / _TEST_UV - 1) > _TEST_TOLERANCE) | ~square
    yield pass_or_fail(
        "test signal",
        not bad.any(),
        f"±{sizes_uv.min():.0f} to ±{sizes_uv.max():.0f} µV, where ±{_TEST_UV:.0f} is right"
        + f"; wrong on {_inputs(bad)}" * bool(bad.any()),
        "check the 5 V analog supply, and the capacitors on VREFP and VCAP1",
    )


def check_noise(connection: Connection) -> Iterator[Check]:
    name = "shorted-input noise"
    taken, microvolts = capture_inside(connection, ads1299.MUX_SHORTED, 2.0)
    if not taken.usable:
        yield Check(name, "fail", UNSTEADY, UNSTEADY_REMEDY)
        return
    noise_uv = microvolts[:, taken.good].std(axis=1)
    finding = f"{noise_uv.min():.2f} to {noise_uv.max():.2f} µV rms"
    if (quiet := noise_uv < _LEAST_NOISE_UV).any():
        remedy = (
            "a working converter always has noise: check the analog supply, or replace the chip"
        )
        yield Check(name, "fail", f"{finding}; none on {_inputs(quiet)}", remedy)
    elif (loud := noise_uv > _MOST_NOISE_UV).any():
        remedy = "run from the battery with no cable attached, and check the supply's capacitors"
        yield Check(name, "fail", f"{finding}; too much on {_inputs(loud)}", remedy)
    else:
        yield Check(name, "ok", finding)
