"""One run of the C loop: the bridge to native/."""

from __future__ import annotations

import os
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.hardware.connection import Connection
from appliance.hardware.native import ffi, lib
from appliance.hardware.profile import INPUTS_PER_CHIP
from appliance.schema.status import SourceCounters
from appliance.signals import Frames

_DENIALS = {
    lib.DENIED_PRIORITY: "Real-time priority was denied, so samples may be lost under load; "
    "run Somnobox as its service, or allow it with 'ulimit -r 90'.",
    lib.DENIED_LOCKING: "Locking memory was denied, so samples may be lost when memory is short; "
    "run Somnobox as its service, or allow it with 'ulimit -l unlimited'.",
    lib.DENIED_CORE: "The sampling loop could not be pinned to its core, so light slots may be "
    "late more often; check board.core.",
}


class Sampler:
    """The C loop. Its frames have a row for each input of the chips, and pins in `lead_off`."""

    def __init__(
        self,
        connection: Connection,
        registers: Sequence[bytes | bytearray],
        *,
        optics: bool,
        sample_limit: int | None = None,
    ) -> None:
        settings, profile = connection.layout.settings, connection.layout.profile
        core = max(os.sched_getaffinity(0)) if settings.core is None else settings.core
        kit = profile.light_kit if optics else None
        plan = {
            "chips": len(registers),
            "two_clocks": profile.two_clocks and len(registers) > 1,
            "start_pin": profile.eeg.start is not None,
            "registers": [list(chip) for chip in registers],
            "optics": optics,
            "long_slots": connection.layout.slot_ms == 4,
            "led_ua": round((kit.nominal_ma if kit else settings.led_ma or 0) * 1000),
            "i2c_address": kit.address if kit else 0,
            "priority": 0 if connection.simulated_clock else settings.priority,
            "core": -1 if connection.simulated_clock else core,
            "sample_limit": sample_limit or 0,
        }
        loop = lib.loop_new(connection.bus, ffi.new("struct plan *", plan))
        if not loop:
            raise MemoryError("no memory for the sampling loop")
        owner = os.getpid()

        def release(step: Any, _bus_must_outlive_the_loop: Connection = connection) -> None:
            if os.getpid() == owner:  # A forked child has neither the thread nor its memory.
                step(loop)

        self._loop = ffi.gc(loop, lambda _: release(lib.loop_free))
        weakref.finalize(self, release, lib.loop_stop)
        self._inputs = INPUTS_PER_CHIP * len(registers)
        self._leds = lib.LED_COUNT if optics else 0
        self.frame_samples: int = lib.loop_frame_samples(loop)

    def start(self) -> list[str]:
        """Start the thread, and give a warning for each privilege that was denied."""
        denied = lib.loop_start(self._loop)
        if denied < 0:
            raise OSError(-denied, f"the sampling loop cannot start: {os.strerror(-denied)}")
        return [warning for bit, warning in _DENIALS.items() if denied & bit]

    def stop(self) -> None:
        lib.loop_stop(self._loop)

    def heartbeat(self) -> None:
        lib.loop_heartbeat(self._loop)

    def set_light(self, wanted: bool) -> None:
        lib.loop_set_light(self._loop, wanted)

    def open_tap(self) -> int:
        if (descriptor := int(lib.loop_open_tap(self._loop))) < 0:
            raise OSError(-descriptor, f"samples cannot be shared: {os.strerror(-descriptor)}")
        return descriptor

    @property
    def waiting(self) -> int:
        return int(lib.loop_waiting(self._loop))

    def read(self, max_samples: int) -> Frames:
        count = max(0, min(self.waiting, max_samples)) // self.frame_samples
        samples, optical = count * self.frame_samples, count if self._leds else 0
        frames = Frames(
            codes=np.zeros((self._inputs, samples), np.int32),
            flags=np.zeros(samples, np.int32),
            lead_off=np.zeros(samples, np.int32),
            drdy_ns=np.zeros(samples, np.int64),
            lit_sums=np.zeros((self._leds, optical), np.int32),
            ambient_sums=np.zeros((self._leds, optical), np.int32),
            current_ua=np.zeros((self._leds, optical), np.int32),
            light_flags=np.zeros(optical, np.int32),
        )
        if count:
            arrays = {
                name.replace("lead_off", "pins_off"): ffi.cast("void *", ffi.from_buffer(array))
                for name, array in vars(frames).items()
            }
            lib.loop_read(self._loop, ffi.new("struct batch *", {"samples": samples, **arrays}))
        return frames

    def counters(self) -> SourceCounters:
        """The loop's counts. Here `lost` leaves out the samples that overflowed the ring."""
        counts, lateness = ffi.new("struct counts *"), self.lateness()
        lib.loop_counts(self._loop, counts)
        return SourceCounters(
            aligned=counts.aligned,
            bus_calls=counts.bus_calls,
            corrupt=counts.corrupt,
            late=counts.late,
            late_slots=counts.late_slots,
            light_corrupt=counts.light_corrupt,
            light_dark=counts.light_dark,
            light_late=counts.light_late,
            light_lost=counts.light_lost,
            lost=counts.lost,
            overflowed=counts.overflowed,
            resets=counts.resets,
            samples=counts.samples,
            silent_chips=counts.silent_chips,
            slots=counts.slots,
            waiting=self.waiting,
            cpu_s=round(counts.cpu_ns / 1e9, 3),
            lateness_median_us=percentile_us(lateness, 50),
            lateness_999_us=percentile_us(lateness, 99.9),
            lateness_worst_us=counts.worst_lateness_ns // 1000,
        )

    def lateness(self) -> NDArray[np.uint32]:
        """How many slots began how many whole microseconds late."""
        bins = np.zeros(lib.LATENESS_BINS, np.uint32)
        lib.loop_lateness(self._loop, ffi.from_buffer("uint32_t[]", bins))
        return bins


def percentile_us(bins: NDArray[Any], percent: float) -> int:
    totals = np.cumsum(bins, dtype=np.int64)
    return int(np.searchsorted(totals, totals[-1] * percent / 100))
