"""Checks of light and timing, from a few seconds run just as a night is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from appliance.hardware.bring_up import Check, pass_or_fail
from appliance.hardware.connection import Connection
from appliance.hardware.doctor.capture import Capture
from appliance.hardware.layout import DETECTOR_GAIN, VOLTS_PER_LIGHT_SUM, BoardLayout
from appliance.hardware.linux import POLLING_LIMIT_US
from appliance.signals import SAMPLE_RATE_HZ, LightFlag

_DARK_V, _ROOM_LIGHT_V = 0.075, 0.15
"""The detector's usual output in the dark, and more than any detector's."""
_GOOD_NOISE, _MOST_NOISE = 0.002, 0.01
"""Of a second's mean, as a share of the light. 0.2 % is about 0.1 µM of HbO."""
_PI_CLOCK_PPM = 300
"""The Pi's own crystal, slewed by NTP and measured over a few seconds."""
_LATE_LIGHT_SHARE, _LOST_SHARE = 0.02, 0.01


def check_light(layout: BoardLayout, night: Capture) -> Iterator[Check]:
    optics, raw = layout.setup.optics, night.raw
    assert optics
    kit = layout.profile.light_kit
    # The kit's detectors have no amplifier behind them.
    scale, digits = (1 / DETECTOR_GAIN, 4) if kit else (1, 2)
    last = np.flatnonzero(raw.light_flags == 0)[-round(2 * optics.rate_hz) :]
    if len(last) < optics.rate_hz / 5:
        wires = "wires to A0 and A1, and that I2C runs at 400 kHz" if kit else "optical SPI wires"
        remedy = f"check the {wires}, and see the timing below"
        yield Check("light", "fail", "no frame could be measured", remedy)
        return
    for row, light in enumerate(optics.channels):
        lit_v = raw.lit_sums[row, last].mean() * VOLTS_PER_LIGHT_SUM
        ambient_v = raw.ambient_sums[row, last].mean() * VOLTS_PER_LIGHT_SUM
        name, own_v = f"light {light.site} {light.wavelength_nm:g} nm", lit_v - ambient_v
        finding = f"{max(own_v, 0):.{digits}f} V"
        if not kit:
            finding += f" at {raw.current_ua[row, last[-1]] / 1000:.0f} mA"
        frames_v = (raw.lit_sums[row, last] - raw.ambient_sums[row, last]) * VOLTS_PER_LIGHT_SUM
        # Differences leave out the pulse and the drift, and double the noise's power.
        noise_v = np.diff(frames_v).std() / np.sqrt(2 * optics.rate_hz)
        if noise_v < _MOST_NOISE * own_v:
            finding += f", noise {100 * noise_v / own_v:.2f} %"
        if ambient_v > scale * _ROOM_LIGHT_V:
            finding += f", with {ambient_v - scale * _DARK_V:.{digits}f} V of room light"
            remedy = "press the probe flat on the skin and cover it with a dark band"
            yield Check(name, "warn" if own_v > ambient_v else "fail", finding, remedy)
        elif lit_v > 0.98 * (optics.saturation or np.inf):
            remedy = "the detector is saturated: block light that reaches it past the skin"
            yield Check(name, "fail", finding, remedy)
        elif noise_v >= _MOST_NOISE * own_v:
            wires = "its wires" if kit else "its plug, LED_EN and the mux wires"
            remedy = f"put the probe on the forehead; check {wires}"
            yield Check(name, "fail", finding, remedy)
        elif noise_v > _GOOD_NOISE * own_v:
            yield Check(name, "warn", finding, "move hair aside, and seat the probe more firmly")
        else:
            yield Check(name, "ok", finding)


def check_polling(connection: Connection) -> Iterator[Check]:
    if connection.spi_interrupts:
        limits = (f"spi_bcm2835{aux}.polling_limit_us={POLLING_LIMIT_US}" for aux in ("", "aux"))
        remedy = f"add {' and '.join(limits)} to cmdline.txt, as 'make install' does"
        yield Check("SPI polling", "warn", "each optical burst waits for interrupts", remedy)


def check_timing(layout: BoardLayout, night: Capture) -> Iterator[Check]:
    if night.usable:
        numbers = np.flatnonzero(night.good)
        times_s = (night.raw.drdy_ns[numbers] - night.raw.drdy_ns[0]) / 1e9
        rate_hz = 1 / np.polyfit(numbers, times_s, 1)[0]
        error_ppm = (rate_hz / SAMPLE_RATE_HZ - 1) * 1e6
        yield pass_or_fail(
            "sample clock",
            abs(error_ppm) <= layout.profile.clock_tolerance_ppm + _PI_CLOCK_PPM,
            f"{rate_hz:.3f} samples/s ({round(error_ppm):+} ppm)",
            "check the 2.048 MHz oscillator, and that the ADS1299's CLKSEL pin selects it",
        )
    missing = int((~night.good).sum())
    late = int((night.raw.light_flags & (LightFlag.LATE | LightFlag.LOST) != 0).sum())
    finding = f"{missing} of {len(night.good)} samples missed"
    if frames := len(night.raw.light_flags):
        finding += f", {late} of {frames} optical frames late"
    finding += f", worst delay {night.counts.lateness_worst_us} µs"
    remedy = "close other programs, and use a real-time kernel"
    if night.counts.corrupt or night.counts.resets:
        yield Check("timing", "fail", f"{finding}; some garbled", "check SPI wires and the supply")
    elif missing > _LOST_SHARE * len(night.good):
        yield Check("timing", "fail", finding, remedy)
    elif missing or late > _LATE_LIGHT_SHARE * frames:
        slower = ", or set board.slot_ms to 4" * (frames > 0 and layout.slot_ms == 2)
        slower += "; run I2C at 400 kHz" * (late > 0 and layout.profile.light_kit is not None)
        yield Check("timing", "warn", finding, remedy + slower)
    else:
        yield Check("timing", "ok", finding)
    for warning in night.warnings:
        cause, _, remedy = warning.rstrip(".").partition("; ")
        yield Check("privileges", "warn", cause, remedy)
