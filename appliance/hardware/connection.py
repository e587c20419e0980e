"""An open bus to a board. The drivers cannot tell whether Linux or the simulator is behind it."""

from __future__ import annotations

import abc
import errno
import os
from typing import Any

from appliance.hardware.layout import BoardLayout
from appliance.hardware.native import ffi, lib
from appliance.signals import Acquisition, InputError


class Connection(abc.ABC):
    """The SPI devices and GPIO lines of one board."""

    simulated_clock = False
    sample_limit: int | None = None
    """Where the signal behind the board ends, if it does."""
    power_up_s = 3.0
    """The wait before a reset. The 100 µF on VCAP1 take about 2.4 s to charge."""
    spi_interrupts = False
    """Whether the kernel would sleep on interrupts within an optical burst."""
    i2c_problem = ""
    """Why the light kit's bus could not be opened, if so."""
    idle_leads: range = range(0)
    """Those that can never have a signal, as when a replayed file has too few channels."""

    def __init__(self, layout: BoardLayout, acquisition: Acquisition, bus: Any) -> None:
        self.layout = layout
        self.acquisition = acquisition
        self.bus = bus
        self.warnings: list[str] = []

    @abc.abstractmethod
    def serve(self) -> None:
        """Called between reads, so that a simulated board can be given more signal."""

    @abc.abstractmethod
    def close(self) -> None: ...

    def transfer(self, device: int, sent: bytes) -> bytes:
        received = ffi.new("uint8_t[]", len(sent))
        _check(lib.bus_transfer(self.bus, device, sent, received, len(sent)), "an SPI transfer")
        return bytes(received)

    def set_lines(self, mask: int, levels: int) -> None:
        _check(lib.bus_set_lines(self.bus, mask, levels), "setting a GPIO line")

    def pause(self, duration_s: float) -> None:
        lib.bus_pause(self.bus, round(duration_s * 1e9))


def _check(done: bool, action: str) -> None:
    if not done:
        cause = os.strerror(ffi.errno or errno.EIO)
        raise InputError(f"{action} failed ({cause}); check that the board's overlay is loaded")
