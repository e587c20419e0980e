"""One run of the C loop: the bridge to native/."""

from __future__ import annotations

import os
import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from appliance.hardware.connection import Connection
from appliance.hardware.native import ffi, lib
from appliance.hardware.profile import INPUTS_PER_CHIP
from appliance.hardware.source import Peek
from appliance.hardware.tap import LeadWiring
from appliance.schema.status import SourceCounters
from appliance.signals import Acquisition, Frames

_DENIALS = {
    lib.DENIED_PRIORITY: "Real-time priority was denied, so samples may be lost under load; "
    "run Somnobox as its service, or allow it with 'ulimit -r 90'.",
    lib.DENIED_LOCKING: "Locking memory was denied, so samples may be lost when memory is short; "
    "run Somnobox as its service, or allow it with 'ulimit -l unlimited'.",
    lib.DENIED_CORE: "The sampling loop could not be pinned to its core, so light slots may be "
    "late more often; check board.core.",
}
_FLOAT_BYTES = 4
_BATCH_TYPES = ("int32_t[]", "int32_t[]", "uint32_t[]", "int64_t[]", *["int32_t[]"] * 4)
"""Of the arrays in the C `struct batch`, which has them in the order of `Frames`."""


class Montage:
    """The leads as the C code takes them. Only `Sampler.peek` needs the acquisition's scales."""

    def __init__(self, leads: Sequence[LeadWiring], scales: Acquisition | None = None) -> None:
        steps_uv = scales.uv_per_code if scales else [0.0] * len(leads)
        rows = [(w.plus, w.minus, w.pins, uv) for w, uv in zip(leads, steps_uv, strict=True)]
        volts = scales.volts_per_light_sum if scales else 0.0
        self.count = len(leads)
        self.native = ffi.new("struct montage *", [len(rows), rows, volts])

    def convert(self, raw: Frames) -> Frames:
        """From a row for each input and pins, to a row and a bit for each lead."""
        samples = len(raw.flags)
        codes, lead_off = np.empty((self.count, samples), np.int32), np.zeros(samples, np.int32)
        lib.leads_convert(
            self.native,
            samples,
            ffi.from_buffer("int32_t[]", np.ascontiguousarray(raw.codes, np.int32)),
            ffi.from_buffer("uint32_t[]", np.ascontiguousarray(raw.lead_off, np.int32)),
            ffi.from_buffer("int32_t[]", codes),
            ffi.from_buffer("int32_t[]", lead_off),
        )
        return replace(raw, codes=codes, lead_off=lead_off)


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
        self._peek = ffi.new("struct peek *")
        self._signals, self._light = ffi.buffer(self._peek.signals), ffi.buffer(self._peek.light)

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
            arrays = map(ffi.from_buffer, _BATCH_TYPES, vars(frames).values())
            lib.loop_read(self._loop, ffi.new("struct batch *", [samples, *arrays]))
        return frames

    def peek(self, montage: Montage, skip: int, max_samples: int) -> Peek | None:
        peek = self._peek
        samples = lib.loop_peek(self._loop, montage.native, skip, max(0, max_samples), peek)
        if not samples:
            return None
        signals = self._signals[: _FLOAT_BYTES * montage.count * samples]
        light = self._light[: _FLOAT_BYTES * 3 * self._leds * samples // self.frame_samples]
        return Peek(samples, peek.drdy_ns, signals, light, peek.signals_missing, peek.light_missing)

    def due_in_s(self, samples: int) -> float:
        due_in_ns: int = lib.loop_due_in_ns(self._loop, samples)
        return due_in_ns / 1e9

    def counters(self) -> SourceCounters:
        """The loop's counts. Here `lost` leaves out the samples that overflowed the ring."""
        counts = ffi.new("struct counts *")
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
            lateness_median_us=lib.loop_lateness_us(self._loop, 0.5),
            lateness_999_us=lib.loop_lateness_us(self._loop, 0.999),
            lateness_worst_us=counts.worst_lateness_ns // 1000,
        )
