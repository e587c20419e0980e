"""Opening a real board with `spidev` and `gpiod`. The C loop then works on their descriptors."""

from __future__ import annotations

import errno
import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from appliance.hardware.connection import Connection
from appliance.hardware.layout import BoardLayout
from appliance.hardware.native import ffi, lib
from appliance.hardware.profile import EEG_SPI_MODE, OPTICS_SPI_MODE, pis
from appliance.signals import InputError

SPI_HZ = 2_000_000
_GPIO_CHIP_NUMBERS = range(32)
_EVENT_QUEUE = 256
_MODULES = Path("/sys/module")
_SPI_DRIVERS = ("spi_bcm2835", "spi_bcm2835aux")
POLLING_LIMIT_US = 400
"""Longer than any transfer of ours. The kernel's default is 30."""
_NO_RIGHTS = "add this user to the group that owns it ('ls -l' shows it), and log in again"


class NoBoardError(InputError):
    """This computer has no device through which a board could be reached."""


class LinuxConnection(Connection):
    """A real board's SPI devices and GPIO lines."""

    def __init__(self, layout: BoardLayout) -> None:
        import gpiod
        from gpiod.line import Direction, Edge, Value

        eeg, probe = layout.profile.eeg, layout.profile.optics
        outputs = [eeg.reset, eeg.power_down, eeg.start]
        outputs += [*probe.mux, probe.led_enable] if probe else [None] * 3
        kit = layout.profile.light_kit
        outputs += kit.leds if kit else [None] * lib.LED_COUNT
        drdys = [chip.drdy for chip in eeg.chips]
        low = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=Value.INACTIVE)
        falling = gpiod.LineSettings(direction=Direction.INPUT, edge_detection=Edge.FALLING)
        wanted = {gpio: low for gpio in outputs if gpio is not None}
        wanted |= {gpio: falling for gpio in drdys if gpio is not None}
        with ExitStack() as stack:
            fds = [-1] * lib.DEVICE_COUNT
            for number, chip in enumerate(eeg.chips):
                fds[number] = open_spi(stack, eeg.bus, chip.device, EEG_SPI_MODE).fileno()
            lines = stack.enter_context(request_lines(layout, wanted))
            if probe:
                for device, part in ((lib.DEVICE_ADC, probe.adc), (lib.DEVICE_DAC, probe.dac)):
                    fds[device] = open_spi(stack, probe.bus, part.device, OPTICS_SPI_MODE).fileno()
            wiring = {
                "spi_fds": fds,
                "lines_fd": lines.fd,
                "line_positions": [-1 if it is None else lines.offsets.index(it) for it in outputs],
                "drdy_gpios": [-1 if it is None else it for it in [*drdys, None][: lib.MAX_CHIPS]],
                "spi_hz": SPI_HZ,
                "i2c_fd": self._open_i2c(kit.i2c_bus) if kit else -1,
                "i2c_priority": layout.settings.priority - 1,
            }
            bus = lib.linux_bus_new(ffi.new("struct linux_wiring *", wiring))
            if not bus:
                raise MemoryError("no memory for the bus")
            super().__init__(layout, layout.acquisition("board"), ffi.gc(bus, lib.linux_bus_free))
            # A pin keeps its level when it is released, and chips that are off spare the battery.
            stack.callback(lib.bus_set_lines, self.bus, (1 << lib.LINE_COUNT) - 1, 0)
            self._devices = stack.pop_all()
        self.spi_interrupts = any(us < POLLING_LIMIT_US for us in polling_limits_us().values())

    def _open_i2c(self, bus: int) -> int:
        """A descriptor for the C side to own, or -1: a night goes on without light."""
        path = f"/dev/i2c-{bus}"
        try:
            return os.open(path, os.O_RDWR)
        except PermissionError:
            self.i2c_problem = f"{path} may not be opened; {_NO_RIGHTS}"
        except OSError as error:
            remedy = "switch I2C on, and load i2c-dev (docs/light-kit.md)"
            self.i2c_problem = f"{path} cannot be opened ({error.strerror}); {remedy}"
        return -1

    def serve(self) -> None:
        """A real board needs nothing between reads."""

    def close(self) -> None:
        self._devices.close()


