"""A few seconds of sampling with chosen registers, through the same loop as a night."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from appliance.hardware import ads1299
from appliance.hardware.connection import Connection
from appliance.hardware.sampler import Sampler
from appliance.schema.status import SourceCounters
from appliance.signals import SAMPLE_RATE_HZ, Bools, Floats, Frames, SampleFlag

_SETTLING_SAMPLES = 20
_POLL_S = 0.01


@dataclass(frozen=True)
class Capture:
    """The raw frames of a short run, with the loop's counts."""

    raw: Frames
    counts: SourceCounters
    warnings: list[str]

    @property
    def good(self) -> Bools:
        return np.asarray(self.raw.flags & SampleFlag.NO_SIGNAL == 0)

    @property
    def usable(self) -> bool:
        return bool(self.good.mean() > 0.5)

    def amplitudes(self, codes: np.ndarray, frequency_hz: float) -> Floats:
        """Each row's peak amplitude at one frequency, unmoved by offset, drift and lost samples."""
        times_s = np.flatnonzero(self.good) / SAMPLE_RATE_HZ
        angle = 2 * np.pi * frequency_hz * times_s
        model = np.array([np.cos(angle), np.sin(angle), np.ones_like(angle), times_s])
        taper = np.hanning(len(self.good))[self.good] ** 0.5
        fit = np.linalg.lstsq((model * taper).T, (codes[:, self.good] * taper).T)[0]
        return np.asarray(np.hypot(fit[0], fit[1]))


def capture(
    connection: Connection, chips: Sequence[bytearray], seconds: float, *, optics: bool = False
) -> Capture:
    samples = _SETTLING_SAMPLES + 10 * math.ceil(seconds * SAMPLE_RATE_HZ / 10)
    ads1299.write_registers(connection, chips)
    connection.serve()
    sampler = Sampler(connection, chips, optics=optics, sample_limit=samples)
    try:
        warnings = sampler.start()
        while sampler.waiting < samples:
            sampler.heartbeat()
            time.sleep(_POLL_S)
    finally:
        sampler.stop()
    sampler.read(_SETTLING_SAMPLES)
    return Capture(sampler.read(samples), sampler.counters(), warnings)
