"""What an epoch shows, so that a person can see why it got its stage."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from appliance.signals import Table

COUNTS = {
    "spindle": "spindles",
    "k_complex": "k_complexes",
    "vertex_wave": "vertex_waves",
    "sawtooth_wave": "sawtooth_waves",
    "arousal": "arousals",
}
EYE_COUNTS = {
    "rapid_eye_movement": "rapid_eye_movements",
    "slow_eye_movement": "slow_eye_movements",
    "blink": "blinks",
}


@dataclasses.dataclass(frozen=True)
class Evidence:
    """Shares of the epoch from 0 to 1, and counts. NaN where no lead could show it."""

    alpha_share: float = math.nan
    slow_wave_share: float = math.nan
    fast_share: float = math.nan
    """The share in which beta and muscle activity are as strong as in wake."""
    artifact_share: float = math.nan
    spindles: float = math.nan
    k_complexes: float = math.nan
    vertex_waves: float = math.nan
    sawtooth_waves: float = math.nan
    rapid_eye_movements: float = math.nan
    slow_eye_movements: float = math.nan
    blinks: float = math.nan
    arousals: float = math.nan
    chin_tone_uv: float = math.nan
    chin_tone_ratio: float = math.nan
    """Chin tone over the lowest of the night so far."""
    evidence_channel: str = ""

    def fields(self) -> dict[str, Any]:
        """The same for a message: None where unknown."""
        return {name: None if value != value else value for name, value in vars(self).items()}


_NAMES = tuple(field.name for field in dataclasses.fields(Evidence))


def evidence_table(epochs: Sequence[Evidence]) -> Table:
    """Columns for `epochs.csv`."""
    return {
        name: np.array(
            [getattr(epoch, name) for epoch in epochs],
            dtype=object if name == "evidence_channel" else float,
        )
        for name in _NAMES
    }
