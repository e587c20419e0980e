"""An epoch's evidence: the measures by which a person can check its stage."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter

EYE_KINDS = ("rapid_eye_movement", "slow_eye_movement", "blink")


@dataclasses.dataclass(frozen=True)
class Evidence:
    """One row of `StageColumns`' evidence: shares from 0 to 1, and counts. NaN where unknown."""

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

    def with_eeg_counts(self, counts: Counter[str]) -> Evidence:
        """A copy with the numbers of the EEG's events, from their counts by kind."""
        return dataclasses.replace(
            self,
            spindles=counts["spindle"],
            k_complexes=counts["k_complex"],
            vertex_waves=counts["vertex_wave"],
            sawtooth_waves=counts["sawtooth_wave"],
            arousals=counts["arousal"],
        )

    def with_eye_counts(self, counts: Counter[str]) -> Evidence:
        """A copy with the numbers of eye events, from their counts by kind."""
        return dataclasses.replace(
            self,
            rapid_eye_movements=counts["rapid_eye_movement"],
            slow_eye_movements=counts["slow_eye_movement"],
            blinks=counts["blink"],
        )

    def fields(self) -> dict[str, float | str | None]:
        """The evidence as a `stage` message holds it, with None where unknown."""
        return {name: None if value != value else value for name, value in vars(self).items()}
