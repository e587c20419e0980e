"""What lies behind the simulated board: the potentials at its electrodes and the light's path."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from appliance.signals import SAMPLE_RATE_HZ, Floats
from appliance.simulation.sleeper import Sleeper

LEDS, DETECTORS = 4, 2
_ELECTRODE_OFFSET_UV = 3000.0


@dataclass(frozen=True)
class Chunk:
    """Some seconds of the simulated chips' inputs, as rows by samples."""

    microvolts: Floats
    """For each lead; NaN while an electrode is off."""
    transmission: Floats
    """For each LED, against the resting light of `forehead.py`: about 1, and 0 with no probe."""
    room_v: Floats

    @staticmethod
    def empty(leads: int, seconds: int) -> Chunk:
        samples = seconds * SAMPLE_RATE_HZ
        return Chunk(
            np.full((leads, samples), np.nan),
            np.zeros((LEDS, samples)),
            np.zeros((DETECTORS, samples)),
        )


class PhysiologySource(Protocol):
    """A finite signal for the simulated chips: a sleeper or a replay."""

    @property
    def samples(self) -> int: ...

    def next(self, seconds: int) -> Chunk: ...


class SleeperSource:
    """A synthetic sleeper, with electrode offsets added."""

    def __init__(self, sleeper: Sleeper, hours: float, seed: int) -> None:
        self.samples = round(hours * 3600 * SAMPLE_RATE_HZ)
        self._sleeper = sleeper
        leads = len(sleeper.setup.channels)
        self._offsets_uv = np.random.default_rng(seed).normal(0, _ELECTRODE_OFFSET_UV, (leads, 1))

    def next(self, seconds: int) -> Chunk:
        block = self._sleeper.next(seconds)
        chunk = Chunk.empty(len(block.signals), seconds)
        np.add(block.signals, self._offsets_uv, out=chunk.microvolts)
        if block.light:
            repeats = seconds * SAMPLE_RATE_HZ // block.light.lit.shape[1]
            chunk.transmission[:] = np.repeat(block.light.lit, repeats, axis=1)
            if block.light.ambient is not None:
                chunk.room_v[:] = np.repeat(block.light.ambient[:DETECTORS], repeats, axis=1)
        return chunk