def polling_limits_us() -> dict[str, int]:
    """For each SPI driver that is loaded, the longest transfer that it makes without sleeping."""
    limits = {}
    for driver in _SPI_DRIVERS:
        with suppress(OSError, ValueError):
            limits[driver] = int((_MODULES / driver / "parameters/polling_limit_us").read_text())
    return limits


def open_spi(stack: ExitStack, bus: int, device: int, mode: int) -> Any:
    import spidev

    path = f"/dev/spidev{bus}.{device}"
    port = spidev.SpiDev()
    stack.callback(port.close)
    try:
        port.open(bus, device)
        port.mode, port.bits_per_word, port.max_speed_hz = mode, 8, SPI_HZ
    except FileNotFoundError:
        raise NoBoardError(
            f"{path} does not exist, so no board can be reached; on a Pi, switch SPI{bus} on "
            "with the board's overlay (docs/board.md), or use --simulate"
        ) from None
    except PermissionError:
        raise InputError(f"{path}: permission denied; {_NO_RIGHTS}") from None
    except OSError as error:
        raise InputError(
            f"{path} refuses SPI mode {mode} at 2 MHz ({error.strerror}); "
            "check board.pi and the profile's bus"
        ) from None
    return port


def request_lines(layout: BoardLayout, wanted: Mapping[int, Any]) -> Any:
    """Lines of the header's GPIO chip. Its number changes between kernels; its label does not."""
    with _header_chip(layout) as chip:
        try:
            return chip.request_lines(dict(wanted), "somnobox", event_buffer_size=_EVENT_QUEUE)
        except OSError as error:
            taken = [info for info in map(chip.get_line_info, wanted) if info.used]
            if error.errno != errno.EBUSY or not taken:
                raise InputError(
                    f"GPIO {', '.join(map(str, wanted))} cannot be had ({error.strerror}); "
                    "check the profile's pins"
                ) from None
            remedy = "stop that program, or remove the overlay that claims the pin"
            if taken[0].consumer == "somnobox":
                remedy = "stop the Somnobox that is running ('sudo systemctl stop somnobox')"
            raise InputError(
                f"GPIO {taken[0].offset} is in use by {taken[0].consumer or 'the kernel'}; {remedy}"
            ) from None


def _header_chip(layout: BoardLayout) -> Any:
    import gpiod

    candidates = pis().values() if layout.settings.pi == "auto" else [layout.pi]
    labels = sorted({pi.gpio_label for pi in candidates})
    seen, refused = [], []
    for path in (f"/dev/gpiochip{number}" for number in _GPIO_CHIP_NUMBERS):
        with suppress(OSError):
            try:
                chip = gpiod.Chip(path)
            except PermissionError:
                refused.append(path)
                continue
            seen.append(chip.get_info().label)
            if seen[-1] in labels:
                return chip
            chip.close()
    if refused:
        raise InputError(f"{refused[0]}: permission denied; {_NO_RIGHTS}")
    raise NoBoardError(
        f"no GPIO chip is labeled {' or '.join(labels)} (found: {', '.join(seen) or 'none'}); "
        "check board.pi, or use --simulate"
    )


def lights_off(layout: BoardLayout) -> None:
    """Disables the LED driver and shuts its DAC down. Each is tried, whatever the other does."""
    import gpiod
    from gpiod.line import Direction, Value

    probe = layout.profile.optics
    low = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=Value.INACTIVE)
    if kit := layout.profile.light_kit:
        request_lines(layout, dict.fromkeys(kit.leds, low)).release()
    if not probe:
        return
    with ExitStack() as stack:
        try:
            stack.enter_context(request_lines(layout, {probe.led_enable: low}))
        finally:
            open_spi(stack, probe.bus, probe.dac.device, OPTICS_SPI_MODE).xfer2([0, 0])
